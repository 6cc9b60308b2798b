"""The layout for eliminating several labels at once, one in each *lane* of a vector.

The work is done in an array with a row of lanes for each number. Every factor is *sliced*: its
entries that agree with each label are copied to rows of their own. The buckets then see a model
without held variables. Each slice and bucket has a *mask* of the held variables that it depends on,
so that it is left alone where they are as they were.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import compiled
from blockmix._targets.graph.exact.buckets import (
    CHILD,
    COLUMNS,
    END_INPUT,
    FIRST_INPUT,
    PLACES,
    ROW,
    START,
    TABLE,
    Buckets,
    lay_out,
)
from blockmix._targets.graph.exact.elimination import Tables
from blockmix._targets.graph.model.factors import Factors, Indices, some_factors
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.model.propagation import table_sizes

# The columns of `Schedule.slices`.
SOURCE, SIZE, TARGET, FIRST_HELD, END_HELD = range(5)
# A bucket's messages come first among its inputs. It has no table, so this takes that column.
END_MESSAGES = TABLE
# Held variables share so many bits of a mask. The next bit is in every mask, for the first labels.
MASK_BITS = 62
_DESCENT_COST = 4.0  # Over that of the way up.


class Schedule(NamedTuple):
    """Row b is for the least entry of bucket b's message; messages and slices follow."""

    slices: Indices  # Those of factors with no free variable come last, and hold logarithms.
    axes: Indices  # Rows (place in the label, stride).
    entries: Floats  # What slices are copied from.
    first_logarithm: int
    buckets: Indices  # As in `Buckets`.
    children: Indices  # Of each input that is a message.
    strides: Indices  # In each input, of its bucket's own variable.
    rows: NDArray[np.uint32]  # For each bucket, column and input: the row for state 0.
    row_starts: Indices  # Each bucket's place in `rows`.
    least: Floats  # For each bucket, no more than any positive product of its factors' entries.
    masks: Indices  # Of the slices, and then of the buckets.
    costs: Floats  # The same, in operations for all lanes together.
    descent_cost: float
    room: int  # The number of rows.
    state_starts: Indices
    held: Indices


def schedule_of(factors: Factors, tables: Tables, order: Indices, held: Indices) -> Schedule:
    """`factors` are `merged` for `order`, and `tables` are theirs."""
    places = np.full(len(factors.cardinalities), -1)
    places[held] = np.arange(len(held))
    is_held, firsts = places[factors.scopes] >= 0, factors.scope_starts[:-1]
    counts = factors.cardinalities[factors.scopes]
    sizes = np.multiply.reduceat(np.where(is_held, 1, counts), firsts)
    sliced = factors._replace(
        scope_starts=starts_of(~is_held)[factors.scope_starts],
        scopes=factors.scopes[~is_held],
        table_starts=starts_of(sizes)[:-1],
    )
    layout = lay_out(some_factors(sliced, sizes > 1), order, keep_tables=False)
    first_slice = len(order) + int(layout.buckets[:, COLUMNS].sum())
    axis_starts = starts_of(is_held)[factors.scope_starts]
    targets = first_slice + sliced.table_starts
    slices = np.column_stack(
        [factors.table_starts, sizes, targets, axis_starts[:-1], axis_starts[1:]]
    )
    axes = np.column_stack([places[factors.scopes], _strides(factors)])[is_held]
    bits = np.where(is_held, 1 << places[factors.scopes] % MASK_BITS, 0) | 1 << MASK_BITS
    inputs = layout.buckets[:, END_INPUT] - layout.buckets[:, FIRST_INPUT]
    row_starts = starts_of(inputs * layout.buckets[:, COLUMNS])
    slice_costs = 6 + 0.7 * np.diff(axis_starts) + 3.0 * sizes
    bucket_costs = 12 + 0.7 * layout.entries * (inputs + 1) + 2.0 * layout.buckets[:, COLUMNS]
    schedule = Schedule(
        slices=slices,
        axes=axes,
        entries=np.where(
            np.repeat(sizes > 1, table_sizes(factors)), tables.weights, tables.log_tables
        ),
        first_logarithm=int(np.count_nonzero(sizes > 1)),
        buckets=layout.buckets,
        children=layout.inputs[:, CHILD].copy(),
        strides=np.empty(len(layout.inputs), np.int64),
        rows=np.empty(row_starts[-1], np.uint32),
        row_starts=row_starts,
        least=np.ones(len(order)),
        masks=np.append(np.bitwise_or.reduceat(bits, firsts), np.full(len(order), 1 << MASK_BITS)),
        costs=np.append(slice_costs, bucket_costs),
        descent_cost=float(_DESCENT_COST * bucket_costs.sum() + 8 * factors.cardinalities.sum()),
        room=first_slice + int(sizes.sum()),
        state_starts=starts_of(factors.cardinalities),
        held=held,
    )
    _list_rows(layout, tables.least, first_slice, schedule)
    return schedule


@compiled
def _strides(factors: Factors) -> Indices:
    strides = np.ones(len(factors.scopes), np.int64)
    for f in range(len(factors.table_starts)):
        for at in range(factors.scope_starts[f + 1] - 1, factors.scope_starts[f], -1):
            strides[at - 1] = strides[at] * factors.cardinalities[factors.scopes[at]]
    return strides


@compiled
def _list_rows(layout: Buckets, least: Floats, first_slice: int, schedule: Schedule) -> None:
    """Fill in the rows and strides, and the buckets' masks and least entries."""
    places, masks, slices = layout.places, schedule.masks, len(schedule.slices)
    for b, bucket in enumerate(layout.buckets):
        first, end, length = bucket[FIRST_INPUT], bucket[END_INPUT], bucket[ROW]
        bucket[END_MESSAGES] = first
        for i in range(first, end):
            child, within = layout.inputs[i, CHILD], layout.inputs[i, PLACES]
            start = layout.inputs[i, START] + (first_slice if child < 0 else 0)
            bucket[END_MESSAGES] += child >= 0
            masks[slices + b] |= masks[slices + child if child >= 0 else -1 - child]
            schedule.least[b] *= least[-1 - child] if child < 0 else 1.0
            for entry in range(bucket[COLUMNS] + 1):  # The last is the first for state 1.
                place = places[within + entry % length] + places[within + length + entry // length]
                if entry < bucket[COLUMNS]:
                    at = schedule.row_starts[b] + entry * (end - first) + i - first
                    schedule.rows[at] = start + place
            schedule.strides[i] = place
