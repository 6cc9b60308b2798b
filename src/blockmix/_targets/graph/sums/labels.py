"""The model on labels: their exact weights, and sums of the conditional laws that they give."""

import math
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.budget import Budget
from blockmix._runtime.arrays import Floats
from blockmix._runtime.lanes import LANES
from blockmix._runtime.parallel import Workers, checkpoint, cores
from blockmix._targets.graph.exact.elimination import Tables, scale_tables
from blockmix._targets.graph.model.factors import Factors, Indices
from blockmix._targets.graph.model.propagation import table_sizes
from blockmix._targets.graph.sums.merging import merged
from blockmix._targets.graph.sums.passes import space_for, sweep
from blockmix._targets.graph.sums.schedule import Schedule, schedule_of
from blockmix._targets.graph.sums.singly import Block, block_of
from blockmix._targets.graph.target import Values

_MAX_MERGED_ENTRIES = 256
_LOGARITHMS_COST = 8.0  # Of a pass in logarithms, over that of a plain one.
_MAX_LAW_ENTRIES = 2**20
_TASK_OPERATIONS = 5e7
_WAVE = 8  # Tasks for each core, between two looks at the clock.
# Larger tables would leave the cache, with a lane for each of several labels.
_MAX_BITS = 16.0
_MAX_ROWS = 2**21


class Weighed(NamedTuple):
    logs: Floats
    sums: Floats  # (column of shares, state)
    operations: float


class LabelModel(NamedTuple):
    """Labels are rows of states of the `held` variables."""

    held: Indices
    shift: float  # What scaling the tables took from every log weight.
    tables: Tables
    block: Block
    schedule: Schedule

    @property
    def counts(self) -> Indices:
        """The number of states of each held variable."""
        return np.diff(self.block.state_starts)[self.held]

    @property
    def states(self) -> int:
        """The number of states of all variables."""
        return int(self.block.state_starts[-1])

    def operations(self) -> tuple[float, float]:
        """About what a label's weight costs, and what its conditional laws do."""
        up = float(self.schedule.costs.sum()) / LANES + 20 + 2 * len(self.held)
        return up, up + self.schedule.descent_cost / LANES

    def overhead(self) -> float:
        """The cost of a call of `weigh`, whatever its labels."""
        return 30.0 * self.schedule.room + 1e5

    def task_size(self, operations: float) -> int:
        """How many labels of this cost make a task for a worker."""
        work = max(_TASK_OPERATIONS, 10 * self.overhead())
        return LANES * math.ceil(work / operations / LANES)

    def normalised(self, sums: Floats) -> Floats:
        """Each variable's entries over their total."""
        starts = self.block.state_starts
        totals = np.maximum(np.add.reduceat(sums, starts[:-1]), np.finfo(float).tiny)
        laws: Floats = sums / np.repeat(totals, np.diff(starts))
        return laws

    def weigh(
        self,
        labels: Values,
        shares: Floats | None = None,
        centre: Floats | None = None,
        unit: float = math.nan,
    ) -> Weighed:
        """The log weights; and for each column of `shares`, the sum of share times conditional law.

        A third column takes the laws' squared distances from `centre`. Given a `unit`, which is a
        log weight, shares are multiplied by the labels' weights in that unit.
        """
        checkpoint()
        shares = np.empty((len(labels), 0)) if shares is None else shares
        centre, unit = np.empty(0) if centre is None else centre, unit - self.shift
        logs, space = np.empty(len(labels)), space_for(self.schedule, shares.shape[1])
        operations = sweep(self.schedule, space, labels, logs, shares, centre, unit)
        sums = space.sums.sum(axis=1).reshape(self.states, shares.shape[1]).T
        unsafe, most = np.flatnonzero(np.isnan(logs)), -(-_MAX_LAW_ENTRIES // self.states)
        for first in range(0, len(unsafe), most):
            rows = unsafe[first : first + most]
            laws = np.zeros((len(rows), self.states))
            np.put_along_axis(laws, self.block.state_starts[self.held] + labels[rows], 1.0, axis=1)
            logs[rows] = self.block.weigh(
                self.tables, self._filled(labels[rows]), laws=laws if len(sums) else None
            )
            with np.errstate(over="ignore", invalid="ignore"):  # The caller checks its unit.
                times = 1.0 if math.isnan(unit) else np.exp(logs[rows] - unit)
                for k, column in enumerate(shares[rows].T * times):
                    sums[k] += np.einsum("i,ij", column, laws if k < 2 else (laws - centre) ** 2)
        operations += _LOGARITHMS_COST * len(unsafe) * self.block.operations()
        operations += self.overhead() + 40.0 * len(labels) + 2 * labels.size
        return Weighed(logs + self.shift, sums, operations)

    def completed(self, labels: Values, seed: int) -> Values:
        """An exact draw from the block of each label."""
        xs = self._filled(labels)
        self.block.weigh(self.tables, xs, seed)
        return xs

    def _filled(self, labels: Values) -> Values:
        xs = np.zeros((len(labels), len(self.block.state_starts) - 1), np.int16)
        xs[:, self.held] = labels
        return xs


def largest_cap(largest_table: int | None) -> float:
    """The most bits that a table for sums may have."""
    return min(math.log2(largest_table or math.inf), _MAX_BITS)


def planning_operations(factors: Factors) -> float:
    """About the least cost of choosing the held variables and making a `label_model`."""
    entries = float(table_sizes(factors).sum(dtype=float))
    too_large = entries > 8 * _MAX_ROWS or len(factors.cardinalities) > _MAX_ROWS / 64
    return (
        math.inf
        if too_large
        else 5e4 * len(factors.cardinalities) + 1e3 * len(factors.scopes) + 40 * entries
    )


def label_model(factors: Factors, order: Indices, cap: float, budget: Budget) -> LabelModel | None:
    """Hold the variables that are not in `order`, and build no table of more than `cap` bits.

    None if the tables together are too large.
    """
    held = np.setdiff1d(np.arange(len(factors.cardinalities)), order)
    factors = merged(factors, order, min(_MAX_MERGED_ENTRIES, 2**cap))
    block = block_of(factors, order)
    budget.charge(1e6 + 500.0 * len(factors.scopes) + 40.0 * len(factors.log_tables))
    if block.layout.entries.sum() > 2 * _MAX_ROWS:
        return None
    scaled, shifts, least = scale_tables(factors)
    tables = Tables(np.exp(scaled), least, scaled, 1.0)
    schedule = schedule_of(factors, tables, order, held)
    budget.charge(10.0 * len(schedule.rows))
    return LabelModel(held, float(shifts.sum()), tables, block, schedule)


def weigh_all(
    model: LabelModel,
    workers: Workers,
    budget: Budget,
    labels: Values,
    shares: Floats | None = None,
    centre: Floats | None = None,
) -> tuple[Floats, Floats]:
    """`LabelModel.weigh`, in tasks that ignore the workers. It may raise `OutOfTimeError`."""
    size = model.task_size(model.operations()[shares is not None])
    tasks = [
        (labels[at : at + size], None if shares is None else shares[at : at + size], centre)
        for at in range(0, max(len(labels), 1), size)
    ]
    results: list[Weighed] = []
    wave = _WAVE * cores()
    for first in range(0, len(tasks), wave):
        budget.deadline().check()
        results += workers.map(_weigh, tasks[first : first + wave], model)
    logs, sums, operations = zip(*results, strict=True)
    budget.charge(sum(operations))
    return np.concatenate(logs), np.sum(sums, axis=0)


def _weigh(model: LabelModel, task: tuple[Values, Floats | None, Floats | None]) -> Weighed:
    return model.weigh(*task)
