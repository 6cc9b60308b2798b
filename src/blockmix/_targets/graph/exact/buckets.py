"""The layout of bucket elimination (Dechter, 1999) for one order, with other variables held.

Each eliminated variable has a *bucket*. Its *inputs* are the factors and messages in which it is
the first to go, and their other free variables are its *separator*. Its table, their product, has
its own axis first and then the separator's, in the order of elimination. Summing out the first
axis gives its *message*, an input of the bucket of the separator's first variable.

A table is worked through in *rows*, which span its last few axes. An input's entry is found by
adding a place within the row to a place of the row, both listed beforehand.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import compiled, hot
from blockmix._targets.graph.model.factors import Factors, Indices

# The columns of `Buckets.buckets`.
VARIABLE, STATES, COLUMNS, ROW, FIRST_INPUT, END_INPUT, FIRST_AXIS, END_AXIS, MESSAGE, TABLE = (
    range(10)
)
# The columns of `Buckets.inputs`. CHILD is the bucket whose message it is, or -1 - the factor.
CHILD, START, PATTERN, PLACES, FIRST_HELD, END_HELD = range(6)
# How an input's entries lie along a row.
CONSTANT, CONTIGUOUS, SCATTERED = range(3)
_ROW = 256


class Buckets(NamedTuple):
    """Messages and tables have places in one scratch array, after an entry for each bucket."""

    buckets: Indices
    inputs: Indices
    axes: Indices  # Rows (variable, stride): of separators, and of factors' held variables.
    places: NDArray[np.uint32]  # For each input, those within a row and then those of the rows.

    @property
    def entries(self) -> Indices:
        """The size of each bucket's table."""
        return self.buckets[:, STATES] * self.buckets[:, COLUMNS]

    @property
    def room(self) -> int:
        """The length of the scratch array. It ends with a spare message."""
        ends = self.buckets[:, TABLE] + self.entries
        return int(ends.max(initial=0) + self.buckets[:, COLUMNS].max(initial=0))

    def below(self, b: int) -> list[int]:
        """The variables of bucket b and of all whose messages reach it, the nearest first."""
        found = [b]
        for bucket in found:
            first, end = self.buckets[bucket, [FIRST_INPUT, END_INPUT]]
            found += [child for child in self.inputs[first:end, CHILD].tolist() if child >= 0]
        return list(self.buckets[found, VARIABLE].tolist())

    def parents(self) -> Indices:
        """The bucket that takes each one's message, or -1."""
        children, parents = self.inputs[:, CHILD], np.full(len(self.buckets), -1)
        counts = self.buckets[:, END_INPUT] - self.buckets[:, FIRST_INPUT]
        parents[children[children >= 0]] = np.repeat(np.arange(len(counts)), counts)[children >= 0]
        return parents

    def home(self, variables: Sequence[int]) -> int:
        """The first bucket of any of `variables`. It has them all, if they share a factor."""
        return int(np.isin(self.buckets[:, VARIABLE], variables).argmax())

    def law(self, scratch: Floats, b: int, variables: Sequence[int]) -> Floats:
        """The joint law of some variables of bucket b, just after its descent."""
        bucket = self.buckets[b]
        others, strides = self.axes[bucket[FIRST_AXIS] : bucket[END_AXIS]].T
        shape = bucket[STATES], *np.append(bucket[COLUMNS], strides)[:-1] // strides
        table = scratch[bucket[TABLE] :][: bucket[STATES] * bucket[COLUMNS]].reshape(shape)
        axes = [bucket[VARIABLE], *others]
        law: Floats = np.einsum(table, range(len(axes)), [axes.index(j) for j in variables])
        return law / float(law.sum())

    def costs(self) -> tuple[Floats, Floats]:
        """For each bucket, the operations of a draw, and the further ones of its marginal."""
        counts = self.buckets[:, END_INPUT] - self.buckets[:, FIRST_INPUT]
        owners, entries = np.repeat(np.arange(len(counts)), counts), self.entries
        steps = entries[owners] * np.array([0.02, 0.25, 0.6])[self.inputs[:, PATTERN]] + 10
        common, messages = 0.4 * entries + 25, self.inputs[:, CHILD] >= 0
        return (
            common + np.bincount(owners, steps, len(counts)),
            common + 2 * np.bincount(owners, steps * messages, len(counts)),
        )

    def operations(self) -> tuple[float, float]:
        """The cost of a draw, and the further cost of every free variable's conditional law."""
        up, down = self.costs()
        return float(up.sum()), float(down.sum())


def lay_out(factors: Factors, order: Indices, *, keep_tables: bool) -> Buckets:
    """Buckets for the variables in `order`. Unless tables are kept, all share one place."""
    count, positions = len(order), np.full(len(factors.cardinalities), len(order))
    positions[order] = np.arange(count)
    owners = np.minimum.reduceat(positions[factors.scopes], factors.scope_starts[:-1])
    # Linked lists of inputs: bucket b is item b, and factor f is item count + f.
    heads, links = np.full(count + 1, -1), np.full(count + len(owners), -1)
    buckets = np.zeros((count, 10), np.int64)
    buckets[:, VARIABLE], buckets[:, STATES] = order, factors.cardinalities[order]
    separators = _separators(factors, positions, owners, heads, links, buckets)
    entries = buckets[:, STATES] * buckets[:, COLUMNS]
    buckets[:, MESSAGE] = count + np.cumsum(buckets[:, COLUMNS]) - buckets[:, COLUMNS]
    buckets[:, TABLE] = (
        count + buckets[:, COLUMNS].sum() + keep_tables * (np.cumsum(entries) - entries)
    )
    counts = buckets[:, END_INPUT] - buckets[:, FIRST_INPUT]
    held = (positions[factors.scopes] == count) & np.repeat(
        owners < count, np.diff(factors.scope_starts)
    )
    layout = Buckets(
        buckets,
        np.zeros((counts.sum(), 6), np.int64),
        np.zeros((len(separators) + np.count_nonzero(held), 2), np.int64),
        np.zeros(counts @ (buckets[:, ROW] + entries // buckets[:, ROW]), np.uint32),
    )
    layout.axes[: len(separators), 0] = order[separators]
    _list_inputs(factors, positions, heads, links, layout, np.zeros(len(positions), np.int64))
    return layout


@compiled
def _separators(
    factors: Factors,
    positions: Indices,
    owners: Indices,
    heads: Indices,
    links: Indices,
    buckets: Indices,
) -> Indices:
    """List every separator, by position, and fill in the buckets' sizes and the linked lists."""
    count, end, inputs = len(buckets), 0, 0
    for f in range(len(owners)):
        links[count + f], heads[owners[f]] = heads[owners[f]], count + f
    found, seen = np.empty(4 * count + 64, np.int64), np.zeros(count + 1, np.int64)
    for b in range(count):
        if end + 64 > len(found):  # No clique has more variables.
            larger = np.empty(2 * len(found), np.int64)
            for at in range(end):
                larger[at] = found[at]
            found = larger
        first, item, seen[b], seen[count] = end, heads[b], b + 1, b + 1
        buckets[b, FIRST_INPUT] = inputs
        while item >= 0:
            if item < count:
                begin, stop = buckets[item, FIRST_AXIS], buckets[item, END_AXIS]
            else:
                begin, stop = (
                    factors.scope_starts[item - count],
                    factors.scope_starts[item - count + 1],
                )
            for at in range(begin, stop):
                other = found[at] if item < count else positions[factors.scopes[at]]
                if seen[other] != b + 1:
                    seen[other], place = b + 1, end
                    while place > first and found[place - 1] > other:
                        found[place] = found[place - 1]
                        place -= 1
                    found[place] = other
                    end += 1
            item, inputs = links[item], inputs + 1
        columns = 1
        for at in range(first, end):
            columns *= buckets[found[at], STATES]
        row, size = 1, columns * buckets[b, STATES]
        for at in range(end - 1, first - 2, -1):
            states = buckets[found[at] if at >= first else b, STATES]
            if row > 1 and row * states > _ROW and (row * states) ** 2 > size:
                break
            row *= states
        buckets[b, COLUMNS], buckets[b, ROW], buckets[b, END_INPUT] = columns, row, inputs
        buckets[b, FIRST_AXIS], buckets[b, END_AXIS] = first, end
        if end > first:
            links[b], heads[found[first]] = heads[found[first]], b
    return found[:end]


@hot
def _list_inputs(
    factors: Factors,
    positions: Indices,
    heads: Indices,
    links: Indices,
    layout: Buckets,
    strides: Indices,
) -> None:
    buckets, inputs, axes, places = layout
    count, used = len(buckets), 0
    held = buckets[count - 1, END_AXIS] if count else 0
    for b in range(count):
        first, end, stride = buckets[b, FIRST_AXIS], buckets[b, END_AXIS], 1
        for at in range(end - 1, first - 1, -1):
            axes[at, 1] = stride
            stride *= factors.cardinalities[axes[at, 0]]
        item = heads[b]
        for i in range(buckets[b, FIRST_INPUT], buckets[b, END_INPUT]):
            inputs[i, FIRST_HELD], inputs[i, PLACES] = held, used
            if item < count:
                inputs[i, CHILD], inputs[i, START] = item, buckets[item, MESSAGE]
                for at in range(buckets[item, FIRST_AXIS], buckets[item, END_AXIS]):
                    strides[axes[at, 0]] = axes[at, 1]
            else:
                f, stride = item - count, 1
                inputs[i, CHILD], inputs[i, START] = -1 - f, factors.table_starts[f]
                for at in range(factors.scope_starts[f + 1] - 1, factors.scope_starts[f] - 1, -1):
                    j = factors.scopes[at]
                    if positions[j] < count:
                        strides[j] = stride
                    else:
                        axes[held, 0], axes[held, 1] = j, stride
                        held += 1
                    stride *= factors.cardinalities[j]
            length, within, constant, contiguous = 1, True, True, True
            for at in range(end - 1, first - 2, -1):
                j = axes[at, 0] if at >= first else buckets[b, VARIABLE]
                if within:
                    constant, contiguous = (
                        constant and strides[j] == 0,
                        contiguous and strides[j] == length,
                    )
                for place in range(used + length, used + length * factors.cardinalities[j]):
                    places[place] = places[place - length] + strides[j]
                length, strides[j] = length * factors.cardinalities[j], 0
                if within and length == buckets[b, ROW]:
                    used, length, within = used + length, 1, False
            inputs[i, PATTERN] = CONSTANT if constant else CONTIGUOUS if contiguous else SCATTERED
            inputs[i, END_HELD], used, item = held, used + length, links[item]
