"""Plans that answer any number of cases, for models whose elimination costs less than planning it.

A plan depends on which variables are observed, and not on their states: those are simply held.
A variable that only some cases observe gets a *finding*: a further held variable, whose state is
the observed one or else "none", and whose table rules out the other states.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import hot
from blockmix._targets.graph.exact.buckets import STATES, Buckets, lay_out
from blockmix._targets.graph.exact.elimination import Tables, ascend, descend, scale_tables
from blockmix._targets.graph.exact.greedy import LEAST_WEIGHTED_FILL, Heuristic, greedy_order
from blockmix._targets.graph.exact.heavy import log_weight
from blockmix._targets.graph.model.adjacency import adjacency, compacted
from blockmix._targets.graph.model.factors import Factors, Indices, extended, some_factors
from blockmix._targets.graph.model.magnitudes import has_huge
from blockmix._targets.graph.model.naming import starts_of

Values = NDArray[np.int16]

# Beyond so many entries in a plan's tables, simplifying each case first is worth its cost.
MAX_ENTRIES = 2**19
# Of variables and their places in factors. Planning is not timed, so it must be brief.
_MAX_SIZE = 2**15
# A bucket with no law to give is skipped by the descent, or passed on the way to another.
_SKIPPED, _PASSED = -2, -1


class Plan(NamedTuple):
    """Its `columns` are the variables that a case sets: the held ones, and then the findings."""

    layout: Buckets
    tables: Tables
    constants: Factors  # Those with no free variable, scaled like the tables.
    shift: float  # What scaling took off ln Z.
    columns: Indices
    places: Indices  # Each variable's bucket, or -1.
    parents: Indices
    room: int
    operations: float  # For each case.
    nbytes: int  # But for tables that it shares.


class Scaled(NamedTuple):
    """The tables as elimination takes them. Plans for parts of one model can share these."""

    weights: Floats
    logs: Floats
    starts: Indices  # Of each table, in order, as are the rest.
    shifts: Floats
    least: Floats

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


def scaled_tables(factors: Factors) -> Scaled | None:
    """None if there are huge log weights, which need more care."""
    if has_huge(factors):
        return None
    logs, shifts, least = scale_tables(factors)
    starts, users = np.unique(factors.table_starts, return_index=True)
    return Scaled(np.exp(logs), logs, starts, shifts[users], least[users])


def make_plan(
    factors: Factors,
    absent: Indices,
    always: Sequence[int],
    sometimes: Sequence[int],
    most_entries: int,
    largest_table: int | None,
    shared: Scaled | None = None,
) -> Plan | None:
    """For cases that observe some variables `always` and others `sometimes`, or None if too dear.

    The `absent` variables are in no factor. Tables can be `shared` if none is observed `sometimes`.
    """
    counts, d = factors.cardinalities, len(factors.cardinalities)
    widths = counts[list(sometimes)].tolist()
    size = d + len(factors.scopes)
    if size > _MAX_SIZE or size + sum(width**2 for width in widths) > most_entries:
        return None
    free = counts > 1
    free[absent] = free[list(always)] = False
    cap = math.log2(min(most_entries, largest_table or most_entries))
    order = greedy_order(adjacency(factors), free, Heuristic(LEAST_WEIGHTED_FILL, np.zeros(d), cap))
    if len(order.variables) < free.sum() or np.exp2(order.bits).sum() > most_entries:
        return None
    rules = {n: np.where(np.eye(n + 1, n), 0.0, -math.inf) for n in set(widths)}
    for rule in rules.values():
        rule[-1] = 0.0  # For "none".
    findings = [([d + i, j], rules[widths[i]]) for i, j in enumerate(sometimes)]
    if not shared:
        factors = extended(compacted(factors), [width + 1 for width in widths], findings)
    if (scaled := shared or scaled_tables(factors)) is None:
        return None
    own = scaled.starts.searchsorted(factors.table_starts)
    places = np.full(len(factors.cardinalities), -1)
    places[order.variables] = np.arange(len(order.variables))
    inside = np.diff(starts_of(places[factors.scopes] >= 0)[factors.scope_starts]) > 0
    layout = lay_out(some_factors(factors, inside), order.variables, keep_tables=True)
    return Plan(
        layout=layout,
        tables=Tables(scaled.weights, scaled.least[own[inside]], scaled.logs, 1.0),
        constants=some_factors(factors._replace(log_tables=scaled.logs), ~inside),
        shift=float(scaled.shifts[own].sum()),
        columns=np.array([*always, *range(d, d + len(widths))], np.int64),
        places=places,
        parents=layout.parents(),
        room=layout.room,
        operations=sum(layout.operations()) + 5.0 * len(factors.scopes),
        nbytes=sum(a.nbytes for a in (*layout, places, own)) + (0 if shared else scaled.nbytes),
    )


def evaluate(plan: Plan, wanted: Indices, cases: Values) -> tuple[Floats, Floats]:
    """For each case, the marginals of the distinct `wanted` variables side by side, and ln Z.

    A case has a state for each column, or -1 for none. The marginals of a held variable are left
    at 1. Those of an impossible case mean nothing, and its ln Z is -inf.
    """
    starts = starts_of(plan.constants.cardinalities[wanted])
    laws, log_z = np.ones((len(cases), starts[-1])), np.empty(len(cases))
    # Where each bucket's law goes, with a spare place for the wanted variables that have none.
    outlets = np.full(len(plan.parents) + 1, _SKIPPED)
    outlets[plan.places[wanted]] = starts[:-1]
    x, scratch = np.zeros(len(plan.places), np.int64), np.empty(plan.room)
    spare = np.empty(plan.constants.cardinalities.max())
    _evaluate(plan, outlets, cases, x, scratch, spare, laws, log_z)
    return laws, log_z


@hot
def _evaluate(
    plan: Plan,
    outlets: Indices,
    cases: Values,
    x: Indices,
    scratch: Floats,
    spare: Floats,
    laws: Floats,
    log_z: Floats,
) -> None:
    layout, count = plan.layout, len(plan.parents)
    for b in range(count):  # The descent goes only where it leads to something wanted.
        if outlets[b] != _SKIPPED and plan.parents[b] >= 0:
            outlets[plan.parents[b]] = max(outlets[plan.parents[b]], _PASSED)
    for case in range(len(cases)):
        for column, j in enumerate(plan.columns):
            state = cases[case, column]
            x[j] = state if state >= 0 else plan.constants.cardinalities[j] - 1
        total = math.nan
        for logs in range(2):
            if math.isnan(total):
                total = ascend(layout, plan.tables, x, scratch, 0, count, logs > 0)
        log_z[case] = total + log_weight(plan.constants, x) + plan.shift
        for b in range(count - 1 if log_z[case] > -math.inf else -1, -1, -1):
            if outlets[b] != _SKIPPED:
                descend(layout, scratch, b, spare)
            if outlets[b] >= 0:
                states, mass = layout.buckets[b, STATES], 0.0
                for state in range(states):
                    mass += spare[state]
                for state in range(states):
                    laws[case, outlets[b] + state] = spare[state] / mass
