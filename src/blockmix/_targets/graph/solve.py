"""Inference on a simplified factor graph: exact on the components that fit, sampled on the rest."""

import numpy as np

from blockmix._engine.core.budget import OutOfTimeError
from blockmix._runtime import progress
from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.exact.marginals import solve_exactly
from blockmix._targets.graph.exact.orders import what_fits
from blockmix._targets.graph.model.adjacency import adjacency, restricted
from blockmix._targets.graph.model.factors import Factors, Flags
from blockmix._targets.graph.solution import (
    ImpossibleError,
    LogZ,
    Request,
    Solution,
)


def solve(factors: Factors, request: Request) -> Solution:
    """Raise `ImpossibleError` if elimination finds no mass."""
    d, states = len(factors.cardinalities), int(factors.cardinalities.sum())
    require_memory(
        6.0 * request.chains * request.draws * d,
        f"{request.chains:,} x {request.draws:,} draws of {d:,} variables",
        "Ask for fewer draws.",
    )
    draws = np.zeros((request.chains, request.draws, d), np.int16)
    whole = Solution(
        np.empty(states),
        np.zeros(states),
        np.ones(d),
        True,
        LogZ.exactly(0.0),
        draws,
        np.zeros(d),
        np.zeros((0, 2)),
        (),
        (),
    )
    if d == 0:
        return whole
    exact, order, entries = np.zeros(d, bool), np.zeros(0, np.int64), 0.0
    if request.method in ("auto", "exact"):
        with progress.stage("Ordering the variables"):
            exact, order, entries = what_fits(
                adjacency(factors), request.budget, request.largest_table, request.method == "exact"
            )
    if exact.any():
        order, count = (np.cumsum(exact) - 1)[order], request.chains * request.draws
        try:
            found = solve_exactly(
                restricted(factors, exact), order, entries, count, request.rng, request.budget
            )
        except ImpossibleError as error:
            raise ImpossibleError(np.flatnonzero(exact)[error.variables].tolist()) from None
        except OutOfTimeError:
            if request.method == "exact":
                raise
            return _with_sampled(whole, factors, np.ones(d, bool), request)
        whole.marginals[np.repeat(exact, factors.cardinalities)] = found.marginals
        draws[..., exact] = found.draws.reshape(*draws.shape[:2], len(order))
        whole = whole._replace(log_z=LogZ.exactly(found.log_z))
    return whole if exact.all() else _with_sampled(whole, factors, ~exact, request)


def _with_sampled(whole: Solution, factors: Factors, sampled: Flags, request: Request) -> Solution:
    from blockmix._targets.graph.sampling import sample_marginals  # Exact answers need none of it.

    if request.log_z:
        raise InputError("This model is too wide for an exact ln Z. Raise largest_table.")
    part = sample_marginals(restricted(factors, sampled), request)
    states, variables = np.repeat(sampled, factors.cardinalities), np.flatnonzero(sampled)
    whole.marginals[states], whole.mcse[states] = part.marginals, part.mcse
    whole.rhat[sampled], whole.held[sampled], whole.draws[..., sampled] = (
        part.rhat,
        part.held,
        part.draws,
    )
    doubts = tuple(
        doubt._replace(variables=tuple(variables[list(doubt.variables)].tolist()))
        for doubt in part.doubts
    )
    assert whole.log_z is not None
    log_z = None if part.log_z is None else part.log_z.plus(whole.log_z.value)
    return whole._replace(
        exact=part.exact, log_z=log_z, history=part.history, moves=part.moves, doubts=doubts
    )
