"""A table of what flipping each column of a shortlist would do to the fit, for O(k) a column.

The table has a lane for each listed column, `width` in all, and a row for each vector of an
orthonormal basis of the model's span. A column's lane holds its coordinates or, if it is a member,
minus its dual (see `basis`). Then one formula serves both: a flip changes the residual sum of
squares by ``-cross ** 2 / pivot``. The members' own coordinates wait in the lanes from `width` on.

Members that are not listed are *fixed*. They take the first rows and never leave, so the first
lanes from `width` on hold their duals instead.
"""

import math

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import fused
from blockmix._runtime.lanes import (
    LANES,
    load,
    repeat,
    short_loops,
    store,
    total,
    where_below,
)
from blockmix._targets.regression.algebra.compiling import signed, unsigned
from blockmix._targets.regression.algebra.model import pinned_at
from blockmix._targets.regression.data.reduced import product
from blockmix._targets.regression.data.standardized import SINGULAR

# The table's first rows. A PIVOT is the variance that the members leave, and a CROSS the covariance
# with y that they leave; for a member, minus its variance inflation, and its coefficient. PRIORS
# are the prior odds of each flip. MEMBERS lists the members' lanes. _USABLE and _DUAL are work
# space, and the rows from FREE up to BASIS are for other modules.
PIVOTS, CROSSES, PRIORS, MEMBERS, _USABLE, _DUAL, _PEAKS, FREE = range(8)
BASIS = FREE + 5
# Duals keep the round-off of their greatest lengths so far, whose squares _PEAKS has, negated.
# Above this inflation, a dual is refined before it is used.
_MAX_UNREFINED_INFLATION = 1e4
MEMBER = -0.5  # A member's pivot is below this, and round-off brings no other one near it.


@fused
def begin(address: int, table: Floats, columns: Ints, lanes: Ints, width: int) -> tuple[int, float]:
    """Start from the fixed members of the model at `address`: those whose `lanes` are negative.

    Return their number, and what they leave unexplained.
    """
    data, basis, _ = pinned_at(address)
    k, unexplained = 0, data.unexplained
    for a in range(basis.size[0]):
        if lanes[basis.order[a]] < 0:
            table[MEMBERS, k] = basis.order[a]
            k += 1
    for lane in range(width + k):
        j = _column(table, columns, width, lane)
        table[PIVOTS, lane] = data.squares[unsigned(j)] if j >= 0 else 0.0
        table[CROSSES, lane] = data.with_y[unsigned(j)] if j >= 0 else 0.0
    for a in range(k):
        for lane in range(width + k):
            j, own = _column(table, columns, width, lane), unsigned(table[MEMBERS, a])
            table[BASIS + a, lane] = product(data, own, unsigned(j)) if j >= 0 else 0.0
        pivot = max(table[PIVOTS, width + a], 1e-16)
        unexplained -= _extend(table, table, BASIS + a, a, width + a, width + k)
        for row in range(BASIS, BASIS + a):
            table[row, width + a] = 0.0
        table[BASIS + a, width + a], table[PIVOTS, width + a] = -1 / math.sqrt(pivot), -1 / pivot
    for a in range(k):
        table[MEMBERS, a] = width + a
    store(table, _PEAKS, 0, repeat(0.0))
    return k, unexplained


@fused
def _column(table: Floats, columns: Ints, width: int, lane: int) -> int:
    """The listed or fixed column in a lane, or -1 in the padding."""
    if lane >= width:
        return signed(table[MEMBERS, unsigned(lane - width)])
    return signed(columns[unsigned(lane)]) if lane < len(columns) else -1


@fused
def _extend(table: Floats, products: Floats, row: int, k: int, j: int, end: int) -> float:
    """Append the basis vector that lane j adds to the first k, given a `row` of its `products`.

    Return the fall in the residual sum of squares.
    """
    scale = 1 / math.sqrt(max(table[PIVOTS, unsigned(j)], 1e-16))
    response, at = table[CROSSES, unsigned(j)] * scale, 0
    peaks = load(table, _PEAKS, 0)
    while at < end:
        pivots = load(table, PIVOTS, at)
        new = where_below(pivots, repeat(MEMBER), repeat(0.0), load(products, row, at))
        for a in range(BASIS, BASIS + k):
            new = new - repeat(table[unsigned(a), unsigned(j)]) * load(table, a, at)
        new = new * repeat(scale)
        store(table, BASIS + k, at, new)
        pivots = pivots - new * new
        peaks = where_below(pivots, peaks, pivots, peaks)
        store(table, PIVOTS, at, pivots)
        store(table, CROSSES, at, load(table, CROSSES, at) - new * repeat(response))
        at += LANES
    store(table, _PEAKS, 0, peaks)
    return float(response * response)


@fused
def _slope(table: Floats, k: int, member: int, j: int) -> float:
    """The coefficient of a member in the regression of lane j on all k."""
    short_loops()
    slope = 0.0
    for a in range(BASIS, BASIS + k):
        slope -= table[unsigned(a), unsigned(member)] * table[unsigned(a), unsigned(j)]
    return slope


@fused
def enter(table: Floats, gram: Floats, fixed: int, k: int, j: int) -> float:
    """Add lane j to k members. Return the fall in the residual sum of squares."""
    width, lane, new = gram.shape[1], unsigned(j), unsigned(BASIS + k)
    pivot, cross, at = max(table[PIVOTS, lane], 1e-16), table[CROSSES, lane], 0
    fall, slot = _extend(table, gram, j, k, j, width), unsigned(width + k)
    while at < k:
        store(table, new, width + at, repeat(0.0))
        at += LANES
    for dual in range(width, width + fixed):
        slope = _slope(table, k, dual, j)
        table[new, unsigned(dual)] = slope / math.sqrt(pivot)
        table[PIVOTS, unsigned(dual)] -= slope * slope / pivot
    for a in range(BASIS, BASIS + k):
        table[unsigned(a), slot], table[unsigned(a), lane] = table[unsigned(a), lane], 0.0
    table[new, slot], table[new, lane] = math.sqrt(pivot), -1 / math.sqrt(pivot)
    table[PIVOTS, lane], table[CROSSES, lane] = -1 / pivot, cross / pivot
    table[_PEAKS, 0] = min(table[_PEAKS, 0], -1 / pivot)
    table[MEMBERS, unsigned(k)], table[PRIORS, lane] = j, 1 / table[PRIORS, lane]
    return fall


@fused
def leave(table: Floats, width: int, fixed: int, k: int, j: int) -> float:
    """Remove lane j from k members. Return the rise in the residual sum of squares.

    It reflects the dual onto the last basis vector, and drops that.
    """
    lane, last, slot, at = unsigned(j), BASIS + k - 1, k - 1, 0
    while table[MEMBERS, unsigned(slot)] != j:
        slot -= 1
    inflation, coefficient = 0.0, table[CROSSES, lane]
    for a in range(k):
        table[_DUAL, a] = table[unsigned(BASIS + a), lane]
    if total(load(table, _PEAKS, 0)) < -_MAX_UNREFINED_INFLATION:
        _refine(table, width, fixed, k, slot)
    for a in range(k):
        inflation += table[_DUAL, a] * table[_DUAL, a]
    tip = table[_DUAL, unsigned(k - 1)]
    length, share = math.copysign(math.sqrt(inflation), tip), 1 / inflation
    scale = 1 / (inflation + length * tip)
    while at < width + k:
        along, squares = repeat(0.0), repeat(0.0)
        for a in range(k):
            along = along + repeat(table[_DUAL, a]) * load(table, BASIS + a, at)
        multiple = (along + repeat(length) * load(table, last, at)) * repeat(scale)
        for a in range(k - 1):
            entries = load(table, BASIS + a, at) - repeat(table[_DUAL, a]) * multiple
            store(table, BASIS + a, at, entries)
            squares = squares - entries * entries
        # Subtracting from a large inflation would leave its round-off behind.
        pivots, freed = load(table, PIVOTS, at), along * repeat(share)
        pivots = where_below(pivots, repeat(MEMBER), squares, pivots + along * freed)
        store(table, PIVOTS, at, pivots)
        store(table, CROSSES, at, load(table, CROSSES, at) - freed * repeat(coefficient))
        at += LANES
    own, moved = unsigned(width + slot), unsigned(width + k - 1)
    for a in range(BASIS, last):
        table[unsigned(a), lane] = table[unsigned(a), own]
        table[unsigned(a), own] = table[unsigned(a), moved]
    table[MEMBERS, unsigned(slot)] = table[MEMBERS, unsigned(k - 1)]
    table[PIVOTS, lane], table[CROSSES, lane] = share, coefficient * share
    table[PRIORS, lane] = 1 / table[PRIORS, lane]
    return float(coefficient * coefficient * share)


@fused
def _refine(table: Floats, width: int, fixed: int, k: int, slot: int) -> None:
    """Make the product of `_DUAL` with the member in `slot` -1 again, and with the others 0."""
    at = 0
    while at < k:
        products = repeat(0.0)
        for a in range(k):
            products = products + repeat(table[_DUAL, a]) * load(table, BASIS + a, width + at)
        store(table, _USABLE, at, products)
        at += LANES
    table[_USABLE, unsigned(slot)] += 1
    for other in range(fixed, k):
        lane, excess = unsigned(table[MEMBERS, unsigned(other)]), table[_USABLE, unsigned(other)]
        for a in range(k):
            table[_DUAL, a] += excess * table[unsigned(BASIS + a), lane]


@fused
def exchange_rise(table: Floats, k: int, old: int, new: int) -> float:
    """The rise in the residual sum of squares if lane `new` took the place of member `old`."""
    leaving, entering, slope = unsigned(old), unsigned(new), _slope(table, k, old, new)
    share, coefficient = -1 / table[PIVOTS, leaving], table[CROSSES, leaving]
    pivot = table[PIVOTS, entering] + slope * slope * share
    cross = table[CROSSES, entering] + slope * coefficient * share
    return float(coefficient**2 * share - cross**2 / pivot) if pivot > SINGULAR else math.inf


@fused
def usable_pivots(table: Floats, width: int, k: int) -> int:
    """A row of the pivots, with 0 for any column that would inflate a member's variance too far."""
    lowest, singular, at = repeat(1.0), repeat(SINGULAR), 0
    while at < width:
        pivots = load(table, PIVOTS, at)
        store(table, _USABLE, at, pivots)
        lowest = where_below(singular, pivots, where_below(pivots, lowest, pivots, lowest), lowest)
        at += LANES
    # A new column multiplies no inflation by more than the reciprocal of its pivot.
    greatest = total(repeat(1.0) / lowest)
    for a in range(k):
        member = unsigned(table[MEMBERS, unsigned(a)])
        inflation = -table[PIVOTS, member]
        at = 0 if inflation * greatest * SINGULAR >= 1 else width
        while at < width:
            slopes, pivots = repeat(0.0), load(table, _USABLE, at)
            for row in range(BASIS, BASIS + k):
                slopes = slopes + repeat(table[unsigned(row), member]) * load(table, row, at)
            room = repeat(1 / SINGULAR - inflation) * pivots
            kept = where_below(slopes * slopes, room, pivots, repeat(0.0))
            store(table, _USABLE, at, where_below(singular, pivots, kept, pivots))
            at += LANES
    return _USABLE
