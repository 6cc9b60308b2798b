"""The functions that any round found slow. They stand in for the paper's eigenfunctions.

One that has since become fast stays on the list, since it shows which move is still needed.
"""

import itertools

import numpy as np

from blockmix._engine.adaptation.survey import (
    DRAWS,
    SLOW,
    VARIANCE_FLOOR,
    Modes,
    Survey,
    autocovariance,
)
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.tally import slot_meanings
from blockmix._runtime.arrays import Floats, Ints

_MAX_FUNCTIONS = 64
_MULTIPLIED_MODES = 4
# Products of modes, all together, count for this share of the modes' own variance.
_PRODUCTS_WEIGHT = 0.3


class SlowFunctions:
    """Orthogonal linear functions of the slots, and then products of the first ones found.

    Without the products, flipping everything at once would seem to be all that a nearly symmetric
    model needs. `weights` says how much of the estimates' variance each accounts for.
    """

    def __init__(self, cardinalities: Ints) -> None:
        self._variables, self._states = slot_meanings(cardinalities)
        self._slots, self._directions = np.zeros(0, int), np.zeros((0, 0))
        self._products: _Products | None = None
        self.weights = np.zeros(0)

    def add(self, found: Survey) -> None:
        """Put a round's slow modes first. The earlier functions keep what these do not cover."""
        modes, linear = found.modes, self._directions.shape[1]
        if not len(modes.variances):
            return
        slots = np.union1d(self._slots, modes.slots)
        new, old = (np.zeros((len(slots), count)) for count in (len(modes.variances), linear))
        new[np.searchsorted(slots, modes.slots)] = modes.directions
        old[np.searchsorted(slots, self._slots)] = self._directions
        old -= new @ (new.T @ old)
        left = (old**2).sum(axis=0)
        kept = np.flatnonzero(left > 0.1)[: max(_MAX_FUNCTIONS - new.shape[1], 0)]
        self._slots, self._directions = slots, np.hstack([new, old[:, kept] / np.sqrt(left[kept])])
        weights = [modes.variances, self.weights[kept] * left[kept], self.weights[linear:]]
        if self._products is None:
            self._products = _Products(modes, found.draws)
            count = self._products.mixtures.shape[1]
            weights.append(np.full(count, _PRODUCTS_WEIGHT * modes.variances.sum() / max(count, 1)))
        self.weights = np.concatenate(weights)

    def values(self, xs: Positions) -> Floats:
        """At each state, in units of each function's standard deviation."""
        slots = xs[..., self._variables[self._slots]] == self._states[self._slots]
        linear: Floats = slots @ self._directions
        linear /= np.sqrt(self.weights[: linear.shape[-1]])
        if self._products is None:
            return linear
        return np.concatenate([linear, self._products.values(xs)], axis=-1)

    def gaps(self, draws: Positions) -> Floats:
        """At what rate, per draw, some runs forgot each; infinite if too fast to tell."""
        series = self.values(draws)
        series -= series.mean(axis=(0, 1))
        variances = (series**2).mean(axis=(0, 1)) + VARIANCE_FLOOR
        soon, late = (autocovariance(series, lag) for lag in (1, DRAWS // 2))
        # What is gone by the next draw may be only noise around the slow part.
        left = np.clip(late / np.maximum(soon, 1e-9), (soon / variances).clip(1e-3) ** 3, 0.99)
        return np.where(soon > SLOW * variances, -np.log(left) / (DRAWS // 2 - 1), np.inf)


class _Products:
    """Uncorrelated `mixtures`, with unit variance, of the slow products of the leading modes."""

    def __init__(self, modes: Modes, draws: Positions) -> None:
        self._modes = modes
        self._leading = (modes.directions / np.sqrt(modes.variances))[:, :_MULTIPLIED_MODES]
        self._centre = (draws[..., modes.variables] == modes.states).mean(axis=(0, 1))
        pairs = itertools.combinations_with_replacement(range(self._leading.shape[1]), 2)
        self._pairs = np.array(list(pairs)).T
        self.mixtures = np.eye(self._pairs.shape[1])
        series = self.values(draws[:, DRAWS // 2 :])
        series -= series.mean(axis=(0, 1))
        variances, mixtures = np.linalg.eigh(np.einsum("rta,rtb->ab", series, series))
        variances /= series.shape[0] * series.shape[1]
        real = variances > 5 * VARIANCE_FLOOR
        mixtures = mixtures[:, real] / np.sqrt(variances[real])
        self.mixtures = mixtures[:, autocovariance(series @ mixtures, 1) > SLOW]

    def values(self, xs: Positions) -> Floats:
        slots = xs[..., self._modes.variables] == self._modes.states
        linear = slots @ self._leading - self._centre @ self._leading
        values: Floats = linear[..., self._pairs[0]] * linear[..., self._pairs[1]] @ self.mixtures
        return values
