"""A birth-and-death process on a shortlist of terms, for data with many candidates.

Each member leaves at rate 1, and each other term enters at the rate that balances this: the ratio
of the weights with and without it. So even a needed predictor is dropped, and whichever term best
fills the gap comes in, as in tempered Gibbs (Zanella and Roberts, 2019). All the rates come from
one pass over the shortlist, which costs far less for each term than a proposal would.

The rates are those of a simpler model, with the shortlist alone, a fixed g and a small ridge. The
process stops at a constant rate, and Metropolis-Hastings corrects the whole path.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.protocols import Turn, change, commit
from blockmix._engine.randomness import chance, pick
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import hot
from blockmix._targets.regression.evidence import multiply_by_fit_ratios
from blockmix._targets.regression.reduced import products, widths
from blockmix._targets.regression.target import ModelSpace, State

_RIDGE = 1e-6
MOST_MEMBERS = 48
# The first rows of the work space. The members' rows of the swept correlations follow.
_PIVOTS, _CROSSES, _RATES, _SPARE, _ROWS = range(5)


class Births(NamedTuple):
    """One path, which is given up after `longest` jumps. Arrays are over the shortlist."""

    terms: Ints
    gram: Floats  # The columns' products, and in a last row those with y.
    odds: Floats  # Of each term's entering, if it changed nothing in the fit.
    misfit: float  # 1 / g + 1 - R^2, with no members.
    rows: int
    stopping: float
    longest: int

    @property
    def kind(self) -> str:
        return "births and deaths"

    def operations(self, target: ModelSpace, rungs: int) -> float:
        k = float(target.typical[0]) + 1
        return rungs * min(k + 2 * k / self.stopping, self.longest) * len(self.terms) * (k + 4)

    def room(self, target: ModelSpace) -> int:
        return (_ROWS + MOST_MEMBERS) * len(self.terms)

    def apply(self, target: Any, state: State, turn: Turn) -> tuple[int, int]:
        if self.longest == 0:
            return 0, 0
        width, work, members, k, misfit = len(self.terms), turn.scratch, turn.values, 0, self.misfit
        rates, log_ratio, a = work[_RATES * width : (_RATES + 1) * width], 0.0, -1
        for j in range(width):
            work[_PIVOTS * width + j] = self.gram[j, j]
            work[_CROSSES * width + j] = self.gram[width, j]
        for j in range(width):
            if state.x[self.terms[j]]:
                if k == MOST_MEMBERS:
                    return 1, 0
                misfit -= _enter(self.gram, work, members, k, j)
                k += 1
        for jump in range(self.longest + 1):
            total = _fill_rates(self.odds, work, members, k, misfit, self.rows)
            if a >= 0:
                log_ratio += math.log(rates[a])
            if chance(turn.source, self.stopping, self.stopping + total):
                break
            if jump == self.longest:
                return 1, 0
            a = pick(turn.source, rates, total)
            if work[_PIVOTS * width + a] < 0:
                misfit += _leave(work, members, k, a, width)
                k -= 1
            else:
                log_ratio -= math.log(rates[a])
                misfit -= _enter(self.gram, work, members, k, a)
                k, a = k + 1, -1
        count = 0
        for j in range(width):
            if (work[_PIVOTS * width + j] < 0) != (state.x[self.terms[j]] == 1):
                turn.variables[count] = self.terms[j]
                count += 1
        terms = turn.variables[:count]
        gain = change(target, state, terms, terms) if count else -math.inf
        if gain > -math.inf and chance(
            turn.source, math.exp(min(turn.beta * gain + log_ratio, 0.0)), 1.0
        ):
            commit(target, state, terms, terms, gain)
            return 1, 1
        return 1, 0


@hot
def _fill_rates(
    odds: Floats, work: Floats, members: Ints, k: int, misfit: float, rows: int
) -> float:
    """Return their sum. A member's pivot is negative: minus its variance inflation."""
    width = len(odds)
    pivots, crosses = work[:width], work[_CROSSES * width :]
    rates, bases = work[_RATES * width : _SPARE * width], work[_SPARE * width :]
    for j in range(width):
        bases[j] = misfit / max(misfit - crosses[j] ** 2 / pivots[j], 1e-12)
        rates[j] = odds[j]
    multiply_by_fit_ratios(rates, bases, rows)
    for j in range(width if k == MOST_MEMBERS else 0):
        rates[j] = 0.0
    for a in range(k):
        rates[members[a]] = 1.0
    total = 0.0
    for j in range(width):
        total += rates[j]
    return total


@hot
def _enter(gram: Floats, work: Floats, members: Ints, k: int, j: int) -> float:
    """Sweep column j in, as member k. Return the fall in the misfit."""
    width = gram.shape[1]
    new = work[(_ROWS + k) * width : (_ROWS + k + 1) * width]
    for c in range(width):
        new[c] = gram[j, c]
    for a in range(k):
        old, multiple = work[(_ROWS + a) * width :], gram[j, members[a]]
        for c in range(width):
            new[c] -= multiple * old[c]
    for a in range(k):
        new[members[a]] = work[(_ROWS + a) * width + j]
    members[k] = j
    return _sweep(work, k, j, width, 1.0)


@hot
def _leave(work: Floats, members: Ints, k: int, j: int, width: int) -> float:
    """Sweep member j out. Return the rise in the misfit."""
    last = work[(_ROWS + k - 1) * width :]
    for a in range(k - 1):
        if members[a] == j:
            members[a], own = members[k - 1], work[(_ROWS + a) * width :]
            for c in range(width):
                own[c], last[c] = last[c], own[c]
    return -_sweep(work, k - 1, j, width, -1.0)


@hot
def _sweep(work: Floats, k: int, j: int, width: int, sign: float) -> float:
    """Pivot on column j, whose row follows those of the k other members."""
    pivots, crosses, own = work[:width], work[_CROSSES * width :], work[(_ROWS + k) * width :]
    reciprocal, cross = 1 / pivots[j], crosses[j]
    for a in range(k):
        other = work[(_ROWS + a) * width :]
        multiple = other[j] * reciprocal
        for c in range(width):
            other[c] -= multiple * own[c]
        other[j] = sign * multiple
    for c in range(width):
        pivots[c] -= own[c] * own[c] * reciprocal
        crosses[c] -= own[c] * (cross * reciprocal)
        own[c] *= reciprocal
    pivots[j], crosses[j], own[j] = -reciprocal, sign * cross * reciprocal, -reciprocal
    return float(cross * cross * reciprocal)


def births_from(space: ModelSpace, terms: Ints, g: float, jumps: float, longest: int) -> Births:
    """Paths of about so many `jumps` on those of `terms` that have one column."""
    data, k = space.data, float(space.typical[0])
    terms = np.sort(terms[widths(data)[terms] == 1])
    columns, size = space.starts[terms], min(round(k), len(data.by_size) - 2)
    gram = products(data, columns, columns) + _RIDGE * np.eye(len(terms))
    logits = data.by_term[terms] + data.by_size[size + 1] - data.by_size[size]
    return Births(
        terms=terms,
        gram=np.ascontiguousarray(np.vstack([gram, data.with_y[columns]])),
        odds=np.exp(logits) / math.sqrt(1 + g),
        misfit=1 / g + data.unexplained,
        rows=data.prior.rows,
        stopping=2 * (k + 1) / jumps,
        longest=longest,
    )
