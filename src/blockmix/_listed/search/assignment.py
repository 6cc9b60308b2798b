"""The cheapest assignment of states to blocks, when block masses must lie in a band.

Its linear relaxation is a transportation problem, solved by adding one offset to the costs of each
block. Offsets cannot split a heavy state, so the heaviest are placed by branch and bound, with the
relaxation as the bound. The packing search then keeps the light ones inside the band.
All arrays list the states by falling mass.
"""

import numpy as np

from blockmix._listed.partition.packing import FOUND, pack
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import compiled, inlined

_ROUNDS = 6
_NEGLIGIBLE = 1e-3  # This much mass, in the lightest states, has no say in the offsets.
_HEAVY, _MAX_HEAVY = 0.1, 8  # The states to branch on, as a share of an even block and in number.
_CLOSE_ENOUGH = 5e-3  # As a share of what the worst assignment costs more than the best.
_RETRIES = 300
_FEW_BLOCKS = 6  # Up to here, pricing all blocks afresh is quicker than asking whether to.
_FORCED = -1e300


@compiled
def assign(
    weights: Floats, costs: Floats, low: float, high: float, most: int, labels: Ints
) -> bool:
    """Fill `labels` to lower the sum of weights[x] * costs[x, label]; say if the band was met.

    The search visits at most `most` nodes; with one, it only rounds the relaxation.
    """
    n, k = costs.shape
    counted, tail, heavy, stake = n, weights[n - 1], 0, 0.0
    while counted > 1 and tail < _NEGLIGIBLE / k:
        counted -= 1
        tail += weights[counted - 1]
    while heavy < min(counted - 1, _MAX_HEAVY) and weights[heavy] > _HEAVY / k:
        heavy += 1
    for x in range(counted if heavy else 0):
        stake += weights[x] * (costs[x].max() - costs[x].min())
    # Row d of each belongs to the node at which the first d states are placed.
    offsets, loads = np.zeros((heavy + 1, k)), np.zeros((heavy + 1, k))
    paid, bounds, path = np.zeros(heavy + 1), np.zeros(heavy + 1), np.full(heavy + 1, -1)
    trial, lowest, depth, nodes = labels.copy(), np.inf, 0, 0
    while depth >= 0 and nodes < most:
        if path[depth] < 0:
            nodes += 1
            rest = (weights[depth:counted], costs[depth:counted], loads[depth], low, high)
            _balance(*rest, offsets[depth])
            bounds[depth] = paid[depth] + _dual_value(*rest, offsets[depth])
            # The root is rounded too, since that is often close enough to end the search.
            ready = depth in (0, heavy) and bounds[depth] < lowest
            if ready and _complete(weights, costs, path[:depth], offsets[depth], low, high, trial):
                cost = 0.0
                for x in range(counted):
                    cost += weights[x] * costs[x, trial[x]]
                if cost < lowest:
                    lowest = cost
                    for x in range(n):
                        labels[x] = trial[x]
        path[depth] += 1
        if depth == heavy or path[depth] == k:
            path[depth], depth = -1, depth - 1
            continue
        prices = costs[depth] + offsets[depth]
        block = path[depth]
        bound = bounds[depth] + weights[depth] * (prices[block] - prices.min())
        if bound < lowest - _CLOSE_ENOUGH * stake and loads[depth, block] + weights[depth] <= high:
            for i in range(k):
                offsets[depth + 1, i] = offsets[depth, i]
                loads[depth + 1, i] = loads[depth, i] + (weights[depth] if i == block else 0.0)
            paid[depth + 1] = paid[depth] + weights[depth] * costs[depth, block]
            depth += 1
    return bool(lowest < np.inf)


def extend(
    sample: tuple[Floats, Floats, Ints], weights: Floats, costs: Floats, low: float, high: float
) -> Ints | None:
    """Assign all states at the offsets that suit a sample's (weights, costs, labels), or fail.

    The sample starts with the heavy states, which stay in the blocks that it gave them. Its masses
    are only estimates, so the lightest states may go out of their way to keep the band.
    """
    shares, prices, chosen = sample
    k, labels = costs.shape[1], np.empty(len(weights), np.int16)
    heavy = np.count_nonzero(weights[:_MAX_HEAVY] > _HEAVY / k)
    placed, offsets = chosen[:heavy].astype(np.int64), np.zeros(k)
    loads = np.bincount(placed, weights[:heavy], k).astype(np.float64)
    _balance(shares[heavy:], prices[heavy:], loads, low, high, offsets)
    return labels if _complete(weights, costs, placed, offsets, low, high, labels) else None


@compiled
def _complete(
    weights: Floats,
    costs: Floats,
    placed: Ints,
    offsets: Floats,
    low: float,
    high: float,
    labels: Ints,
) -> bool:
    """Pack all states, with the first few kept where they were placed."""
    pinned = costs.copy() if len(placed) else costs
    for x, block in enumerate(placed):
        pinned[x, block] = _FORCED
    for caution in (0.0, 1.0):
        if pack(weights, pinned, offsets, low, high, caution, _RETRIES, labels) == FOUND:
            return True
    return False


@compiled
def _dual_value(
    weights: Floats, costs: Floats, loads: Floats, low: float, high: float, offsets: Floats
) -> float:
    """At any offsets, no assignment inside the band costs less than this."""
    total = 0.0
    for i, offset in enumerate(offsets):
        total += offset * (loads[i] - (high if offset > 0 else low))
    for x in range(len(weights)):
        cheapest = np.inf
        for i, offset in enumerate(offsets):
            cheapest = min(cheapest, costs[x, i] + offset)
        total += weights[x] * cheapest
    return total


@compiled
def _balance(
    weights: Floats, costs: Floats, loads: Floats, low: float, high: float, offsets: Floats
) -> None:
    """Coordinate ascent on the dual: each offset is the smallest that brings its block inside."""
    n, k = costs.shape
    margins, shares = np.empty(n), np.empty(n)
    # Knowing each state's two cheapest blocks makes a round cost n k, and not n k^2.
    prices, blocks = np.empty((n, 2)), np.empty((n, 2), np.int16)
    for x in range(n):
        _two_cheapest(costs, offsets, x, prices, blocks)
    for _ in range(_ROUNDS):
        changed = False
        for i in range(k):
            # State x joins block i while offsets[i] is below its margin.
            natural = loads[i]
            for x in range(n):
                rival = prices[x, np.uint8(blocks[x, 0] == i)]
                margins[x], shares[x] = rival - costs[x, i], weights[x]
                natural += weights[x] * (margins[x] > 0)
            offset = 0.0
            if not low <= natural <= high:
                offset = _level(margins, shares, min(max(natural, low), high) - loads[i])
            if offset != offsets[i]:
                changed, offsets[i] = True, offset
                for x in range(n):
                    listed = (blocks[x, 0] == i) | (blocks[x, 1] == i)
                    if (k <= _FEW_BLOCKS) | listed | (costs[x, i] + offset < prices[x, 1]):
                        _two_cheapest(costs, offsets, x, prices, blocks)
        if not changed:
            return


@inlined
def _two_cheapest(costs: Floats, offsets: Floats, x: int, prices: Floats, blocks: Ints) -> None:
    least, second, cheapest, runner_up = np.inf, np.inf, 0, 0
    for i in range(len(offsets)):
        price = costs[x, i] + offsets[i]
        runner_up = cheapest if price < least else i if price < second else runner_up
        cheapest = i if price < least else cheapest
        least, second = min(least, price), min(second, max(least, price))
    prices[x, 0], prices[x, 1], blocks[x, 0], blocks[x, 1] = least, second, cheapest, runner_up


@compiled
def _level(values: Floats, weights: Floats, above: float) -> float:
    """The value with a weight of `above` over it, by quickselect. Both arrays are overwritten."""
    count = len(values)
    while True:
        pivot, over, level = values[count // 2], 0.0, 0.0
        for x in range(count):
            over += weights[x] * (values[x] > pivot)
            level += weights[x] * (values[x] == pivot)
        if over <= above <= over + level:
            return float(pivot)
        upward, kept = above < over, 0
        for x in range(count):
            value = values[x]
            values[kept], weights[kept] = value, weights[x]
            kept += value > pivot if upward else value < pivot
        if kept == 0:
            return float(pivot)
        count, above = kept, above if upward else above - over - level
