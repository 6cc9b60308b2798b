"""The posterior over models as a `Target`: variable t is 1 if the model has optional term t.

Each fit starts from that of the current model, and a state remembers the log weights that it has
found. Both affect the round-off, so no state is shared between tasks.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._engine.core.protocols import load
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import require_memory
from blockmix._runtime.jit import fused, hot
from blockmix._targets.regression.glm import laplace, newton
from blockmix._targets.regression.glm.newton import ETA, HEIGHT, START, WALD
from blockmix._targets.regression.interface import Regression
from blockmix._targets.regression.posterior.fits import columns_of_terms, scaled
from blockmix._targets.regression.posterior.prior import model_prior

_REMEMBERED = 2**16
_LISTING_STRETCH = 5e7  # Operations between two chances to notice Ctrl-C.
_CURRENT, _FITTED = range(2)


class State(NamedTuple):
    x: NDArray[np.uint8]
    size: Ints  # How many optional columns are members,
    members: Ints  # and which.
    current: Floats  # The log weight.
    keys: Ints  # Of the current model, and of the one in `fit`.
    fit: newton.Fit
    known_keys: Ints  # A hash table, in which a newcomer takes any occupant's place.
    known_weights: Floats


class GlmSpace(NamedTuple):
    """The optional columns of `data` come first, and then those that are always in."""

    data: newton.Data
    law_of_g: laplace.Grid
    starts: Ints  # Term t owns the columns starts[t]:starts[t + 1].
    owners: Ints
    cardinalities: Ints
    by_size: Floats  # As in `ModelPrior`.
    by_term: Floats
    codes: Ints  # A model's key is the exclusive or of its terms' codes and of the last one.
    typical: Floats  # About how many optional columns a model has, for counting operations.

    def new_state(self) -> State:
        members = np.zeros(1, int), np.zeros(len(self.owners), int)
        table = np.zeros(_REMEMBERED, int), np.zeros(_REMEMBERED)
        x, fit = np.zeros(len(self.cardinalities), np.uint8), newton.new_fit(self.data)
        return State(x, *members, np.zeros(1), np.zeros(2, int), fit, *table)

    def width(self) -> float:
        """About how many columns a fit has."""
        return float(self.typical[0] + len(self.data.columns) - len(self.owners))

    def cost(self, variables: Ints) -> float:
        k = self.width()
        return len(self.data.y) * (30 + k * k / 5) + 2 * k**3 / 3 + 500

    def load(self, state: State) -> None:
        state.size[0], state.keys[_CURRENT] = 0, self.codes[-1]
        for column in range(len(self.owners)):
            if state.x[self.owners[column]]:
                state.members[state.size[0]] = column
                state.size[0] += 1
        for t in range(len(state.x)):
            state.keys[_CURRENT] ^= self.codes[t] * state.x[t]
        _settle(self, state)

    def log_weight(self, state: State) -> float:
        return float(state.current[0])

    def change(self, state: State, variables: Ints, values: Ints) -> float:
        return float(weigh(self, state, variables) - state.current[0])

    def commit(self, state: State, variables: Ints, values: Ints, gain: float) -> None:
        state.size[0] = _flipped(self, state, variables, state.members)
        for t in variables:
            state.x[t] ^= 1
            state.keys[_CURRENT] ^= self.codes[t]
        _settle(self, state)


def glm_space(regression: Regression) -> GlmSpace:
    """It keeps one copy of X."""
    X, starts, always = regression.X, regression.starts, regression.always
    require_memory(16.0 * X.size, "A working copy of X", "Screen out some predictors first.")
    order = np.concatenate([columns_of_terms(starts, np.flatnonzero(a)) for a in (~always, always)])
    widths = np.diff(starts)[~always]
    return GlmSpace(
        newton.data_of(scaled(X, order).vectors, regression.y, regression.family),
        laplace.grid(regression.g, len(X)),
        np.append(0, np.cumsum(widths)),
        np.repeat(np.arange(len(widths)), widths),
        np.full(len(widths), 2),
        *model_prior(regression),
        np.random.default_rng(0).integers(2**63, size=len(widths) + 1),
        np.full(1, min(widths.sum() / 2, 10.0)),
    )


@hot
def weigh(space: GlmSpace, state: State, terms: Ints) -> float:
    """The log weight with `terms` flipped. Unless it is recalled, `state.fit` then has its fit."""
    key, fit = state.keys[_CURRENT], state.fit
    for t in terms:
        key ^= space.codes[t]
    place = key % _REMEMBERED
    if state.known_keys[place] == key:
        return float(state.known_weights[place])
    fixed = len(space.data.columns) - len(space.owners)
    k, count, weight = fixed + _flipped(space, state, terms, fit.members[fixed:]), 0, 0.0
    for a in range(fixed):
        fit.members[a] = len(space.data.columns) - 1 - a
    for column in fit.members[fixed:k]:
        owner = space.owners[column]
        if column == space.starts[owner]:
            count, weight = count + 1, weight + space.by_term[owner]
    if newton.fit_model(space.data, fit, k):
        weight += space.by_size[count] + fit.numbers[HEIGHT]
        weight += laplace.evidence(space.law_of_g, k - 1, fit.numbers[WALD])
        state.keys[_FITTED] = key
    else:
        weight, state.keys[_FITTED] = -math.inf, 0
    state.known_keys[place], state.known_weights[place] = key, weight
    return weight


@hot
def _flipped(space: GlmSpace, state: State, terms: Ints, members: Ints) -> int:
    """Write the optional columns that the model would have with `terms` flipped; count them."""
    size = 0
    for a in range(state.size[0]):
        members[size], stays = state.members[a], True
        for t in terms:
            stays &= t != space.owners[members[size]]
        size += stays
    for t in terms:
        for column in range(space.starts[t], space.starts[t + 1 - state.x[t]]):
            members[size], size = column, size + 1
    return size


@fused
def refit(space: GlmSpace, state: State) -> int:
    """Make `state.fit` that of the current model, and return its number of columns."""
    if state.keys[_FITTED] != state.keys[_CURRENT]:
        state.known_keys[state.keys[_CURRENT] % _REMEMBERED] = 0
        _settle(space, state)
    return int(len(space.data.columns) - len(space.owners) + state.size[0])


@fused
def _settle(space: GlmSpace, state: State) -> None:
    state.current[0] = weigh(space, state, state.members[:0])
    if state.keys[_FITTED] == state.keys[_CURRENT]:
        for i in range(len(space.data.y)):
            state.fit.rows[START, i] = state.fit.rows[ETA, i]


def all_log_weights(space: GlmSpace) -> Floats:
    """Bit t of a model's index says whether it has term t."""
    state, logs = space.new_state(), np.empty(2 ** len(space.cardinalities))
    stretch = 1 + int(_LISTING_STRETCH / space.cost(space.starts[:1]))
    with progress.stage("Listing models", len(logs)) as advance:
        for first in range(0, len(logs), stretch):
            _list(space, state, first, end := min(first + stretch, len(logs)), logs)
            advance(end - first)
    return logs


@hot
def _list(space: GlmSpace, state: State, first: int, end: int, logs: Floats) -> None:
    """In the order of a Gray code, so that each fit starts from a neighbour's."""
    for count in range(first, end):
        model = count ^ (count >> 1)
        for t in range(len(state.x)):
            state.x[t] = model >> t & 1
        load(space, state)
        logs[model] = state.current[0]
