"""Inference on a simplified factor graph: exact on the components that fit, sampled on the rest."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from blockmix._engine.core.budget import OutOfTimeError
from blockmix._runtime import progress
from blockmix._runtime.checks import require_memory
from blockmix._runtime.parallel import Workers
from blockmix._targets.graph.exact.marginals import Exact, solve_exactly
from blockmix._targets.graph.exact.orders import OPERATIONS_PER_ENTRY, what_fits
from blockmix._targets.graph.model.adjacency import adjacency, restricted
from blockmix._targets.graph.model.factors import Factors, Flags, Indices
from blockmix._targets.graph.solution import ImpossibleError, Request, Solution, exact_solution

_MIN_LISTED_ENTRIES = 2**26  # Below this, elimination is too quick to look for a cheaper way.
_LISTING_SHARE = 0.5  # Of the budget, so that a slow machine still ends in time.


def solve(factors: Factors, request: Request) -> Solution:
    """Raise `ImpossibleError` if there is proof that no state has mass."""
    d, states = len(factors.cardinalities), int(factors.cardinalities.sum())
    require_memory(
        6.0 * request.chains * request.draws * d,
        f"{request.chains:,} x {request.draws:,} draws of {d:,} variables",
        "Ask for fewer draws.",
    )
    whole, exact = exact_solution(np.empty(states), 0.0, d, request), np.zeros(d, bool)
    if d and request.method in ("auto", "exact"):
        with progress.stage("Ordering the variables"):
            exact, order, entries = what_fits(
                adjacency(factors), request.budget, request.largest_table
            )
        order = (np.cumsum(exact) - 1)[order]
        try:
            whole = _with_part(
                whole, factors, exact, lambda part: _narrow(part, order, entries, request)
            )
        except OutOfTimeError:
            if request.method == "exact":
                raise
            exact[:] = False
    return _with_part(whole, factors, ~exact, lambda part: _wide(part, request))


def _narrow(factors: Factors, order: Indices, entries: float, request: Request) -> Solution:
    """By elimination in this order, unless listing labels is cheaper."""
    if entries > _MIN_LISTED_ENTRIES and (
        found := _listed(factors, OPERATIONS_PER_ENTRY * entries / 2, request)
    ):
        return found
    draws = request.chains * request.draws
    return _solution(
        solve_exactly(factors, order, entries, draws, request.rng, request.budget), request
    )


def _wide(factors: Factors, request: Request) -> Solution:
    from blockmix._targets.graph.sampling import sample_marginals  # Exact answers need none of it.

    budget = request.budget
    if request.method == "exact":
        if found := _listed(factors, budget.operations, request):
            return found
        # This refuses the model, unless it fits in memory and was only thought too slow.
        _, order, entries = what_fits(adjacency(factors), budget, request.largest_table, True)
        draws = request.chains * request.draws
        return _solution(
            solve_exactly(factors, order, entries, draws, request.rng, budget), request
        )
    if request.method == "auto":
        with suppress(OutOfTimeError):
            if found := _listed(
                factors, _LISTING_SHARE * (budget.operations - budget.spent), request
            ):
                return found
    return sample_marginals(factors, request)


def _listed(factors: Factors, operations: float, request: Request) -> Solution | None:
    """By listing every label, if that takes fewer than so many `operations`."""
    from blockmix._targets.graph.sums.exhaustive import list_all, plan_listing

    draws, budget = request.chains * request.draws, request.budget
    if (listing := plan_listing(factors, request.largest_table, draws, operations, budget)) is None:
        return None
    with Workers(request.executor) as workers:
        found = _solution(list_all(listing, draws, request.rng, workers, budget), request)
    found.held[listing.model.held] = 1
    return found


def _solution(found: Exact, request: Request) -> Solution:
    solution = exact_solution(found.marginals, found.log_z, found.draws.shape[1], request)
    solution.draws[:] = found.draws.reshape(solution.draws.shape)
    return solution


def _with_part(
    whole: Solution, factors: Factors, chosen: Flags, solver: Callable[[Factors], Solution]
) -> Solution:
    """Add what `solver` says of the components that are `chosen`. All before them were exact."""
    if not chosen.any():
        return whole
    states, variables = np.repeat(chosen, factors.cardinalities), np.flatnonzero(chosen)
    try:
        part = solver(restricted(factors, chosen))
    except ImpossibleError as error:
        raise ImpossibleError(variables[error.variables].tolist()) from None
    whole.marginals[states], whole.mcse[states] = part.marginals, part.mcse
    whole.rhat[chosen], whole.held[chosen] = part.rhat, part.held
    if chosen.all():  # To pick columns is slow, for many draws.
        whole = whole._replace(draws=part.draws)
    else:
        whole.draws[..., chosen] = part.draws
    doubts = tuple(
        doubt._replace(variables=tuple(variables[list(doubt.variables)].tolist()))
        for doubt in part.doubts
    )
    assert whole.log_z is not None
    log_z = None if part.log_z is None else part.log_z.plus(whole.log_z.value)
    return whole._replace(
        exact=part.exact, log_z=log_z, history=part.history, moves=part.moves, doubts=doubts
    )
