"""The one driver: a pilot, frozen tuning, kept chains and a stopping rule."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.kernel import Kernel, Record, Walkers
from blockmix._engine.core.protocols import Target
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.store import BATCHES, Store
from blockmix._engine.core.tally import slot_meanings, slot_offsets
from blockmix._engine.diagnostics.activity import MoveReport, move_reports
from blockmix._engine.diagnostics.estimates import Estimates, estimate
from blockmix._engine.diagnostics.missed import missed_modes
from blockmix._engine.diagnostics.verdict import Doubt, chain_doubts
from blockmix._runtime import clock, progress
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.parallel import Workers

MAX_CHAINS = 10_000


class Plan(NamedTuple):
    """What the pilot decided. Nothing in it changes afterwards, so it can cost only speed."""

    kernel: Kernel
    walkers: Walkers  # One for each kept chain.
    warm_up: int = 0  # Steps to discard first.
    least_steps: int = 0  # No precision counts as met in fewer steps than this.
    seen: Record | None = None  # Scattered runs, whose modes the kept chains should visit.
    doubts: tuple[Doubt, ...] = ()
    stride: int = 1  # A step of the kernel counts for so many of the rule's.


class Rule(NamedTuple):
    """Stop after `steps`, or once every error is below `precision`, or at `deadline`.

    `deadline` is a reading of `clock.now`. Each chain records at least `draws` states.
    No error is put below the mass of so many `unseen` steps.
    """

    steps: int | None = None
    precision: float | None = None
    deadline: float = math.inf
    draws: int = 0
    unseen: float = 0.0


class Outcome(NamedTuple):
    """The kept chains, of `steps` of the kernel each. With no `doubts`, all diagnostics passed."""

    plan: Plan
    record: Record
    steps: int
    estimates: Estimates
    history: Floats  # A row (clock.now, largest error) for each check.
    moves: tuple[MoveReport, ...]
    doubts: tuple[Doubt, ...]


def sample(
    target: Target,
    tuner: Callable[[Runner], Plan],
    rule: Rule,
    rng: np.random.Generator,
    executor: Executor | None = None,
    *,
    serial: bool = False,
) -> Outcome:
    """Let `tuner` run its pilot, and then follow its plan. `serial` keeps to the calling thread."""
    with Workers(executor) as workers:
        runner = Runner(target, rng, None if serial else workers, rule.deadline)
        with progress.stage("Pilot run"):
            plan = tuner(runner)
            walkers = plan.walkers
            if plan.warm_up:
                walkers, _ = runner.run(plan.kernel, walkers, plan.warm_up)
        rule = _in_strides(rule, plan)
        chains = _Chains(runner, plan.kernel, walkers, rule.unseen)
        with progress.stage("Sampling", 1.0) as advance:
            if rule.precision is None and rule.steps is not None:
                chains.run_for(rule.steps, rule.draws, advance)
            else:
                chains.run_until(rule, plan.least_steps, advance)
        record, estimates = chains.store.record(), chains.estimates
        variables = slot_meanings(target.cardinalities)[0]
        doubts = plan.doubts + chain_doubts(record, estimates, variables, rule.precision)
        if plan.seen is not None:
            doubts += missed_modes(runner, plan.kernel, plan.seen, record, estimates.means)
    moves = move_reports(target, plan.kernel, record, chains.steps)
    return Outcome(plan, record, chains.steps, estimates, np.array(chains.history), moves, doubts)


def _in_strides(rule: Rule, plan: Plan) -> Rule:
    """The rule in steps of the kernel, each of which gives at most one draw."""
    if rule.steps is None or plan.stride == 1:
        return rule
    steps = -(-rule.steps // plan.stride)
    most_draws = steps if rule.precision is None else plan.least_steps // 2
    return rule._replace(steps=steps, draws=min(rule.draws, most_draws))


class _Chains:
    """The kept chains, which have made so many `steps` each."""

    def __init__(self, runner: Runner, kernel: Kernel, walkers: Walkers, unseen: float) -> None:
        self._runner, self._kernel, self._walkers = runner, kernel, walkers
        self._offsets: Ints = slot_offsets(runner.target.cardinalities)
        chains, _, d = walkers.positions.shape
        self._unseen = unseen / chains
        self.store, self.steps = Store(chains, self._offsets[-1] + d), 0
        self.estimates: Estimates
        self.history: list[tuple[float, float]] = []

    def run_for(self, steps: int, draws: int, advance: progress.Advance) -> None:
        """Make exactly so many steps, and record so many states."""
        batches = min(self.store.capacity, steps // 2 * 2)
        # Several rounds only where one would last long or need much memory.
        long = steps * self._kernel.operations(self._runner.target) > 1e8
        size = min(self.store.at_once, 8) if long else self.store.at_once
        for first in range(0, batches, size):
            end = min(first + size, batches)
            length = steps * end // batches - self.steps
            share = min(draws * (self.steps + length) // steps - self.store.draws, length)
            self._extend(length, end - first, share, draws)
            advance(length / steps)
        self._check()

    def run_until(self, rule: Rule, least_steps: int, advance: progress.Advance) -> None:
        """Go on in rounds, with a check after each once half the store is full."""
        store, half, most = self.store, self.store.capacity // 2, rule.steps or math.inf
        draws = max(-(-rule.draws // half), 1 if half < BATCHES[1] // 2 else 4)
        length = max(draws, int(min(least_steps, most) // half))
        began, shown, checking, batches = clock.now(), 0.0, 0.0, 2
        while True:
            if store.batches == store.capacity:
                store.merge()
                length *= 2
            batches = min(batches, store.capacity - store.batches)
            for first in range(0, batches, store.at_once):
                count = min(store.at_once, batches - first)
                self._extend(length * count, count, draws * count, draws * store.capacity)
            before, met = clock.now(), 0.0
            if checked := store.batches >= half:
                error = self._check()
                checking = clock.now() - before
                met = ((rule.precision or 0) / max(error, 1e-150)) ** 2
            used = (clock.now() - began) / max(rule.deadline - began, 1e-9)
            done = min(max(met, used, self.steps / most, shown), 1.0)
            if checked or used:  # Before that, nothing says how long it will take.
                advance(done - shown)
                shown = done
            # The clock stands still while any thread compiles.
            pace = max(clock.now() - began, 1e-9) / self.steps
            left = min((rule.deadline - clock.now() - checking) / pace, most - self.steps)
            affordable = left / length / (2 if store.batches == store.capacity else 1)
            owed = store.batches < 4 or store.draws < rule.draws
            if met > 1 or (affordable < 2 and not owed):
                break
            # Whatever the clock says, checks come after the same numbers of steps.
            stride = max(half // 4, 2)
            batches = int(max(min(stride - store.batches % stride, affordable // 2 * 2), 2))
        if not checked:
            self._check()

    def _check(self) -> float:
        record = self.store.record()
        self.estimates = estimate(record.sums, record.visits, self._offsets, self.steps)
        np.maximum(self.estimates.errors, self._unseen / self.steps, out=self.estimates.errors)
        self.history.append((clock.now(), float(self.estimates.errors.max())))
        return self.history[-1][1]

    def _extend(self, steps: int, batches: int, draws: int, most_draws: int) -> None:
        self._walkers, new = self._runner.run(
            self._kernel, self._walkers, steps, batches=batches, draws=draws
        )
        self.store.add(new, most_draws)
        self.steps += steps
