"""Which predictors can stand in for which, worked out at some of the pilot's models."""

from typing import NamedTuple

import numpy as np

from blockmix._engine.core.protocols import Positions
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.parallel import checkpoint
from blockmix._targets.regression.data.reduced import Reduced, products
from blockmix._targets.regression.data.standardized import SINGULAR
from blockmix._targets.regression.moves.flips import Swaps
from blockmix._targets.regression.posterior.evidence import log_factor
from blockmix._targets.regression.target import ModelSpace

_LISTED = 2**13
_ENTRIES_AT_ONCE = 2**17
_NEGLIGIBLE = -7.0


def no_swaps(space: ModelSpace) -> Swaps:
    """The move, with nothing to do."""
    return Swaps(np.zeros(len(space.cardinalities) + 1, np.int64), np.zeros(0, np.int64), 0)


class Flows(NamedTuple):
    """For pairs of terms, the chance that one is in the model, the other is not, and Metropolis
    would exchange them. Terms of several columns are judged by their single columns."""

    firsts: Ints
    seconds: Ints
    chances: Floats

    def by_term(self, d: int) -> Floats:
        """The sum over each term's pairs."""
        terms, chances = np.append(self.firsts, self.seconds), np.tile(self.chances, 2)
        return np.bincount(terms, chances, d).astype(float)


def flows_at(space: ModelSpace, xs: Positions) -> Flows:
    """The mean over these models."""
    included = xs[:, space.owners].astype(bool)
    sizes, parts = included.sum(axis=1), []
    if not sizes.any():
        return Flows(sizes[:0], sizes[:0], np.zeros(0))
    # Smaller models are filled out with column 0, which `real` then masks.
    real = np.arange(sizes.max()) < sizes[:, None]
    members = np.zeros(real.shape, np.int64)
    members[real] = np.nonzero(included)[1]
    grams = _grams(space.data, members) * (real[:, None] & real[..., None])
    inverses = np.linalg.inv(grams + np.eye(sizes.max()) * (~real[..., None] + SINGULAR))
    width = max(_ENTRIES_AT_ONCE // members.size, 64)
    for start in range(0, len(space.owners), width):
        checkpoint()
        others = slice(start, min(start + width, len(space.owners)))
        gains = _gains(space, members, real[..., None], inverses, others)
        model, slot, other = np.nonzero(real[..., None] & (gains > _NEGLIGIBLE))
        chances = np.exp(np.minimum(gains[model, slot, other], 0))
        parts.append((members[model, slot], start + other, chances))
    old, new, flows = map(np.concatenate, zip(*parts, strict=True))
    old, new, d = space.owners[old], space.owners[new], xs.shape[1]
    keys, which = np.unique(np.minimum(old, new) * d + np.maximum(old, new), return_inverse=True)
    return Flows(keys // d, keys % d, np.bincount(which, flows * (old != new)) / len(xs))


def swaps_from(space: ModelSpace, flows: Flows, count: int, rng: np.random.Generator) -> Swaps:
    """List each pair of terms in proportion to its flow."""
    firsts, seconds, chances = flows
    if not chances.any():
        return no_swaps(space)
    times = (chances * (_LISTED / chances.sum()) + rng.random(len(chances))).astype(np.int64)
    ends = np.repeat([firsts, seconds], times, axis=1)
    froms, tos = ends.ravel(), ends[::-1].ravel()
    starts = np.append(0, np.cumsum(np.bincount(froms, minlength=len(space.cardinalities))))
    return Swaps(starts, tos[np.argsort(froms, kind="stable")], count)


def _grams(data: Reduced, members: Ints) -> Floats:
    if len(data.gram):
        return data.gram[members[:, :, None], members[:, None]]
    return np.array([products(data, row, row) for row in members])


def _gains(
    space: ModelSpace, members: Ints, real: np.ndarray, inverses: Floats, others: slice
) -> Floats:
    """For (model, member, other column): what that exchange would add to the log weight."""
    data, prior = space.data, space.data.prior
    across = products(data, members.ravel(), others).reshape(*members.shape, -1) * real
    slopes, with_y = inverses @ across, data.with_y[members][..., None] * real
    coefficients, shares = inverses @ with_y, 1 / inverses.diagonal(0, 1, 2)[..., None]
    unexplained = np.maximum(data.unexplained - with_y.mT @ coefficients, 0)
    pivots = data.squares[others] - (across * slopes).sum(axis=1, keepdims=True)
    crosses = data.with_y[others] - coefficients.mT @ across + slopes * (coefficients * shares)
    pivots = np.maximum(pivots + slopes**2 * shares, SINGULAR)
    after = np.maximum(unexplained + coefficients**2 * shares - crosses**2 / pivots, 0)
    # An exchange keeps the size, so it matters little what g is.
    g, odds = prior.g or prior.rows, data.by_term[space.owners]
    gains = log_factor(prior.rows, 0, after, g, 0) - log_factor(prior.rows, 0, unexplained, g, 0)
    gains += odds[others] - odds[members][..., None]
    return np.where(pivots > 100 * SINGULAR, gains, -np.inf)
