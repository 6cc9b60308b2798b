"""Labels of a model with two layers, such as a restricted Boltzmann machine.

If each free variable meets only held ones, and those one at a time, a label's unnormalised laws are
a product of one row for each held variable. Labels in order share all but the last few of those.
"""

import math
from typing import NamedTuple

import numpy as np

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import vectorized
from blockmix._runtime.parallel import checkpoint
from blockmix._targets.graph.exact.heavy import log_weight
from blockmix._targets.graph.model.factors import Factors, Indices, some_factors
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.model.propagation import table_sizes
from blockmix._targets.graph.target import Values

_MAX_LOG_RANGE = 300.0  # Of a product that is not rescaled.
_MAX_ENTRIES = 2**22


class Layers(NamedTuple):
    """`rows` is shaped (held state, free state, free variable). The last is for no held state."""

    held: Indices
    free: Indices
    row_starts: Indices
    rows: Floats
    shifts: Floats  # What scaling each row took from the log weight.
    width: int  # Of the groups of free variables' totals that can be multiplied without a check.
    outside: Factors  # Those with no free variable.

    def operations(self) -> float:
        """The cost of a label."""
        return (
            1.3 * math.prod(self.rows.shape[1:])
            + 3.0 * len(self.outside.scopes)
            + 2 * self.width
            + 100
        )

    def summed(self, labels: Values) -> tuple[float, Floats]:
        """The log of these labels' total weight, and the marginals given that the label is one."""
        checkpoint()
        counts = self.outside.cardinalities
        starts, sums = starts_of(counts), np.zeros(self.rows.shape[1:])
        products, logs = np.tile(self.rows[-1], (len(self.held) + 1, 1, 1)), np.empty(len(labels))
        unit = _sum(self, labels, np.zeros(len(counts), np.int16), products, logs, sums)
        if unit == -math.inf:
            return unit, np.zeros(0)
        weights, states = np.exp(logs - unit), np.arange(len(sums))[:, None]
        slots = (labels + starts[self.held]).ravel()
        laws = np.bincount(slots, np.repeat(weights, len(self.held)), starts[-1])
        real = states < counts[self.free]
        laws[(starts[self.free] + states)[real]] = sums[real]
        return unit + math.log(weights.sum()), laws / weights.sum()


def layers_of(factors: Factors, held: Indices) -> Layers | None:
    """None unless the model has that form, with no zero or extreme weight between the layers."""
    counts, firsts, ends = (
        factors.cardinalities,
        factors.scope_starts[:-1],
        factors.scope_starts[1:],
    )
    is_free = ~np.isin(np.arange(len(counts)), held)
    free, row_starts = np.flatnonzero(is_free), starts_of(counts[held])
    inside = np.add.reduceat(is_free[factors.scopes].astype(int), firsts)
    shape = row_starts[-1] + 1, counts[free].max(initial=1), len(free)
    if (inside * (ends - firsts) > 2).any() or not 0 < math.prod(shape) <= _MAX_ENTRIES:
        return None
    places, sizes = np.zeros(len(counts), int), table_sizes(factors) * inside
    places[held], places[free] = row_starts[:-1], np.arange(len(free))
    f = np.repeat(np.arange(len(sizes)), sizes)
    entry, pair = np.arange(len(f)) - starts_of(sizes)[f], factors.scopes[[firsts[f], ends[f] - 1]]
    states, own, at = (
        np.array(np.divmod(entry, counts[pair[1]])),
        1 * is_free[pair[1]],
        np.arange(len(f)),
    )
    row = np.where(pair[0] == pair[1], -1, places[pair[1 - own, at]] + states[1 - own, at])
    logs = np.zeros(shape)
    values = factors.log_tables[factors.table_starts[f] + entry]
    np.add.at(logs, (row, states[own, at], places[pair[own, at]]), values)
    real = np.arange(shape[1])[:, None] < counts[free]
    highest = logs.max(axis=1, where=real, initial=-1e300)
    spreads = highest - logs.min(axis=1, where=real, initial=math.inf)
    spread = np.maximum.reduceat(spreads, row_starts).sum(axis=0).max() + math.log(shape[1])
    if not spread < _MAX_LOG_RANGE:
        return None
    rows = np.exp(np.where(real, logs - highest[:, None], -math.inf))
    width = math.ceil(len(free) / (_MAX_LOG_RANGE // spread))
    outside = some_factors(factors, inside == 0)
    return Layers(held, free, row_starts, rows, highest.sum(axis=1), width, outside)


@vectorized
def _sum(
    layers: Layers, labels: Values, x: Values, products: Floats, logs: Floats, sums: Floats
) -> float:
    """Write the log weights, add up the laws times the weights, and return the unit of those."""
    (depth, states, count), unit = products.shape, -math.inf
    totals, groups = np.empty(count), np.empty(layers.width)
    for i, label in enumerate(labels):
        shift, changed = layers.shifts[-1], i == 0
        for j in range(depth - 1):
            row, changed = layers.row_starts[j] + label[j], changed or label[j] != labels[i - 1, j]
            x[layers.held[j]], shift = label[j], shift + layers.shifts[row]
            for k in range(states if changed else 0):
                for v in range(count):
                    products[j + 1, k, v] = products[j, k, v] * layers.rows[row, k, v]
        last = products[depth - 1]
        for v in range(count):
            totals[v] = last[0, v] + last[1, v]
        for k in range(2, states):
            for v in range(count):
                totals[v] += last[k, v]
        groups[:], product = 1.0, 1.0
        for first in range(0, count, len(groups)):
            for v in range(min(len(groups), count - first)):
                groups[v] *= totals[np.uint64(first + v)]
        for group in groups:
            product *= group
            if not 1e-150 < product < 1e150:
                shift, product = shift + math.log(product), 1.0
        logs[i] = shift + math.log(product) + log_weight(layers.outside, x)
        if logs[i] > unit:
            for k in range(states):
                for v in range(count):
                    sums[k, v] *= math.exp(unit - logs[i])
            unit = logs[i]
        if logs[i] > unit - 100:  # Lighter labels change no digit of the sum.
            weight = math.exp(logs[i] - unit)
            for v in range(count):
                totals[v] = weight / totals[v]
            for k in range(states):
                for v in range(count):
                    sums[k, v] += last[k, v] * totals[v]
    return unit
