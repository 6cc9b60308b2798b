"""The one driver: a pilot, frozen tuning, kept chains and a stopping rule."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from blockmix._engine.activity import MoveReport, move_reports
from blockmix._engine.estimates import Estimates, estimate
from blockmix._engine.kernel import Kernel, Record, Walkers
from blockmix._engine.missed import missed_modes
from blockmix._engine.protocols import Target
from blockmix._engine.runner import Runner
from blockmix._engine.tally import slot_meanings, slot_offsets
from blockmix._engine.verdict import Doubt, chain_doubts
from blockmix._runtime import clock, progress
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.parallel import Workers

MAX_CHAINS = 10_000
_BATCHES = (8, 64)
_BATCH_BYTES = 4e8


class Plan(NamedTuple):
    """What the pilot decided. Nothing in it changes afterwards, so it can cost only speed."""

    kernel: Kernel
    walkers: Walkers  # One for each kept chain.
    warm_up: int = 0  # Steps to discard first.
    least_steps: int = 0  # No precision counts as met in fewer steps than this.
    seen: Record | None = None  # Scattered runs, whose modes the kept chains should visit.
    doubts: tuple[Doubt, ...] = ()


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
    """The kept chains, of `steps` each. There are no `doubts` if all diagnostics passed."""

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
        chains = _Chains(runner, plan.kernel, walkers, rule.unseen)
        with progress.stage("Sampling", 1.0) as advance:
            if rule.precision is None and rule.steps is not None:
                chains.run_for(rule.steps, rule.draws, advance)
            else:
                chains.run_until(rule, plan.least_steps, advance)
        record, estimates = chains.record(), chains.estimates
        variables = slot_meanings(target.cardinalities)[0]
        doubts = plan.doubts + chain_doubts(record, estimates, variables, rule.precision)
        if plan.seen is not None:
            doubts += missed_modes(runner, plan.kernel, plan.seen, record, estimates.means)
    moves = move_reports(target, plan.kernel, record, chains.steps)
    return Outcome(plan, record, chains.steps, estimates, np.array(chains.history), moves, doubts)


class _Chains:
    """The kept chains. When their batches fill the store, neighbours are merged in pairs."""

    def __init__(self, runner: Runner, kernel: Kernel, walkers: Walkers, unseen: float) -> None:
        self._runner, self._kernel, self._walkers = runner, kernel, walkers
        self._offsets: Ints = slot_offsets(runner.target.cardinalities)
        chains, _, d = walkers.positions.shape
        self._unseen = unseen / chains
        affordable = _BATCH_BYTES / (chains * 16 * (self._offsets[-1] + d))
        self._capacity = int(2 ** np.floor(np.log2(np.clip(affordable, *_BATCHES))))
        self._dtype = np.float64 if affordable >= _BATCHES[1] else np.float32
        self._at_once = int(np.clip(affordable // 8, 1, _BATCHES[1]))
        self._store: Record
        self._filled = self._draws = self.steps = 0
        self.estimates: Estimates
        self.history: list[tuple[float, float]] = []

    def run_for(self, steps: int, draws: int, advance: progress.Advance) -> None:
        """Make exactly so many steps, and record so many states."""
        batches = min(self._capacity, steps // 2 * 2)
        # Several rounds only where one would last long or need much memory.
        long = steps * self._kernel.operations(self._runner.target) > 1e8
        size = min(self._at_once, 8) if long else self._at_once
        for first in range(0, batches, size):
            end = min(first + size, batches)
            length = steps * end // batches - self.steps
            share = min(draws * (self.steps + length) // steps - self._draws, length)
            self._extend(length, end - first, share, draws)
            advance(length / steps)
        self._check()

    def run_until(self, rule: Rule, least_steps: int, advance: progress.Advance) -> None:
        """Go on in rounds, with a check after each once half the store is full."""
        half, most = self._capacity // 2, rule.steps or math.inf
        draws = max(-(-rule.draws // half), 1 if half < _BATCHES[1] // 2 else 4)
        length = max(draws, int(min(least_steps, most) // half))
        began, shown, checking, batches = clock.now(), 0.0, 0.0, 2
        while True:
            if self._filled == self._capacity:
                self._merge()
                length *= 2
            batches = min(batches, self._capacity - self._filled)
            for first in range(0, batches, self._at_once):
                count = min(self._at_once, batches - first)
                self._extend(length * count, count, draws * count, draws * self._capacity)
            before, met = clock.now(), 0.0
            if checked := self._filled >= half:
                error = self._check()
                checking = clock.now() - before
                met = ((rule.precision or 0) / max(error, 1e-150)) ** 2
            used = (clock.now() - began) / max(rule.deadline - began, 1e-9)
            done = min(max(met, used, self.steps / most, shown), 1.0)
            if checked or used:  # Before that, nothing says how long it will take.
                advance(done - shown)
                shown = done
            pace = (clock.now() - began) / self.steps
            left = min((rule.deadline - clock.now() - checking) / pace, most - self.steps)
            affordable = left / length / (2 if self._filled == self._capacity else 1)
            owed = self._filled < 4 or self._draws < rule.draws
            if met > 1 or (affordable < 2 and not owed):
                break
            # Whatever the clock says, checks come after the same numbers of steps.
            stride = max(half // 4, 2)
            batches = int(max(min(stride - self._filled % stride, affordable // 2 * 2), 2))
        if not checked:
            self._check()

    def record(self) -> Record:
        """All batches and draws so far."""
        lengths = [self._filled] * 3 + [self._draws] * 2
        used = [array[:, :length] for array, length in zip(self._store, lengths, strict=False)]
        return Record._make([*used, *self._store[5:]])

    def _check(self) -> float:
        record = self.record()
        self.estimates = estimate(record.sums, record.visits, self._offsets, self.steps)
        np.maximum(self.estimates.errors, self._unseen / self.steps, out=self.estimates.errors)
        self.history.append((clock.now(), float(self.estimates.errors.max())))
        return self.history[-1][1]

    def _extend(self, steps: int, batches: int, draws: int, most_draws: int) -> None:
        self._walkers, new = self._runner.run(
            self._kernel, self._walkers, steps, batches=batches, draws=draws
        )
        if not self.steps:
            self._store = Record(
                *(np.zeros((len(a), self._capacity, *a.shape[2:]), self._dtype) for a in new[:3]),
                *(np.zeros((len(a), most_draws, *a.shape[2:]), a.dtype) for a in new[3:5]),
                *map(np.zeros_like, new[5:]),
            )
        for old, part in zip(self._store[:3], new[:3], strict=True):
            old[:, self._filled : self._filled + batches] = part
        for old, part in zip(self._store[3:5], new[3:5], strict=True):
            old[:, self._draws : self._draws + draws] = part
        for total, more in zip(self._store[5:], new[5:], strict=True):
            np.add(total, more, out=total)
        self._filled, self._draws = self._filled + batches, self._draws + draws
        self.steps += steps

    def _merge(self) -> None:
        self._filled, self._draws = self._filled // 2, self._draws // 2
        for array in self._store[:3]:
            for batch in range(self._filled):
                array[:, batch] = array[:, 2 * batch] + array[:, 2 * batch + 1]
        for array in self._store[3:5]:
            array[:, : self._draws] = array[:, 1::2]
