"""The pilot of the averaged sampler: find the modes, tune the flips, let the engine add blocks."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr, expit, logit

from blockmix._engine.candidates import window_candidates
from blockmix._engine.choice import Judge, steadying
from blockmix._engine.driver import Plan
from blockmix._engine.flips import Flips, flips_of
from blockmix._engine.kernel import Kernel, Record, Walkers
from blockmix._engine.runner import Runner, rows
from blockmix._engine.tempering import tempered
from blockmix._engine.tuning import DRAWS, Limits, Survey, cure, most_different, survey, surveyed
from blockmix._engine.windows import Windows, windows_of
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._targets.regression import tuning
from blockmix._targets.regression.independence import Independence, no_proposals
from blockmix._targets.regression.informed import Informed, informed_from
from blockmix._targets.regression.moves import Summaries, Toggles
from blockmix._targets.regression.paths import can_list_all, weights_on
from blockmix._targets.regression.starts import hidden_modes, random_models, useful_flips
from blockmix._targets.regression.substitutes import no_swaps
from blockmix._targets.regression.target import ModelSpace

# Runs from scattered models: as many as get so many of the pilot's steps each, and a few per term.
_RUNS, _STEPS_PER_RUN, _TERMS_PER_STEP = (8, 64), 800, 4
_FIRST_SWEEPS = 3
_FIRST_BETAS = (0.6, 0.7, 0.8, 0.9)
# The rounds' shares of the pilot's steps.
_SETTLING, _SURVEYING, _AGREEING = 0.3, 0.3, 0.4
_MOST_DRAWS, _DRAW_BYTES = 2048, 4e7
# A run is given up if the log of its region's estimated mass is this far below the best run's.
_NEGLIGIBLE = 20.0
# How often informed flips go round the seats in a step: at least, beside blocks, and at most.
_FEWEST_SWEEPS, _SWEEPS, _MOST_SWEEPS = 0.5, 2, 8
# A user's step is about so many operations, but at least one flip and at most this share of a step.
_STEP_OPERATIONS, _LEAST_STRIDE = 4000, 16
_FEWEST_STEPS = 64
PAIR_CORRELATION, MOST_PAIRS = 0.75, 8
# Independence proposals are measured so many at a time, and offered in so many lots of so many.
_TRIAL_PROPOSALS, _LOTS, _LOT = 16, 6, 6
_LIMITS = Limits(flip_sets=12, flip_size=24, windows=8, window_width=2)
# Tempering needs chains of so many steps, and its hottest models have about so many more terms.
_TEMPERED_STEPS, _MOST_GROWTH = 2000, 40
# The kept chains must come to each term this often in all, on average.
_FEWEST_VISITS = 24


class Parts(NamedTuple):
    """Benchmarks switch these off, to credit each gain to its cause."""

    pairs: bool = True  # Exact draws for the sake of their tallies.
    blocks: bool = True  # All that removes slow modes.


class Request(NamedTuple):
    """The user's `steps` that each of the `chains` will make, at the least."""

    response: Floats
    chains: int
    steps: int
    pilot_steps: int  # In all.
    parts: Parts


def plan(space: ModelSpace, request: Request, runner: Runner) -> Plan:
    """Choose and tune the moves, and start the kept chains where the pilot's runs ended."""
    return _Pilot(space, request, runner).plan()


class _Pilot:
    def __init__(self, space: ModelSpace, request: Request, runner: Runner) -> None:
        self.space, self.request, self.runner = space, request, runner
        d, rng = len(space.cardinalities), runner.rng
        self.idle = Kernel((
            informed_from(weights_on(space, np.zeros(0, np.int64)), np.zeros(d), 0, 0),
            Toggles(rng.permutation(d), 0),
            *(() if can_list_all(space) else (no_swaps(space),)),
            no_proposals(),
            windows_of([], np.zeros((0, d), np.uint8), space.cardinalities, True, rng),
            flips_of(),
            Summaries(len(space.owners)),
        ))  # fmt: skip
        self.kernel = self.idle
        self.found: tuning.Findings

    def plan(self) -> Plan:
        walkers = self._settled(self._started())
        found = self._surveyed(walkers)
        seen = found.record
        self.kernel = self.kernel.using(useful_flips(self.runner, self.kernel.move(Flips), seen))
        if len(found.modes.gaps) and self.request.parts.blocks:
            found = self._cured(found)
        kernel, chains = self._lengthened(), self.request.chains
        walkers = self.runner.place(most_different(found, chains).positions)
        steps, warm_up = (
            self.request.steps // self._stride(kernel),
            chains > len(found.walkers.positions),
        )
        stuck = self.request.parts.blocks and not found.agreed and steps >= _TEMPERED_STEPS
        if stuck and (ladder := self._tempered(found, steps)) is not None:
            (kernel, walkers), warm_up = ladder, True
        stride = self._stride(kernel)
        steps, toggles = -(-self.request.steps // stride), kernel.move(Toggles)
        if not (can_list_all(self.space) and kernel.move(Informed).weights.tallied):
            needed = -(-_FEWEST_VISITS * len(toggles.schedule) // (chains * steps))
            kernel = kernel.using(toggles._replace(updates=max(toggles.updates, needed)))
        return Plan(kernel, walkers, warm_up * steps // 10, steps, seen, stride=stride)

    def _started(self) -> Walkers:
        """Whole sweeps from random models, so that every run is offered every term."""
        runner, d = self.runner, len(self.space.cardinalities)
        sweep = self.idle.using(self.idle.move(Toggles)._replace(updates=d))
        runs = self.request.pilot_steps / max(_STEPS_PER_RUN, d / _TERMS_PER_STEP)
        walkers = runner.place(random_models(runner, int(np.clip(runs, *_RUNS))))
        record = runner.run(sweep, walkers, max(_FIRST_SWEEPS, 256 // d), draws=1)[1]
        ends = record.draws[np.argsort(-record.log_weights[:, 0], kind="stable"), 0]
        sets, dense = hidden_modes(runner, self.space, self.request.response, ends[0])
        dense = dense[np.argsort(-runner.log_weights(dense), kind="stable")[: _RUNS[0] // 2]]
        xs, self.found = np.concatenate([dense, ends]), tuning.findings(self.space, record)
        # Until it has been dropped once, no term is known to be certain.
        self._retune(self.found._replace(xs=xs, pip=np.minimum(self.found.pip, 0.6)))
        self.kernel = self.kernel.using(flips_of(sets))
        # Large models can afford fewer runs.
        return runner.place(xs[: min(len(ends), self._steps(_SURVEYING, 2 * DRAWS, _RUNS[0]))])

    def _settled(self, walkers: Walkers) -> Walkers:
        """Pass shallow modes, a little heated, and fork the runs whose regions have mass."""
        runs, runner = len(walkers.positions), self.runner
        steps = self._steps(_SETTLING / 2, runs, DRAWS)
        beta = _hottest(self.found.pip, self.found.pip.sum() + 2, _FIRST_BETAS)
        walkers = runner.run(self.kernel._replace(betas=np.array([beta])), walkers, steps)[0]
        walkers, record = self._run(walkers, steps)
        living = _living(record)
        walkers, record = (
            rows(walkers, np.resize(living, runs)),
            rows(record, np.resize(living, runs)),
        )
        self.found = tuning.findings(self.space, record)
        self._retune(self.found)
        if self.request.parts.pairs:
            modes = surveyed(runner, walkers, _last(record, 1), 1).modes
            xs, sizes = self.found.xs, self.space.cardinalities
            self._pair(window_candidates(xs, modes, sizes, 2, PAIR_CORRELATION)[:MOST_PAIRS])
        return runner.place(walkers.positions)

    def _surveyed(self, walkers: Walkers) -> Survey:
        """What is slow from one step to the next, and which pairs are worth their tallies."""
        steps = self._steps(_SURVEYING, len(walkers.positions), 2 * DRAWS)
        if steps > 2 * DRAWS:
            walkers, record = self._run(walkers, steps - DRAWS)
            walkers, late = self._run(walkers, DRAWS)
        else:
            walkers, record = self._run(walkers, steps)
            late = _last(record, 1)
        self.found = tuning.findings(self.space, record)
        self._pair(steadying(self.space, self.kernel, record))
        self._retune(self.found)
        return surveyed(self.runner, walkers, late, 1)

    def _cured(self, found: Survey) -> Survey:
        """Offer independence proposals first, and then whatever the engine finds."""
        runner = self.runner
        trial = self.idle.using(tuning.fitted_proposals(self.found.xs, _TRIAL_PROPOSALS))
        with one_blas_thread():
            judge = Judge(runner, found.record, found.modes, found.thinning)
            lot = judge.move(trial, len(trial.move(Independence).window), _LOT / _TRIAL_PROPOSALS)
            count = _LOT * len(judge.choose([lot] * _LOTS, self.kernel.operations(self.space)))
        self._propose(self.found.xs, count)
        runs = max(len(found.walkers.positions) // 4, _RUNS[0])
        steps = self._steps(_AGREEING, runs, 2 * DRAWS)
        walkers, record = self._run(runner.place(most_different(found, runs).positions), steps)
        earlier, self.found = self.found.xs, tuning.findings(self.space, record)
        self._retune(self.found)
        self._propose(np.concatenate([earlier, self.found.xs]), count)
        every = record.draws.shape[1] // (2 * DRAWS)
        found = surveyed(runner, walkers, _last(record, every), steps // (2 * DRAWS))
        longest = self.request.steps // self._stride(self.kernel) // 6
        self.kernel, found = cure(runner, self.kernel, found, longest, _LIMITS)
        self._propose(np.concatenate([earlier, self.found.xs]), count)
        return found

    def _tempered(self, found: Survey, steps: int) -> tuple[Kernel, Walkers] | None:
        """Heat flattens the prior too, so it is of use only if it frees models of a fair size."""
        runner, kernel, pip = self.runner, self.kernel, self.found.pip
        hottest = _hottest(pip, _MOST_GROWTH, (0.0, *0.8 ** np.arange(20, 0, -1)))
        largest = round(_heated_size(pip, hottest))
        kernel = kernel.using(informed_from(kernel.move(Informed).weights, 0 * pip, largest, 1))
        hot = kernel._replace(betas=np.array([hottest]))
        if hottest == 1 or not survey(runner, hot, found.walkers, 8 * DRAWS).agreed:
            return None
        xs = found.walkers.positions[:, 0]
        return tempered(runner, kernel, xs, self.request.chains, max(steps // 40, 64), hottest)

    def _lengthened(self) -> Kernel:
        """Where there are no blocks to take turns with, longer paths waste less on their ends."""
        kernel, informed = self.kernel, self.kernel.move(Informed)
        if kernel.move(Independence).updates or kernel.move(Windows).groups():
            return kernel
        affordable = self.request.steps / (4 * _FEWEST_STEPS) / self._stride(kernel)
        times = np.clip(affordable, 1, _MOST_SWEEPS / _SWEEPS)
        moves = (informed._replace(updates=round(informed.updates * times)),)
        toggles = kernel.move(Toggles)
        return kernel.using(*moves, toggles._replace(updates=round(toggles.updates * times)))

    def _run(self, walkers: Walkers, steps: int) -> tuple[Walkers, Record]:
        room = _DRAW_BYTES / walkers.positions.size
        draws = int(min(max(room, 2 * DRAWS), steps, _MOST_DRAWS))
        return self.runner.run(self.kernel, walkers, steps, draws=draws)

    def _retune(self, found: tuning.Findings) -> None:
        # A short run of large models has no time for whole sweeps.
        affordable = self.request.steps / _FEWEST_STEPS / (2 * found.pip.sum() + 1)
        sweeps = float(np.clip(affordable, _FEWEST_SWEEPS, _SWEEPS))
        with one_blas_thread():
            self.kernel = tuning.retuned(self.space, self.kernel, found, sweeps, self.runner.rng)

    def _pair(self, pairs: list[tuple[int, ...]]) -> None:
        sizes = self.space.cardinalities
        self.kernel = self.kernel.using(
            windows_of(pairs, self.found.xs, sizes, True, self.runner.rng)
        )

    def _propose(self, xs: np.ndarray, count: int) -> None:
        if count:
            with one_blas_thread():
                move = tuning.fitted_proposals(xs, count)
            # An exact draw's tally is far steadier, and would be spoilt by mixing.
            tallied = ~np.isin(move.window, self.kernel.move(Windows).variables)
            self.kernel = self.kernel.using(move._replace(tallied=tallied))

    def _stride(self, kernel: Kernel) -> int:
        """How many of the user's steps a step of the kernel stands for."""
        flips = len(kernel.betas) * (
            kernel.move(Informed).flips(self.space) + kernel.move(Toggles).updates / 4
        )
        stride = min(kernel.operations(self.space) / _STEP_OPERATIONS, flips)
        return int(max(min(stride, self.request.steps / _FEWEST_STEPS), _LEAST_STRIDE))

    def _steps(self, share: float, runs: int, fewest: int) -> int:
        return max(
            round(share * self.request.pilot_steps / self._stride(self.kernel) / runs), fewest
        )


def _last(record: Record, every: int) -> Record:
    """The last `DRAWS` of every so many draws."""
    late = slice(-1 - (DRAWS - 1) * every, None, every)
    return record._replace(draws=record.draws[:, late], log_weights=record.log_weights[:, late])


def _heated_size(pip: Floats, beta: float) -> float:
    return float(expit(beta * logit(pip.clip(1e-300, 1 - 1e-12))).sum())


def _hottest(pip: Floats, growth: float, betas: tuple[float, ...]) -> float:
    """The first of `betas` at which the models would grow by no more terms than this, or else 1."""
    return next((b for b in betas if _heated_size(pip, b) <= pip.sum() + growth), 1.0)


def _living(record: Record) -> np.ndarray:
    """The runs whose regions may have some mass, going by log weight plus the terms' entropies."""
    pip, late = tuning.inclusion_by_run(record), record.log_weights.shape[1] // 2
    masses = record.log_weights[:, late:].mean(axis=1) + (entr(pip) + entr(1 - pip)).sum(axis=1)
    return np.flatnonzero(masses > masses.max() - _NEGLIGIBLE)
