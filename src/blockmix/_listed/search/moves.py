"""The compiled moves of the annealer.

With B = f(S) and u_i = sqrt(pi) 1_i, the trace is the sum over blocks of u_i'B u_i / m_i, up to a
constant. We keep each block's mass m_i and form u_i'B u_i, and a *field* from which (B u_i)(x) can
be read, so that a move is priced without rescoring. The band is kept by a quadratic penalty.
"""

from typing import Any

import numpy as np

from blockmix._listed.algebra.operator import Indices
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import hot, inlined, vectorized
from blockmix._runtime.random import next_bits
from blockmix._runtime.simd import LANES, row_product

# Rows of the array of block totals.
MASS, FORM, FLOOR, REMAINDER, SCRATCH = range(5)
# Columns of a schedule, which has a row for each sweep.
TEMPERATURE, TEMPERATURE_PER_MASS, STIFFNESS = 0, 1, 2
# A block's totals are updated by subtraction, so it may not shrink below this share of its peak.
SHRINKAGE = 1e-5

_NOISE_BITS = 12
_NOISE_MASK = (1 << _NOISE_BITS) - 1


def gumbel_noise() -> Floats:
    """Shuffled Gumbel quantiles. The least of cost - T * noise is a heat-bath draw."""
    quantiles = -np.log(-np.log((np.arange(1 << _NOISE_BITS) + 0.5) / (1 << _NOISE_BITS)))
    return np.random.default_rng(0).permutation(quantiles)


@inlined
def band_violation(mass: float, low: float, high: float) -> float:
    return max(low - mass, mass - high, 0.0) ** 2


@inlined
def _price(
    totals: Floats, i: Any, mass: float, form: float, low: float, high: float, stiffness: float
) -> float:
    """The change in energy when block i gains `mass` and `form`."""
    held = totals[MASS, i]
    change = (form * held - mass * totals[FORM, i]) / (held * (held + mass))
    return float(
        change
        + stiffness * (band_violation(held + mass, low, high) - band_violation(held, low, high))
    )


@inlined
def _book(totals: Floats, i: Any, mass: float, form: float) -> None:
    totals[MASS, i] += mass
    totals[FORM, i] += form
    totals[FLOOR, i] = max(totals[FLOOR, i], SHRINKAGE * totals[MASS, i])


@inlined
def _choose(
    totals: Floats,
    pulls: Floats,
    own: Any,
    weight: float,
    self_form: float,
    penalty: tuple[float, float, float],
    temperature: float,
    noise: Floats,
    bits: Any,
) -> Any:
    """Draw a block for a state with pulls[i] = sqrt(pi) (B u_i) at it, and book the move."""
    low, high, stiffness = penalty
    if totals[MASS, own] - weight < totals[FLOOR, own]:
        return own
    leaving = self_form - 2 * pulls[own]
    lowest = -_price(totals, own, -weight, leaving, low, high, stiffness)
    lowest -= temperature * noise[(bits + own) & _NOISE_MASK]
    chosen = own
    for i in range(len(pulls)):
        price = _price(totals, i, weight, self_form + 2 * pulls[i], low, high, stiffness)
        price -= temperature * noise[(bits + i) & _NOISE_MASK]
        better = (price < lowest) & (i != own)
        lowest, chosen = (price, i) if better else (lowest, chosen)
    if chosen != own:
        _book(totals, own, -weight, leaving)
        _book(totals, chosen, weight, self_form + 2 * pulls[chosen])
    return chosen


@inlined
def _shift_dense(field: Floats, row: Floats, amount: float, source: Any, target: Any) -> None:
    losing, gaining = field[source], field[target]
    for y in range(len(row)):
        losing[y] -= amount * row[y]
        gaining[y] += amount * row[y]


@vectorized
def dense_field(matrix: Floats, root: Floats, labels: Ints, k: int) -> Floats:
    """(k, n): B u_i for each block. BLAS would sum in an order that depends on its threads."""
    field = np.zeros((k, len(root)))
    for x in range(len(root)):
        gaining, row = field[labels[x]], matrix[x]
        for y in range(len(row)):
            gaining[y] += root[x] * row[y]
    return field


@hot
def dense_sweeps(
    matrix: Floats,
    root: Floats,
    labels: Ints,
    field: Floats,
    totals: Floats,
    schedule: Floats,
    low: float,
    high: float,
    noise: Floats,
    counter: np.uint64,
) -> None:
    """Offer each state a move and then a swap, once for each row of `schedule`.

    `matrix` is B and field[i] is B u_i, so that both are priced in constant time.
    """
    k, n = field.shape
    pulls = totals[SCRATCH]
    for stage in schedule:
        penalty = (low, high, stage[STIFFNESS])
        for x in range(n):
            counter, raw = next_bits(counter)
            bits = np.int64(raw >> np.uint64(1))
            weight, own = root[x] ** 2, np.int64(labels[x])
            temperature = min(stage[TEMPERATURE], stage[TEMPERATURE_PER_MASS] * weight)
            self_form = weight * matrix[x, x]
            for i in range(k):
                pulls[i] = root[x] * field[i, x]
            block = _choose(
                totals, pulls, own, weight, self_form, penalty, temperature, noise, bits
            )
            if block != own:
                labels[x] = block
                _shift_dense(field, matrix[x], root[x], own, block)
                continue
            # States are listed by mass, so a nearby partner keeps the masses nearly as they are.
            reach = n if bits & (1 << 24) else min(n, 16)
            y = min(max(x - reach // 2, 0), n - reach) + (((bits >> 31) * reach) >> 32)
            other, gain = np.int64(labels[y]), root[y] ** 2 - weight
            shared = self_form + root[y] * (root[y] * matrix[y, y] - 2 * root[x] * matrix[x, y])
            mine = shared + 2 * (root[y] * field[own, y] - pulls[own])
            theirs = shared + 2 * (pulls[other] - root[y] * field[other, y])
            price = _price(totals, own, gain, mine, low, high, stage[STIFFNESS])
            price += _price(totals, other, -gain, theirs, low, high, stage[STIFFNESS])
            luck = noise[(bits >> 12) & _NOISE_MASK] - noise[(bits >> 19) & _NOISE_MASK]
            if (
                price < temperature * luck
                and other != own
                and totals[MASS, own] + gain >= totals[FLOOR, own]
                and totals[MASS, other] - gain >= totals[FLOOR, other]
            ):
                labels[x], labels[y] = other, own
                _book(totals, own, gain, mine)
                _book(totals, other, -gain, theirs)
                _shift_dense(field, matrix[x], root[x], own, other)
                _shift_dense(field, matrix[y], root[y], other, own)


@hot
def sparse_sweeps(
    starts: Indices,
    columns: Indices,
    entries: Floats,
    diagonal: Floats,
    two_step: bool,
    remainder: Floats,
    root: Floats,
    active: Indices,
    labels: Ints,
    field: Floats,
    totals: Floats,
    schedule: Floats,
    low: float,
    high: float,
    noise: Floats,
    counter: np.uint64,
) -> None:
    """Offer each active state a move, once for each row of `schedule`.

    field[:, i] is M u_i, for the matrix M given by its rows. B is M, or else with `two_step` it is
    M^2, which is never formed. A non-empty `remainder` adds a term of rank one to B:
    remainder[x] remainder[y] to the form of a block that holds x and y.
    """
    k = np.uint64(field.shape[1])
    pulls, flat = totals[SCRATCH], field.reshape(-1)
    for stage in schedule:
        penalty = (low, high, stage[STIFFNESS])
        for x in active:
            first, end = starts[x], starts[x + np.uint32(1)]
            if two_step:
                _gather(columns, entries, first, end, field, root[x], pulls)
            else:
                for i in range(k):
                    pulls[i] = root[x] * field[x, i]
            counter, raw = next_bits(counter)
            bits = np.int64(raw >> np.uint64(1))
            weight, own = root[x] ** 2, np.int64(labels[x])
            temperature = min(stage[TEMPERATURE], stage[TEMPERATURE_PER_MASS] * weight)
            self_form = weight * diagonal[x]
            if len(remainder):
                self_form += remainder[x] ** 2
                for i in range(k):
                    pulls[i] += remainder[x] * totals[REMAINDER, i]
            block = _choose(
                totals, pulls, own, weight, self_form, penalty, temperature, noise, bits
            )
            if block != own:
                labels[x] = block
                if len(remainder):
                    totals[REMAINDER, own] -= remainder[x]
                    totals[REMAINDER, block] += remainder[x]
                for at in range(first, end):
                    flat[columns[at] * k + np.uint64(own)] -= root[x] * entries[at]
                    flat[columns[at] * k + np.uint64(block)] += root[x] * entries[at]


@inlined
def _gather(
    columns: Indices,
    entries: Floats,
    first: Any,
    end: Any,
    field: Floats,
    scale: float,
    pulls: Floats,
) -> None:
    """One row of M @ field, four blocks at a time where it can."""
    k = len(pulls)
    for i in range(0, k - k % LANES, LANES):
        s0, s1, s2, s3 = row_product(columns, entries, first, end, field, k, i)
        pulls[i], pulls[i + 1] = scale * s0, scale * s1
        pulls[i + 2], pulls[i + 3] = scale * s2, scale * s3
    for i in range(k - k % LANES, k):
        total = 0.0
        for at in range(first, end):
            total += entries[at] * field[columns[at], i]
        pulls[i] = scale * total
