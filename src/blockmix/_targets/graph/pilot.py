"""The pilot for a factor graph: rounds of trials, each longer, in which kernels challenge the best.

Every trial adds to the variables' persistence, by which the next sub-model blocks are chosen.
"""

import math

import numpy as np

from blockmix._engine.adaptation.modes import persistence
from blockmix._engine.adaptation.tempering import tempered
from blockmix._engine.adaptation.trials import Trial, trial
from blockmix._engine.adaptation.tuning import DRAWS, Limits, most_different, with_blocks
from blockmix._engine.core.driver import Plan
from blockmix._engine.core.kernel import Kernel, Walkers
from blockmix._engine.core.runner import Runner, rows
from blockmix._engine.core.tally import slot_meanings
from blockmix._engine.moves.flips import Flips, flip_set, flips_of
from blockmix._runtime import clock
from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.moves.clusters import Clusters, clusters_of
from blockmix._targets.graph.moves.kernels import BLOCKS, Kernels
from blockmix._targets.graph.moves.starts import scattered
from blockmix._targets.graph.moves.submodels import SubModels
from blockmix._targets.graph.solution import Request

_RUNS = (16, 128)
# Table sizes in bits: the first, the changes from the best so far in successive rounds, the most.
_FIRST_BITS, _CHANGES, _MOST_BITS = 9.0, (0, 0, 2, 0, -2, 2), 14.0
_FIRST_EFFORT = 2e7
# Shares of all the operations allowed: for the rounds, for one trial, and for a ladder.
_ROUNDS_SHARE, _TRIAL_SHARE, _LADDER_SHARE = 0.14, 0.012, 0.03
# Deviations between runs that call for tempering, and that no more rounds will cure.
_STUCK, _HOPELESS = 0.12, 0.36
_MOST_ROUNDS, _PATIENCE = 24, 8
_UNSEEN = 0.05
# Blocks that cost so many times the other moves are tried less often, or left off a ladder.
_DEAR_BLOCKS, _DEAR_RUNGS = 16, 64
_MUCH = 0.3  # Blocks that hold this share of the variables are little better than single sites.
_DEAR_TRIAL = 50  # Times the present effort.
_DEAREST = 0.08  # No trial that blocks can do without may take more of the budget.
_OPERATIONS_PER_BUCKET = 100
_FEWEST_STEPS = 128


class Pilot:
    """`plan` chooses the kernel, and where the kept chains start."""

    def __init__(self, kernels: Kernels, request: Request, runner: Runner) -> None:
        target = kernels.target
        self.target, self.request, self.runner = target, request, runner
        self.kernels, self.budget = kernels, request.budget.operations
        self.positive = bool(np.isfinite(target.factors.log_tables).all())
        self.persistence = np.zeros(len(target.cardinalities))
        self.effort = min(_FIRST_EFFORT, _TRIAL_SHARE * self.budget)
        pair = 2 * math.log2(target.cardinalities.max())
        self.most_bits = min(math.log2(request.largest_table or math.inf), max(_MOST_BITS, pair))
        self.bits = min(max(_FIRST_BITS, pair), self.most_bits)
        # The more starts, the smaller a piece of the support that all of them can miss.
        runs = int(np.clip(self.effort / (4000 * len(self.persistence)), *_RUNS))
        runs = min(runs, 2 * _RUNS[0]) if self.positive else runs
        self.starts, self.doubts = scattered(
            runner, self.kernels, runs, self.bits, _ROUNDS_SHARE * self.budget
        )

    def plan(self) -> Plan:
        best, chains = self.attempt(self.kernels.heat_bath), self.request.chains
        if self.request.method != "gibbs":
            best = self.with_submodels(self.with_clusters(self.with_flips(best)))
            best = self.with_rarer_blocks(best)
            if best.stuck > _STUCK and not self._late():
                best = self.with_tempering(best)
        survey, rungs = best.survey, len(best.kernel.betas)
        if rungs > 1:
            walkers = rows(survey.walkers, np.arange(chains) % len(survey.record.draws))
        else:
            walkers = most_different(survey, chains)
        walkers = self.runner.place(walkers.positions, rungs)
        least = max(2 * best.steps, _FEWEST_STEPS)
        return Plan(best.kernel, walkers, best.steps // 4, least, survey.record, self.doubts)

    def attempt(self, kernel: Kernel, walkers: Walkers | None = None, times: float = 1) -> Trial:
        """Try `kernel`, by default from the scattered starts, and learn what persists."""
        walkers = self.runner.place(self.starts) if walkers is None else walkers
        found = trial(self.runner, kernel, walkers, times * self.effort, self.budget)
        self.persistence += self.lesson(found)
        return found

    def lesson(self, found: Trial) -> Floats:
        """What a trial adds to the price of holding each variable."""
        lasting: Floats = np.maximum(persistence(found.survey.record.draws, 2)[0], 0)
        if not _has_blocks(found):
            return 0.1 * lasting
        # A state that no block even offered may need the variables around it to be set free.
        variables = slot_meanings(self.target.cardinalities)[0]
        unseen = np.bincount(variables, (found.means == 0) | (found.means == 1)) > 0
        return lasting + _UNSEEN * self.kernels.around(unseen)

    def with_flips(self, best: Trial) -> Trial:
        cost = 16 * self.target.cost(np.arange(len(self.persistence))) + 1e6  # Of a candidate.
        most = int(np.clip(2 * self.effort / cost, 2, 64))
        kernel = with_blocks(self.runner, best.kernel, best.survey, Limits(most))
        self.runner.spent += most * cost
        if len(kernel.move(Flips).starts) == len(best.kernel.move(Flips).starts):
            return best
        return _better(best, self.attempt(kernel))

    def with_clusters(self, best: Trial) -> Trial:
        clusters = None if self._settled(best) else clusters_of(self.target)
        if not clusters or self._least(best.kernel.using(clusters)) > _DEAREST * self.budget:
            return best
        found = self.attempt(best.kernel.using(clusters))
        if found.error < best.error / 3 and found.stuck > _STUCK / 2:
            # It may only have been slow to leave the scattered starts.
            return self.attempt(found.kernel, found.survey.walkers)
        return _better(best, found)

    def with_submodels(self, best: Trial) -> Trial:
        # Among zeros, single sites may not even see what they miss.
        needed = self.request.method == "averaged" or not self.positive
        clustered = len(best.kernel.move(Clusters).edges) and best.stuck < _STUCK
        if not needed and not self._can_try_blocks(8 if clustered else 1):
            return best
        tried: list[tuple[Trial, float]] = []
        while not self._enough(best, [one for one, _ in tried], needed):
            bits = min(tried, key=lambda pair: pair[0].error)[1] if tried else self.bits
            kernel, bits = self._affordable(bits + _CHANGES[len(tried) % len(_CHANGES)])
            least = self._least(kernel)
            if least > _DEAREST * self.budget and (tried or not needed):
                break
            if not (tried or needed) and least > _DEAR_TRIAL * self.effort:
                # Before so dear a trial, see whether the cheap kernel only needed longer.
                times = min(least / 8, _TRIAL_SHARE * self.budget) / self.effort
                best = self.attempt(best.kernel, times=times)
                if self._settled(best, least):
                    break
            tried.append((self.attempt(kernel.using(best.kernel.move(Flips))), bits))
            forced = self.request.method == "averaged" and len(tried) == 1
            best = tried[0][0] if forced else _better(best, tried[-1][0])
            if len(tried) == 3:
                best = self.with_flips(best)
            self.effort = min(1.5 * self.effort, _TRIAL_SHARE * self.budget)
        others = sorted((one for one, _ in tried if one is not best), key=lambda one: one.error)
        if not others or self._hopeless(best) or (self.positive and not _has_blocks(best)):
            return best
        # The best of many short trials was also lucky, and two sets of blocks seldom share a
        # flaw. All other blocks stay as spares, since one may be the only way to a rare mode.
        close = others[0].error < 1.5 * best.error or not _has_blocks(best)
        kernel = self.kernels.joined([one.kernel for one in (best, *others)], 1 + close)
        if self._settled(best) or self._late():
            return best._replace(kernel=kernel)
        return self.attempt(kernel, times=2)

    def with_rarer_blocks(self, best: Trial) -> Trial:
        """Where flips do the mixing and blocks only clear traps, give each half of the work."""
        blocks = best.kernel.move(SubModels)
        dear = blocks.operations(self.target, 1)
        cheap = best.kernel.operations(self.target) - dear
        no_flips = len(best.kernel.move(Flips).starts) == 1
        # Among zeros, a rare state may be in reach of blocks alone, which a trial need not show.
        if no_flips or not self.positive or best.stuck > _STUCK:
            return best
        if dear < _DEAR_BLOCKS * cheap or self._settled(best) or self._late():
            return best
        rarer = blocks._replace(period=round(dear / cheap))
        other = self.attempt(
            best.kernel.using(rarer), times=max(2 * self._least(best.kernel) / self.effort, 2)
        )
        return _better(best, other)

    def with_tempering(self, best: Trial) -> Trial:
        """Put a kernel of middling cost on a ladder, and keep it unless it is clearly worse."""
        kernel = sites = self.kernels.heat_bath
        if self._can_try_blocks() or not self.positive:
            kernel = self.kernels.with_submodels(self.bits, self.persistence, 2 * BLOCKS)
        dear = self._cost(kernel) > _DEAR_RUNGS * self._cost(sites)
        if self.positive and (dear or self._holds_much(kernel)):
            kernel = sites
        sets = best.kernel.move(Flips).sets()
        if (self.target.cardinalities == 2).all() and clusters_of(self.target):
            everything = flip_set(np.arange(len(self.persistence)))
            sets = list({one.key(): one for one in [*sets, everything]}.values())
        heated = self.on_a_ladder(kernel.using(flips_of(sets)), best)
        return heated if heated.error < 1.5 * best.error else best

    def on_a_ladder(self, kernel: Kernel, best: Trial) -> Trial:
        """Tune a ladder from where the `best` trial ended, and try it, if there is the time."""
        runs = int(np.clip(self.request.chains, 4, _RUNS[0]))
        steps = int(_LADDER_SHARE * self.budget / (runs * self._cost(kernel)))
        if steps < 4:
            return best
        xs = best.survey.walkers.positions[:, 0]
        return self.attempt(*tempered(self.runner, kernel, xs, runs, min(steps, 400)), times=3)

    def _affordable(self, bits: float) -> tuple[Kernel, float]:
        """Blocks of about so many `bits`, or fewer if those are too dear even to try."""
        while True:
            bits = min(max(bits, 2), self.most_bits)
            kernel = self.kernels.with_submodels(bits, self.persistence)
            if bits <= 5 or self._least(kernel) <= _DEAREST * self.budget:
                return kernel, bits
            self.bits = self.most_bits = bits - 3

    def _enough(self, best: Trial, tried: list[Trial], needed: bool) -> bool:
        """Whether to try no more blocks."""
        if needed and len(tried) < 2:
            return bool(tried) and self._late()
        spent = self.runner.spent / self.budget
        over = spent > 2 * _ROUNDS_SHARE or len(tried) == _MOST_ROUNDS or self._late()
        over |= len(tried) > 2 and spent > _ROUNDS_SHARE
        over |= len(tried) > 5 and self._hopeless(best)
        stale = len(tried) > _PATIENCE and all(one is not best for one in tried[-_PATIENCE:])
        futile = bool(tried) and not _has_blocks(best) and self._holds_much(tried[-1].kernel)
        return over or stale or (futile and self.positive) or self._settled(best)

    def _holds_much(self, kernel: Kernel) -> bool:
        return bool(kernel.move(SubModels).held(self.target).mean() > _MUCH)

    def _can_try_blocks(self, times: int = 1) -> bool:
        """Whether even the smallest tables are within reach. To plan them is dear too."""
        buckets = len(self.persistence) * BLOCKS * len(self.starts) * 2 * DRAWS
        return times * buckets * _OPERATIONS_PER_BUCKET <= _DEAREST * self.budget

    def _least(self, kernel: Kernel) -> float:
        """The cost of the shortest trial."""
        return kernel.operations(self.target) * len(self.starts) * 2 * DRAWS

    def _cost(self, kernel: Kernel) -> float:
        """Of a step on a typical ladder."""
        return kernel.tempered(self.target, np.ones(12)).operations(self.target)

    def _late(self) -> bool:
        """Whether half the time has gone, as it can on a slow or busy machine."""
        return clock.now() > self.request.budget.began + self.request.budget.seconds / 2

    def _hopeless(self, best: Trial) -> bool:
        return self.positive and best.stuck > _HOPELESS

    def _settled(self, best: Trial, next_trial: float = 0.0) -> bool:
        """Whether to finish with this kernel would cost less than to look for a better one."""
        needed = (best.worst / max(self.request.precision, 1e-100)) ** 2
        return best.stuck < _STUCK and needed < 3 * (self.runner.spent + next_trial) + 1e8


def _has_blocks(found: Trial) -> bool:
    return bool(found.kernel.move(SubModels).regular)


def _better(one: Trial, other: Trial) -> Trial:
    return other if other.error < one.error else one
