"""One model's least-squares basis, updated a column at a time in O(k^2) for k members.

We keep each member's coordinates in an orthonormal basis of the model's span, and the dual basis:
the vectors whose product with their own member is 1, and with every other member 0. The duals
turn a column's products with the members into its coordinates. Adding a column appends a basis
vector. Removing one reflects its dual onto the last basis vector, and drops that.
"""

import math
from typing import NamedTuple

import numpy as np

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import fused, hot
from blockmix._runtime.lanes import (
    LANES,
    dot,
    load,
    padded,
    repeat,
    short_loops,
    store,
    total,
)
from blockmix._targets.regression.algebra.compiling import reader, signed
from blockmix._targets.regression.data.reduced import EXAMPLE, Indices, Reduced, product

# Positions in `Basis.numbers`. INFLATION is the sum of the members' variance inflation factors,
# and PEAK its greatest value since the fit was last made afresh.
UNEXPLAINED, INFLATION, PEAK = range(3)
# Rows of `Basis.vectors`. Those from FREE on are for other modules.
RESPONSE, _PRODUCTS, _COLUMN, _SPARE, FREE = range(5)
# Duals lose digits in proportion to the inflation. Above this, one more step wins them back.
_MAX_UNREFINED_INFLATION = 1e5


class Basis(NamedTuple):
    """It is changed in place. Every vector of coordinates goes on with zeros."""

    size: Indices  # k, the number of member columns.
    order: Indices  # The members.
    place: Indices  # A member column's position in `order`.
    coordinates: Floats  # A row for each member.
    duals: Floats
    vectors: Floats  # The coordinates of y, and work space.
    numbers: Floats


def empty_basis(data: Reduced, free_vectors: int) -> Basis:
    """The model without optional columns."""
    most, width = data.largest, padded(data.largest + 1)
    vectors = np.empty((FREE + free_vectors, width))
    vectors[:FREE] = 0
    return Basis(
        size=np.zeros(1, np.uint32),
        order=np.zeros(most, np.uint32),
        place=np.zeros(data.starts[-1], np.uint32),
        coordinates=np.zeros((most, width)),
        duals=np.zeros((most, width)),
        vectors=vectors,
        numbers=np.array([data.unexplained, 0.0, 0.0]),
    )


# An `address` is that of a `pinned` tuple whose first fields are the data and the basis.
_at = reader((EXAMPLE, empty_basis(EXAMPLE, 0)))


@fused
def members(basis: Basis) -> int:
    """How many columns the model has."""
    return signed(basis.size[0])


@fused
def _combine(basis: Basis, row: int, keep: bool) -> None:
    """Add the duals, weighted by `_PRODUCTS`, to a row, which starts afresh unless we `keep` it."""
    k, vectors, at = members(basis), basis.vectors, 0
    while at <= k:
        sums = load(vectors, row, at) if keep else repeat(0.0)
        for a in range(k):
            sums = sums + repeat(vectors[_PRODUCTS, a]) * load(basis.duals, a, at)
        store(vectors, row, at, sums)
        at += LANES


@fused
def project(data: Reduced, basis: Basis, j: int, row: int) -> None:
    """Put the coordinates of column j, which is no member, in a row of the vectors."""
    k, vectors = members(basis), basis.vectors
    short_loops()
    for a in range(k):
        vectors[_PRODUCTS, a] = product(data, basis.order[a], j)
    _combine(basis, row, False)
    if basis.numbers[PEAK] > _MAX_UNREFINED_INFLATION:
        for a in range(k):
            vectors[_PRODUCTS, a] -= dot(basis.coordinates, a, vectors, row, k)
        _combine(basis, row, True)


@fused
def coefficient(basis: Basis, a: int) -> float:
    """The least-squares coefficient of member a."""
    return dot(basis.duals, a, basis.vectors, RESPONSE, members(basis))


@hot
def add(address: int, j: int, least: float) -> bool:
    """Add column j, unless that leaves some member less than the share `least` of its variance
    unexplained by the others. Say whether it was added.

    No order of arrival changes the verdict.
    """
    data, basis = _at(address)
    size, order, place, coordinates, duals, vectors, numbers = basis
    k = signed(size[0])
    if k == len(order):
        return False
    project(data, basis, j, _COLUMN)
    pivot = max(data.squares[j] - dot(vectors, _COLUMN, vectors, _COLUMN, k), 1e-16)
    cross = data.with_y[j] - dot(vectors, _COLUMN, vectors, RESPONSE, k)
    if pivot <= least:
        return False
    doubtful = pivot <= 2 * numbers[INFLATION] * least
    scale, growth = 1 / math.sqrt(pivot), 1.0
    for a in range(k):
        slope = vectors[_SPARE, a] = dot(duals, a, vectors, _COLUMN, k)
        growth += slope * slope
        if doubtful and (dot(duals, a, duals, a, k) + slope * slope / pivot) * least >= 1:
            return False
    for a in range(k):
        duals[a, k] = -vectors[_SPARE, a] * scale
    at = 0
    while at <= k:
        store(coordinates, k, at, load(vectors, _COLUMN, at))
        store(duals, k, at, repeat(0.0))
        at += LANES
    coordinates[k, k], duals[k, k], vectors[RESPONSE, k] = pivot * scale, scale, cross * scale
    order[k], place[j], size[0] = j, k, k + 1
    numbers[UNEXPLAINED] -= cross * cross / pivot
    numbers[INFLATION] += growth / pivot
    numbers[PEAK] = max(numbers[PEAK], numbers[INFLATION])
    return True


@fused
def _reflect(table: Floats, row: int, vectors: Floats, scale: float, k: int) -> float:
    """Reflect a row in the plane normal to `_SPARE`. Clear its last coordinate, and return it."""
    multiple, at = scale * dot(table, row, vectors, _SPARE, k), 0
    last = table[row, k - 1] - multiple * vectors[_SPARE, k - 1]
    while at < k:
        store(table, row, at, load(table, row, at) - repeat(multiple) * load(vectors, _SPARE, at))
        at += LANES
    table[row, k - 1] = 0.0
    return float(last)


@hot
def remove(address: int, j: int) -> None:
    """Remove member j."""
    size, order, place, coordinates, duals, vectors, numbers = _at(address)[1]
    k, gone, last, at = signed(size[0]), signed(place[j]), size[0] - 1, 0
    length, tip = math.sqrt(dot(duals, gone, duals, gone, k)), duals[gone, last]
    while at < k:
        store(vectors, _SPARE, at, load(duals, gone, at))
        store(duals, gone, at, load(duals, last, at))
        store(coordinates, gone, at, load(coordinates, last, at))
        store(duals, last, at, repeat(0.0))
        store(coordinates, last, at, repeat(0.0))
        at += LANES
    vectors[_SPARE, last] = tip + math.copysign(length, tip)
    scale = 1 / (length * (length + abs(tip)))
    for a in range(last):
        _reflect(coordinates, a, vectors, scale, k)
        _reflect(duals, a, vectors, scale, k)
    numbers[UNEXPLAINED] += _reflect(vectors, RESPONSE, vectors, scale, k) ** 2
    order[gone], place[order[last]] = order[last], gone
    size[0] = last
    squares, at = repeat(0.0), 0
    while at < last:
        for a in range(last):
            squares = squares + load(duals, a, at) * load(duals, a, at)
        at += LANES
    numbers[INFLATION] = total(squares)


@hot
def clear(address: int) -> None:
    """Remove all members, and all round-off with them. They stay listed in `order`."""
    data, basis = _at(address)
    k = members(basis)
    for a in range(k):
        basis.vectors[RESPONSE, a], at = 0.0, 0
        while at < k:
            store(basis.duals, a, at, repeat(0.0))
            store(basis.coordinates, a, at, repeat(0.0))
            at += LANES
    basis.size[0], basis.numbers[UNEXPLAINED] = 0, data.unexplained
    basis.numbers[INFLATION] = basis.numbers[PEAK] = 0.0
