"""The assignment of greatest weight: proven where elimination fits, and else searched for.

The search keeps a few local optima. It makes a new one from a fresh start or by disturbing an old
one, and then *fuses* it with another: of the variables on which the two differ, max-product picks
the best states, so that the result has the good parts of both.
"""

import math
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.randomness import Source
from blockmix._runtime import progress
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.exact.heavy import Climber, Values, log_weight
from blockmix._targets.graph.exact.maxima import maximise_exactly
from blockmix._targets.graph.exact.orders import what_fits
from blockmix._targets.graph.model.adjacency import adjacency, restricted
from blockmix._targets.graph.model.checking import Model
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.model.magnitudes import compress, warn_of_round_off
from blockmix._targets.graph.model.naming import Naming
from blockmix._targets.graph.model.simplify import restored_states, simplify
from blockmix._targets.graph.model.timing import OutOfTimeError
from blockmix._targets.graph.queries.conflict import UnsolvableError, refusal
from blockmix._targets.graph.queries.query import Query, conditioned
from blockmix._targets.graph.solution import ImpossibleError, Request

_POPULATION = 8
_SEARCH_SHARE = 0.6  # Of the budget, so that a slower machine ends the same work in time.
_DEFAULT_BITS = 12.0


class Best(NamedTuple):
    """The position of every variable's state. It is `exact` if none is heavier."""

    naming: Naming
    query: Query
    states: Values
    log_weight: float
    exact: bool

    def overview(self) -> list[tuple[str, str]]:
        """The verdict and the figures behind it, as rows of a table."""
        verdict = "proven most probable" if self.exact else "the best found, and NOT proven best"
        return [
            ("verdict", verdict),
            ("variables", self.query.summary(self.naming)),
            ("log weight", f"{self.log_weight:.10g}"),
        ]


def best_assignment(model: Model, query: Query, request: Request) -> Best:
    """Maximise given the evidence, or say which observations are impossible."""
    factors = conditioned(model, query)
    compressed = compress(factors).factors
    try:
        with progress.stage("Simplifying"):
            simplified = simplify(compressed, query.fixed(), request.budget)
        try:
            x, exact = _maximised(simplified.factors, request)
        except ImpossibleError as error:
            around = np.flatnonzero(simplified.free)[error.variables].tolist()
            raise UnsolvableError(around) from None
    except ImpossibleError as error:
        raise refusal(model, query, error, request) from None
    states = restored_states(simplified, x[None, None])[0, 0].astype(np.int16)
    warn_of_round_off(compressed, log_weight(compressed, states))
    return Best(model.naming, query, states, log_weight(factors, states), exact)


def _maximised(factors: Factors, request: Request) -> tuple[Values, bool]:
    x = np.zeros(len(factors.cardinalities), np.int16)
    if not len(x):
        return x, True
    with progress.stage("Ordering the variables"):
        proven, order, _ = what_fits(adjacency(factors), request.budget, request.largest_table)
    if proven.any():
        # Ties fall the same way whatever the seed.
        part, ties = x[proven], Source(np.zeros(1, np.uint64))
        order = (np.cumsum(proven) - 1)[order]
        try:
            maximise_exactly(restricted(factors, proven), order, part, request.budget, ties)
            x[proven] = part
        except ImpossibleError as error:
            raise ImpossibleError(np.flatnonzero(proven)[error.variables].tolist()) from None
        except OutOfTimeError:
            proven[:] = False
    if not proven.all():
        x[~proven] = _searched(restricted(factors, ~proven), request)
    return x, bool(proven.all())


def _searched(factors: Factors, request: Request) -> Values:
    rng, operations = request.rng, _SEARCH_SHARE * request.budget.operations
    cap = math.log2(request.largest_table) if request.largest_table else _DEFAULT_BITS
    climber = Climber(factors, cap, operations, request.budget, rng)
    kept: list[tuple[float, Values]] = []
    with progress.stage("Maximising over blocks", operations) as advance:
        while not kept or not climber.exhausted():
            before = climber.spent
            x = climber.start(relaxed=rng.random() < 0.5)
            score = climber.climb(x)
            if kept:
                _, other = kept[rng.integers(len(kept))]
                y = other.copy()
                if (y != x).any():
                    climber.improve(y, y != x)
                    if (y != other).any():
                        s = climber.climb(y)
                        if s > score:
                            score, x = s, y
                    else:
                        pass
            if all(abs(score - s) > 1e-9 for s, _ in kept):
                kept = sorted([*kept, (score, x)], key=lambda one: -one[0])[:_POPULATION]
            advance(climber.spent - before)
    if log_weight(factors, kept[0][1]) == -math.inf:
        raise InputError(
            "The search met no assignment with mass in the time allowed. That does not prove the "
            "evidence impossible. Raise seconds or largest_table."
        )
    return kept[0][1]
