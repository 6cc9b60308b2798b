"""`most_probable`: the assignment of greatest weight, given the evidence."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import islice
from typing import Any

from blockmix._api.infer import findings_of, request_of
from blockmix._io.source import PathLike
from blockmix._runtime.arrays import Seed
from blockmix._runtime.display import Tabular
from blockmix._targets.graph.model.factor_graph import FactorGraph, contents
from blockmix._targets.graph.model.naming import ByVariable
from blockmix._targets.graph.queries.most_probable import Best, best_assignment
from blockmix._targets.graph.queries.query import query_of

_SHOWN_VARIABLES = 10


@dataclass(frozen=True, eq=False, repr=False)
class MostProbable(Tabular):
    """The most probable assignment, or the best that was found."""

    _best: Best

    @property
    def assignment(self) -> Mapping[Any, Any]:
        """The state of every variable, observed or not."""
        naming, states = self._best.naming, self._best.states
        return ByVariable(naming, lambda j: naming.states(j)[states[j]])

    @property
    def log_weight(self) -> float:
        """ln of its weight. Less the `log_z` of `infer`, that is ln P(assignment | evidence)."""
        return self._best.log_weight

    @property
    def exact(self) -> bool:
        """Whether it is proven that no assignment has more weight."""
        return self._best.exact

    def _rows(self) -> list[tuple[str, str]]:
        fixed, pairs = self._best.query.fixed(), enumerate(self.assignment.items())
        free = ((str(name), str(state)) for j, (name, state) in pairs if j not in fixed)
        shown = list(islice(free, _SHOWN_VARIABLES))
        if len(self.assignment) - len(fixed) > len(shown):
            shown.append(("...", f"{len(self.assignment) - len(shown):,} more in .assignment"))
        return self._best.overview() + shown


def most_probable(
    model: FactorGraph,
    evidence: Mapping[Any, Any] | PathLike | None = None,
    *,
    do: Mapping[Any, Any] | None = None,
    seconds: float = 60,
    largest_table: int | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> MostProbable:
    """The most probable joint state of all the variables, given the evidence.

    It is proven where elimination fits. Elsewhere it is the best that maximising over blocks
    finds, and `.exact` is false.

    Parameters
    ----------
    model : FactorGraph
    evidence, do, largest_table
        As for `infer`.
    seconds : float
        The most time to take, compiling aside. A search does more work if it is given more.
    rng : int or numpy.random.Generator, optional
    executor : concurrent.futures.Executor, optional
        Where searches run. It never changes the result.

    Examples
    --------
    >>> import blockmix as bm
    >>> model = bm.FactorGraph(
    ...     {"rain": ["no", "yes"], "grass": ["dry", "wet"]},
    ...     [(["rain"], [0.8, 0.2]), (["rain", "grass"], [[0.9, 0.1], [0.2, 0.8]])],
    ... )
    >>> best = bm.most_probable(model, {"grass": "wet"})
    >>> best.assignment["rain"], round(best.log_weight, 3), best.exact
    ('yes', -1.833, True)
    """
    request = request_of(seconds=seconds, largest_table=largest_table, rng=rng, executor=executor)
    checked = contents(model)
    query = query_of(checked, findings_of(evidence, checked.naming), do, None)
    return MostProbable(best_assignment(checked, query, request))
