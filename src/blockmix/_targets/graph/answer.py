"""Inference on a whole model: simplify it, solve what is left, and keep the user's names."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.budget import Budget
from blockmix._engine.diagnostics.convergence import largest_rhat
from blockmix._runtime import progress
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.exact.conflict import refusal
from blockmix._targets.graph.model.checking import Model
from blockmix._targets.graph.model.naming import Evidence, Naming
from blockmix._targets.graph.model.propagation import constraints, possible_states
from blockmix._targets.graph.model.simplify import restore, simplify
from blockmix._targets.graph.solution import ImpossibleError, Request, Solution
from blockmix._targets.graph.solve import solve

_LARGEST_TABLE_TO_EXPLAIN = 2**20


class Answer(NamedTuple):
    """A solution that covers every variable of the model, observed or not."""

    naming: Naming
    evidence: Evidence
    solution: Solution
    precision: float

    @property
    def exact(self) -> bool:
        return self.solution.exact

    def unobserved(self, most: int) -> list[int]:
        """The positions of the first few variables that are not observed."""
        positions = range(len(self.naming.variables))
        return list(islice((j for j in positions if j not in self.evidence), most))

    def likeliest(self, variable: int, most: int) -> list[int]:
        """The positions of a variable's most probable states, in the model's order."""
        marginal = self.naming.part(self.solution.marginals, variable)
        return sorted(np.argsort(-marginal, kind="stable")[:most].tolist())

    def warnings(self) -> list[str]:
        """Each failed diagnostic, in the user's names."""
        return [doubt.worded(self.naming.variables, "variable") for doubt in self.solution.doubts]

    def verdict(self) -> str:
        """Exact, converged or neither."""
        if self.exact:
            return "exact, up to round-off"
        if self.solution.doubts:
            what = "the marginals" if self.solution.log_z is None else "ln Z and the marginals"
            return f"NOT converged: {what} may be off by more than their standard errors"
        return "converged: sampled, and every diagnostic passed"

    def overview(self) -> list[tuple[str, str]]:
        """The verdict and the figures behind it, as rows of a table."""
        rows = [
            ("verdict", self.verdict()),
            ("variables", f"{len(self.naming.variables):,}, with {len(self.evidence):,} observed"),
        ]
        if (log_z := self.solution.log_z) is not None:
            if self.exact:
                return [*rows, ("ln Z", f"{log_z.value:.10g}")]
            # The bound is rounded down, so that what is shown is proven too.
            rows.append(("ln Z", f"{log_z.value:.5f} +/- {log_z.mcse:.2g}"))
            rows.append(("ln Z is at least", f"{np.floor(log_z.lower * 1e5) / 1e5:.5f}"))
        rows.append(("largest std. error", f"{self.solution.mcse.max():.2g}"))
        if (rhat := largest_rhat(self.solution.rhat)) is not None:
            rows.append(("largest R-hat", f"{rhat:.3f}"))
        return rows


def answer(model: Model, evidence: Evidence, request: Request) -> Answer:
    """Solve the model given the evidence, or say which observations are impossible."""
    try:
        with progress.stage("Simplifying"):
            simplified = simplify(model.factors, evidence)
    except ImpossibleError as error:
        raise _refusal(model, evidence, error.variables, None) from None
    try:
        solution = solve(simplified.factors, request)
    except ImpossibleError as error:
        around = np.flatnonzero(simplified.free)[error.variables].tolist()
        raise _refusal(model, evidence, around, request) from None
    return Answer(model.naming, evidence, restore(simplified, solution), request.precision)


def _refusal(
    model: Model, evidence: Evidence, around: list[int], request: Request | None
) -> InputError:
    """`request` is given if propagation was not enough, and it took elimination to see."""
    zeros = constraints(model.factors)

    def refutes(part: Evidence) -> bool:
        try:
            if request is None:
                possible_states(zeros, part)
            else:
                quick = request._replace(
                    method="exact",
                    budget=Budget(request.budget.seconds),
                    largest_table=_LARGEST_TABLE_TO_EXPLAIN,
                    draws=0,
                    executor=None,
                )
                solve(simplify(zeros, part).factors, quick)
        except ImpossibleError:
            return True
        except InputError:  # Too large to decide, so these observations are not ruled out.
            pass
        return False

    return refusal(model, evidence, around, refutes)
