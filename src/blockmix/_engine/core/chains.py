"""The kept chains: they run a fixed kernel, and their estimates are checked ever less often."""

import math
from collections.abc import Iterator

import numpy as np

from blockmix._engine.core.kernel import Kernel, Walkers
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.store import Store
from blockmix._engine.core.tally import slot_offsets
from blockmix._engine.diagnostics.estimates import Estimates, estimate
from blockmix._engine.diagnostics.verdict import MIN_STEPS
from blockmix._runtime import progress

_MAX_SILENT_WORK = 1e8  # Operations between two reports of progress.
_CHECK_OVERHEAD = 8  # How many times a check goes over the stored batches.


class Chains:
    """They have made so many `steps` each. `history` has the seconds and the largest error."""

    def __init__(self, runner: Runner, kernel: Kernel, walkers: Walkers) -> None:
        self._runner, self.kernel, self.walkers = runner, kernel, walkers
        self._offsets = slot_offsets(runner.target.cardinalities)
        chains, _, d = walkers.positions.shape
        self.cost = chains * kernel.operations(runner.target)  # Of a step of all of them.
        self.store, self.steps = Store(chains, self._offsets[-1] + d), 0
        self.estimates: Estimates
        self.history: list[tuple[float, float]] = []
        self._length = self._draws = 0  # Of a batch.
        self._seconds = 0.0  # That all their steps took.
        self.checked = 0  # The steps at the last check.

    def run_for(self, steps: int, draws: int, advance: progress.Advance) -> None:
        """Make exactly so many steps, whatever the time, and record so many states."""
        store = self.store
        batches = min(store.capacity, steps // 2 * 2)
        size = min(store.at_once, 8) if steps * self.cost > _MAX_SILENT_WORK else store.at_once
        for first in range(0, batches, size):
            end = min(first + size, batches)
            length = steps * end // batches - self.steps
            share = min(draws * (self.steps + length) // steps - store.draws, length)
            self._extend(length, end - first, share, draws, surely=True)
            advance(length / steps)
        self.check()

    def checks(self, most: float, likely: float, draws: int, spare: int = 0) -> Iterator[None]:
        """Go on, up to the `most` steps or the end of the time, and yield after each check.

        Checks come after the same numbers of steps, whatever the clock says. From the first, each
        chain has recorded so many `draws`, unless those are far more than the `likely` steps.
        """
        store, budget, half = self.store, self._runner.budget, self.store.capacity // 2
        if not self.steps:
            longest = max(int(min(most / half, likely / 16, 2**62)), 1)  # Of a first batch.
            self._draws = min(max(-(-draws // half), half // 8, 1), longest)
            self._length = min(max(self._draws, -(-MIN_STEPS // half)), longest)
        checking, between = 0.0, max(half // 4, 2)
        while True:
            if store.batches == store.capacity:
                self._draws *= 1 if store.merge() else 2
                self._length *= 2
            # The clock stands still while any thread compiles.
            pace = max(self._seconds, 1e-9) / max(self.steps, 1)
            left = min((budget.seconds_left() - checking) / pace, most - self.steps)
            batches = min(between - store.batches % between, left / self._length) // 2 * 2
            if batches < 2 and self.steps:
                return
            batches = int(batches) if self.steps else 4
            for done in range(0, batches, store.at_once):
                count = min(store.at_once, batches - done)
                most_draws = max(self._draws * store.capacity, spare)
                self._extend(self._length * count, count, self._draws * count, most_draws)
            if store.batches >= half and not store.batches % between:
                before = budget.elapsed()
                self.check()
                checking = budget.elapsed() - before
                yield

    def check(self) -> None:
        """Bring the `estimates` up to date."""
        record, budget = self.store.record(), self._runner.budget
        steps = self.steps * record.sums.shape[1] // self.store.batches
        self.estimates = estimate(record.sums, record.visits, self._offsets, steps)
        self.checked = self.steps
        budget.charge_overhead(_CHECK_OVERHEAD * math.prod(record.sums.shape) / 2)
        self.history.append((budget.elapsed(), float(np.max(self.estimates.errors))))

    def _extend(
        self, steps: int, batches: int, draws: int, most_draws: int, surely: bool = False
    ) -> None:
        began = self._runner.budget.elapsed()
        self.walkers, new = self._runner.run(
            self.kernel, self.walkers, steps, batches=batches, draws=draws, surely=surely
        )
        self.store.add(new, most_draws)
        self.steps += steps
        self._seconds += self._runner.budget.elapsed() - began
