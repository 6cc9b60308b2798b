"""Depth-first packing of states into blocks whose masses must end inside a band.

States come heaviest first. Each takes the cheapest block that leaves the band within reach, and a
dead end backs up. With no limit on steps the search is complete, so it can also prove that no
packing exists.
"""

import numpy as np

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import compiled

FOUND, IMPOSSIBLE, GAVE_UP = 0, 1, 2


@compiled
def pack(
    weights: Floats,
    costs: Floats,
    offsets: Floats,
    low: float,
    high: float,
    caution: float,
    retries: int,
    labels: Ints,
) -> int:
    """Fill `labels` for falling `weights`, and return FOUND, IMPOSSIBLE or GAVE_UP.

    State x pays costs[x, i] + offsets[i] for block i; if `costs` has no rows, it pays the block's
    load. Blocks still short of `low` come first once the mass left barely covers them, where
    "barely" allows each an overshoot of `caution` states.
    """
    n, k = len(weights), len(offsets)
    left = np.zeros(n + 1)
    for x in range(n - 1, -1, -1):
        left[x] = left[x + 1] + weights[x]
    loads, before = np.zeros(k), np.empty(n)
    x, refused = 0, -1
    while x < n:
        lack, short, empty = 0.0, 0, 0
        for i in range(k):
            lack += max(low - loads[i], 0.0)
            short += loads[i] < low
            empty += loads[i] == 0
        urgent = lack + short * max(caution * weights[x], weights[n - 1]) > left[x + 1]
        last = (False, -np.inf, -1)
        if refused >= 0:
            price = costs[x, refused] + offsets[refused] if len(costs) else loads[refused]
            last = (urgent and loads[refused] >= low, price, refused)
        best = (True, np.inf, k)
        for i in range(k):
            price = costs[x, i] + offsets[i] if len(costs) else loads[i]
            rank = (urgent and loads[i] >= low, price, i)
            if (
                last < rank < best
                and loads[i] + weights[x] <= high
                and lack - min(weights[x], max(low - loads[i], 0.0)) <= left[x + 1] + 1e-14
                and empty - (loads[i] == 0) < n - x
                # A block with the same load as one that just failed would fail too.
                and (refused < 0 or loads[i] != loads[refused])
            ):
                best = rank
        if best[2] < k:
            labels[x], before[x] = best[2], loads[best[2]]
            loads[best[2]] += weights[x]
            x, refused = x + 1, -1
            continue
        x, retries = x - 1, retries - 1
        if x < 0 or retries < 0:
            return IMPOSSIBLE if x < 0 else GAVE_UP
        refused = labels[x]
        loads[refused] = before[x]
    return FOUND
