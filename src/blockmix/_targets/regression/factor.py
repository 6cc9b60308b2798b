"""The posterior over models, and a model's Cholesky factor, updated one predictor at a time.

With Q an orthonormal basis of the model's columns X_m, we keep Q'[X y], whose member columns are
triangular, and the matrix T with Q = X_m T'. Adding a predictor appends a row and removing one
takes Givens rotations. Both are backward stable and cost O(k d) for k members out of d.

In return, flipping any coordinate j changes the residual sum of squares by
``-cross[j]**2 / pivot[j]``, so a proposal costs O(1) and all d neighbours cost O(d).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.jit import hot, inlined
from blockmix._targets.regression.gprior import SINGULAR
from blockmix._targets.regression.problem import Problem

_CANCELLATION = 1e6
_LANES = 8
_MOST_TO_INVERT = 1000


class Posterior(NamedTuple):
    """log w(m) = size_terms[|m|] - (degrees / 2) log(floor + 1 - R^2(m)), up to a constant."""

    gram: Floats  # Correlations of [X y], in rows padded with zeros to whole SIMD vectors.
    size_terms: Floats
    size_odds: Floats  # exp(size_terms[k] - size_terms[k - 1]); 0 where size k is impossible.
    degrees: int  # n - 1
    floor: float  # 1 / g
    regular: bool  # Known to have no singular model.


class Factor(NamedTuple):
    """One model. It is changed in place."""

    size: Ints  # k, and how many columns of `rows` have been in use.
    order: Ints  # The k members in the factor's order, then the other predictors.
    place: Ints  # The inverse of `order`.
    slots: Ints  # Where, past the padded width, each member's column of Q'X is kept.
    rows: Floats  # Q'[X y], but a member's own column holds its column of -T.
    pivot: Floats  # Residual variance given the model; for a member, minus its variance inflation.
    cross: Floats  # Residual covariance with y; for a member, its least-squares coefficient.
    work: Floats  # Two spare rows.


def posterior_of(problem: Problem) -> Posterior:
    """Lay out a problem for compiled code."""
    d, degrees = len(problem.names), len(problem.data.columns) - 1
    gram = np.zeros((d + 1, -(-(d + 1) // _LANES) * _LANES))
    gram[:, : d + 1] = problem.correlations
    terms = problem.size_terms[: min(d, degrees) + 1]
    odds = np.concatenate([[0.0], np.exp(np.diff(terms)), [0.0]])
    return Posterior(gram, terms, odds, degrees, 1 / problem.g, _is_regular(problem))


def _is_regular(problem: Problem) -> bool:
    """Whether the full model, and so every model, is safely far from singular."""
    d = len(problem.names)
    if d >= len(problem.data.columns) or d > _MOST_TO_INVERT:
        return False
    with one_blas_thread():
        triangle, failed = lapack.dpotrf(problem.correlations[:d, :d])
        if failed:
            return False
        inflations = lapack.dpotri(triangle)[0].diagonal()
    return bool(inflations.max() * SINGULAR < 0.5)


def factor_of(posterior: Posterior, members: Ints) -> Factor:
    """The model with these members, less any that would make it singular."""
    d, width = len(posterior.gram) - 1, posterior.gram.shape[1]
    largest = len(posterior.size_terms) - 1
    factor = Factor(
        size=np.zeros(2, np.int64),
        order=np.arange(d, dtype=np.int64),
        place=np.arange(d, dtype=np.int64),
        slots=np.arange(largest, dtype=np.int64),
        rows=np.zeros((largest, width + largest + _LANES - largest % _LANES)),
        pivot=np.zeros(width),
        cross=np.zeros(width),
        work=np.zeros((2, width)),
    )
    rebuild(posterior, factor, np.asarray(members, np.int64))
    return factor


@hot
def rebuild(posterior: Posterior, factor: Factor, members: Ints) -> None:
    """Factorise afresh, which also discards the round-off of earlier updates."""
    d = len(factor.order)
    factor.size[0] = factor.size[1] = 0
    for slot in range(len(factor.slots)):
        factor.slots[slot] = slot
    for j in range(d + 1):
        factor.pivot[j] = posterior.gram[j, j]
        factor.cross[j] = posterior.gram[d, j]
    for j in members:
        add(posterior, factor, j)


@inlined
def is_member(pivot: float) -> bool:
    """A member's pivot is at most -1; round-off cannot bring any other predictor's near that."""
    return pivot < -0.5


@inlined
def misfit(posterior: Posterior, factor: Factor) -> float:
    """1/g + 1 - R^2."""
    return posterior.floor + max(float(factor.pivot[len(factor.order)]), 0.0)


@inlined
def log_weight(posterior: Posterior, factor: Factor) -> float:
    """The model's log posterior probability, up to a constant."""
    fit = -0.5 * posterior.degrees * math.log(misfit(posterior, factor))
    return float(posterior.size_terms[factor.size[0]]) + fit


@hot
def doubtful_pivot(factor: Factor) -> float:
    """Adding predictors multiplies an inflation by at most 1 / (the product of their pivots).

    So a product above this value cannot make the model singular.
    """
    inflation = 1.0
    for i in range(factor.size[0]):
        inflation = max(inflation, -factor.pivot[factor.order[i]])
    return inflation * SINGULAR


@hot
def can_add(posterior: Posterior, factor: Factor, j: int) -> bool:
    """Whether the model with j is not singular. No order of arrival changes the verdict."""
    k, rows, pivot = factor.size[0], factor.rows, factor.pivot
    if k == len(rows) or not pivot[j] > SINGULAR:
        return False
    if posterior.regular or pivot[j] > doubtful_pivot(factor):
        return True
    for i in range(k):
        member, slope = factor.order[i], 0.0
        for row in range(i, k):
            slope += rows[row, member] * rows[row, j]
        if (slope**2 / pivot[j] - pivot[member]) * SINGULAR >= 1:
            return False
    return True


@hot
def add(posterior: Posterior, factor: Factor, j: int) -> bool:
    """Add predictor j, unless the model would be singular. Return whether it was added."""
    size, order, place, slots, rows, pivot, cross, _ = factor
    k, d, width = size[0], len(order), len(pivot)
    if not can_add(posterior, factor, j):
        return False
    scale = 1 / math.sqrt(pivot[j])
    for column in range(width):
        rows[k, column] = posterior.gram[j, column] * (0.0 if is_member(pivot[column]) else scale)
    for row in range(k):
        loading = rows[row, j] * scale
        for column in range(width):
            rows[k, column] -= loading * rows[row, column]
    slot = width + slots[k]
    for row in range(k):
        rows[row, slot], rows[row, j] = rows[row, j], 0.0
    rows[k, slot], rows[k, j] = 1 / scale, -scale
    pivot[j] = cross[j] = 0.0
    response = rows[k, d]
    for column in range(width):
        pivot[column] -= rows[k, column] ** 2
        cross[column] -= rows[k, column] * response
    displaced = order[k]
    order[place[j]], place[displaced] = displaced, place[j]
    order[k], place[j] = j, k
    size[0], size[1] = k + 1, max(size[1], (slot // _LANES + 1) * _LANES)
    return True


@hot
def remove(factor: Factor, j: int) -> None:
    """Remove member j."""
    size, order, place, slots, rows, pivot, cross, _ = factor
    last, used, d, width = size[0] - 1, size[1], len(order), len(pivot)
    freed = slots[place[j]]
    for row in range(place[j] + 1, last + 1):
        rows[row, width + freed] = 0.0
    for row in range(place[j], last):
        member = order[row + 1]
        # This is row + 1. Written so, it would make LLVM give up SIMD for fear of an overlap.
        below = place[member]
        order[row], place[member], slots[row] = member, row, slots[below]
        upper, lower = rows[row, width + slots[row]], rows[below, width + slots[row]]
        scale = 1 / math.sqrt(upper**2 + lower**2)
        cosine, sine = upper * scale, lower * scale
        for column in range(used):
            upper, lower = rows[row, column], rows[below, column]
            rows[row, column] = cosine * upper + sine * lower
            rows[below, column] = cosine * lower - sine * upper
    order[last], place[j], slots[last], size[0] = j, last, freed, last

    # The last row is now the direction that only j contributed.
    inflation, response = -pivot[j], rows[last, d]
    for row in range(last + 1):
        rows[row, j] = rows[row, width + freed]
    pivot[j] = cross[j] = 0.0
    for column in range(width):
        pivot[column] += rows[last, column] ** 2
        cross[column] += rows[last, column] * response
    if inflation > _CANCELLATION:
        # Subtracting so large a number left its round-off behind, so sum the members afresh.
        for i in range(last):
            member = order[i]
            pivot[member] = cross[member] = 0.0
            for row in range(i, last):
                pivot[member] -= rows[row, member] ** 2
                cross[member] -= rows[row, member] * rows[row, d]


@inlined
def flip(posterior: Posterior, factor: Factor, j: int) -> bool:
    """Remove j or add it. Return whether the model changed."""
    if factor.place[j] < factor.size[0]:
        remove(factor, j)
        return True
    return add(posterior, factor, j)
