"""The true optimum, by visiting every partition of a small chain."""

import numpy as np

from blockmix._listed.algebra.operator import DENSE_STATES
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import heaviest_states
from blockmix._listed.partition.objectives import Objective, TraceObjective
from blockmix._listed.search.problem import TraceProblem
from blockmix._listed.spectrum.dense import filtered
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import compiled
from blockmix._runtime.parallel import checkpoint

MAX_PARTITIONS = 200_000_000
_MAX_FACTORING = 200_000_000_000  # `Relaxation` may spend k^3 operations on each partition.
_WORK_PER_CALL = 50_000_000


def check_enumerable(n: int, k: int, objective: Objective) -> None:
    """Refuse where the Stirling number S(n, k) is beyond the limit."""
    limit = MAX_PARTITIONS
    if not isinstance(objective, TraceObjective):
        limit = min(limit, _MAX_FACTORING // k**3)
    counts = np.zeros(k + 1)
    counts[0] = 1
    for _ in range(min(n, DENSE_STATES)):
        counts = np.append(0, np.minimum(counts[:-1] + np.arange(1, k + 1) * counts[1:], 1e100))
    if n > DENSE_STATES or counts[k] > max(limit, 1):
        raise InputError(
            f"{n:,} states have more than {limit:,} partitions into {k} blocks, the "
            "limit of the method 'exact'. Use 'auto', and tighten its bound."
        )


def optimum(chain: Chain, problem: TraceProblem) -> Ints:
    """The best allowed partition."""
    n, k = len(chain), problem.k
    # With heavy states first, a block that is too heavy shows itself early.
    order = heaviest_states(chain)
    weights, root = chain.pi[order], np.sqrt(chain.pi[order])
    flows = filtered(chain, problem.objective)[np.ix_(order, order)] * np.outer(root, root)
    alone = np.append(np.cumsum((flows.diagonal() / weights)[::-1])[::-1], 0)
    path = np.full(n + 1, -1)
    sums = np.zeros((n + 1, 3, k))
    best, lowest, depth = np.zeros(n, np.int16), np.inf, 0
    with progress.stage("Visiting every partition"):
        while depth >= 0:
            checkpoint()
            depth, lowest = _visit(
                flows, weights, alone, *problem.search_limits, path, sums, depth, best, lowest
            )
    labels = np.empty_like(best)
    labels[order] = best
    return labels


@compiled
def _visit(
    flows: Floats,
    weights: Floats,
    alone: Floats,
    low: float,
    high: float,
    path: Ints,
    sums: Floats,
    x: int,
    best: Ints,
    lowest: float,
) -> tuple[int, float]:
    """Continue a depth-first walk in which blocks open in order; return where it paused.

    sums[x] holds, for the states before x, each block's mass, its flow to itself and its flow to
    x. Each depth has its own copy, so nothing is ever subtracted.
    """
    n, k = len(weights), sums.shape[2]
    for _ in range(_WORK_PER_CALL // n):
        here = sums[x]
        opened = 0
        while opened < k and here[0, opened] > 0:
            opened += 1
        if n - x == k - opened:
            # Each state left must open a block of its own.
            value, fits = alone[x], x == n or low <= weights[n - 1]
            for i in range(opened):
                value += here[1, i] / here[0, i]
                fits &= here[0, i] >= low
            if fits and value < lowest:
                lowest = value
                for y in range(n):
                    best[y] = path[y] if y < x else opened + y - x
            path[x] = k
        elif path[x] < 0:
            for i in range(k):
                here[2, i] = 0.0
            for y in range(x):
                here[2, path[y]] += flows[x, y]
        path[x] += 1
        block = path[x]
        if block > min(opened, k - 1):
            path[x], x = -1, x - 1
            if x < 0:
                break
        elif here[0, block] + weights[x] <= high:
            for i in range(k):
                sums[x + 1, 0, i], sums[x + 1, 1, i] = here[0, i], here[1, i]
            sums[x + 1, 0, block] += weights[x]
            sums[x + 1, 1, block] += 2 * here[2, block] + flows[x, x]
            x += 1
    return x, lowest
