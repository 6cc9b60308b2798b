"""The answer to a query, in the user's names, and what a reader should see of it first."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.budget import Budget
from blockmix._engine.diagnostics.convergence import largest_rhat
from blockmix._engine.diagnostics.verdict import headline
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.model.checking import Model
from blockmix._targets.graph.model.naming import Naming
from blockmix._targets.graph.queries.conflict import refusal
from blockmix._targets.graph.queries.joints import Law
from blockmix._targets.graph.queries.laws import find_laws
from blockmix._targets.graph.queries.query import Query, Target
from blockmix._targets.graph.solution import ImpossibleError, Request, Solution

# The marginals without evidence only rank the variables, so they may be rough.
_PRIOR_SECONDS, _PRIOR_PRECISION = 3.0, 0.03


class Answer(NamedTuple):
    """If the query has targets, the solution's marginals hold for their variables only."""

    model: Model
    query: Query
    solution: Solution
    joints: dict[Target, Law]
    precision: float

    @property
    def naming(self) -> Naming:
        return self.model.naming

    @property
    def exact(self) -> bool:
        return self.solution.exact

    def law(self, target: Target) -> Law:
        """The law of a target, or of any single variable if there are no targets."""
        if len(target) > 1:
            return self.joints[target]
        both = self.solution.marginals, self.solution.mcse
        return Law(*(self.naming.part(values, target[0]) for values in both))

    def targets(self) -> Iterator[Target]:
        """Those of the query, or else every variable."""
        if self.query.targets is None:
            return ((j,) for j in range(len(self.naming.variables)))
        return iter(self.query.distinct())

    def unknowns(self, most: int) -> tuple[list[Target], int]:
        """The first few targets, or else variables that are not fixed; and how many there are."""
        if self.query.targets is not None:
            return self.query.distinct()[:most], len(self.query.distinct())
        fixed = self.query.fixed()
        unknown = (target for target in self.targets() if target[0] not in fixed)
        return list(islice(unknown, most)), len(self.naming.variables) - len(fixed)

    def highlights(self, most: int) -> tuple[list[Target], bool]:
        """The first few targets; or else variables that the evidence moved most, and so True.

        Without evidence, constant variables come last.
        """
        first, count = self.unknowns(most)
        if self.query.targets is not None or count <= 1:
            return first, False
        marginals, starts = self.solution.marginals, self.naming.state_starts[:-1]
        moved = np.zeros(len(starts))
        if (prior := self._prior()) is not None:
            moved = np.add.reduceat(np.abs(marginals - prior.marginals), starts).round(9)
        moved[list(self.query.fixed())] = -1
        order = np.lexsort((np.maximum.reduceat(marginals, starts) > 1 - 1e-12, -moved))
        return [(j,) for j in order[: len(first)].tolist()], prior is not None

    def likeliest(self, target: Target, most: int) -> list[tuple[object, float, float]]:
        """A target's most probable states, in the model's order: name, probability and error."""
        probabilities, errors = (values.ravel() for values in self.law(target))
        cells = sorted(np.argsort(-probabilities, kind="stable")[:most].tolist())
        return [(self.naming.joint_state(target, k), probabilities[k], errors[k]) for k in cells]

    def _prior(self) -> Solution | None:
        if not (self.query.findings or self.query.forced):
            return None
        budget, rng = Budget(_PRIOR_SECONDS), np.random.default_rng(0)
        request = Request("auto", _PRIOR_PRECISION, budget, None, 4, 0, rng, None)
        try:
            return find_laws(self.model, Query({}, {}), request)[0]
        except InputError:
            return None

    def warnings(self) -> list[str]:
        """Each failed diagnostic, in the user's names."""
        return [doubt.worded(self.naming.variables, "variable") for doubt in self.solution.doubts]

    def verdict(self) -> str:
        """Exact, converged or neither."""
        if self.exact:
            return "exact, up to round-off"
        return headline(self.solution.doubts)

    def overview(self) -> list[tuple[str, str]]:
        """The verdict and the figures behind it, as rows of a table."""
        rows = [
            ("verdict", self.verdict()),
            ("variables", self.query.summary(self.naming)),
        ]
        if (log_z := self.solution.log_z) is not None:
            if self.exact:
                return [*rows, ("ln Z", f"{round(log_z.value, 13) + 0.0:.10g}")]
            # The bound is rounded down, so that what is shown is proven too.
            rows.append(("ln Z", f"{log_z.value:.5f} +/- {log_z.mcse:.2g}"))
            rows.append(("ln Z is at least", f"{np.floor(log_z.lower * 1e5) / 1e5:.5f}"))
        if self.exact:
            return rows
        errors = [self.law(target).errors for target in self.query.distinct()]
        largest = max(part.max() for part in errors or [self.solution.mcse])
        rows.append(("largest std. error", f"{largest:.2g}"))
        if (rhat := largest_rhat(self.solution.rhat)) is not None:
            rows.append(("largest R-hat", f"{rhat:.3f}"))
        return rows


def answer(model: Model, query: Query, request: Request) -> Answer:
    """Solve the model given the evidence, or say which observations are impossible."""
    try:
        return Answer(model, query, *find_laws(model, query, request), request.precision)
    except ImpossibleError as proof:
        raise refusal(model, query, proof, request) from None
