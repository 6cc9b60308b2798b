"""The compiled moves among blocks of limited size.

A move sends x to the block of a partner y. Either y comes the other way, or its block has room and
it stays. The states are in `order` of falling mass, and a partner's distance in that order is
log-uniform, so that every scale of mass gets its share of the offers.
"""

from typing import Any, NamedTuple

import numpy as np

from blockmix._listed.algebra.operator import Indices
from blockmix._listed.partition.labels import block_members
from blockmix._listed.search.moves import SHRINKAGE, band_violation
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import fused, hot
from blockmix._runtime.random import next_uniform


class Blocks(NamedTuple):
    """A partition of the states with masses `pi`, its blocks' totals, and their limits."""

    pi: Floats
    labels: Ints
    masses: Floats
    peaks: Floats
    sizes: Ints
    size: int
    low: float
    high: float


class Couplings(NamedTuple):
    """B, by the rows of a matrix M in symmetric form. B is M, or with `two_step` it is M^2.

    With `by_members`, an entry of M^2 is found from two rows of M, whose columns must be sorted.
    Otherwise all paths from a state are followed, but for those through a state with over
    `max_degree` neighbours.
    """

    starts: Indices
    columns: Indices
    entries: Floats
    diagonal: Floats
    root: Floats
    two_step: bool
    by_members: bool
    max_degree: int


@fused
def _partner(place: int, count: int, uniform: float) -> int:
    """Another place, or `place` itself where the draw falls outside the list."""
    distance = int(np.exp(abs(2 * uniform - 1) * np.log(count)))
    other = place + distance if uniform < 0.5 else place - distance
    return other if 0 <= other < count else place


@fused
def _offer(blocks: Blocks, x: Any, y: Any, uniform: float) -> int:
    """1 for a swap, 0 for a move of x alone, and -1 if the limits allow neither."""
    a, b = blocks.labels[x], blocks.labels[y]
    alone = uniform < 0.5 and blocks.sizes[b] < blocks.size and blocks.sizes[a] > 1
    mass = blocks.pi[x] - (0.0 if alone else blocks.pi[y])
    own, other, low, high = blocks.masses[a], blocks.masses[b], blocks.low, blocks.high
    left, joined = own - mass, other + mass
    if a == b or left < SHRINKAGE * blocks.peaks[a] or joined < SHRINKAGE * blocks.peaks[b]:
        return -1
    before = band_violation(own, low, high) + band_violation(other, low, high)
    if band_violation(left, low, high) + band_violation(joined, low, high) > before:
        return -1
    return 0 if alone else 1


@fused
def _accept(blocks: Blocks, x: Any, y: Any, swap: int) -> None:
    a, b, mass = blocks.labels[x], blocks.labels[y], blocks.pi[x] - swap * blocks.pi[y]
    blocks.labels[x], blocks.labels[y] = b, a if swap else b
    blocks.sizes[a] -= 1 - swap
    blocks.sizes[b] += 1 - swap
    blocks.masses[a] -= mass
    blocks.masses[b] += mass
    blocks.peaks[a] = max(blocks.peaks[a], blocks.masses[a])
    blocks.peaks[b] = max(blocks.peaks[b], blocks.masses[b])


@hot
def shuffle(blocks: Blocks, order: Ints, sweeps: int, counter: np.uint64) -> None:
    """Make every offered move that takes the blocks no further from the band."""
    for _ in range(sweeps):
        for place, x in enumerate(order):
            counter, uniform = next_uniform(counter)
            counter, coin = next_uniform(counter)
            y = order[_partner(place, len(order), uniform)]
            swap = _offer(blocks, x, y, coin)
            if swap >= 0:
                _accept(blocks, x, y, swap)


@hot
def cancel_features(
    blocks: Blocks, features: Floats, sums: Floats, min_gain: float, sweeps: int, counter: np.uint64
) -> None:
    """Lower the total over blocks of |sum of features|^2 / (sum of weights), by `min_gain` a move.

    A state's weight is the last column of `features`, and `sums` has each block's total of every
    column. The states are listed by falling mass, which keeps partners near in memory.
    """
    n, last = len(features), features.shape[1] - 1
    for _ in range(sweeps):
        for x in range(n):
            counter, uniform = next_uniform(counter)
            counter, coin = next_uniform(counter)
            y = _partner(x, n, uniform)
            swap = _offer(blocks, x, y, coin)
            if swap < 0:
                continue
            own, other = sums[blocks.labels[x]], sums[blocks.labels[y]]
            own_before = other_before = own_after = other_after = 0.0
            for j in range(last):
                shift = features[x, j] - swap * features[y, j]
                own_before, other_before = own_before + own[j] ** 2, other_before + other[j] ** 2
                own_after += (own[j] - shift) ** 2
                other_after += (other[j] + shift) ** 2
            shift = features[x, last] - swap * features[y, last]
            left, joined = own[last] - shift, other[last] + shift
            gain = own_before / own[last] + other_before / other[last]
            gain -= own_after / left + other_after / joined
            if (
                gain > min_gain
                and left > SHRINKAGE * own[last]
                and joined > SHRINKAGE * other[last]
            ):
                for j in range(last + 1):
                    shift = features[x, j] - swap * features[y, j]
                    own[j] -= shift
                    other[j] += shift
                _accept(blocks, x, y, swap)


def rings_of(labels: Ints) -> Ints:
    """(n, 2): each state's predecessor and successor, in a cycle through its block."""
    edges, members = block_members(labels)
    following = np.arange(1, len(labels) + 1)
    following[edges[1:] - 1] = edges[:-1]
    rings = np.empty((len(labels), 2), np.int32)
    rings[members, 1], rings[members[following], 0] = members[following], members
    return rings


@fused
def _relink(rings: Ints, x: Any, after: Any) -> None:
    """Take x out of its ring, and put it behind `after`, or on its own if that is x."""
    before, behind = rings[x, 0], rings[x, 1]
    rings[before, 1], rings[behind, 0] = behind, before
    rings[x, 1] = x
    behind = rings[after, 1]
    rings[x, 0], rings[x, 1], rings[after, 1], rings[behind, 0] = after, behind, x, x


@fused
def _flow_to_ring(couplings: Couplings, rings: Ints, x: Any, first: Any, stop: Any) -> float:
    """The flow of M^2 from x to `first` and the states after it, until `stop` comes next."""
    starts, columns, entries, _, root = couplings[:5]
    total, z = 0.0, first
    while True:
        i, j = np.uint64(starts[x]), np.uint64(starts[z])
        end_i, end_j = np.uint64(starts[x + 1]), np.uint64(starts[z + 1])
        while i < end_i and j < end_j:
            a, b = columns[i], columns[j]
            if a == b:
                total += entries[i] * entries[j] * root[x] * root[z]
            i, j = i + np.uint64(a <= b), j + np.uint64(b <= a)
        z = rings[z, 1]
        if z == stop:
            return total


@fused
def _pulls(
    couplings: Couplings, labels: Ints, rings: Ints, x: Any, y: Any, swap: int
) -> tuple[float, float]:
    """The flow of B from x to the rest of its own block, and to y's block, less y in a swap."""
    starts, columns, entries, _, root, two_step, by_members, max_degree = couplings
    own, block, mine, theirs = labels[x], labels[y], 0.0, 0.0
    if by_members:
        if rings[x, 1] != x:
            mine = _flow_to_ring(couplings, rings, x, rings[x, 1], x)
        if not (swap and rings[y, 1] == y) and own != block:
            theirs = _flow_to_ring(couplings, rings, x, rings[y, 1] if swap else np.int32(y), y)
        return mine, theirs
    for at in range(starts[x], starts[x + 1]):
        first, end, weight = np.int64(at), np.int64(at + 1), root[x]
        if two_step:
            first, end = np.int64(starts[columns[at]]), np.int64(starts[columns[at] + 1])
            end, weight = end if end - first <= max_degree else first, weight * entries[at]
        for z_at in range(first, end):
            z = columns[np.uint64(z_at)]
            if labels[z] == own and z != x:
                mine += weight * entries[z_at] * root[z]
            elif labels[z] == block and not (swap and z == y):
                theirs += weight * entries[z_at] * root[z]
    return mine, theirs


@hot
def add_crossings(couplings: Couplings, labels: Ints, rings: Ints, crossings: Floats) -> None:
    """Add to each block the flow of B between its distinct states."""
    for x in range(len(labels)):
        crossings[labels[x]] += _pulls(couplings, labels, rings, x, x, 1)[0]


@hot
def anneal_trace(
    blocks: Blocks,
    rings: Ints,
    couplings: Couplings,
    order: Ints,
    forms: Floats,
    crossings: Floats,
    temperatures: Floats,
    counter: np.uint64,
) -> None:
    """A sweep at each temperature. The trace is the sum over blocks of forms / masses.

    A block's form is the flow of B inside it, of which `crossings` is between distinct states.
    """
    pi, labels, masses, diagonal = blocks.pi, blocks.labels, blocks.masses, couplings.diagonal
    for temperature in temperatures:
        for place, x in enumerate(order):
            counter, uniform = next_uniform(counter)
            counter, coin = next_uniform(counter)
            y = order[_partner(place, len(order), uniform)]
            swap = _offer(blocks, x, y, coin)
            if swap < 0:
                continue
            counter, uniform = next_uniform(counter)
            a, b, mass = labels[x], labels[y], pi[x] - swap * pi[y]
            left, joined = masses[a] - mass, masses[b] + mass
            shift = pi[x] * diagonal[x] - swap * pi[y] * diagonal[y]
            gain = forms[a] / masses[a] + forms[b] / masses[b] - temperature * np.log(1 - uniform)
            gain -= (forms[a] - shift) / left + (forms[b] + shift) / joined
            # B has no negative entry, so losing every crossing is the best that can happen.
            if gain + crossings[a] / left + crossings[b] / joined <= 0:
                continue
            x_own, x_other = _pulls(couplings, labels, rings, x, y, swap)
            y_own, y_other = _pulls(couplings, labels, rings, y, x, swap) if swap else (0.0, 0.0)
            at_a, at_b = 2 * (y_other - x_own), 2 * (x_other - y_own)
            if gain - at_a / left - at_b / joined > 0:
                forms[a], forms[b] = forms[a] - shift + at_a, forms[b] + shift + at_b
                crossings[a], crossings[b] = crossings[a] + at_a, crossings[b] + at_b
                mate = rings[x, 0]
                _relink(rings, x, y)
                if swap:
                    _relink(rings, y, y if mate == x else mate)
                _accept(blocks, x, y, swap)
