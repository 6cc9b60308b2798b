"""One run of pi-weighted k-means: a k-means++ start, then Lloyd's iteration.

Light states have huge coordinates, so every distance is taken as a difference. Points are stored
one coordinate per row, and under a band they must be listed by falling mass.
"""

import numpy as np

from blockmix._listed.search.assignment import assign
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import compiled, fused
from blockmix._runtime.parallel import checkpoint
from blockmix._runtime.random import next_uniform

_MAX_ITERATIONS = 300
_LAST_NODES = 20
_WORK_PER_CALL = 1 << 24
_PROGRESS = 1e-3  # Under a band, stop once the explained variance grows by less than this share.


def kmeans(points: Floats, weights: Floats, k: int, seed: int, start: Floats | None = None) -> Ints:
    """A terminal partition with k non-empty blocks. `start` is centres in place of k-means++'s."""
    centres = _first_centres(points, weights, k, seed, start)
    labels = np.full(len(weights), -1, np.int16)
    stretch = int(np.clip(_WORK_PER_CALL // (points.size * k), 1, _MAX_ITERATIONS))
    for _ in range(0, _MAX_ITERATIONS, stretch):
        checkpoint()
        if _lloyd(points, weights, centres, labels, stretch):
            break
    return labels


def banded_kmeans(
    points: Floats,
    weights: Floats,
    k: int,
    seed: int,
    limits: tuple[float, float],
    start: Floats | None = None,
) -> Ints | None:
    """A terminal partition inside the band, or None if this start reaches none."""
    centres = _first_centres(points, weights, k, seed, start)
    best, explained, nodes = None, -1.0, 1
    for _ in range(_MAX_ITERATIONS):
        checkpoint()
        labels, moved = np.empty(len(weights), np.int16), centres.copy()
        reached = _banded_step(points, weights, moved, *limits, nodes, np.uint64(seed), labels)
        stalled = reached <= max(explained * (1 + _PROGRESS), explained)
        if reached > explained:
            best, explained, centres = labels, reached, moved
        if nodes > 1:
            break
        # Branching on heavy states costs many roundings, so it is kept for the last step.
        nodes = _LAST_NODES if stalled else 1
    return best


def centres_of(points: Floats, weights: Floats, labels: Ints) -> Floats:
    """The mean of each block."""
    centres = np.empty((int(labels.max()) + 1, len(points)))
    _recentre(points, weights, labels, centres)
    return centres


def nearest_centres(points: Floats, weights: Floats, centres: Floats) -> Ints:
    """The block of each point, with none left empty."""
    labels = np.full(len(weights), -1, np.int16)
    _lloyd(points, weights, centres.copy(), labels, 1)
    return labels


def _first_centres(
    points: Floats, weights: Floats, k: int, seed: int, start: Floats | None
) -> Floats:
    return _spread_centres(points, weights, k, np.uint64(seed)) if start is None else start.copy()


@fused
def _distances(points: Floats, centre: Floats, squares: Floats) -> None:
    for x in range(len(squares)):
        squares[x] = 0.0
    for axis in range(len(centre)):
        coordinates, middle = points[axis], centre[axis]
        for x in range(len(squares)):
            squares[x] += (coordinates[x] - middle) ** 2


@compiled
def _spread_centres(points: Floats, weights: Floats, k: int, counter: np.uint64) -> Floats:
    n = len(weights)
    centres, chances, squares = np.empty((k, len(points))), weights.copy(), np.empty(n)
    for i in range(k):
        counter, uniform = next_uniform(counter)
        remaining, chosen = uniform * chances.sum(), 0
        while chosen < n - 1 and remaining >= chances[chosen]:
            remaining -= chances[chosen]
            chosen += 1
        for axis in range(len(points)):
            centres[i, axis] = points[axis, chosen]
        _distances(points, centres[i], squares)
        for x in range(n):
            chances[x] = min(weights[x] * squares[x], chances[x] if i else np.inf)
    return centres


@compiled
def _recentre(points: Floats, weights: Floats, labels: Ints, centres: Floats) -> float:
    """Move each centre to its block's mean, and return the variance that the means explain."""
    k, axes = centres.shape
    sums = np.zeros((k, axes + 1))
    for x in range(len(weights)):
        block = np.uint16(labels[x])
        sums[block, axes] += weights[x]
        for axis in range(axes):
            sums[block, axis] += weights[x] * points[axis, x]
    explained = 0.0
    for i in range(k):
        for axis in range(axes):
            centres[i, axis] = sums[i, axis] / sums[i, axes]
            explained += sums[i, axis] * centres[i, axis]
    return explained


@compiled
def _lloyd(points: Floats, weights: Floats, centres: Floats, labels: Ints, iterations: int) -> bool:
    """Iterate in place, and say whether the labels stopped changing."""
    n, k = len(weights), len(centres)
    squares, nearest, chosen = np.empty(n), np.empty(n), np.zeros(n, np.int64)
    for _ in range(iterations):
        for i in range(k):
            _distances(points, centres[i], squares if i else nearest)
            for x in range(n):
                closer = (squares[x] < nearest[x]) & (i > 0)
                nearest[x] = squares[x] if closer else nearest[x]
                chosen[x] = i if closer | (i == 0) else chosen[x]
        for i in range(k):
            _keep_occupied(i, k, weights, nearest, chosen)
        changes = 0
        for x in range(n):
            changes += labels[x] != chosen[x]
            labels[x] = chosen[x]
        if changes == 0:
            return True
        _recentre(points, weights, labels, centres)
    return False


@compiled
def _keep_occupied(block: int, k: int, weights: Floats, nearest: Floats, chosen: Ints) -> None:
    """Give an empty block the state that is worst served where it is."""
    for x in range(len(chosen)):
        if chosen[x] == block:
            return
    sizes = np.zeros(k, np.int64)
    for x in range(len(chosen)):
        sizes[chosen[x]] += 1
    worst, loss = 0, -1.0
    for x in range(len(chosen)):
        if sizes[chosen[x]] > 1 and weights[x] * nearest[x] > loss:
            worst, loss = x, weights[x] * nearest[x]
    chosen[worst] = block


@compiled
def _banded_step(
    points: Floats,
    weights: Floats,
    centres: Floats,
    low: float,
    high: float,
    nodes: int,
    counter: np.uint64,
    labels: Ints,
) -> float:
    """Assign inside the band and recentre. Return the explained variance, or -1 on failure."""
    if not assign(weights, jittered_costs(points, centres, counter), low, high, nodes, labels):
        return -1.0
    return _recentre(points, weights, labels, centres)


@compiled
def jittered_costs(points: Floats, centres: Floats, counter: np.uint64) -> Floats:
    """(points, k): squared distances. Offsets cannot separate equal points; a faint jitter can."""
    n = points.shape[1]
    costs, squares = np.empty((n, len(centres))), np.empty(n)
    for i in range(len(centres)):
        _distances(points, centres[i], squares)
        for x in range(n):
            counter, uniform = next_uniform(counter)
            costs[x, i] = squares[x] * (1 + 1e-9 * uniform)
    return costs
