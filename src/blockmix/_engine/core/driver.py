"""The one driver: adapt, run the kept chains, and act on doubts while there is time."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._engine.adaptation.proposer import Proposer
from blockmix._engine.adaptation.rounds import Adaptation, Plan
from blockmix._engine.core.budget import OutOfTimeError
from blockmix._engine.core.chains import Chains
from blockmix._engine.core.goal import Goal
from blockmix._engine.core.kernel import Kernel, Record
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.tally import slot_meanings
from blockmix._engine.diagnostics.activity import MoveReport, move_reports
from blockmix._engine.diagnostics.estimates import Estimates
from blockmix._engine.diagnostics.missed import missed_modes, sighting
from blockmix._engine.diagnostics.verdict import MIN_ESS, ONE_CHAIN, Doubt, chain_doubts
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats

_MAX_RESTARTS = 2
_STUCK_RHAT = 1.2  # Above this, better moves are a likelier remedy than more steps.
_LENGTHENING = 4
_LAST_STEPS = 4  # Of the plain kernel, if the time ran out before the chains had made any.


class Outcome(NamedTuple):
    """The kept chains, of `steps` of the `kernel` each. With no `doubts`, they have converged."""

    kernel: Kernel
    record: Record
    steps: int
    stride: int  # For how many of the goal's steps each counts.
    estimates: Estimates
    history: Floats  # A row (seconds since the start, largest error) for each check.
    moves: tuple[MoveReport, ...]
    doubts: tuple[Doubt, ...]


class Sampler:
    """Samples the target of a proposer's runner. A second call of `run` goes on from the first."""

    def __init__(self, proposer: Proposer) -> None:
        self._proposer, self._runner = proposer, proposer.runner
        self._adaptation = Adaptation(proposer)
        self._chains: Chains | None = None
        self._restarts, self._adapting = 0, 0.0

    @property
    def explored(self) -> Positions | None:
        """States from the scattered runs, which may lie in modes that the kept chains miss."""
        return None if self._adaptation.found is None else self._adaptation.found.states

    def refute(self, xs: Positions) -> None:
        """Discard the kept chains, and adapt again with further runs from these states."""
        if self._chains and self._chains.store.draws:
            self._adaptation.sightings.append(sighting(self._chains.store.record()))
        self._adaptation.add_runs(xs)
        self._chains = None

    def restart(self, runs: NDArray[np.bool_], xs: Positions) -> None:
        """Discard what the kept chains found, and move these `runs` to the states `xs`."""
        assert self._chains is not None
        kernel, positions = self._chains.kernel, self._chains.walkers.positions.copy()
        positions[runs] = xs[:, None]
        self._chains = Chains(
            self._runner, kernel, self._runner.place(positions, len(kernel.betas))
        )

    def run(self, goal: Goal) -> Outcome:
        """Run until the `goal` is met, or its steps or the budget's seconds are used up."""
        goal = goal._replace(operations=min(goal.operations, self._runner.budget.operations))
        earlier = None
        with suppress(OutOfTimeError):
            while True:
                self._chains = self._chains or self._adapted(goal)
                with progress.stage("Sampling", 1.0) as advance:
                    unserved = self._keep(self._chains, goal, advance)
                if not len(unserved):
                    break
                earlier, self._restarts = self._chains, self._restarts + 1
                self.refute(unserved)
        if self._chains is None or self._chains.store.batches < _LAST_STEPS:
            self._chains = earlier or self._last_resort(goal)
        return self._outcome(self._chains, goal)

    def _adapted(self, goal: Goal) -> Chains:
        before = self._runner.budget.spent
        with progress.stage("Adapting"):
            chains = self._warmed(self._adaptation.plan(goal))
        self._adapting = self._runner.budget.spent - before
        return chains

    def _warmed(self, plan: Plan) -> Chains:
        kernel, walkers, warm_up = plan
        if warm_up:
            walkers = self._runner.run(kernel, walkers, warm_up)[0]
        return Chains(self._runner, kernel, walkers)

    def _keep(self, chains: Chains, goal: Goal, advance: progress.Advance) -> Positions:
        """Run the kept chains. If it is worth adapting again, stop and return the states why."""
        budget, stride = self._runner.budget, self._proposer.stride(chains.kernel)
        most = math.inf if goal.steps is None else -(-goal.steps // stride)
        if goal.precision is None:
            return self._keep_for(chains, max(int(most), _LAST_STEPS), goal, advance)
        shown, reviewed = 0.0, False
        likely = (goal.operations - budget.spent) / chains.cost
        for _ in chains.checks(most, likely, goal.draws, goal.spare_draws):
            met = min(goal.precision / chains.history[-1][1], 1.0) ** 2
            done = min(max(met, budget.elapsed() / budget.seconds, chains.steps / most, shown), 1.0)
            advance(done - shown)
            shown, finished = done, met == 1 and not self._chain_doubts(chains, goal)
            # The chains get as much work as adaptation had before they can be given up.
            if finished or (not reviewed and chains.steps * chains.cost > self._adapting):
                reviewed = True
                if len(unserved := self._unserved(chains, goal)):
                    return unserved
            if finished or budget.spent > goal.pause:
                break
        return chains.walkers.positions[:0, 0]

    def _keep_for(
        self, chains: Chains, steps: int, goal: Goal, advance: progress.Advance
    ) -> Positions:
        """The same for so many steps. If those prove a little too few, they are only a warm-up.

        If even longer chains would not be enough, a ladder is tried first.
        """
        chains.run_for(steps, min(goal.draws, steps), advance)
        if len(unserved := self._unserved(chains, goal)) or not self._chain_doubts(chains, goal):
            return unserved
        # Short chains lack effective draws for want of steps, and could not cross a ladder.
        slow = steps > 10 * MIN_ESS and (_LENGTHENING * chains.estimates.ess < MIN_ESS).any()
        if slow and len(chains.kernel.betas) == 1 and (ladder := self._adaptation.ladder(goal)):
            self._chains = self._warmed(ladder)
            with progress.stage("Sampling with a ladder", 1.0) as further:
                return self._keep(self._chains, goal, further)
        if _stuck(chains) or not goal.may_lengthen:
            return unserved
        self._chains = chains = Chains(self._runner, chains.kernel, chains.walkers)
        with progress.stage("Sampling for longer", 1.0) as further:
            chains.run_for(_LENGTHENING * steps, min(goal.draws, steps), further)
        return self._unserved(chains, goal)

    def _unserved(self, chains: Chains, goal: Goal) -> Positions:
        """States in modes that the chains miss or are stuck in, if there is time to adapt again."""
        ends = chains.walkers.positions[:, 0]
        affordable = self._runner.budget.spent + 2 * self._adapting < goal.operations
        if not (self._proposer.adaptive and affordable and self._restarts < _MAX_RESTARTS):
            return ends[:0]
        if _stuck(chains) and len(chains.kernel.betas) == 1:
            return ends[np.arange(8) % len(ends)]
        missed = self._missed(chains)[1]
        return np.concatenate([missed[:8], missed[:8], ends[:4]]) if len(missed) else missed

    def _last_resort(self, goal: Goal) -> Chains:
        runner, xs = self._runner, self._adaptation.xs
        xs = self._proposer.starts(1) if xs is None else xs
        chains = Chains(
            runner, self._proposer.kernel(), runner.place(xs[np.arange(goal.chains) % len(xs)])
        )
        chains.run_for(_LAST_STEPS, _LAST_STEPS, lambda amount: None)
        return chains

    def _outcome(self, chains: Chains, goal: Goal) -> Outcome:
        if chains.checked != chains.steps:
            chains.check()
        record, kernel = chains.store.record(), chains.kernel
        doubts = self._missed(chains)[0] + self._proposer.doubts + self._chain_doubts(chains, goal)
        return Outcome(
            kernel=kernel,
            record=record,
            steps=chains.steps,
            stride=self._proposer.stride(kernel),
            estimates=chains.estimates,
            history=np.array(chains.history),
            moves=move_reports(self._runner.target, kernel, record, chains.steps),
            doubts=doubts + (ONE_CHAIN,) * (goal.chains == 1),
        )

    def _chain_doubts(self, chains: Chains, goal: Goal) -> tuple[Doubt, ...]:
        variables = slot_meanings(self._runner.target.cardinalities)[0]
        record = chains.store.record()
        return chain_doubts(record, chains.steps, chains.estimates, variables, goal.precision)

    def _missed(self, chains: Chains) -> tuple[tuple[Doubt, ...], Positions]:
        seen, kept = self._adaptation.sightings, chains.store.record()
        if not seen:
            return (), kept.draws[:0, 0]
        base = self._adaptation.base
        return missed_modes(self._runner, base, seen, kept, chains.estimates.means)


def _stuck(chains: Chains) -> bool:
    return bool((chains.estimates.rhat > _STUCK_RHAT).any())
