"""Which observations make the evidence impossible."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime import clock
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.model.checking import Model
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.model.naming import Evidence

_SECONDS = 3.0
_LISTED_OBSERVATIONS = 12


def refusal(
    model: Model, evidence: Evidence, around: list[int], refutes: Callable[[Evidence], bool]
) -> InputError:
    """Explain why no assignment has mass, which the factors `around` some variables prove.

    `refutes` says whether a part of the evidence is provably impossible too. Observations are left
    out for as long as it does, so those that are named always conflict.
    """
    naming = model.naming
    involved = _within_reach(model.factors, evidence, around)
    deadline, stretch = clock.now() + _SECONDS, len(involved)
    while stretch and involved and clock.now() < deadline:
        start = 0
        while start < len(involved) and clock.now() < deadline:
            rest = involved[:start] + involved[start + stretch :]
            if refutes({variable: evidence[variable] for variable in rest}):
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
        f"{quoted(naming.variables[j])} = {quoted(naming.states(j)[evidence[j]])}"
        for j in involved[:_LISTED_OBSERVATIONS]
    )
    if len(involved) > _LISTED_OBSERVATIONS:
        shown += f" and {len(involved) - _LISTED_OBSERVATIONS:,} more"
    which = "this observation" if len(involved) == 1 else "these observations"
    return InputError(
        f"The evidence is impossible: the model gives probability 0 to {shown}"
        f"{' together' * (len(involved) > 1)}. Check {which}."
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
