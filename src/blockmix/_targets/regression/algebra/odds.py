"""The odds of every flip in a table of `neighbours`, for a fixed g and without a logarithm.

A flip multiplies the weight by its prior odds, and by the factor by which the *misfit*
1 / g + 1 - R^2 falls, to the power degrees / 2. Repeated squaring gives that power on whole lanes.
"""

import math

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import fused
from blockmix._runtime.lanes import (
    LANES,
    load,
    repeat,
    root,
    store,
    total,
    where_below,
)
from blockmix._targets.regression.algebra.neighbours import CROSSES, FREE, MEMBER, PRIORS
from blockmix._targets.regression.data.standardized import SINGULAR

# Rows of the table: each column's ODDS of entering, times its speed; their TOTALS by place in the
# lanes; the LAWS of being a member, given the others; and SUMS of earlier laws.
ODDS, TOTALS, LAWS, SUMS = range(FREE, FREE + 4)
_OVERFLOW = 1e200


@fused
def fill_odds(
    table: Floats,
    speeds: Floats,
    row: int,
    floor: float,
    misfit: float,
    degrees: int,
    up: float,
    down: float,
    credit: float,
) -> float:
    """Add `credit` times the old laws to the sums, work out the new ones, and sum the odds.

    The pivots are in `row`. No misfit is below `floor`. Any column that enters multiplies the
    weight by `up` too, and any that leaves by `down`.
    """
    width, zero, one, member = speeds.shape[1], repeat(0.0), repeat(1.0), repeat(MEMBER)
    reference, least, top, again = misfit, repeat(SINGULAR if up else math.inf), 1, False
    while 4 * top <= degrees:
        top *= 2
    while True:
        totals, at = zero, 0
        while at < width:
            pivots, crosses = load(table, row, at), load(table, CROSSES, at)
            after, lowest = repeat(misfit) * pivots - crosses * crosses, repeat(floor) * pivots
            after = where_below(pivots, member, after, where_below(after, lowest, lowest, after))
            bases = repeat(reference) * pivots / after
            ratios, bit = bases if degrees > 1 else one, top >> 1
            while bit:
                ratios = ratios * ratios
                if degrees >> 1 & bit:
                    ratios = ratios * bases
                bit >>= 1
            if degrees & 1:
                ratios = ratios * root(bases)
            sizes = where_below(pivots, member, repeat(down), repeat(up))
            ratios = ratios * (load(table, PRIORS, at) * sizes)
            ratios = where_below(ratios, repeat(_OVERFLOW), ratios, repeat(_OVERFLOW))
            entering = where_below(least, pivots, ratios, zero)
            odds = load(speeds, 0, at) * entering
            if credit:
                sums = load(table, SUMS, at) + repeat(credit) * load(table, LAWS, at)
                store(table, SUMS, at, sums)
            store(table, ODDS, at, odds)
            store(table, LAWS, at, where_below(pivots, member, one, entering) / (one + ratios))
            totals = totals + odds
            at += LANES
        store(table, TOTALS, 0, totals)
        whole, credit = total(totals), 0.0
        if whole < 1e-10 * _OVERFLOW or again:
            return float(whole)
        # Some column is sure to enter, so only the ratios of the odds matter. Scale them down.
        again = True
        for j in range(width):
            if table[row, j] > SINGULAR:
                flipped = max(misfit - table[CROSSES, j] ** 2 / table[row, j], floor)
                reference = min(reference, flipped * math.exp(400 / degrees))
