"""Sets of predictors that explain y together, although no part of the set does.

If y follows the small gap between a total and its parts, then every model on the way to all of
them is worse than none, and no chain of single flips gets there. Such columns are nearly
dependent. We look for them from above, by pruning dense models, and in X alone, by explaining
each column with a few others. What is found only steers the pilot, so it need not be exact.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from blockmix._runtime.arrays import ENTRIES_AT_ONCE, Floats, Ints
from blockmix._runtime.parallel import checkpoint
from blockmix._targets.regression.data.reduced import Reduced
from blockmix._targets.regression.data.standardized import SINGULAR

# A dense model has all the columns, up to the first number; or else stretches of the second.
_WHOLE, _STRETCH = 512, 192
_DENSE_SHARE = 0.7  # Of the degrees of freedom.
_SIGNIFICANT = 10.0  # A squared t statistic.
_MOST_PARTS, _ENOUGH_ROWS = 16, 256
_EVERY_COLUMN_STEPS = 3  # After these, only the more promising half go on at each step.
# All columns are compared while that takes fewer products than the first; beyond it, stretches
# of adjacent columns that take the second.
_ALL_PAIRS, _STRETCH_PAIRS = 5e9, 5e8
_MOST_SETS = 64
_SMALL = 64  # Below this size, a call to LAPACK for each matrix costs more than it saves.


def joint_sets(data: Reduced, response: Floats, known: Ints) -> list[Ints]:
    """Sets of columns that seem to explain what the `known` ones leave of y, best first."""
    count, freedom = int(data.starts[-1]), len(response) - 1 - data.forced
    points = data.columns[:count, : len(response)]
    residual = response - np.linalg.lstsq(points[known].T, response)[0] @ points[known]
    if count < 2 or freedom < 4 or not residual @ residual > SINGULAR:
        return []
    residual /= np.linalg.norm(residual)
    if count < len(residual) // 2:
        # The same products, from shorter vectors.
        values, vectors = np.linalg.eigh(_bordered(data.gram[:count, :count], points @ residual))
        short = vectors * np.sqrt(np.maximum(values, 0))
        points, residual = short[:-1], short[-1]
    room = int(_DENSE_SHARE * freedom)
    size = count if count <= min(room, _WHOLE) else min(room, _STRETCH)
    firsts = np.unique(np.minimum(np.arange(0, count, max(size // 2, 1)), count - size))
    groups = [firsts[:, None] + np.arange(size)]
    dependent = dict(_dependent_sets(points, residual, freedom))
    best = sorted(dependent, key=lambda columns: -dependent[columns])[:_MOST_SETS]
    groups += [
        np.array([one for one in best if len(one) == n]) for n in sorted(set(map(len, best)))
    ]
    found: dict[tuple[int, ...], float] = {}
    for models in groups:
        at_once = 1 + ENTRIES_AT_ONCE // (models.shape[1] * points.shape[1])
        for start in range(0, len(models), at_once):
            checkpoint()
            found.update(_pruned(points, residual, models[start : start + at_once], freedom))
    return [np.array(one) for one in sorted(found, key=lambda one: -found[one])[:_MOST_SETS]]


def _bordered(gram: Floats, with_y: Floats) -> Floats:
    return np.block([[gram, with_y[:, None]], [with_y, 1.0]])


def _pruned(
    points: Floats, y: Floats, models: Ints, freedom: int
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Halve each model again and again, yielding its significant columns with their mean t^2."""
    chosen, rows = points[models], np.arange(len(models))[:, None]
    gram, with_y = chosen @ chosen.mT + SINGULAR * np.eye(models.shape[1]), chosen @ y
    while (size := models.shape[1]) > 1:
        inverse = _inverses(gram)
        slopes = (inverse @ with_y[..., None])[..., 0]
        noise = np.maximum(1 - (slopes * with_y).sum(axis=1), SINGULAR) / max(freedom - size, 1)
        squares = slopes**2 / (np.abs(inverse.diagonal(0, 1, 2)) * noise[:, None])
        passed = squares > _SIGNIFICANT
        for row in np.flatnonzero(passed.sum(axis=1) > 1):
            columns = np.sort(models[row, passed[row]])
            yield tuple(columns.tolist()), float(squares[row, passed[row]].mean())
        kept = np.argsort(-squares, axis=1)[:, : size // 2]
        models, with_y = models[rows, kept], with_y[rows, kept]
        gram = gram[rows[..., None], kept[..., None], kept[:, None]]


def _inverses(grams: Floats) -> np.ndarray:
    if grams.shape[1] >= _SMALL:
        factors = [lapack.dpotrf(gram) for gram in grams]
        if not any(failed for _, failed in factors):
            halves = np.array([lapack.dpotri(factor)[0] for factor, _ in factors])
            return np.asarray(halves + np.triu(halves, 1).mT)
    return np.linalg.inv(grams)


def _dependent_sets(
    points: Floats, y: Floats, freedom: int
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Columns with a few others that nearly span them, where what is left explains y."""
    count, length = points.shape
    whole = count**2 * length <= _ALL_PAIRS
    width = count if whole else max(int(math.sqrt(_STRETCH_PAIRS / length)), 4 * _MOST_PARTS)
    for first in range(0, count, width):
        start = max(first - _MOST_PARTS, 0)
        # Single precision still resolves a gap that is not singular, and is twice as quick.
        stretch = points[start : first + width].astype(np.float32)
        at_once = max(ENTRIES_AT_ONCE // max(len(stretch), 4 * length), 1)
        for seeds in np.array_split(np.arange(len(stretch)), -(-len(stretch) // at_once)):
            checkpoint()
            for columns, score in _pursuit(stretch, seeds, y.astype(np.float32), freedom):
                yield tuple(sorted((start + columns).tolist())), score


def _pursuit(
    points: np.ndarray, seeds: Ints, y: np.ndarray, freedom: int
) -> Iterator[tuple[Ints, float]]:
    """Orthogonal matching pursuit of each seed, for as long as it does better than chance."""
    sets, left = seeds[:, None], points[seeds]
    bases = np.zeros((len(seeds), 0, points.shape[1]), points.dtype)
    before, record = np.vecdot(left, left), np.zeros(len(seeds))
    # A near dependence shows in any few hundred rows. Shortened vectors have no rows.
    every = max(points.shape[1] // _ENOUGH_ROWS, 1) if points.shape[1] > freedom else 1
    some = np.ascontiguousarray(points[:, ::every].T)
    chance = (2 * math.log(len(points)) - 2) / freedom
    for step in range(1, min(_MOST_PARTS, len(points) - 1, freedom // 2) + 1):
        fits = np.abs(np.ascontiguousarray(left[:, ::every]) @ some)
        np.put_along_axis(fits, sets, -1, axis=1)
        sets = np.column_stack([sets, fits.argmax(axis=1)])
        new = points[sets[:, -1]]
        new -= ((bases @ new[..., None]).mT @ bases)[:, 0]
        new /= np.sqrt(np.vecdot(new, new) + SINGULAR)[:, None]
        left = left - np.vecdot(left, new)[:, None] * new
        after = np.vecdot(left, left)
        scores = freedom * (left @ y) ** 2 / np.maximum(after, SINGULAR) - 2 * step
        for row in np.flatnonzero((scores > np.maximum(record, _SIGNIFICANT)) & (after < 0.5)):
            yield sets[row], float(scores[row])
        shares = 1 - after / np.maximum(before, SINGULAR)
        going = np.flatnonzero((shares > chance) & (after > SINGULAR))
        if step >= _EVERY_COLUMN_STEPS:
            most = max(len(seeds) >> (step - _EVERY_COLUMN_STEPS + 1), 8)
            going = going[np.argsort(-shares[going], kind="stable")[:most]]
        if not len(going):
            return
        bases = np.concatenate([bases[going], new[going, None]], axis=1)
        sets, left, before = sets[going], left[going], after[going]
        record = np.maximum(record, scores)[going]
