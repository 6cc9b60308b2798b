"""Running a kernel on an executor. Each run has its own random stream, so workers do not matter."""

import functools
import time
from contextlib import nullcontext
from typing import Any, NamedTuple, TypeVar

import numpy as np

from blockmix._engine.core.budget import Budget, Deadline
from blockmix._engine.core.kernel import (
    Kernel,
    Record,
    Schedule,
    Walkers,
    Workspace,
    advance,
    schedule_of,
)
from blockmix._engine.core.protocols import Positions, Target, load, log_weight
from blockmix._engine.core.tally import slot_offsets
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import compiled
from blockmix._runtime.parallel import Workers, checkpoint

_Rows = TypeVar("_Rows", Walkers, Record)
_MOST_TASKS = 16
# A task of fewer operations than this would cost more to hand out than to do.
_LEAST_TASK = 2e6
# Compiled code returns about this often, so that Ctrl-C is noticed. It changes no result.
_STRETCH_SECONDS = 0.05
_FIRST_STRETCH = 2e4  # Operations.

_advance = compiled(advance)


class _Job(NamedTuple):
    schedule: Schedule
    cost: float  # Of a step.
    steps: int
    batches: int
    draws: int
    deadline: Deadline


def rows(table: _Rows, which: Any) -> _Rows:
    """Some of the runs."""
    return type(table)(*(np.array(array[which]) for array in table))


def stacked(*tables: _Rows) -> _Rows:
    """The runs of all `tables`."""
    if len(tables) == 1:
        return tables[0]
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


class Runner:
    """Runs kernels on one target, and charges the `budget`.

    Without `workers`, all runs are made in the calling thread.
    """

    def __init__(
        self,
        target: Target,
        rng: np.random.Generator,
        workers: Workers | None = None,
        budget: Budget | None = None,
    ) -> None:
        self.target, self.rng, self.workers = target, rng, workers
        self.budget = budget or Budget()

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
        self,
        kernel: Kernel,
        walkers: Walkers,
        steps: int,
        *,
        batches: int = 1,
        draws: int = 0,
        surely: bool = False,
    ) -> tuple[Walkers, Record]:
        """Go on for `steps`, which are at least as many as the `batches` and the `draws`.

        Raise `OutOfTimeError` once the time is well past, unless the run must `surely` be made.
        """
        target, runs = self.target, len(walkers.positions)
        cost = kernel.operations(target)
        deadline = (Budget() if surely else self.budget).deadline()
        deadline.check()
        job = _Job(schedule_of(kernel, target), cost, steps, batches, draws, deadline)
        self.budget.charge(runs * steps * cost)
        self.budget.charge_overhead(runs * (batches + 1) * target.cardinalities.sum())
        if self.workers is None:
            return _run(target, job, walkers)
        tasks = int(np.clip(runs * steps * cost / _LEAST_TASK, 1, min(runs, _MOST_TASKS)))
        shares = [rows(walkers, share) for share in np.array_split(np.arange(runs), tasks)]
        with progress.hidden():
            done = self.workers.map(_guarded_run, shares, target, job)
        return stacked(*(part[0] for part in done)), stacked(*(part[1] for part in done))

    def log_weights(self, xs: Positions) -> Floats:
        """The log weight of each row of `xs`."""
        state, ready = self._state, _ready(self.target)
        xs, values = np.ascontiguousarray(xs, state.x.dtype), np.empty(len(xs))
        weigh, form = (_weigh, self.target) if ready is None else (_compiled_weigh, ready)
        try:
            weigh(form, state, xs, values)
        except Exception:
            _audit(self.target, state)
            raise
        return values


def _guarded_run(target: Any, job: _Job, walkers: Walkers) -> tuple[Walkers, Record]:
    with target.guard() if hasattr(target, "guard") else nullcontext():
        return _run(target, job, walkers)


def _run(target: Target, job: _Job, walkers: Walkers) -> tuple[Walkers, Record]:
    walkers, state, ready = rows(walkers, slice(None)), target.new_state(), _ready(target)
    (runs, rungs, d), offsets = walkers.positions.shape, slot_offsets(target.cardinalities)
    moves = job.schedule.moves
    record = Record(
        sums=np.zeros((runs, job.batches, 2, offsets[-1])),
        visits=np.zeros((runs, job.batches, 2, d)),
        extras=np.zeros((runs, job.batches, getattr(target, "extras", 0))),
        draws=np.zeros((runs, job.draws, d), state.x.dtype),
        log_weights=np.zeros((runs, job.draws)),
        activity=np.zeros((runs, len(moves), 2)),
        rejections=np.zeros((runs, rungs)),
        round_trips=np.zeros(runs, int),
    )
    work = Workspace(
        offsets=offsets,
        variables=np.zeros(d, int),
        values=np.zeros(d, int),
        scratch=np.zeros(max(move.room(target) for move in moves)),
        log_weights=np.zeros(rungs),
        due=np.zeros(len(job.schedule.rates), int),
        counts=np.zeros(len(moves), int),
    )
    loop, form = (advance, target) if ready is None else (_advance, ready)
    done, stretch, total = 0, max(int(_FIRST_STRETCH / (job.cost + 100)), 1), runs * job.steps
    while done < total:
        checkpoint()
        job.deadline.check()
        began, end = time.perf_counter(), min(done + stretch, total)
        try:
            loop(form, job.schedule, state, walkers, record, work, job.steps, done, end)
        except Exception:
            _audit(target, state)
            raise
        growth = _STRETCH_SECONDS / max(time.perf_counter() - began, 1e-6)
        done, stretch = end, max(1, int(stretch * growth))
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
