"""Paths of many flips that are made on a table of `neighbours`, and only then on the state.

Every model on the way is tallied, with each listed term's probability given the others. If g has a
prior, it is drawn first. For an empirical g or a higher temperature, the table's odds are only
those of a similar law, so nothing is tallied and Metropolis-Hastings corrects the whole path.

A move of this kind has `weights`, a number of `updates`, and a method `walk` that is reversible
for the table's law.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.dispatch import either_way, method
from blockmix._engine.core.protocols import Turn, change, commit
from blockmix._engine.core.randomness import chance, pick
from blockmix._engine.core.tally import SITE
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.lanes import LANES, aligned, padded
from blockmix._targets.regression.algebra.compiling import unsigned
from blockmix._targets.regression.algebra.model import TERMS
from blockmix._targets.regression.algebra.neighbours import (
    BASIS,
    MEMBER,
    PIVOTS,
    PRIORS,
    begin,
    enter,
    usable_pivots,
)
from blockmix._targets.regression.algebra.odds import LAWS, SUMS, fill_odds
from blockmix._targets.regression.data.reduced import STORED_COLUMNS, products, widths
from blockmix._targets.regression.posterior.evidence import NODES, is_integrated
from blockmix._targets.regression.target import PINNED, ModelSpace, State, fill_law_of_g


class Weights(NamedTuple):
    """The posterior on a shortlist of terms, each of which has one column and one lane."""

    terms: Ints
    columns: Ints
    lanes: Ints  # Of each of the target's columns, or -1.
    gram: Floats
    by_lane: Floats  # Two rows: a factor in each term's `ODDS`, and its prior odds.
    by_size: Floats  # The prior odds of each size against the one below.
    g: float  # Unless it is drawn.
    rows: int
    regular: bool
    integrated: bool  # Whether g has a prior.
    tallied: bool
    largest: int  # No model has more columns than this,
    most: int  # and paths keep to those with no more than this.

    def room(self) -> int:
        return (BASIS + self.most) * _stride(self) + LANES

    def flip_cost(self, target: ModelSpace) -> float:
        """The operations in one flip."""
        k = float(target.typical[0])
        return 400 + (int(self.gram.shape[1]) + k) * (k + 12) / 2


class Setting(NamedTuple):
    """What does not change along a path."""

    beta: float
    degrees: int  # Twice the power of the misfit.
    floor: float  # 1 / g
    column_penalty: float  # What a column costs, whatever it explains: 1 / sqrt(1 + g).
    fixed: int  # How many members are not listed.
    surplus: int  # How many more columns than terms they have.


class Path(NamedTuple):
    """Where a path has come to."""

    k: int
    unexplained: float
    weight: float  # Of all that was tallied,
    owed: float  # and of the part that is still in `LAWS`, not in `SUMS`.
    changes: int


_walk = method("walk", inline=False)


@either_way
def follow(move: Any, target: Any, state: State, turn: Turn) -> tuple[int, int]:
    """The `apply` of such a move."""
    weights, beta = move.weights, turn.beta
    terms, tallied = weights.terms, weights.tallied and turn.rung == 0 and beta == 1
    if move.updates == 0 or state.size[0] > weights.most:
        for t in terms[: len(terms) if tallied else 0]:
            turn.tally.sums[SITE, t] += move.updates * state.x[t]
            turn.tally.visits[SITE, t] += move.updates
        return 0, 0
    g, drawn = weights.g, weights.integrated and beta == 1
    if drawn:
        fill_law_of_g(state)
        g = state.law_of_g[pick(turn.source, state.law_of_g[NODES:], 1.0)]
    table, width = (
        aligned(turn.scratch, BASIS + weights.most, _stride(weights)),
        weights.gram.shape[1],
    )
    fixed, unexplained = begin(
        state.addresses[PINNED], table, weights.columns, weights.lanes, width
    )
    for j in range(width):
        table[SUMS, j], table[PRIORS, j] = 0.0, weights.by_lane[1, j]
    for j in range(width if beta != 1 else 0):  # As a branch, the power would always be taken.
        table[PRIORS, j] **= beta
    k = fixed
    for column in state.members[: state.size[0]]:
        if weights.lanes[column] >= 0:
            unexplained -= enter(table, weights.gram, fixed, k, weights.lanes[column])
            k += 1
    degrees, surplus = int(beta * (weights.rows - 1) + 0.5), k - int(state.numbers[TERMS])
    setting = Setting(beta, degrees, 1 / g, 1 / math.sqrt(1 + g), fixed, surplus)
    path = _walk(move, table, setting, k, unexplained, turn)

    count, expected = 0, math.log(misfit(setting, unexplained) / misfit(setting, path.unexplained))
    expected *= degrees / 2
    for j in range(len(terms)):
        t = terms[j]
        if tallied and path.weight:
            turn.tally.sums[SITE, t] += table[SUMS, j] + path.owed * table[LAWS, j]
            turn.tally.visits[SITE, t] += path.weight
        if (table[PIVOTS, j] < MEMBER) != (state.x[t] == 1):
            turn.variables[count], count = t, count + 1
            expected -= math.log(table[PRIORS, j])
    for between in range(min(k, path.k), max(k, path.k)):
        odds = weights.by_size[between + 1 - surplus] * setting.column_penalty
        expected += math.log(odds) * (beta if path.k > k else -beta)
    if count:
        flipped = turn.variables[:count]
        gain = change(target, state, flipped, flipped)
        excess = 0.0 if drawn else min(beta * gain - expected, 0.0)
        if gain == -math.inf or not chance(turn.source, math.exp(excess), 1.0):
            return move.updates, 0
        commit(target, state, flipped, flipped, gain)
    return move.updates, path.changes


@either_way
def _stride(weights: Weights) -> int:
    """The length of the table's rows."""
    return int(weights.gram.shape[1] + (weights.most // LANES + 1) * LANES)


@either_way
def misfit(setting: Setting, unexplained: float) -> float:
    """1 / g + 1 - R^2."""
    return setting.floor + max(unexplained, 0.0)


@either_way
def refresh(
    weights: Weights, table: Floats, setting: Setting, k: int, unexplained: float, owed: float
) -> float:
    """Tally what is `owed` to the last model, `fill_odds` for this one, and return their sum."""
    size = unsigned(k - setting.surplus)
    up = weights.by_size[size + 1] * setting.column_penalty
    down = 1 / (weights.by_size[size] * setting.column_penalty)
    if setting.beta != 1:
        up, down = up**setting.beta, down**setting.beta
    width = weights.gram.shape[1]
    row = PIVOTS if weights.regular else usable_pivots(table, width, k)
    if k >= min(weights.most, weights.largest):
        up = 0.0
    now = misfit(setting, unexplained)
    return fill_odds(
        table, weights.by_lane, row, setting.floor, now, setting.degrees, up, down, owed
    )


def can_list_all(space: ModelSpace) -> bool:
    """Whether a shortlist can take in every term."""
    return len(space.cardinalities) == len(space.owners) <= STORED_COLUMNS


def weights_on(space: ModelSpace, terms: Ints) -> Weights:
    """For those of `terms` that have one column."""
    data, prior = space.data, space.data.prior
    terms = np.sort(terms[widths(data)[terms] == 1])
    columns, count, lanes = space.starts[terms], len(terms), np.full(len(space.owners), -1)
    lanes[columns] = np.arange(count)
    gram = data.gram
    if count < len(lanes) or not len(gram):
        gram = np.zeros((count, padded(count)))
        gram[:, :count] = products(data, columns, columns)
    by_lane = np.ones((2, padded(count)))
    by_lane[1, :count] = np.exp(data.by_term[terms])
    return Weights(
        terms=terms,
        columns=columns,
        lanes=lanes,
        gram=gram,
        by_lane=by_lane,
        by_size=np.concatenate([[1.0], np.exp(np.diff(data.by_size)), [1.0]]),
        g=float(prior.g or prior.rows),
        rows=prior.rows,
        regular=data.regular,
        integrated=is_integrated(prior),
        tallied=bool(prior.g) or is_integrated(prior),
        largest=data.largest,
        most=data.largest,
    )
