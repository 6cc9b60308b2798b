"""Independence proposals: redraw all the uncertain terms at once, as a round saw them.

Each term in turn is drawn from a logistic regression on those before it (Schafer and Chopin, 2013).
One evaluation can then carry the chain between modes that lie many flips apart. The regressions
come in closed form from the round's covariances, by linear discriminant analysis.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from blockmix._engine.core.dispatch import either_way
from blockmix._engine.core.protocols import Positions, Turn, acceptance, change, commit
from blockmix._engine.core.randomness import chance
from blockmix._engine.core.tally import BLOCK
from blockmix._runtime.arrays import Floats, Ints
from blockmix._targets.regression.algebra.model import LOG_WEIGHT
from blockmix._targets.regression.target import ModelSpace, State, weigh_afresh

# No odds are taken to be longer than these. Then no chance underflows, up to a hundred terms.
_LONGEST_ODDS = 1000.0
_STRONGEST_EFFECT = 20.0
_VARIANCE_FLOOR = 0.02  # A term that varies less is not redrawn.
_MAX_TERMS = _PROPOSALS = 36


class Independence(NamedTuple):
    """Make so many `updates` for the terms of `window`, and only then update the state.

    Each proposal is tallied by its chance of acceptance, and the current pattern by the rest.
    """

    window: Ints
    outside: np.ndarray  # Whether each of the target's terms is not in the window.
    odds: Floats  # Of each term, if none of those before it is in.
    effects: Floats  # Entry (a, b): the factor by which term a, if it is in, changes the odds of b.
    tally_weights: Floats  # For each term of the window.
    updates: int

    @property
    def kind(self) -> str:
        return "independence proposals"

    def weighted(self, weights: Floats) -> "Independence":
        return self._replace(tally_weights=weights[self.window])

    def operations(self, target: ModelSpace, rungs: int) -> Floats:
        cost = rungs * self.updates * (25 * len(self.window) + target.cost_afresh())
        return np.full(min(self.updates, 1), cost)

    def room(self, target: ModelSpace) -> int:
        return 4 * len(self.window)

    def apply(self, target: Any, state: State, turn: Turn) -> tuple[int, int]:
        width, fixed, changed, scratch = len(self.window), 0, 0, turn.scratch
        current, proposed = scratch[width : 2 * width], scratch[2 * width : 3 * width]
        sums = scratch[3 * width :]
        for a in range(width):
            current[a], sums[a] = state.x[self.window[a]], 0.0
        for j in state.members[: state.size[0]]:
            if self.outside[target.owners[j]] and target.starts[target.owners[j]] == j:
                turn.values[fixed] = target.owners[j]
                fixed += 1
        here = _walk(self, state, turn, current, False, fixed)[0]
        log_weight = start = state.numbers[LOG_WEIGHT]
        for _ in range(self.updates):
            there, size = _walk(self, state, turn, proposed, True, fixed)
            new = weigh_afresh(state, size)
            if math.isnan(new):
                terms = turn.variables[: _differences(self.window, proposed, state, turn)]
                new = start + change(target, state, terms, terms)
            share = acceptance(new - log_weight, turn.beta, there, here)
            for a in range(width):
                sums[a] += current[a] + share * (proposed[a] - current[a])
            if chance(turn.source, share, 1.0):
                current, proposed, here, log_weight = proposed, current, there, new
                changed += 1
        for a in range(width if turn.rung == 0 else 0):
            turn.tally.sums[BLOCK, self.window[a]] += self.tally_weights[a] * sums[a] / self.updates
            turn.tally.visits[BLOCK, self.window[a]] += self.tally_weights[a]
        terms = turn.variables[: _differences(self.window, current, state, turn)]
        commit(target, state, terms, terms, log_weight - start)
        return self.updates, changed


@either_way
def _walk(
    move: Independence, state: State, turn: Turn, pattern: Floats, drawing: bool, fixed: int
) -> tuple[float, int]:
    """The chance of `pattern`, after drawing it if asked; and the size of its model.

    That model's terms go to `State.terms`, after the `fixed` ones in `Turn.values`.
    """
    width, odds, above, below, size = len(move.window), turn.scratch, 1.0, 1.0, fixed
    for a in range(fixed):
        state.terms[a] = turn.values[a]
    for a in range(width):
        odds[a] = move.odds[a]
    for a in range(width):
        own = min(max(odds[a], 1 / _LONGEST_ODDS), _LONGEST_ODDS)
        included = chance(turn.source, own, 1 + own) if drawing else pattern[a] > 0
        pattern[a], below = included, below * (1 + own)
        if included:
            state.terms[size], size, above = move.window[a], size + 1, above * own
            for b in range(width):
                odds[b] *= move.effects[a, b]
    return above / below, size


@either_way
def _differences(window: Ints, pattern: Floats, state: State, turn: Turn) -> int:
    """List in `turn` the terms that `pattern` would flip, and return how many."""
    count = 0
    for a in range(len(window)):
        if pattern[a] != state.x[window[a]]:
            turn.variables[count] = window[a]
            count += 1
    return count


def no_proposals() -> Independence:
    """The move, with nothing to do."""
    none = np.zeros(0)
    return Independence(none.astype(np.int64), none.astype(bool), none, np.zeros((0, 0)), none, 0)


def fitted_proposals(xs: Positions) -> Independence:
    """For the terms that vary most in `xs`, those that load on the leading modes first."""
    frequencies = xs.sum(axis=0, dtype=np.int32) / len(xs)
    variances = frequencies * (1 - frequencies)
    width = np.clip(np.count_nonzero(variances > _VARIANCE_FLOOR), 1, _MAX_TERMS)
    uncertain = np.argsort(-variances, kind="stable")[:width]
    values = xs[:, uncertain] - frequencies[uncertain]
    covariances = values.T @ values / len(xs)
    order = np.argsort(-(covariances**2).sum(axis=1), kind="stable")
    window, covariances = uncertain[order], covariances[np.ix_(order, order)]
    return proposals_from(xs.shape[1], window, frequencies[window], covariances, _PROPOSALS)


def proposals_from(
    d: int, window: Ints, means: Floats, covariances: Floats, count: int
) -> Independence:
    """Fit the proposal to the moments of a window, among d terms."""
    means, identity = means.clip(0.005, 0.995), np.eye(len(window))
    lower = np.linalg.cholesky(covariances + _VARIANCE_FLOOR * identity)
    spreads, inverse = lower.diagonal()[:, None], solve_triangular(lower, identity, lower=True)
    # Row b: the slopes of term b on those before it, over the variance that they leave.
    slopes = np.tril(-inverse / spreads, -1).clip(-_STRONGEST_EFFECT, _STRONGEST_EFFECT)
    # The prior odds hold halfway between the score's means with the term in and with it out.
    shift = (slopes * covariances).sum(axis=1) * (0.5 - means) / (means * (1 - means))
    logits = np.log(means / (1 - means)) - slopes @ means - shift
    odds, effects = np.exp(logits.clip(-300, 300)), np.exp(np.ascontiguousarray(slopes.T))
    outside = np.ones(d, bool)
    outside[window] = False
    return Independence(
        np.array(window, np.int64), outside, odds, effects, np.ones(len(odds)), count
    )
