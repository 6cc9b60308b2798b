"""What is observed, forced and wanted, by position; and the factors that follow from it."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from blockmix._listed.chain.names import quoted
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.model.checking import Model
from blockmix._targets.graph.model.factors import Factors, extended, some_factors
from blockmix._targets.graph.model.limits import require_at_most
from blockmix._targets.graph.model.naming import Evidence, Findings, Naming

Target: TypeAlias = tuple[int, ...]
"""The variables of one wanted law: one for a marginal, and several for a joint law."""


class Query(NamedTuple):
    """`targets` has the user's own keys, and is None if every variable's marginal is wanted."""

    findings: Findings
    forced: Evidence
    targets: Mapping[Any, Target] | None = None

    def fixed(self) -> Evidence:
        """The variables whose state is known, since it is observed or forced."""
        return {j: k for j, k in self.findings.items() if isinstance(k, int)} | self.forced

    def joints(self) -> list[Target]:
        """The distinct targets that have several variables."""
        return [target for target in self.distinct() if len(target) > 1]

    def summary(self, naming: Naming) -> str:
        """How many variables there are, and how many of them are given."""
        forced = f" and {len(self.forced):,} forced" * bool(self.forced)
        return f"{len(naming.variables):,}, with {len(self.findings):,} observed{forced}"

    def distinct(self) -> list[Target]:
        """The targets, each once."""
        return list(dict.fromkeys((self.targets or {}).values()))

    def needed(self) -> list[int]:
        """The variables that are observed or wanted."""
        return [*self.findings, *(j for target in self.distinct() for j in target)]


def query_of(model: Model, findings: Findings, do: Any, targets: Any) -> Query:
    """Check the arguments `do` and `targets`."""
    forced = {} if do is None else _forced(model, do)
    for j in forced.keys() & findings.keys():
        if not np.array_equal(findings[j], forced[j]):
            raise InputError(
                f"Variable {quoted(model.naming.variables[j])} is forced into one state, and the "
                "evidence says otherwise. Keep one of the two."
            )
    findings = {j: value for j, value in findings.items() if j not in forced}
    return Query(findings, forced, None if targets is None else _targets(model.naming, targets))


def conditioned(model: Model, query: Query) -> Factors:
    """A forced variable loses its own table, and each likelihood becomes one."""
    factors = model.factors
    if query.forced:
        children = factors.scopes[factors.scope_starts[1:] - 1]
        factors = some_factors(factors, ~np.isin(children, list(query.forced)))
    soft = [([j], logs) for j, logs in query.findings.items() if not isinstance(logs, int)]
    return extended(factors, [], soft)


def _forced(model: Model, do: Any) -> Evidence:
    if not callable(getattr(do, "items", None)):
        raise InputError(f"do must be a dict from variables to states, not {type(do).__name__}.")
    if len(do) and not model.directed:
        raise InputError(
            "do cuts a variable off from its parents, but this model has no directions, so "
            "nothing tells causes from effects. Read a Bayesian network with read_model or "
            "FactorGraph.from_model; or, to observe the variable instead, give it as evidence."
        )
    naming = model.naming
    forced: Evidence = {}
    for name, state in do.items():
        j = naming.find(name)
        if forced.setdefault(j, naming.state(j, state)) != naming.state(j, state):
            raise InputError(f"do gives variable {quoted(name)} two states. Keep one.")
    return forced


def _targets(naming: Naming, targets: Any) -> dict[Any, Target]:
    def names_one(item: Any) -> bool:
        lone = isinstance(item, str) or not isinstance(item, Iterable)
        return lone or naming.position(item) is not None

    found: dict[Any, Target] = {}
    for item in [targets] if names_one(targets) else targets:
        if names_one(item):
            found[item] = (naming.find(item),)
            continue
        if not isinstance(item, tuple | list) or not item:
            raise InputError(
                f"A target is a variable, or a tuple of them for a joint law, not {quoted(item)}."
            )
        target = tuple(map(naming.find, item))
        if len(set(target)) < len(target):
            raise InputError(f"The target {quoted(item)} lists a variable twice. List each once.")
        cells = math.prod(len(naming.states(j)) for j in target)
        require_at_most(cells, "entries", f"The joint law of {quoted(item)}")
        require_at_most(len(target), "axes", f"The joint law of {quoted(item)}")
        found[tuple(item)] = target
    if not found:
        raise InputError("targets is empty. Name at least one variable.")
    return found
