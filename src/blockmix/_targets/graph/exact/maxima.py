"""Max-product: elimination with the largest term in place of each sum, in logarithms.

On the way up, a message holds the best log weight that the variables below it can add. On the way
down, each variable takes the state that attained it.
"""

import math
from typing import Any

import numpy as np

from blockmix._engine.core.budget import Budget
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.randomness import Source, below
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import hot
from blockmix._targets.graph.exact.buckets import (
    CHILD,
    COLUMNS,
    END_AXIS,
    END_INPUT,
    FIRST_AXIS,
    FIRST_INPUT,
    MESSAGE,
    PLACES,
    ROW,
    STATES,
    TABLE,
    VARIABLE,
    Buckets,
    lay_out,
)
from blockmix._targets.graph.exact.elimination import Tables, input_start, sum_logs
from blockmix._targets.graph.model.factors import Factors, Indices
from blockmix._targets.graph.model.timing import in_time, scratch_array, stretches
from blockmix._targets.graph.solution import ImpossibleError

_u = np.uint64


def log_tables_only(log_tables: Floats) -> Tables:
    """Max-product reads no weights."""
    return Tables(np.zeros(0), np.zeros(0), log_tables, 1.0)


def maximise_exactly(
    factors: Factors, order: Indices, x: Positions, budget: Budget, source: Source
) -> None:
    """Give the variables in `order` their best states in `x`, or raise `ImpossibleError`."""
    layout, tables = lay_out(factors, order, keep_tables=False), log_tables_only(factors.log_tables)
    scratch, costs = scratch_array(layout.room, budget), layout.costs()[0]
    with progress.stage("Eliminating", float(costs.sum())) as advance:
        for first, end, cost in in_time(stretches(costs), budget):
            if (failed := ascend_maxima(layout, tables, x, scratch, first, end)) >= 0:
                raise ImpossibleError(layout.below(failed))
            advance(cost)
    trace_back(layout, tables, x, scratch, source)


@hot
def ascend_maxima(
    layout: Buckets, tables: Tables, x: Positions, scratch: Floats, first: int, end: int
) -> int:
    """Make the messages of these buckets. Return one that closes a tree with no mass, or -1."""
    for b in range(first, end):
        bucket = layout.buckets[b]
        table, message, columns = _u(bucket[TABLE]), _u(bucket[MESSAGE]), bucket[COLUMNS]
        sum_logs(layout, tables, x, scratch, b)
        for column in range(columns):
            scratch[message + _u(column)] = scratch[table + _u(column)]
        for state in range(1, bucket[STATES]):
            row = table + _u(state * columns)
            for column in range(columns):
                best, other = scratch[message + _u(column)], scratch[row + _u(column)]
                scratch[message + _u(column)] = other if other > best else best
        if columns == 1 and scratch[message] == -math.inf:
            return b
    return -1


@hot
def trace_back(layout: Buckets, tables: Tables, x: Positions, scratch: Floats, source: Any) -> None:
    """Write the best states into `x`, breaking ties at random. Only the messages are needed."""
    buckets, inputs, axes, places = layout
    for b in range(len(buckets) - 1, -1, -1):
        bucket, column, best, ties = buckets[b], 0, -math.inf, 0
        for at in range(bucket[FIRST_AXIS], bucket[END_AXIS]):
            column += axes[at, 1] * x[axes[at, 0]]
        for state in range(bucket[STATES]):
            row, place = divmod(state * bucket[COLUMNS] + column, bucket[ROW])
            value = 0.0
            for i in range(bucket[FIRST_INPUT], bucket[END_INPUT]):
                at = inputs[i, PLACES]
                at = input_start(layout, i, x) + places[at + bucket[ROW] + row] + places[at + place]
                value += scratch[at] if inputs[i, CHILD] >= 0 else tables.log_tables[at]
            if value > best:
                best, ties = value, 0
            if value == best:
                ties += 1
                if ties == 1 or below(source, ties) == 0:
                    x[bucket[VARIABLE]] = state
