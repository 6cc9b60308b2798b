"""The pilot for a factor graph: rounds of trials, each longer, in which kernels challenge the best.

Every trial adds to the variables' persistence, by which the next sub-model blocks are chosen.
"""

import math

import numpy as np

from blockmix._engine.driver import Plan
from blockmix._engine.flips import Flips, flip_set, flips_of
from blockmix._engine.kernel import Kernel, Walkers
from blockmix._engine.modes import persistence
from blockmix._engine.runner import Runner, rows
from blockmix._engine.tally import slot_meanings
from blockmix._engine.tempering import tempered
from blockmix._engine.trials import Trial, trial
from blockmix._engine.tuning import DRAWS, most_different, with_blocks
from blockmix._runtime import clock
from blockmix._targets.graph.clusters import clusters_of
from blockmix._targets.graph.kernels import Kernels
from blockmix._targets.graph.solution import OPERATIONS_PER_SECOND, Request
from blockmix._targets.graph.starts import scattered
from blockmix._targets.graph.submodels import SubModels
from blockmix._targets.graph.target import Graph

_RUNS = 16
_FIRST_BITS, _MOST_BITS = 9.0, 14.0
_FIRST_EFFORT = 2e7
# Shares of all the operations allowed: for the rounds, for one trial, and for a ladder.
_ROUNDS_SHARE, _TRIAL_SHARE, _LADDER_SHARE = 0.14, 0.012, 0.03
_STUCK = 0.12
_UNSEEN = 0.05
_DEAR_BLOCKS = 16
_FEWEST_STEPS = 128
# With more slots than this, a trial's tallies would take too much memory.
_MOST_SLOTS = 100_000


def plan(target: Graph, request: Request, runner: Runner) -> Plan:
    """Choose the kernel, and where the kept chains start."""
    pilot = _Pilot(target, request, runner)
    if target.cardinalities.sum() > _MOST_SLOTS:
        return pilot.brief_plan()
    best = pilot.attempt(pilot.kernels.heat_bath)
    if request.method != "gibbs":
        best = pilot.contest(best)
        if best.stuck > _STUCK and not pilot.late():
            best = pilot.with_tempering(best)
    if len(best.kernel.betas) > 1:
        walkers = rows(
            best.survey.walkers, np.arange(request.chains) % len(best.survey.record.draws)
        )
    else:
        walkers = most_different(best.survey, request.chains)
    walkers = runner.place(walkers.positions, len(best.kernel.betas))
    least = max(2 * best.steps, _FEWEST_STEPS)
    return Plan(best.kernel, walkers, best.steps // 4, least, best.survey.record)


class _Pilot:
    def __init__(self, target: Graph, request: Request, runner: Runner) -> None:
        self.target, self.request, self.runner = target, request, runner
        self.kernels, self.budget = Kernels(target, runner), request.seconds * OPERATIONS_PER_SECOND
        self.smooth = np.isfinite(target.factors.log_tables).all()
        self.persistence = np.zeros(len(target.cardinalities))
        self.effort = min(_FIRST_EFFORT, _TRIAL_SHARE * self.budget)
        least = math.log2(target.cardinalities.max())
        self.most_bits = min(
            math.log2(request.largest_table or math.inf), max(_MOST_BITS, 2 * least)
        )
        self.bits = min(max(_FIRST_BITS, 2 * least), self.most_bits)
        small = target.cardinalities.sum() <= _MOST_SLOTS
        bits = self.bits if small else min(2 * least, self.bits)
        runs = max(_RUNS if small else 4, min(request.chains, 4 * _RUNS if small else 8))
        found = scattered(runner, self.kernels, runs, bits, _ROUNDS_SHARE * self.budget)
        self.starts = found[np.arange(runs) % len(found)]

    def late(self) -> bool:
        """Whether half the time has gone, as it can on a slow or busy machine."""
        return clock.now() > self.request.began + self.request.seconds / 2

    def attempt(self, kernel: Kernel, walkers: Walkers | None = None, times: float = 1) -> Trial:
        walkers = self.runner.place(self.starts) if walkers is None else walkers
        found = trial(self.runner, kernel, walkers, times * self.effort, self.budget)
        lasting = np.maximum(persistence(found.survey.record.draws, 2)[0], 0)
        if not kernel.move(SubModels).regular:
            self.persistence += 0.1 * lasting
            return found
        # A state that no block even offered may need the variables around it to be set free.
        variables = slot_meanings(self.target.cardinalities)[0]
        unseen = (found.means == 0) | (
            (found.means == 1) & (self.target.cardinalities[variables] == 2)
        )
        around = self.kernels.around(np.bincount(variables, unseen) > 0)
        self.persistence += lasting + _UNSEEN * around
        return found

    def contest(self, sites: Trial) -> Trial:
        """The best untempered kernel."""
        best = _better(sites, self._with_flips(sites))
        if not self._settled(best) and (clusters := clusters_of(self.target)):
            best = _better(best, self.attempt(best.kernel.using(clusters)))
        ranked: list[tuple[Trial, float]] = []
        for turn in range(64):
            spent = self.runner.spent > _ROUNDS_SHARE * self.budget and turn > 2
            hopeless = turn > 2 and self.smooth and best.stuck > 3 * _STUCK
            if spent or hopeless or self.late() or self._settled(best):
                break
            bits = min(ranked, key=lambda pair: pair[0].error)[1] if ranked else self.bits
            bits = min(max(bits + (0, 0, 2, 0, -2, 2)[turn % 6], 2), self.most_bits)
            kernel = self.kernels.with_submodels(bits, self.persistence)
            if kernel.operations(self.target) * len(self.starts) * 2 * DRAWS > self.budget / 8:
                self.bits, self.most_bits = bits - 3, bits - 3  # Too dear even to try.
                if bits < 5:
                    break
                continue
            ranked.append((self.attempt(kernel.using(best.kernel.move(Flips))), bits))
            best = _better(best, ranked[-1][0])
            if turn == 2:
                best = _better(best, self._with_flips(best))
            self.effort = min(1.5 * self.effort, _TRIAL_SHARE * self.budget)
        others = sorted((one for one, _ in ranked if one is not best), key=lambda one: one.error)
        if not others or (self.smooth and best.stuck > 3 * _STUCK):
            return best
        # The best of many short trials was also lucky, and two sets of blocks seldom share a
        # flaw. All other blocks stay as spares, since one may be the only way to a rare mode.
        kernels = [best.kernel, *(one.kernel for one in others)]
        if not best.kernel.move(SubModels).regular:
            return best if self.smooth else best._replace(kernel=self.kernels.joined(kernels, 1))
        kernel = self.kernels.joined(kernels, 2 if others[0].error < 1.5 * best.error else 1)
        if self._settled(best) or self.late():
            return best._replace(kernel=kernel)
        return self.attempt(kernel, times=2)

    def with_tempering(self, best: Trial) -> Trial:
        """Put a kernel of middling cost on a ladder, and keep it unless it is clearly worse."""
        kernel = self.kernels.with_submodels(self.bits, self.persistence)
        cost, sites = (
            one.tempered(self.target, np.ones(8)).operations(self.target) / 8
            for one in (kernel, self.kernels.heat_bath)
        )
        if cost > _DEAR_BLOCKS * sites and self.smooth:
            kernel, cost = self.kernels.heat_bath, 2 * sites
        sets = best.kernel.move(Flips).sets()
        if (self.target.cardinalities == 2).all() and clusters_of(self.target):
            everything = flip_set(np.arange(len(self.persistence)))
            sets = list({one.key(): one for one in [*sets, everything]}.values())
        kernel, runs = kernel.using(flips_of(sets)), int(np.clip(self.request.chains, 4, _RUNS))
        steps = int(_LADDER_SHARE * self.budget / (runs * cost * 12))  # For a dozen rungs.
        if steps < 4:
            return best
        xs = best.survey.walkers.positions[:, 0]
        kernel, walkers = tempered(self.runner, kernel, xs, runs, min(steps, 400))
        heated = self.attempt(kernel, walkers, times=3)
        return heated if heated.error < 1.5 * best.error else best

    def brief_plan(self) -> Plan:
        """For a huge model: single sites, and one more kind of move if they are slow."""
        runner, kernel = self.runner, self.kernels.heat_bath
        walkers, record = runner.run(kernel, runner.place(self.starts), 2 * DRAWS, draws=4)
        lasting, most = persistence(record.draws[:, 1:], 2)
        del record
        if self.request.method != "gibbs" and lasting.sum() > 0.05 * most.sum():
            bits = min(2 * math.log2(self.target.cardinalities.max()) + 2, self.most_bits)
            if clusters := clusters_of(self.target):
                kernel = kernel.using(clusters)
            elif len(lasting) * 2**bits < min(2e7, self.budget / 2000):
                kernel = self.kernels.with_submodels(bits, np.maximum(lasting, 0), blocks=2)
        xs = walkers.positions[np.arange(self.request.chains) % len(self.starts)]
        steps = self.budget / (self.request.chains * kernel.operations(self.target))
        return Plan(kernel, runner.place(xs), int(min(0.1 * steps, 100)), 4)

    def _with_flips(self, found: Trial) -> Trial:
        evaluation = self.target.cost(np.arange(len(self.persistence))) / 4
        most = int(np.clip(2 * self.effort / (64 * evaluation + 1e6), 2, 64))
        kernel = with_blocks(self.runner, found.kernel, found.survey, most)
        self.runner.spent += most * (64 * evaluation + 1e6)
        if len(kernel.move(Flips).starts) == len(found.kernel.move(Flips).starts):
            return found
        return self.attempt(kernel)

    def _settled(self, best: Trial) -> bool:
        """Whether to finish with this kernel would cost less than to look for a better one."""
        needed = (best.worst / self.request.precision) ** 2
        # With zeros in the tables, single sites may not even see what they miss.
        if not (self.smooth or best.kernel.move(SubModels).regular):
            return False
        return best.survey.agreed and best.stuck < _STUCK and needed < 3 * self.runner.spent + 1e8


def _better(one: Trial, other: Trial) -> Trial:
    return other if other.error < one.error else one
