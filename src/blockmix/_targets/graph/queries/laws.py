"""The laws that a query asks for: by a kept plan where that is cheap, and else by the long way.

The long way prunes the model, simplifies it, solves what is left and restores the whole.
"""

import math

import numpy as np

from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.exact.orders import what_fits
from blockmix._targets.graph.model.adjacency import adjacency, breadth_first
from blockmix._targets.graph.model.checking import Model
from blockmix._targets.graph.model.magnitudes import compress, warn_of_round_off
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.model.propagation import constraints
from blockmix._targets.graph.model.simplify import (
    Simplified,
    position_type,
    restore,
    simplify,
    without,
)
from blockmix._targets.graph.queries.conflict import UnsolvableError
from blockmix._targets.graph.queries.joints import Law, solve_jointly
from blockmix._targets.graph.queries.plans import (
    MAX_ENTRIES,
    Plan,
    Scaled,
    evaluate,
    make_plan,
    scaled_tables,
)
from blockmix._targets.graph.queries.pruning import Pruned, draw_barren, prune
from blockmix._targets.graph.queries.query import Query, Target, conditioned
from blockmix._targets.graph.solution import ImpossibleError, Request, Solution, exact_solution

# A model with no more entries than this has one plan for all queries: pruning would cost more.
_MAX_UNPRUNED_ENTRIES = 2**15
_NONE = np.zeros(0, np.int64)


def find_laws(model: Model, query: Query, request: Request) -> tuple[Solution, dict[Target, Law]]:
    """A solution whose marginals hold for the targets, and the joint laws among those."""
    planned = _by_plan(model, query, request)
    return (planned, {}) if planned else _at_length(model, query, request)


def _by_plan(model: Model, query: Query, request: Request) -> Solution | None:
    """Which plan is used depends on the query alone, and never on the plans that are kept."""
    fixed, naming, d = query.fixed(), model.naming, len(model.naming.variables)
    soft = len(fixed) < len(query.findings) + len(query.forced)
    if soft or query.joints() or request.draws or request.method not in ("auto", "exact"):
        return None
    held = sorted(fixed)
    states = np.array([fixed[j] for j in held], np.int16)
    if plan := _plan(model, Query({}, query.forced), None, request.largest_table):
        case = np.full(d, -1, np.int16)
        case[held] = states
    elif plan := _plan(model, query, held, request.largest_table):
        case = states
    else:
        return None
    wanted = np.full(d, query.targets is None)
    wanted[[target[0] for target in query.distinct()]] = True
    wanted[held] = False
    laws, log_z = evaluate(plan, wanted.nonzero()[0], case[None])
    if not log_z[0] > -math.inf:
        return None  # The long way finds out why.
    marginals, counts = np.zeros(naming.state_starts[-1]), model.factors.cardinalities
    marginals[wanted.repeat(counts)] = laws[0]
    marginals[naming.state_starts[held] + states] = 1.0
    solution = exact_solution(marginals, float(log_z[0]), d, request)
    return solution._replace(draws=solution.draws.astype(position_type(counts)))


def _plan(
    model: Model, query: Query, held: list[int] | None, largest_table: int | None
) -> Plan | None:
    """For queries that observe the variables `held`, or any at all if that is None."""

    def make() -> Plan | None:
        factors, absent, _ = _pruned(model, query)
        if held is None:
            every = range(len(factors.cardinalities))
            return make_plan(factors, absent, [], every, _MAX_UNPRUNED_ENTRIES, largest_table)
        shared = None  # Scaling large tables for each plan would cost more than the rest of it.
        if len(factors.log_tables) <= MAX_ENTRIES:
            shared = model.plans.find(Scaled, lambda: scaled_tables(model.factors))
        return make_plan(factors, absent, held, [], MAX_ENTRIES, largest_table, shared)

    targets = None if query.targets is None else frozenset(query.targets.values())
    key = held if held is None else tuple(held), frozenset(query.forced), targets, largest_table
    return model.plans.find(key, make)


def _pruned(model: Model, query: Query) -> Pruned:
    factors = conditioned(model, query)
    if query.targets is None:
        return Pruned(factors, _NONE, _NONE)
    return prune(factors, [*query.needed(), *query.forced])


def _at_length(model: Model, query: Query, request: Request) -> tuple[Solution, dict[Target, Law]]:
    with progress.stage("Simplifying"):
        pruned = _pruned(model, query)
        compressed = compress(pruned.factors)
        # A barren variable is in no factor, so fixing it is all that it takes to remove it.
        fixed = query.fixed() | dict.fromkeys(pruned.barren.tolist(), 0)
        whole = simplify(compressed.factors, fixed, request.budget)
    simplified = _without_wide_bystanders(whole, query, request)
    free, places = simplified.free, np.cumsum(simplified.free) - 1
    inner = {t: tuple(int(places[j]) for j in t if free[j]) for t in query.joints()}
    joints = list(dict.fromkeys(joint for joint in inner.values() if len(joint) > 1))
    wanted = [int(places[j]) for target in query.distinct() for j in target if free[j]]
    try:
        part, laws = solve_jointly(simplified.factors, joints, wanted, request)
    except ImpossibleError as error:
        raise UnsolvableError(np.flatnonzero(free)[error.variables].tolist()) from None

    found = dict(zip(joints, laws, strict=True))
    starts = starts_of(simplified.factors.cardinalities)
    for joint in inner.values():
        if len(joint) == 1:
            states = slice(starts[joint[0]], starts[joint[0] + 1])
            found[joint] = Law(part.marginals[states], part.mcse[states])
    found[()] = Law(np.ones(1), np.zeros(1))
    solution = restore(simplified, part if simplified is whole else part._replace(log_z=None))
    if solution.log_z is not None:
        warn_of_round_off(compressed.factors, value := solution.log_z.value)
        if compressed.units:
            log_z = solution.log_z.plus(compressed.expanded(value) - value)
            solution = solution._replace(log_z=log_z)
    if not solution.exact:
        solution.rhat[pruned.barren] = math.nan
    if request.draws:
        draw_barren(conditioned(model, query), pruned, solution.draws, request.rng)
    return solution, {t: _restored(model, simplified, t, found[inner[t]]) for t in inner}


def _without_wide_bystanders(simplified: Simplified, query: Query, request: Request) -> Simplified:
    """A component with no target matters only to ln Z, so it is not worth sampling unasked.

    One with zeros stays, since it may show the evidence to be impossible.
    """
    if query.targets is None or request.log_z or request.draws or not simplified.free.any():
        return simplified
    wanted = np.zeros(len(simplified.free), bool)
    wanted[[j for target in query.targets.values() for j in target]] = True
    graph = adjacency(simplified.factors)
    roots = np.append(
        np.flatnonzero(wanted[simplified.free]), constraints(simplified.factors).scopes
    )
    bystanders = breadth_first(graph, roots)[1] < 0
    if bystanders.any() and request.method in ("auto", "exact"):
        bystanders &= ~what_fits(graph, request.budget, request.largest_table)[0]
    return without(simplified, bystanders) if bystanders.any() else simplified


def _restored(model: Model, simplified: Simplified, target: Target, law: Law) -> Law:
    """The law of the free variables' possible states, as one of all the target's states."""
    possible = [model.naming.part(simplified.possible, j) for j in target]

    def spread(values: Floats) -> Floats:
        whole = np.zeros([len(flags) for flags in possible])
        whole[np.ix_(*possible)] = values.reshape([flags.sum() for flags in possible])
        return whole

    return Law(spread(law.probabilities), spread(law.errors))
