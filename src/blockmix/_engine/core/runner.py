"""Running a kernel on an executor. Each run has its own random stream, so workers do not matter."""

import functools
import math
import time
from contextlib import nullcontext
from typing import Any, NamedTuple, TypeVar

import numpy as np

from blockmix._engine.core.kernel import Kernel, Record, Walkers, Workspace, advance
from blockmix._engine.core.protocols import (
    Positions,
    Target,
    UndefinedWeightError,
    load,
    log_weight,
)
from blockmix._engine.core.tally import slot_offsets
from blockmix._runtime import clock, progress
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import compiled
from blockmix._runtime.parallel import Workers, checkpoint

_Rows = TypeVar("_Rows", Walkers, Record)
_MOST_TASKS = 16
# A task of fewer operations than this would cost more to hand out than to do.
_LEAST_TASK = 2e6
# Compiled code returns about this often, so that Ctrl-C is noticed. It changes no result.
_STRETCH_SECONDS = 0.05

_advance = compiled(advance)


class _Length(NamedTuple):
    steps: int
    batches: int
    draws: int


def rows(table: _Rows, which: Any) -> _Rows:
    """Some of the runs."""
    return type(table)(*(np.array(array[which]) for array in table))


def stacked(*tables: _Rows) -> _Rows:
    """The runs of all `tables`."""
    if len(tables) == 1:
        return tables[0]
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


class Runner:
    """Runs kernels on one target, and counts the operations `spent`.

    Without `workers`, all runs are made in the calling thread. `deadline` is a reading of
    `clock.now`.
    """

    def __init__(
        self,
        target: Target,
        rng: np.random.Generator,
        workers: Workers | None = None,
        deadline: float = math.inf,
    ) -> None:
        self.target, self.rng, self.deadline, self.spent = target, rng, deadline, 0.0
        self._workers = workers

    @functools.cached_property
    def _state(self) -> Any:
        """For use in the calling thread."""
        return self.target.new_state()

    def place(self, xs: Positions, rungs: int = 1) -> Walkers:
        """A new run from each row of `xs`: one state for all rungs, or a state for each."""
        shape = (len(xs), rungs, xs.shape[-1])
        positions = np.empty(shape, self._state.x.dtype)
        positions[:] = xs[:, None] if xs.ndim == 2 else xs
        counters = self.rng.integers(2**64, size=(len(xs), 1), dtype=np.uint64)
        return Walkers(positions, counters, np.zeros(len(xs), int), np.zeros(shape[:2], int))

    def run(
        self, kernel: Kernel, walkers: Walkers, steps: int, *, batches: int = 1, draws: int = 0
    ) -> tuple[Walkers, Record]:
        """Go on for `steps`, which are at least as many as the `batches` and the `draws`."""
        length, runs = _Length(steps, batches, draws), len(walkers.positions)
        operations = runs * steps * kernel.operations(self.target)
        self.spent += operations
        if self._workers is None:
            return _run(self.target, kernel, length, walkers)
        tasks = int(np.clip(operations / _LEAST_TASK, 1, min(runs, _MOST_TASKS)))
        shares = [rows(walkers, share) for share in np.array_split(np.arange(runs), tasks)]
        # The stage that this run belongs to is on display already.
        with progress.showing(lambda title, total: nullcontext(lambda amount: None)):
            done = self._workers.map(_guarded_run, shares, self.target, kernel, length)
        return stacked(*(part[0] for part in done)), stacked(*(part[1] for part in done))

    def log_weights(self, xs: Positions) -> Floats:
        """The log weight of each row of `xs`."""
        state, ready = self._state, _ready(self.target)
        xs, values = np.ascontiguousarray(xs, state.x.dtype), np.empty(len(xs))
        try:
            if ready is None:
                _weigh(self.target, state, xs, values)
            else:
                _compiled_weigh(ready, state, xs, values)
        except UndefinedWeightError:
            _audit(self.target, state)
            raise
        return values

    def late(self) -> bool:
        """Whether the deadline has passed."""
        return clock.now() >= self.deadline


def _guarded_run(
    target: Any, kernel: Kernel, length: _Length, walkers: Walkers
) -> tuple[Walkers, Record]:
    with target.guard() if hasattr(target, "guard") else nullcontext():
        return _run(target, kernel, length, walkers)


def _run(
    target: Target, kernel: Kernel, length: _Length, walkers: Walkers
) -> tuple[Walkers, Record]:
    walkers, state, ready = rows(walkers, slice(None)), target.new_state(), _ready(target)
    (runs, rungs, d), offsets = walkers.positions.shape, slot_offsets(target.cardinalities)
    record = Record(
        sums=np.zeros((runs, length.batches, 2, offsets[-1])),
        visits=np.zeros((runs, length.batches, 2, d)),
        extras=np.zeros((runs, length.batches, getattr(target, "extras", 0))),
        draws=np.zeros((runs, length.draws, d), state.x.dtype),
        log_weights=np.zeros((runs, length.draws)),
        activity=np.zeros((runs, len(kernel.moves), 2)),
        rejections=np.zeros((runs, rungs)),
        round_trips=np.zeros(runs, int),
    )
    scratch = np.zeros(max(move.room(target) for move in kernel.moves))
    work = Workspace(offsets, np.zeros(d, int), np.zeros(d, int), scratch, np.zeros(rungs))
    loop, form = (advance, target) if ready is None else (_advance, ready)
    done, stretch, total = 0, 1, runs * length.steps
    try:
        while done < total:
            checkpoint()
            began, end = time.perf_counter(), min(done + stretch, total)
            loop(form, kernel, state, walkers, record, work, length.steps, done, end)
            growth = _STRETCH_SECONDS / max(time.perf_counter() - began, 1e-6)
            done, stretch = end, max(1, int(stretch * growth))
    except UndefinedWeightError:
        _audit(target, state)
        raise
    _audit(target, state)
    return walkers, record


def _ready(target: Any) -> Any:
    return target.compiled() if hasattr(target, "compiled") else target


def _audit(target: Any, state: Any) -> None:
    if hasattr(target, "audit"):
        target.audit(state)


def _weigh(target: Any, state: Any, xs: Positions, values: Floats) -> None:
    for row in range(len(xs)):
        for j in range(xs.shape[1]):
            state.x[j] = xs[row, j]
        load(target, state)
        values[row] = log_weight(target, state)


_compiled_weigh = compiled(_weigh)
