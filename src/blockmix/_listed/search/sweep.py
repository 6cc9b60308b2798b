"""Algorithm 1: the best two-block partition among the threshold cuts of one eigenfunction."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._listed.algebra.operator import Indices, operator_of, rows_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.objectives import TraceObjective
from blockmix._listed.partition.scoring import cost_of
from blockmix._listed.search.problem import AnyProblem, Scored, best_of
from blockmix._listed.spectrum.cuts import cut_overlaps, either_side
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError, warn
from blockmix._runtime.jit import compiled

_TIE = 1e-9
_ROUND_OFF = 1e-13
_WORK = 2e9  # Entries of P, times exact evaluations.


class _Cuts(NamedTuple):
    """The states in order; for each cut, the mass on either side and whether it may be used."""

    order: Ints
    inside: Floats
    outside: Floats
    allowed: NDArray[np.bool_]


def threshold_sweep(chain: Chain, problem: AnyProblem, vector: Floats) -> list[Scored]:
    """The best cut of vector / sqrt(pi), and the cut with the least rounding error.

    One pass gives F, H or the relaxation time for every cut. For the other objectives that pass
    gives lower bounds, and cuts are scored in their order until none is left that could win.
    """
    objective, operator = problem.objective, operator_of(chain)
    cuts = _cuts(chain, problem, vector / operator.root)
    if isinstance(objective, TraceObjective):
        best = _least_trace(chain, objective, cuts)
    else:
        # With two blocks, Tr(Q P) is the lumped chain's only other eigenvalue.
        moduli = np.where(cuts.allowed, np.abs(_cut_traces(chain, cuts, 1)), np.inf)
        tied = np.flatnonzero(moduli <= moduli.min() + _ROUND_OFF)
        labels = _cut(cuts.order, int(tied[_cut_traces(chain, cuts, 2)[tied].argmin()]))
        best = Scored(cost_of(chain, objective, labels), labels)
    # The sweep's guarantee comes from the cut that rounds the eigenfunction best.
    overlaps = np.where(cuts.allowed, cut_overlaps(chain.pi, vector, cuts.order), -1)
    closest = _cut(cuts.order, int(overlaps.argmax()))
    if np.array_equal(closest, best.labels):
        return [best]
    return [best, Scored(cost_of(chain, objective, closest), closest)]


def _cut_traces(chain: Chain, cuts: _Cuts, power: int) -> Floats:
    """Tr(Q P^power) for every cut."""
    operator, (order, inside, outside, _) = operator_of(chain), cuts
    rows = (*rows_of(operator.matrix), operator.root)
    rising = _prefix_forms(*rows, order, power)[:-1]
    falling = _prefix_forms(*rows, order[::-1].copy(), power)[-2::-1]
    # Working from the lighter side avoids a difference of nearly equal numbers.
    light, heavy = np.minimum(inside, outside), np.maximum(inside, outside)
    return np.asarray((np.where(inside <= outside, rising, falling) / light - light) / heavy)


def _least_trace(chain: Chain, objective: TraceObjective, cuts: _Cuts) -> Scored:
    order, inside, outside, allowed = cuts
    local = _cut_traces(chain, cuts, objective._power)
    # Jensen's inequality: the penalty of the mean is at most the mean penalty.
    lower = np.where(allowed, objective._penalty(np.minimum(local, 1)), np.inf)
    spread = np.sqrt(inside * outside)
    best, evaluations = Scored(np.inf, order), 0
    with progress.stage("Sweeping the cuts"):
        while lower[cut := int(lower.argmin())] < best.cost - _ROUND_OFF * objective._peak:
            if evaluations * chain.P.nnz > _WORK:
                warn(f"The sweep scored only the {evaluations:,} most promising cuts.")
                break
            labels = _cut(order, cut)
            trace = cost_of(chain, objective, labels)
            best, evaluations = best_of([best, Scored(trace, labels)]), evaluations + 1
            if not objective._local:
                # Moving mass w changes the norm of f(P)^(1/2) 1_S by at most sqrt(f(1) w).
                moved = np.abs(inside - inside[cut]) + _ROUND_OFF
                norms = np.sqrt(trace) * spread[cut] - np.sqrt(objective._peak * moved)
                lower = np.maximum(lower, (np.maximum(norms, 0) / spread) ** 2)
            lower[cut] = np.inf
    return best


def _cut(order: Ints, last: int) -> Ints:
    labels = np.ones(len(order), np.int16)
    labels[order[: last + 1]] = 0
    return labels


def _cuts(chain: Chain, problem: AnyProblem, values: Floats) -> _Cuts:
    order = np.argsort(values, kind="stable")
    ranked = values[order]
    inside, outside = either_side(chain.pi[order])
    # Tied values stay on one side, so the order of the states cannot matter.
    allowed = np.diff(ranked) > _TIE * np.maximum(np.abs(ranked[1:]), 1)
    low, high = problem.search_limits
    allowed &= (np.minimum(inside, outside) >= low) & (np.maximum(inside, outside) <= high)
    if not allowed.any():
        raise InputError(
            f"No threshold cut of the bottom eigenfunction has masses from {low:.3g} to "
            f"{high:.3g}. Drop the band (mass=None, --unbalanced) or use the method 'auto'."
        )
    return _Cuts(order, inside, outside, allowed)


@compiled
def _prefix_forms(
    starts: Indices, columns: Indices, entries: Floats, root: Floats, order: Ints, power: int
) -> Floats:
    """<1_S, P^power 1_S> for each prefix S of `order`."""
    image, forms, total = np.zeros(len(root)), np.empty(len(root)), 0.0
    for position, x in enumerate(order):
        before = image[x]
        for at in range(starts[x], starts[x + 1]):
            y, step = columns[at], entries[at] * root[x]
            if power == 2:
                total += step * (2 * image[y] + step)
            image[y] += step
        if power == 1:
            total += root[x] * (before + image[x])
        forms[position] = total
    return forms
