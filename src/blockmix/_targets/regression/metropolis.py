"""The single-toggle and add/delete/swap Metropolis samplers.

A step needs one uniform number: its leading digits pick the proposal and the rest accept it.
"""

from typing import NamedTuple

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import hot, inlined
from blockmix._targets.regression.factor import (
    Factor,
    Posterior,
    add,
    flip,
    is_member,
    misfit,
    remove,
)
from blockmix._targets.regression.gprior import SINGULAR
from blockmix._targets.regression.ratios import flip_ratios, half_power
from blockmix._targets.regression.tally import Tally, Trace, credit, record


class Metropolis(NamedTuple):
    """Propose to flip a random coordinate or, half the time with `swaps`, to exchange two."""

    swaps: bool

    def advance(
        self, posterior: Posterior, factor: Factor, uniforms: Floats, tally: Tally, trace: Trace
    ) -> None:
        """Make one step for each uniform number."""
        _steps(posterior, factor, self.swaps, uniforms, tally, trace)


@hot
def _steps(
    posterior: Posterior,
    factor: Factor,
    swaps: bool,
    uniforms: Floats,
    tally: Tally,
    trace: Trace,
) -> None:
    size, order, _, _, rows, pivot, cross, _ = factor
    odds, degrees, floor = posterior.size_odds, posterior.degrees, posterior.floor
    d = len(order)
    ratios, work = factor.work[0], factor.work[1]
    current, k = misfit(posterior, factor), size[0]
    stay, due = 0, trace.cursor[1]
    for uniform in uniforms:
        if due == 0:
            record(posterior, factor, trace, 1.0)
            due = trace.thin
        due -= 1
        stay += 1
        if swaps:
            uniform *= 2
        if uniform < 1:
            j, uniform = _pick(uniform, d)
            leaving = -1
            if is_member(pivot[j]):
                uniform, prior = uniform * odds[k], 1.0
            elif pivot[j] > SINGULAR:
                prior = odds[k + 1]
            else:
                continue
            proposed = current - cross[j] ** 2 / pivot[j]
        elif 0 < k < d:
            i, uniform = _pick(uniform - 1, k)
            j, uniform = _pick(uniform, d - k)
            leaving, j, prior = order[i], order[k + j], 1.0
            loading = 0.0
            for row in range(i, k):
                loading -= rows[row, leaving] * rows[row, j]
            share = -1 / pivot[leaving]
            variance = pivot[j] + loading**2 * share
            if not variance > SINGULAR:
                continue
            covariance = cross[j] + loading * cross[leaving] * share
            proposed = current + cross[leaving] ** 2 * share - covariance**2 / variance
        else:
            continue
        if uniform < prior * half_power(current / max(proposed, floor), degrees):
            flip_ratios(posterior, factor, ratios, work, current)
            credit(factor, ratios, tally, float(stay))
            if leaving >= 0:
                remove(factor, leaving)
            if not flip(posterior, factor, j) and leaving >= 0:
                add(posterior, factor, leaving)
            current, k, stay = misfit(posterior, factor), size[0], 0
    flip_ratios(posterior, factor, ratios, work, current)
    credit(factor, ratios, tally, float(stay))
    trace.cursor[1] = due


@inlined
def _pick(uniform: float, count: int) -> tuple[int, float]:
    """A uniform index below `count`, and an independent uniform number from the digits left."""
    index = int(uniform * count)
    return index, uniform * count - index
