"""Which observations make the evidence impossible."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from blockmix._engine.core.budget import Budget
from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.model.checking import Model
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.model.naming import Evidence
from blockmix._targets.graph.model.propagation import constraints, possible_states
from blockmix._targets.graph.model.simplify import simplify
from blockmix._targets.graph.queries.query import Query, conditioned
from blockmix._targets.graph.solution import ImpossibleError, Request
from blockmix._targets.graph.solve import solve

_SECONDS = 3.0
_LISTED_OBSERVATIONS = 12
_LARGEST_TABLE = 2**20


class UnsolvableError(ImpossibleError):
    """As `ImpossibleError`, where propagating the zeros was not enough to see it."""


def refusal(model: Model, query: Query, proof: ImpossibleError, request: Request) -> InputError:
    """Explain why no assignment has mass.

    Observations are left out for as long as the rest is provably impossible too, so those that are
    named always conflict.
    """
    naming, around, findings = model.naming, proof.variables, query.findings
    budget = Budget(min(_SECONDS, max(request.budget.seconds_left(), 0.1)))
    quick = Request("exact", 1.0, budget, _LARGEST_TABLE, 1, 0, request.rng, None)

    def refutes(variables: list[int]) -> bool:
        part = query._replace(findings={j: findings[j] for j in variables})
        zeros = constraints(conditioned(model, part))
        try:
            if isinstance(proof, UnsolvableError):
                solve(simplify(zeros, part.fixed(), budget).factors, quick)
            else:
                possible_states(zeros, part.fixed(), budget)
        except ImpossibleError:
            return True
        except InputError:  # Too large to decide, so these observations are not ruled out.
            pass
        return False

    fixed = query.fixed()
    involved = [j for j in _within_reach(model.factors, fixed, around) if j in findings]
    involved += [j for j in findings if j not in fixed]
    stretch = len(involved)
    while stretch and involved and not budget.late():
        start = 0
        while start < len(involved) and not budget.late():
            rest = involved[:start] + involved[start + stretch :]
            if refutes(rest):
                involved = rest
            else:
                start += stretch
        stretch //= 2

    if not involved:
        place = f" around {listed([naming.variables[j] for j in around])}" if around else ""
        return InputError(
            f"The model is impossible, with or without evidence: the zeros in its tables{place} "
            "leave no assignment any mass. Check those tables."
        )
    shown = ", ".join(
        f"{quoted(naming.variables[j])} = {naming.finding(j, findings[j])}"
        for j in involved[:_LISTED_OBSERVATIONS]
    )
    if len(involved) > _LISTED_OBSERVATIONS:
        shown += f" and {len(involved) - _LISTED_OBSERVATIONS:,} more"
    which = "this observation" if len(involved) == 1 else "these observations"
    return InputError(
        f"The evidence is impossible: the model gives probability 0 to {shown}"
        f"{' together' * (len(involved) > 1)}{' after the action' * bool(query.forced)}. "
        f"Check {which}."
    )


def _within_reach(factors: Factors, evidence: Evidence, around: list[int]) -> list[int]:
    """The observed variables that `around` includes, or is joined to by unobserved ones."""
    count = len(factors.cardinalities)
    observed = np.zeros(count, np.bool_)
    observed[list(evidence)] = True
    nodes = count + len(factors.table_starts)
    owners = np.repeat(np.arange(count, nodes), np.diff(factors.scope_starts))
    passable = ~observed[factors.scopes]
    links = np.ones(passable.sum(), np.bool_), (factors.scopes[passable], owners[passable])
    _, labels = connected_components(sparse.coo_array(links, shape=(nodes, nodes)), directed=False)
    reached = np.union1d(factors.scopes[np.isin(labels[owners], labels[around])], around)
    return [j for j in reached.astype(np.int64).tolist() if observed[j]]
