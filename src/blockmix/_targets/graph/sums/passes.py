"""The two passes of elimination, for a vector of labels at a time, by a `Schedule`.

As in `exact.elimination`, every message is scaled so that its largest entry is 1. A label for which
a product might underflow gets NaN, and must be done again in logarithms.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import fused, hot
from blockmix._runtime.lanes import LANES, gather, load, repeat, store, where_below
from blockmix._targets.graph.exact.buckets import (
    COLUMNS,
    END_INPUT,
    FIRST_INPUT,
    MESSAGE,
    STATES,
    VARIABLE,
)
from blockmix._targets.graph.sums.schedule import (
    END_HELD,
    END_MESSAGES,
    FIRST_HELD,
    MASK_BITS,
    SIZE,
    SOURCE,
    TARGET,
    Schedule,
)
from blockmix._targets.graph.target import Values

_SAFE = 2.0**-960
# The rows of `Space.totals`. A weight is product * _SAFE ** power * exp(log).
_PRODUCT, _POWER, _LOG = range(3)


class Space(NamedTuple):
    """Rows of lanes to work in."""

    values: Floats
    beliefs: Floats  # Like the messages in `values`: the law of each bucket's separator.
    highest: Floats  # For each bucket, what its message was divided by.
    labels: Floats
    totals: Floats
    law: Floats  # A row for each state of one variable, as is the next.
    marginal: Floats
    shares: Floats
    sums: Floats  # For each state, a row for each row of `shares`.


def space_for(schedule: Schedule, sums: int = 0) -> Space:
    """With room for so many sums of conditional laws."""
    buckets, states = schedule.buckets, schedule.state_starts
    messages = len(buckets) + int(buckets[:, COLUMNS].sum())
    lengths = [schedule.room, messages * (sums > 0), len(buckets), len(schedule.held), 3]
    lengths += [int(np.diff(states).max())] * 2 + [sums, sums * int(states[-1])]
    room = np.zeros((sum(lengths) + 1) * LANES)
    skip = -(room.ctypes.data // 8) % LANES  # So that each row is one cache line.
    rows = room[skip : skip + sum(lengths) * LANES].reshape(-1, LANES)
    return Space(*np.split(rows, np.cumsum(lengths[:-1])))


@hot
def sweep(
    schedule: Schedule,
    space: Space,
    labels: Values,
    logs: Floats,
    shares: Floats,
    centre: Floats,
    unit: float,
) -> float:
    """Write the `labels`' log weights for the scaled tables, and return the operations done.

    If `shares` has columns, add each label's conditional laws to `space.sums`, times each of its
    shares; but for a third share, their squared distances from `centre`. Given a `unit`, which is
    a log weight or else NaN, shares are multiplied by the labels' weights in that unit.
    """
    operations, totals = 0.0, space.totals
    for first in range(0, len(labels), LANES):
        changed = 1 << MASK_BITS if first == 0 else 0
        for lane in range(LANES):
            row = min(first + lane, len(labels) - 1)
            for place in range(labels.shape[1]):
                changed |= int(space.labels[place, lane] != labels[row, place]) << place % MASK_BITS
                space.labels[place, lane] = labels[row, place]
        operations += _slice(schedule, space, changed) + _ascend(schedule, space, changed)
        wanted = False
        for lane in range(LANES):
            row = min(first + lane, len(labels) - 1)
            scale = totals[_POWER, lane] * math.log(_SAFE) + totals[_LOG, lane]
            logs[row] = math.log(totals[_PRODUCT, lane]) + scale
            counts = row == first + lane and logs[row] > -math.inf
            for k in range(shares.shape[1]):
                times = 1.0 if math.isnan(unit) else math.exp(logs[row] - unit)
                space.shares[k, lane] = shares[row, k] * times if counts else 0.0
                wanted |= counts
        if wanted:
            operations += schedule.descent_cost
            _descend(schedule, space, centre)
    return operations


@hot
def _slice(schedule: Schedule, space: Space, changed: int) -> float:
    slices, axes, values, totals = schedule.slices, schedule.axes, space.values, space.totals
    operations, logs = 0.0, repeat(0.0)
    for f in range(len(slices)):
        if schedule.masks[f] & changed:
            operations += schedule.costs[f]
            offsets = repeat(slices[f, SOURCE])
            for at in range(slices[f, FIRST_HELD], slices[f, END_HELD]):
                offsets = offsets + repeat(axes[np.uint64(at), 1]) * load(
                    space.labels, axes[np.uint64(at), 0], 0
                )
            for entry in range(slices[f, SIZE]):
                store(
                    values, slices[f, TARGET] + entry, 0, gather(schedule.entries, offsets, entry)
                )
    for f in range(schedule.first_logarithm, len(slices)):
        logs = logs + load(values, slices[f, TARGET], 0)
    store(totals, _LOG, 0, logs)
    return operations + 0.5 * len(slices)


@fused
def _column(schedule: Schedule, space: Space, at: int, first: int, end: int, states: int) -> Any:
    """Write a column of a bucket's table to the start of `space.law`, and return its sum."""
    one, other = repeat(1.0), repeat(1.0)  # The first two states share a loop.
    for i in range(first, end):
        row = schedule.rows[np.uint64(at + i - first)]
        one = one * load(space.values, row, 0)
        other = other * load(space.values, row + schedule.strides[np.uint64(i)], 0)
    store(space.law, 0, 0, one)
    store(space.law, 1, 0, other)
    total = one + other
    for state in range(2, states):
        one = repeat(1.0)
        for i in range(first, end):
            row = schedule.rows[np.uint64(at + i - first)] + state * schedule.strides[np.uint64(i)]
            one = one * load(space.values, row, 0)
        store(space.law, state, 0, one)
        total = total + one
    return total


@hot
def _ascend(schedule: Schedule, space: Space, changed: int) -> float:
    zero, one, safe = repeat(0.0), repeat(1.0), repeat(_SAFE)
    operations, product, power = 0.0, one, zero
    for b in range(len(schedule.buckets)):
        place = np.uint64(len(schedule.slices) + b)
        if schedule.masks[place] & changed:
            operations += schedule.costs[place]
            _eliminate(schedule, space, b)
        # The product stays between 1 and 1 / _SAFE, unless it is 0.
        product = product * load(space.highest, b, 0)
        power = power + where_below(
            product, one, one, where_below(one / safe, product, zero - one, zero)
        )
        product = product * where_below(
            product, one, one / safe, where_below(one / safe, product, safe, one)
        )
    store(space.totals, _PRODUCT, 0, product)
    store(space.totals, _POWER, 0, power)
    return operations + 3 * len(schedule.buckets)


@fused
def _eliminate(schedule: Schedule, space: Space, b: int) -> None:
    values, zero, one, safe = space.values, repeat(0.0), repeat(1.0), repeat(_SAFE)
    bucket, bound, at = schedule.buckets[b], repeat(schedule.least[b]), schedule.row_starts[b]
    first, end, states = bucket[FIRST_INPUT], bucket[END_INPUT], bucket[STATES]
    for i in range(first, bucket[END_MESSAGES]):
        bound = bound * load(values, schedule.children[np.uint64(i)], 0)
    if bucket[COLUMNS] == 1:  # No bucket reads its message.
        highest = _column(schedule, space, at, first, end, states)
    else:
        highest, least, message = zero, repeat(math.inf), bucket[MESSAGE]
        for row in range(message, message + bucket[COLUMNS]):
            total = _column(schedule, space, at, first, end, states)
            store(values, row, 0, total)
            highest = where_below(highest, total, total, highest)
            positive = where_below(zero, total, total, repeat(math.inf))
            least, at = where_below(positive, least, positive, least), at + end - first
        scale = one / where_below(highest, safe, safe, highest)
        for row in range(message, message + bucket[COLUMNS]):
            store(values, row, 0, load(values, row, 0) * scale)
        store(values, b, 0, where_below(zero, highest, least * scale, one))
    store(space.highest, b, 0, where_below(bound, safe, repeat(math.nan), highest))


@hot
def _descend(schedule: Schedule, space: Space, centre: Floats) -> None:
    """Each belief is left at 0, ready for the next labels."""
    beliefs, law, marginal = space.beliefs, space.law, space.marginal
    zero, one, safe = repeat(0.0), repeat(1.0), repeat(_SAFE)
    for step in range(len(schedule.buckets)):
        b = np.uint64(len(schedule.buckets) - 1 - step)
        bucket, at = schedule.buckets[b], schedule.row_starts[b]
        first, end, states = bucket[FIRST_INPUT], bucket[END_INPUT], bucket[STATES]
        for row in range(bucket[MESSAGE], bucket[MESSAGE] + bucket[COLUMNS]):
            total, belief = _column(schedule, space, at, first, end, states), one
            if bucket[COLUMNS] > 1:
                belief = load(beliefs, row, 0)
                store(beliefs, row, 0, zero)
            ratio = belief / where_below(total, safe, safe, total)
            for state in range(states):
                mass = load(law, state, 0) * ratio
                before = load(marginal, state, 0) if row > bucket[MESSAGE] else zero
                store(marginal, state, 0, before + mass)
                for i in range(first, bucket[END_MESSAGES]):
                    to = schedule.rows[np.uint64(at + i - first)]
                    to += state * schedule.strides[np.uint64(i)]
                    store(beliefs, to, 0, load(beliefs, to, 0) + mass)
            at += end - first
        start = schedule.state_starts[np.uint64(bucket[VARIABLE])]
        for state in range(states):
            _credit(space, start + state, load(marginal, state, 0), centre)
    for place in range(len(schedule.held)):
        start = schedule.state_starts[schedule.held[place]]
        for slot in range(start, schedule.state_starts[schedule.held[place] + 1]):
            gap = load(space.labels, place, 0) - repeat(slot - start)
            _credit(space, slot, where_below(gap * gap, one, one, zero), centre)


@fused
def _credit(space: Space, slot: int, probability: Any, centre: Floats) -> None:
    count = len(space.shares)
    for k in range(count):
        if k == 2:
            gap = probability - repeat(centre[slot])
            probability = gap * gap
        row = slot * count + k
        store(space.sums, row, 0, load(space.sums, row, 0) + probability * load(space.shares, k, 0))
