"""The pilot of the averaged sampler: find the modes, tune the flips, let the engine add blocks."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from blockmix._engine.adaptation.candidates import window_candidates
from blockmix._engine.adaptation.choice import Judge, steadying
from blockmix._engine.adaptation.tuning import DRAWS, Limits, Survey, cure, most_different, surveyed
from blockmix._engine.core.driver import Plan
from blockmix._engine.core.kernel import Kernel, Record, Walkers
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner, rows
from blockmix._engine.moves.flips import Flips, flips_of
from blockmix._engine.moves.windows import Windows, windows_of
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._targets.regression.algebra.paths import can_list_all, weights_on
from blockmix._targets.regression.budget import FEWEST_RUNS, Budget
from blockmix._targets.regression.moves import tuning
from blockmix._targets.regression.moves.flips import Summaries, Toggles
from blockmix._targets.regression.moves.heating import ladder, mildly_heated
from blockmix._targets.regression.moves.independence import Independence, no_proposals
from blockmix._targets.regression.moves.informed import Informed, informed_from
from blockmix._targets.regression.moves.starts import hidden_modes, scattered_models, useful_flips
from blockmix._targets.regression.moves.substitutes import no_swaps

_FIRST_SWEEPS = 3
# The rounds' shares of the pilot's steps. The last is spent only if something is slow.
_SETTLING, _SURVEYING, _CURING = 0.3, 0.3, 0.4
_MOST_DRAWS, _DRAW_BYTES = 2048, 4e7
# A run is given up if the log of its region's estimated mass is this far below the best run's.
_NEGLIGIBLE = 20.0
PAIR_CORRELATION, MOST_PAIRS = 0.75, 8
# Independence proposals are measured so many at a time, and offered in so many lots of so many.
_TRIAL_PROPOSALS, _LOTS, _LOT = 16, 6, 6
_LIMITS = Limits(flip_sets=12, flip_size=24, windows=8, window_width=2)
# In fewer steps of the kernel than this, too few states would cross a ladder of temperatures.
_TEMPERED_STEPS = 2000
# The kept chains must come to each term this often in all, on average.
_FEWEST_VISITS = 24


class Parts(NamedTuple):
    """Benchmarks switch these off, to credit each gain to its cause."""

    pairs: bool = True  # Exact draws for the sake of their tallies.
    blocks: bool = True  # All that removes slow modes.


def plan(budget: Budget, response: Floats, parts: Parts, runner: Runner) -> Plan:
    """Choose and tune the moves, and start the kept chains where the pilot's runs ended."""
    pilot, chains = _Pilot(budget, runner), budget.chains
    walkers = pilot.settle(pilot.start(response), parts.pairs)
    found = pilot.survey(walkers)
    seen = pilot.lasting(found)
    if parts.blocks and (len(found.modes.gaps) or not found.agreed):
        found = pilot.cure(found)

    kernel, walkers = pilot.kernel, runner.place(most_different(found, chains).positions)
    # Chains that share a start, or that start on a new ladder, need to warm up.
    warm_up, steps = chains > len(found.walkers.positions), budget.most // budget.stride(kernel)
    if parts.blocks and not found.agreed and steps >= _TEMPERED_STEPS:
        hot = ladder(runner, kernel, found.walkers, pilot.findings.pip, chains, steps // 32)
        if hot is not None:
            (kernel, walkers), warm_up = hot, True
    if not (kernel.move(Independence).updates or kernel.move(Windows).groups() or warm_up):
        kernel = budget.lengthened(kernel)

    stride, toggles = budget.stride(kernel), kernel.move(Toggles)
    steps = -(-budget.fewest // stride)
    if not (can_list_all(budget.space) and kernel.move(Informed).weights.tallied):
        needed = -(-_FEWEST_VISITS * len(toggles.schedule) // (chains * steps))
        kernel = kernel.using(toggles._replace(updates=max(toggles.updates, needed)))
    return Plan(kernel, walkers, steps // 10 if warm_up else 0, steps, seen, stride=stride)


class _Pilot:
    """Each round improves the `kernel`, and replaces the `findings`."""

    def __init__(self, budget: Budget, runner: Runner) -> None:
        self._budget, self._runner, self._space = budget, runner, budget.space
        space, d, rng = budget.space, len(budget.space.cardinalities), runner.rng
        self.kernel = self._idle = Kernel((
            informed_from(weights_on(space, np.zeros(0, np.int64)), np.zeros(d), 0, 0),
            Toggles(rng.permutation(d), 0),
            *(() if can_list_all(space) else (no_swaps(space),)),
            no_proposals(),
            windows_of([], np.zeros((0, d), np.uint8), space.cardinalities, True, rng),
            flips_of(),
            Summaries(len(space.owners)),
        ))  # fmt: skip
        self.findings: tuning.Findings

    def start(self, response: Floats) -> Walkers:
        """Whole sweeps from random models, so that every run is offered every term."""
        runner, d = self._runner, len(self._space.cardinalities)
        sweep = self._idle.using(self._idle.move(Toggles)._replace(updates=d))
        walkers = runner.place(scattered_models(runner, self._space, self._budget.runs()))
        record = runner.run(sweep, walkers, max(_FIRST_SWEEPS, 256 // d), draws=1)[1]
        ends = record.draws[np.argsort(-record.log_weights[:, 0], kind="stable"), 0]
        sets, dense = hidden_modes(runner, self._space, response, ends[0])
        dense = dense[np.argsort(-runner.log_weights(dense), kind="stable")[: FEWEST_RUNS // 2]]
        xs, found = np.concatenate([dense, ends]), tuning.findings(self._space, record)
        # Until it has been dropped once, no term is known to be certain.
        self._retune(found._replace(xs=xs, pip=np.minimum(found.pip, 0.6)))
        self.findings, self.kernel = found, self.kernel.using(flips_of(sets))
        # Large models can afford fewer runs.
        affordable = self._budget.pilot_steps(self.kernel, _SURVEYING) // (2 * DRAWS)
        return runner.place(xs[: np.clip(affordable, FEWEST_RUNS, len(ends))])

    def settle(self, walkers: Walkers, pairs: bool) -> Walkers:
        """Run on, first heated. Runs whose regions have no mass give way to copies of others."""
        runs, runner = len(walkers.positions), self._runner
        steps = self._steps(_SETTLING / 2, runs, DRAWS)
        walkers = runner.run(mildly_heated(self.kernel, self.findings.pip), walkers, steps)[0]
        walkers, record = self._run(walkers, steps)
        living = np.resize(_living(record), runs)
        walkers, record = rows(walkers, living), rows(record, living)
        self._retune(tuning.findings(self._space, record))
        if pairs:
            modes = surveyed(runner, walkers, _last(record, 1), 1).modes
            xs, sizes = self.findings.xs, self._space.cardinalities
            with one_blas_thread():
                self._pair(window_candidates(xs, modes, sizes, 2, PAIR_CORRELATION)[:MOST_PAIRS])
        return runner.place(walkers.positions)

    def survey(self, walkers: Walkers) -> Survey:
        """What is slow from one step to the next. Keep the pairs and hidden sets that pay."""
        steps = self._steps(_SURVEYING, len(walkers.positions), 2 * DRAWS)
        walkers, record = self._run(walkers, steps)
        late = _last(record, 1)
        if record.draws.shape[1] < steps:
            walkers, late = self._run(walkers, DRAWS)
        pairs = steadying(self._space, self.kernel, record)
        self._retune(tuning.findings(self._space, record))
        self._pair(pairs)
        self.kernel = self.kernel.using(useful_flips(self._runner, self.kernel.move(Flips), late))
        return surveyed(self._runner, walkers, late, 1)

    def lasting(self, found: Survey) -> Record:
        """Runs whose steady terms mark modes. Off the shortlist, a term of noise can linger too."""
        if can_list_all(self._space):
            return found.record
        members = np.flatnonzero(found.walkers.positions.any(axis=(0, 1)))
        if not len(members):
            return found.record
        kernel = self.kernel.using(Toggles(members, len(members)))
        return self._runner.run(kernel, found.walkers, DRAWS, draws=DRAWS)[1]

    def cure(self, found: Survey) -> Survey:
        """Offer independence proposals first, and then whatever the engine finds."""
        earlier, count = self.findings.xs, self._proposals_that_pay(found)
        self._propose(earlier, count)
        if self._budget.affords_a_search():
            found = self._search(found, earlier, count)
        self._spare_the_pairs()
        return found

    def _search(self, found: Survey, earlier: Positions, count: int) -> Survey:
        runner, runs = self._runner, max(len(found.walkers.positions) // 4, FEWEST_RUNS)
        steps = self._steps(_CURING, runs, 2 * DRAWS)
        walkers, record = self._run(runner.place(most_different(found, runs).positions), steps)
        self._retune(tuning.findings(self._space, record))
        self._propose(np.concatenate([earlier, self.findings.xs]), count)
        late = _last(record, record.draws.shape[1] // (2 * DRAWS))
        found = surveyed(runner, walkers, late, steps // (2 * DRAWS))
        longest = self._budget.most // self._budget.stride(self.kernel) // 6
        self.kernel, found = cure(runner, self.kernel, found, longest, _LIMITS)
        return found

    def _proposals_that_pay(self, found: Survey) -> int:
        if not len(found.modes.gaps):
            return 0
        with one_blas_thread():
            move = tuning.fitted_proposals(self.findings.xs, _TRIAL_PROPOSALS)
            judge = Judge(self._runner, found.record, found.modes, found.thinning)
            lot = judge.move(self._idle.using(move), len(move.window), _LOT / _TRIAL_PROPOSALS)
            return _LOT * len(judge.choose([lot] * _LOTS, self.kernel.operations(self._space)))

    def _propose(self, xs: Positions, count: int) -> None:
        if count:
            with one_blas_thread():
                self.kernel = self.kernel.using(tuning.fitted_proposals(xs, count))

    def _spare_the_pairs(self) -> None:
        """An exact draw's tally is far steadier than a proposal's, and mixing would spoil it."""
        move, paired = self.kernel.move(Independence), self.kernel.move(Windows).variables
        self.kernel = self.kernel.using(move._replace(tallied=~np.isin(move.window, paired)))

    def _pair(self, pairs: list[tuple[int, ...]]) -> None:
        xs, sizes = self.findings.xs, self._space.cardinalities
        self.kernel = self.kernel.using(windows_of(pairs, xs, sizes, True, self._runner.rng))

    def _retune(self, found: tuning.Findings) -> None:
        self.findings, sweeps = found, self._budget.sweeps(found.pip.sum())
        with one_blas_thread():
            self.kernel = tuning.retuned(self._space, self.kernel, found, sweeps, self._runner.rng)

    def _run(self, walkers: Walkers, steps: int) -> tuple[Walkers, Record]:
        room = _DRAW_BYTES / walkers.positions.size
        draws = int(min(max(room, 2 * DRAWS), steps, _MOST_DRAWS))
        return self._runner.run(self.kernel, walkers, steps, draws=draws)

    def _steps(self, share: float, runs: int, fewest: int) -> int:
        return max(self._budget.pilot_steps(self.kernel, share) // runs, fewest)


def _last(record: Record, every: int) -> Record:
    """The last `DRAWS` of every so many draws."""
    late = slice(-1 - (DRAWS - 1) * every, None, every)
    return record._replace(draws=record.draws[:, late], log_weights=record.log_weights[:, late])


def _living(record: Record) -> np.ndarray:
    """The runs whose regions may have some mass, going by log weight plus the terms' entropies."""
    pip, late = tuning.inclusion_by_run(record), record.log_weights.shape[1] // 2
    masses = record.log_weights[:, late:].mean(axis=1) + (entr(pip) + entr(1 - pip)).sum(axis=1)
    return np.flatnonzero(masses > masses.max() - _NEGLIGIBLE)
