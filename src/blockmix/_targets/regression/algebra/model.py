"""A chain's current model: what flipping some terms would do to its weight, and doing it.

Flipping a column is one step of Gaussian elimination on a small symmetric matrix, which the basis
yields in O(k^2) for each column flipped. So the basis itself changes only if the chain moves.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import fused, hot
from blockmix._runtime.lanes import (
    LANES,
    dot,
    load,
    padded,
    repeat,
    short_loops,
    store,
)
from blockmix._targets.regression.algebra.basis import (
    FREE,
    INFLATION,
    RESPONSE,
    UNEXPLAINED,
    Basis,
    add,
    clear,
    coefficient,
    empty_basis,
    members,
    project,
    remove,
)
from blockmix._targets.regression.algebra.compiling import call, reader, signed, unsigned
from blockmix._targets.regression.data.reduced import EXAMPLE, Indices, Reduced, product
from blockmix._targets.regression.data.standardized import SINGULAR
from blockmix._targets.regression.posterior.evidence import (
    MIN_UNEXPLAINED,
    NODES,
    integrate,
    new_table,
    with_fixed_g,
    with_free_g,
)

# Positions in `Model.numbers`. _UPDATES counts those since the basis was last made afresh.
TERMS, EVIDENCE, SHRINKAGE, LOG_WEIGHT, _UPDATES, _TRIAL_SHRINKAGE = range(6)
_MAX_UPDATES = 256


class Model(NamedTuple):
    """What goes with the `Basis`. It is changed in place."""

    x: NDArray[np.uint8]  # Whether each term is in.
    numbers: Floats
    coefficients: Floats  # The members' posterior means, once they are asked for.
    table: Floats  # For `with_free_g`.
    free_evidence: Ints  # The address of that function of this module, unless g is fixed.
    law_of_g: Floats  # Values and then their weights, once they are asked for.
    terms: Indices  # Work space: the terms of a change,
    flipped: Indices  # their columns, those that leave first,
    square: Floats  # and a lower triangle for those, whose last row belongs to y.


def new_model(data: Reduced) -> tuple[Basis, Model]:
    """It needs a `refit` before anything else."""
    d, columns = len(data.by_term), int(data.starts[-1])
    most = min(columns, 2 * data.largest) + 1
    return empty_basis(data, most), Model(
        x=np.zeros(d, np.uint8),
        numbers=np.zeros(6),
        coefficients=np.zeros(data.largest),
        table=new_table(data.prior),
        free_evidence=np.zeros(1, np.int64),
        law_of_g=np.zeros(2 * NODES),
        terms=np.zeros(d, np.uint32),
        flipped=np.zeros(columns, np.uint32),
        square=np.empty((most, padded(most))),
    )


# An `address` is that of a `pinned` tuple of these three.
pinned_at = reader((EXAMPLE, *new_model(EXAMPLE)))


@hot
def refit(address: int) -> None:
    """Bring everything into line with `x`."""
    data, _, model = pinned_at(address)
    clear(address)
    terms, prior = 0, 0.0
    for t in range(len(model.x)):
        if model.x[t]:
            terms += 1
            prior += data.by_term[t]
            for j in range(data.starts[t], data.starts[t + 1]):
                if not add(address, unsigned(j), SINGULAR):
                    model.numbers[LOG_WEIGHT] = -math.inf
                    return
    model.numbers[TERMS], model.numbers[_UPDATES] = terms, 0
    _update_evidence(address)
    model.numbers[LOG_WEIGHT] = model.numbers[EVIDENCE] + data.by_size[terms] + prior


@fused
def _update_evidence(address: int) -> None:
    _, basis, model = pinned_at(address)
    model.numbers[EVIDENCE] = _evidence(address, members(basis), basis.numbers[UNEXPLAINED])
    model.numbers[SHRINKAGE] = model.numbers[_TRIAL_SHRINKAGE]


@fused
def _evidence(address: int, k: int, u: float) -> float:
    """For k optional columns. A fixed g does without compiling the quadrature."""
    data, _, model = pinned_at(address)
    if model.free_evidence[0]:
        return float(call(model.free_evidence[0], 0.0, (address, data.forced + k, u)))
    evidence, model.numbers[_TRIAL_SHRINKAGE] = with_fixed_g(data.prior, data.forced + k, u)
    return evidence


@hot
def free_evidence(address: int, k: int, u: float) -> float:
    """The log evidence for k columns in all, if g is not fixed."""
    data, _, model = pinned_at(address)
    evidence, model.numbers[_TRIAL_SHRINKAGE] = with_free_g(data.prior, model.table, k, u)
    return evidence


@hot
def fill_law_of_g(address: int) -> None:
    """Fill `Model.law_of_g` with the posterior of g, which has a prior, in the current model."""
    data, basis, model = pinned_at(address)
    u, law = min(max(basis.numbers[UNEXPLAINED], MIN_UNEXPLAINED), 1.0), model.law_of_g
    integrate(data.prior, data.forced + members(basis), u, law[:NODES], law[NODES:])


@fused
def _list_columns(data: Reduced, model: Model, number: int) -> tuple[int, int]:
    """Fill `model.flipped`. Return how many columns would leave, and how many flip."""
    short_loops()
    count = leaving = 0
    for a in range(number):
        t = model.terms[a]
        for j in range(signed(data.starts[t]), signed(data.starts[t + 1])):
            # A member goes to the end of those that leave, and displaces another column.
            at = unsigned(leaving if model.x[t] else count)
            model.flipped[unsigned(count)] = model.flipped[at]
            model.flipped[at] = j
            leaving += signed(model.x[t])
            count += 1
    return leaving, count


@hot
def try_flips(address: int, number: int) -> float:
    """What flipping the first `number` of `Model.terms` would add to the log weight."""
    data, basis, model = pinned_at(address)
    flipped, square = model.flipped, model.square
    leaving, count = _list_columns(data, model, number)
    k, vectors, last = members(basis), basis.vectors, unsigned(count)
    if k + count - 2 * leaving > data.largest:
        return -math.inf
    for a in range(count):
        j, row = flipped[a], FREE + a
        if a < leaving:
            at = 0
            while at < k:
                store(vectors, row, at, repeat(0.0) - load(basis.duals, basis.place[j], at))
                at += LANES
            square[a, a], square[last, a] = 0.0, 0.0
        else:
            project(data, basis, j, row)
            square[a, a], square[last, a] = data.squares[j], data.with_y[j]
        square[a, a] -= dot(vectors, row, vectors, row, k)
        square[last, a] -= dot(vectors, row, vectors, RESPONSE, k)
        for b in range(a):
            entry = product(data, flipped[b], j) if b >= leaving else 0.0
            square[a, b] = entry - dot(vectors, row, vectors, FREE + b, k)
    square[last, last], pivots = basis.numbers[UNEXPLAINED], 1.0
    for a in range(count):
        if a >= leaving:
            pivots *= square[a, a]
            if not square[a, a] > SINGULAR:
                return -math.inf
        reciprocal = 1 / square[a, a]
        for b in range(a + 1, count + 1):
            multiple = square[unsigned(b), a] * reciprocal
            for c in range(a + 1, b + 1):
                square[unsigned(b), unsigned(c)] -= multiple * square[unsigned(c), a]
    # Adding columns multiplies no variance inflation by more than 1 / (the product of the pivots).
    doubtful = not data.regular and pivots <= (basis.numbers[INFLATION] + 1) * SINGULAR
    if doubtful and count > leaving and _would_be_singular(address, leaving, count):
        return -math.inf
    size = new_size = int(model.numbers[TERMS])
    gain = _evidence(address, k + count - 2 * leaving, square[last, last])
    for a in range(number):
        t = model.terms[a]
        sign = 1 - 2 * signed(model.x[t])
        new_size += sign
        gain += sign * data.by_term[t]
    return float(gain - model.numbers[EVIDENCE] + data.by_size[new_size] - data.by_size[size])


@hot
def _would_be_singular(address: int, leaving: int, count: int) -> bool:
    """Found by making the flips, and then undoing them."""
    short_loops()
    model = pinned_at(address)[2]
    flipped, made = model.flipped, 0
    while made < count:
        if made < leaving:
            remove(address, flipped[made])
        elif not add(address, flipped[made], SINGULAR):
            break
        made += 1
    for a in range(made - 1, -1, -1):
        if a < leaving:
            add(address, flipped[a], 0.0)
        else:
            remove(address, flipped[a])
    model.numbers[_UPDATES] += 1
    return made < count


@hot
def make_flips(address: int, number: int, gain: float) -> None:
    """Make the flips for which `try_flips` gave `gain`."""
    data, basis, model = pinned_at(address)
    short_loops()
    numbers = model.numbers
    leaving, count = _list_columns(data, model, number)
    for a in range(leaving):
        remove(address, model.flipped[a])
    numbers[_UPDATES] += 1
    if numbers[_UPDATES] > _MAX_UPDATES + 4 * members(basis):
        k, numbers[_UPDATES] = members(basis), 0
        clear(address)
        for a in range(k):
            add(address, basis.order[a], 0.0)
    for a in range(leaving, count):
        add(address, model.flipped[a], 0.0)
    for a in range(number):
        t = model.terms[a]
        numbers[TERMS] += 1 - 2 * signed(model.x[t])
        model.x[t] ^= 1
    _update_evidence(address)
    numbers[LOG_WEIGHT] += gain


@hot
def weigh_afresh(address: int, number: int) -> float:
    """The log weight of the model that has just the first `number` of `Model.terms`.

    It is cheaper than many flips. The result is NaN if it cannot rule out that it is singular.
    """
    data, _, model = pinned_at(address)
    columns, square, k, prior = model.flipped, model.square, 0, data.by_size[number]
    for a in range(number):
        t = model.terms[a]
        prior += data.by_term[t]
        for j in range(signed(data.starts[t]), signed(data.starts[t + 1])):
            columns[unsigned(k)] = j
            k += 1
    if k > data.largest:
        return -math.inf
    last, pivots = unsigned(k), 1.0
    for a in range(k + 1):
        at = 0
        while at <= k:
            store(square, a, at, repeat(0.0))
            at += LANES
    for a in range(k):
        for b in range(a + 1):
            square[b, a] = product(data, columns[a], columns[b])
        square[a, last] = data.with_y[columns[a]]
    square[last, last] = data.unexplained
    for a in range(k):
        pivots *= max(square[a, a], 0.0)
        reciprocal = 1 / square[a, a]
        for b in range(a + 1, k + 1):
            multiple, at = repeat(square[a, unsigned(b)] * reciprocal), b & -LANES
            while at <= k:
                store(square, b, at, load(square, b, at) - multiple * load(square, a, at))
                at += LANES
    if not (data.regular or pivots > SINGULAR):
        return math.nan
    return float(prior + _evidence(address, k, square[last, last]))


@hot
def solve_coefficients(address: int) -> None:
    """Fill `Model.coefficients`."""
    _, basis, model = pinned_at(address)
    for a in range(members(basis)):
        model.coefficients[a] = model.numbers[SHRINKAGE] * coefficient(basis, a)
