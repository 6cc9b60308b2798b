"""The partition that mixes fastest, by visiting every one of a small chain.

All eigenvalues of a lumped chain lie within r of 0 exactly where r I - C and r I + C are positive
definite, for its centred symmetric form C. So nearly every partition is dismissed by the first
pivots of a Cholesky factorisation, at the best r so far.
"""

import numpy as np

from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import heaviest_states
from blockmix._listed.partition.objectives import ONE_STEP
from blockmix._listed.search.problem import AnyProblem
from blockmix._listed.spectrum.dense import filtered
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import compiled
from blockmix._runtime.parallel import checkpoint

_TIE, _ROUND_OFF = 1e-10, 1e-14  # Moduli tie within this share of the gap, plus round-off.
_WORK_PER_CALL = 50_000_000


def enumeration_error(k: int, time: float) -> float:
    """How far below that of the partition found the least modulus can be."""
    return 3 * _TIE / time + 8 * k * _ROUND_OFF


def fastest_of_all(chain: Chain, problem: AnyProblem) -> Ints:
    """The allowed partition with the least relaxation time, and among equals the lowest F."""
    n, k = len(chain), problem.k
    order = heaviest_states(chain)
    weights, root = chain.pi[order], np.sqrt(chain.pi[order])
    flows = weights[:, None] * chain.P[order][:, order].toarray()
    two_step = filtered(chain, ONE_STEP)[np.ix_(order, order)] * np.outer(root, root)
    path, best, record = np.full(n + 1, -1), np.zeros(n, np.int16), np.array([2.0, np.inf])
    totals, saved, opened = np.zeros((k + 1, k)), np.zeros((n, k + 1)), np.zeros(n + 1, np.int64)
    low, high = problem.search_limits
    depth = 0
    with progress.stage("Visiting every partition"):
        while depth >= 0:
            checkpoint()
            depth = _visit(
                flows,
                two_step,
                weights,
                low,
                high,
                path,
                totals,
                saved,
                opened,
                depth,
                best,
                record,
            )
    labels = np.empty_like(best)
    labels[order] = best
    return labels


@compiled
def _visit(
    flows: Floats,
    two_step: Floats,
    weights: Floats,
    low: float,
    high: float,
    path: Ints,
    totals: Floats,
    saved: Floats,
    opened: Ints,
    x: int,
    best: Ints,
    record: Floats,
) -> int:
    """Continue a depth-first walk in which blocks open in order; return where it paused.

    `totals` holds the flows between the blocks so far, and then their masses. saved[x] is the
    column that placing x overwrote, so nothing is ever subtracted. opened[x] counts the blocks
    before x, and `record` is the modulus and the F of `best`.
    """
    n, k = len(weights), totals.shape[1]
    factor = np.empty((k, k))
    for _ in range(1 + _WORK_PER_CALL // (n + k**3)):
        block = path[x]
        if block >= 0:
            totals[k, block] = saved[x, k]
            for i in range(k):
                totals[i, block] = totals[block, i] = saved[x, i]
        # With only as many states left as empty blocks, each must open one.
        block = max(block + 1, opened[x] if n - x == k - opened[x] else 0)
        if block > min(opened[x], k - 1):
            path[x], x = -1, x - 1
            if x < 0:
                break
            continue
        path[x], opened[x + 1] = block, max(opened[x], block + 1)
        for i in range(k + 1):
            saved[x, i] = totals[i, block]
        totals[k, block] += weights[x]
        if totals[k, block] > high:
            continue
        totals[block, block] += flows[x, x]
        for y in range(x):
            totals[block, path[y]] += flows[x, y]
            totals[path[y], block] += flows[x, y]
        if x < n - 1:
            x += 1
            continue
        tie = _TIE * abs(1 - record[0]) + _ROUND_OFF
        if _within(totals, low, record[0] + tie, factor):
            if _within(totals, low, record[0] - tie, factor):
                record[0], record[1] = _modulus(totals, record[0], factor), np.inf
            value = 0.0
            for y in range(n):
                for z in range(n):
                    value += two_step[y, z] / totals[k, path[y]] if path[y] == path[z] else 0.0
            if value < record[1]:
                record[1] = value
                for y in range(n):
                    best[y] = path[y]
    return x


@compiled
def _within(totals: Floats, low: float, radius: float, factor: Floats) -> bool:
    """Whether no block is lighter than `low`, and every modulus is below `radius`."""
    k = totals.shape[1]
    for i in range(k):
        mass = totals[k, i]
        if mass < low or abs(totals[i, i] - mass * mass) >= radius * mass:
            return False
    for sign in (-1.0, 1.0):
        for i in range(k):
            for j in range(i + 1):
                # Scaling the rows and columns by the roots of the masses changes no pivot's sign.
                entry = sign * (totals[i, j] - totals[k, i] * totals[k, j])
                entry += radius * totals[k, i] if i == j else 0.0
                for inner in range(j):
                    entry -= factor[i, inner] * factor[j, inner]
                if i == j and entry <= 0:
                    return False
                factor[i, j] = np.sqrt(entry) if i == j else entry / factor[j, j]
    return True


@compiled
def _modulus(totals: Floats, above: float, factor: Floats) -> float:
    """The largest modulus, by bisection."""
    below = 0.0
    while above - below > _ROUND_OFF / 10:
        middle = (below + above) / 2
        below, above = (below, middle) if _within(totals, 0.0, middle, factor) else (middle, above)
    return above
