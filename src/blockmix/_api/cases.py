"""`infer_cases`: the same targets for each row of a table of evidence."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from blockmix._api.infer import infer, request_of
from blockmix._io.graph.cases import case_table
from blockmix._listed.chain.names import listed
from blockmix._runtime.arrays import Floats, read_only
from blockmix._runtime.display import Tabular
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.graph.model.factor_graph import FactorGraph, contents
from blockmix._targets.graph.model.factors import Flags
from blockmix._targets.graph.queries.cases import CaseAnswers, answer_cases
from blockmix._targets.graph.queries.query import query_of


@dataclass(frozen=True, eq=False, repr=False)
class CaseInference(Tabular):
    """The laws of some targets in each of many cases, in the order of the table's rows."""

    _answers: CaseAnswers

    @property
    def marginals(self) -> Mapping[Any, Floats]:
        """For each target, an array with a first axis of cases. An impossible case has NaN."""
        return self._by_target(0)

    @property
    def mcse(self) -> Mapping[Any, Floats]:
        """The Monte Carlo standard error of each of those probabilities: 0 if it is exact."""
        return self._by_target(1)

    @property
    def log_z(self) -> Floats:
        """Each case's ln Z: -inf if it is impossible, and NaN where `infer` would give None."""
        return read_only(self._answers.outcomes.log_z)

    @property
    def exact(self) -> Flags:
        """For each case, whether nothing was estimated by sampling."""
        return read_only(self._answers.outcomes.exact)

    @property
    def converged(self) -> Flags:
        """For each case, whether every diagnostic passed. An exact one counts as converged."""
        return read_only(self._answers.outcomes.converged)

    def _by_target(self, field: int) -> Mapping[Any, Floats]:
        laws, targets = self._answers.laws(), self._answers.query.targets or {}
        return MappingProxyType({key: read_only(laws[t][field]) for key, t in targets.items()})

    def _rows(self) -> list[tuple[str, str]]:
        impossible, converged = np.isneginf(self.log_z), self.converged
        counts = {
            "exact": self.exact & ~impossible,
            "sampled, and converged": converged & ~self.exact,
            "NOT converged": ~converged,
            "impossible": impossible,
        }
        rows = [("cases", f"{len(converged):,}"), ("targets", listed(list(self.marginals)))]
        return rows + [(name, f"{flags.sum():,}") for name, flags in counts.items() if flags.any()]


def infer_cases(
    model: FactorGraph, cases: Any, targets: Iterable[Any], **options: Any
) -> CaseInference:
    """The laws of the `targets`, given the evidence in each row of a table.

    Parameters
    ----------
    model : FactorGraph
    cases : data frame or path
        A row for each case, and a column for each observed variable. A gap means not observed.
    targets : sequence
        Variables, and tuples of variables for their joint laws.
    **options
        Those of `infer`, but for `draws`. `seconds` and `precision` hold for each case, and the
        cases run on the `executor`.

    Examples
    --------
    >>> import blockmix as bm
    >>> import pandas as pd
    >>> model = bm.FactorGraph(
    ...     {"rain": ["no", "yes"], "grass": ["dry", "wet"]},
    ...     [(["rain"], [0.8, 0.2]), (["rain", "grass"], [[0.9, 0.1], [0.2, 0.8]])],
    ... )
    >>> cases = pd.DataFrame({"grass": ["wet", None]})
    >>> bm.infer_cases(model, cases, ["rain"]).marginals["rain"].round(3)
    array([[0.333, 0.667],
           [0.8  , 0.2  ]])
    """
    parameters = inspect.signature(infer).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    if unknown := options.keys() - defaults.keys():
        raise TypeError(f"infer_cases() got an unexpected keyword argument {min(unknown)!r}")
    checked, options = contents(model), defaults | options
    del options["targets"]
    query = query_of(checked, {}, options.pop("do"), [] if targets is None else targets)
    request = request_of(**options)
    if request.draws:
        raise InputError("infer_cases keeps no draws. Call infer for a case whose draws you want.")
    answers = answer_cases(checked, query, case_table(cases, checked.naming).cases, request)
    if impossible := np.flatnonzero(np.isneginf(answers.outcomes.log_z)).tolist():
        warn(
            f"The evidence is impossible in {_rows(impossible)}, so the probabilities there are "
            "NaN. To learn which observations conflict, infer one such case on its own."
        )
    if troubles := answers.troubles:
        warn(f"No converged answer was found in {_rows(list(troubles))}. {troubles[min(troubles)]}")
    return CaseInference(answers)


def _rows(rows: list[int]) -> str:
    return f"row{'s' * (len(rows) > 1)} {listed(rows)} (counting cases from 0)"
