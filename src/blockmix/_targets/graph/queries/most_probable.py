"""The assignment of greatest weight: proven where elimination fits, and else searched for.

A search redraws its best state in one region, and climbs from there over blocks. It then *fuses*
the two: max-product picks the best states of the variables on which they differ, so that the
result has the good parts of both.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.budget import Budget, OutOfTimeError
from blockmix._engine.core.randomness import Source
from blockmix._runtime import progress
from blockmix._runtime.errors import InputError
from blockmix._runtime.parallel import Workers, seeds
from blockmix._runtime.sharing import in_process
from blockmix._targets.graph.exact.heavy import Climber, Values, log_weight
from blockmix._targets.graph.exact.maxima import maximise_exactly
from blockmix._targets.graph.exact.orders import what_fits
from blockmix._targets.graph.model.adjacency import adjacency, restricted
from blockmix._targets.graph.model.checking import Model
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.model.magnitudes import compress, warn_of_round_off
from blockmix._targets.graph.model.naming import Naming
from blockmix._targets.graph.model.simplify import restored_states, simplify
from blockmix._targets.graph.model.timing import overdue
from blockmix._targets.graph.queries.conflict import UnsolvableError, refusal
from blockmix._targets.graph.queries.query import Query, conditioned
from blockmix._targets.graph.solution import ImpossibleError, Request

_SEARCHES = 4
_IDLE_ROUNDS_PER_VARIABLE = 10  # A search that gains nothing for so long ends early.
_SEARCH_SHARE = 0.4  # Of the budget, so that a slower machine ends the same work in time.
_MAX_BITS = 16.0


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
    """Several independent searches share the work, and then their results are fused."""
    budget, operations = request.budget, _SEARCH_SHARE * request.budget.operations / _SEARCHES
    cap = min(math.log2(request.largest_table or math.inf), _MAX_BITS)
    # Another process has another clock, and its searches may run one after the other.
    local = request.executor is None or in_process(request.executor)
    limit = budget if local else budget.seconds_left() / _SEARCHES
    with Workers(request.executor) as workers:
        starts, shared = seeds(request.rng, _SEARCHES), (factors, cap, operations, limit)
        found = workers.map(_search, starts, *shared, title="Maximising over blocks")
    ranked = sorted((one for one in found if one is not None), key=lambda one: -one[0])
    if not ranked:
        raise OutOfTimeError("The time ran out before the search could begin. Raise seconds.")
    best = ranked[0][1]
    if not budget.late():
        climber = Climber(factors, cap, operations, budget, request.rng)
        for _, other in ranked[1:]:
            if not budget.late():
                climber.improve(best, best != other)
    if log_weight(factors, best) == -math.inf:
        raise InputError(
            "The search met no assignment with mass in the time allowed. That does not prove the "
            "evidence impossible. Raise seconds or largest_table."
        )
    return best


def _search(
    factors: Factors, cap: float, operations: float, limit: Budget | float, seed: int
) -> tuple[float, Values] | None:
    """The best score and state, or None if the time was past before it began."""
    budget = copy.copy(limit) if isinstance(limit, Budget) else Budget(limit)
    if overdue(budget):
        return None
    rng = np.random.default_rng(seed)
    climber = Climber(factors, cap, operations, budget, rng)
    best = climber.start(relaxed=True)
    score, idle, d = climber.climb(best), 0, len(best)
    while not climber.exhausted() and idle < _IDLE_ROUNDS_PER_VARIABLE * d:
        # From a few variables to, in one round of four, all of them.
        region = climber.neighbourhood(d ** rng.uniform(0.4, 1.2))
        x = np.where(region, climber.start(relaxed=rng.random() < 0.5), best)
        if (found := climber.climb(x, patience=2)) < score:
            x, best, found = best, x, score
        if (x != best).any() and not budget.late():
            found = climber.improve(x, x != best)
        idle = 0 if found > score + 1e-12 * abs(score) else idle + 1
        best, score = x, found
    return score, best
