"""The one adaptation loop: rounds of doubling length, each with a fixed kernel.

Between rounds the target proposes, and `choice` decides. If the runs never agree, the last rounds
tune a ladder of temperatures. Nothing that is seen here enters an estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from blockmix._engine.adaptation.choice import Mixture
from blockmix._engine.adaptation.proposer import Proposer
from blockmix._engine.adaptation.survey import (
    DRAWS,
    MAX_ENTRIES,
    Survey,
    analysed_entries,
    most_different,
    survey,
)
from blockmix._engine.adaptation.tempering import first_ladder, retuned
from blockmix._engine.core.budget import ENTRY_OPERATIONS
from blockmix._engine.core.goal import Goal
from blockmix._engine.core.kernel import Kernel, Walkers
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import rows
from blockmix._engine.diagnostics.missed import Sighting, sighting
from blockmix._engine.diagnostics.verdict import MIN_ESS, MIN_STEPS
from blockmix._engine.moves.flips import Flips

_MIN_RUNS, _MAX_RUNS = 4, 64
_SHORTEST = 2 * DRAWS  # The steps of a round.
# Shares of all the work: for the first round at most, and for all that choose the moves,
# at least and at most.
_FIRST_SHARE, _MIN_SHARE, _ADAPTATION_SHARE = 1 / 64, 0.04, 0.15
_NEAR_THE_END = 8  # Adaptation stops if the precision needs only so many times its work so far.
_MIN_ROUNDS, _MAX_ROUNDS = 3, 10
# With more than this in spite of the first blocks, the law is *rugged*: other runs would find other
# modes, so it is not enough for later blocks to join these.
_MAX_MODES_PER_RUN = 1 / 3
_LADDER_ROUNDS = 3
_MIN_LADDER_STEPS = 8000  # That each chain should afford, over all its rungs.


class Plan(NamedTuple):
    """What adaptation decided. Nothing in it changes afterwards, so it can cost only speed."""

    kernel: Kernel
    walkers: Walkers  # One for each kept chain.
    warm_up: int = 0  # Steps to discard first.


class Adaptation:
    """Scattered runs, what the last round `found` of them, and the moves chosen so far."""

    def __init__(self, proposer: Proposer) -> None:
        self._proposer, self._runner = proposer, proposer.runner
        self._mixture = Mixture(self._runner, proposer.kernel())
        self._refutals, self._rugged, self._tempered = 0, False, False
        self._agreed = False  # Whether any round's runs did, since the last refutal.
        self.sightings: list[Sighting] = []  # Of every run of every round.
        self.xs: Positions | None = None
        self.found: Survey | None = None

    @property
    def base(self) -> Kernel:
        """The target's own moves, as they were last fitted."""
        return self._mixture.base

    def add_runs(self, xs: Positions) -> None:
        """Let the next rounds also run from these states, which the last plan did not serve."""
        self.xs = xs if self.xs is None else np.concatenate([xs.astype(self.xs.dtype), self.xs])
        self._refutals, self._agreed = self._refutals + 1, False

    def plan(self, goal: Goal) -> Plan:
        """Run rounds for a share of the work that `goal` allows."""
        runner, proposer = self._runner, self._proposer
        planned = self._work(goal, self._mixture.base)
        if self.found is None:
            analysis = ENTRY_OPERATIONS * analysed_entries(len(runner.target.cardinalities))
            each = _SHORTEST * self._cost(self._mixture.base) + analysis
            affordable = _FIRST_SHARE * planned / each
            room = max(MAX_ENTRIES / runner.target.cardinalities.sum(), _MIN_RUNS)
            xs = proposer.starts(int(min(max(affordable, proposer.fewest_runs), room, _MAX_RUNS)))
            self.xs = xs if self.xs is None else np.concatenate([self.xs.astype(xs.dtype), xs])
        found = self._choose_moves(goal, planned)
        # However dear the best moves are, every chain must make enough steps to be judged.
        most_cost = self._work(goal, None) / (4 * MIN_STEPS * goal.chains)
        kernel = self._mixture.kernel(most_cost)
        # A ladder is dear, so chains first get a chance without, unless they are short and the law
        # is rugged.
        lengths = goal.chains * self._steps(goal, kernel) / (_SHORTEST * found.thinning)
        stuck = proposer.heat_first and self._rugged and lengths < 2 * MIN_ESS
        chances = 1 if self._agreed and not self._rugged else 0
        stuck |= self._tempered or self._refutals > chances
        if stuck and (ladder := self.ladder(goal)):
            return ladder
        kernel, given = proposer.finished(kernel), proposer.chain_starts(goal.chains)
        if given is not None and (self._agreed or not proposer.adaptive) and not self._refutals:
            return Plan(kernel, runner.place(given), self._steps(goal, kernel) // 10)
        runs = most_different(found, goal.chains)
        # Chains that share a start must first drift apart.
        warm_up = DRAWS * found.thinning if goal.chains > len(found.draws) else 0
        warm_up = min(warm_up, self._steps(goal, kernel) // 10)
        return Plan(kernel, runner.place(found.walkers.positions[runs]), warm_up)

    def ladder(self, goal: Goal) -> Plan | None:
        """The moves of the last plan with tempering, which every later plan then has too."""
        plan = self._temper(goal, self.found) if self.found and self._proposer.adaptive else None
        self._tempered |= plan is not None
        return plan

    def _choose_moves(self, goal: Goal, planned: float) -> Survey:
        runner, proposer, mixture = self._runner, self._proposer, self._mixture
        assert self.xs is not None
        budget, walkers, kernel = runner.budget, runner.place(self.xs), mixture.kernel()
        began, work = budget.spent, 0.0
        for count in range(1, _MAX_ROUNDS + 1):
            before, runs = budget.spent, len(walkers.positions)
            kernel = mixture.kernel(max(work, _FIRST_SHARE * planned) / (_MIN_RUNS * _SHORTEST))
            found = survey(runner, kernel, walkers, work / (runs * self._cost(kernel)))
            self.sightings.append(sighting(found.record))
            if count > 1 and not found.agreed:
                self._rugged |= len(found.modes.variances) > _MAX_MODES_PER_RUN * max(runs, 16)
            self.found = found
            self.xs, work = found.walkers.positions[:, 0], budget.spent - before
            self._agreed |= found.agreed
            if not proposer.adaptive:
                break
            mixture.base = proposer.refitted(mixture.base, found)
            offers = proposer.candidates(kernel, found, max(2 * work, _FIRST_SHARE * planned))
            mixture.choose(found, offers)
            spent, work = budget.spent - began, 2 * work
            near = count > 1 and self._needed(goal, kernel, found) < _NEAR_THE_END * spent
            if (
                (found.agreed and (near or spent > _MIN_SHARE * planned))
                or (count >= _MIN_ROUNDS and spent + work > _ADAPTATION_SHARE * planned)
                or spent + work > 2 * _ADAPTATION_SHARE * self._work(goal, None)
            ):
                break
            affordable = work / self._cost(mixture.kernel())
            runs = len(found.draws)
            most = min(max(runs // 2, _MAX_RUNS // 4), runs)
            runs = int(np.clip(affordable / _SHORTEST, min(runs, 2 * _MIN_RUNS), most))
            walkers = rows(found.walkers, most_different(found, runs))
        return found

    def _temper(self, goal: Goal, found: Survey) -> Plan | None:
        """A tuned ladder, if heat frees the runs and the chains can afford to cross it."""
        runner, mixture = self._runner, self._mixture
        base, (mixture.base, hottest) = mixture.base, self._proposer.heated(mixture.base, found)
        each = self._work(goal, None) / goal.chains
        kernel, mixture.base = mixture.kernel(each / (8 * _MIN_LADDER_STEPS)), base
        if (
            self._steps(goal, kernel) < 2 * MIN_STEPS
            or each / self._cost(kernel) < _MIN_LADDER_STEPS
        ):
            return None
        xs, longest = found.walkers.positions[:, 0], self._steps(goal, kernel) // 32
        # Flips between the known modes would make a state seem forgotten long before it is free.
        unflipped = kernel._replace(rates=kernel.rates | {Flips: 0.0})
        # Heat must also free the runs that were given up or left behind.
        seen = runner.rng.permutation(np.concatenate([one.states[:, -1] for one in self.sightings]))
        probes = np.concatenate([xs[np.arange(DRAWS) % len(xs)], seen[: 3 * DRAWS]])
        betas = first_ladder(runner, unflipped, probes, hottest, min(longest, 16 * _SHORTEST))
        if betas is None:
            return None
        # Every rung starts from a run's state, so no one start decides where a chain stays.
        runs = int(np.clip(goal.chains, _MIN_RUNS, 2 * _MIN_RUNS))
        order = np.resize(runner.rng.permutation(len(xs)), (runs, len(betas)))
        walkers, kernel = runner.place(xs[order], len(betas)), kernel.tempered(runner.target, betas)
        for count in range(_LADDER_ROUNDS):
            share = _ADAPTATION_SHARE * 2.0 ** (count - _LADDER_ROUNDS) * goal.chains / runs
            steps = min(share * self._steps(goal, kernel), _SHORTEST * 2 ** (count + 3))
            heated = survey(runner, kernel, walkers, steps)
            betas, walkers = retuned(runner, kernel.betas, heated)
            kernel = kernel.tempered(runner.target, betas)
        # A state takes about as many steps to cross the ladder as that has rungs, at best.
        if self._steps(goal, kernel) < 8 * len(betas):
            return None
        walkers = runner.place(walkers.positions[np.arange(goal.chains) % runs], len(betas))
        return Plan(kernel, walkers, min(self._steps(goal, kernel) // 10, DRAWS * heated.thinning))

    def _cost(self, kernel: Kernel) -> float:
        return kernel.operations(self._runner.target)

    def _steps(self, goal: Goal, kernel: Kernel) -> int:
        """How many of `kernel` each chain can make."""
        return int(min(self._work(goal, kernel) / (goal.chains * self._cost(kernel)), 2**62))

    def _work(self, goal: Goal, kernel: Kernel | None) -> float:
        """The operations that `goal` leaves for `kernel`; or for any, if only work is limited."""
        budget = self._runner.budget
        # If the rounds overran the goal, the chains still get as much again where there is time.
        again = min(budget.spent, budget.operations - budget.spent)
        left = max(goal.operations - budget.spent, again, 1.0)
        if kernel is None or goal.steps is None:
            return left
        steps = math.ceil(goal.steps / self._proposer.stride(kernel))
        return min(left, goal.chains * steps * self._cost(kernel))

    def _needed(self, goal: Goal, kernel: Kernel, found: Survey) -> float:
        """About the operations in which `kernel` would reach the precision."""
        if goal.precision is None:
            return math.inf
        return float(
            found.variances().max() / max(goal.precision, 1e-100) ** 2 * self._cost(kernel)
        )
