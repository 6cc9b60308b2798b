"""What `select_variables` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from blockmix._chain.names import listed
from blockmix._runtime.arrays import Floats, read_only
from blockmix._runtime.display import Tabular
from blockmix._runtime.errors import InputError
from blockmix._targets.regression.gprior import check_design
from blockmix._targets.regression.groups import interchangeable
from blockmix._targets.regression.problem import Problem, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_PREDICTORS = 10
_SHOWN_GROUPS = 3


class Subset(NamedTuple):
    """Some predictors, by name, and a posterior probability."""

    predictors: tuple[Any, ...]
    probability: float


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Tabular):
    """The posterior over linear models. Arrays over predictors are in column order.

    Attributes
    ----------
    names : tuple
        The columns' names, or their positions if they have none.
    pip, mcse : numpy.ndarray
        Posterior inclusion probabilities, and their Monte Carlo standard errors (0 if exact).
    rhat : numpy.ndarray
        Split R-hat of each inclusion indicator (1 if exact).
    coefficients : numpy.ndarray
        Posterior means over all models, in the units of X and y.
    intercept : float
    size_probabilities : numpy.ndarray
        Entry k is the probability that the model has k predictors.
    top_models : tuple of (predictors, probability)
        Up to 100 models, best first. A sampler lists the best that it recorded; their
        probabilities are NaN if it recorded too few repeats to estimate them.
    groups : tuple of (predictors, probability)
        Interchangeable predictors, with the probability that at least one is in the model.
    sampler : str
        The one that ran; never "auto".
    """

    names: tuple[Any, ...]
    pip: Floats
    mcse: Floats
    rhat: Floats
    coefficients: Floats
    intercept: float
    size_probabilities: Floats
    top_models: tuple[Subset, ...]
    groups: tuple[Subset, ...]
    sampler: str

    def predict(self, X: ArrayLike) -> Floats:
        """The model-averaged mean response at each row of X.

        A DataFrame's columns are matched by name if the fit had names; otherwise by position.
        """
        table: Any = X
        if hasattr(table, "columns") and self.names != tuple(range(len(self.names))):
            if missing := [name for name in self.names if name not in table.columns]:
                raise InputError(f"X lacks the columns {listed(missing)}, which the fit used.")
            table = table[list(self.names)]
        return self.intercept + check_design(table, self.names) @ self.coefficients

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the inclusion probabilities, as `blockmix.plot.inclusion` does."""
        from blockmix.plot._selection import inclusion

        return inclusion(self, ax=ax)

    def _overview(self) -> list[tuple[str, str]]:
        size = self.size_probabilities @ np.arange(len(self.size_probabilities))
        checks = f", R-hat at most {self.rhat.max():.3f}" if self.sampler != "exact" else ""
        return [
            ("sampler", self.sampler + checks),
            ("mean model size", f"{size:.2f} of {len(self.names):,} predictors"),
        ]

    def _rows(self) -> list[tuple[str, str]]:
        rows = self._overview()
        for j in np.argsort(-self.pip, kind="stable")[:_SHOWN_PREDICTORS]:
            error = f" +/- {self.mcse[j]:.4f}" if self.sampler != "exact" else ""
            rows.append((f"P({self.names[j]})", f"{self.pip[j]:.4f}{error}"))
        if len(self.names) > _SHOWN_PREDICTORS:
            rows.append(("...", f"{len(self.names) - _SHOWN_PREDICTORS:,} more in .pip"))
        for group in self.groups[:_SHOWN_GROUPS]:
            rows.append(("interchangeable", f"{listed(group.predictors)}: {group.probability:.3f}"))
        return rows


def selection_of(problem: Problem, summary: Summary, sampler: str) -> Selection:
    """Put a summary in the user's names and units."""
    names, (_, means, lengths) = problem.names, problem.data
    shrinkage = problem.g / (1 + problem.g)
    coefficients = shrinkage * summary.least_squares * (lengths[-1] / lengths[:-1])
    best = np.unpackbits(summary.best, axis=1, count=len(names), bitorder="little")
    return Selection(
        names=names,
        pip=read_only(summary.pip),
        mcse=read_only(summary.mcse),
        rhat=read_only(summary.rhat),
        coefficients=read_only(coefficients),
        intercept=float(means[-1] - (means[:-1] * coefficients).sum()),
        size_probabilities=read_only(summary.sizes),
        top_models=tuple(
            Subset(tuple(names[j] for j in model.nonzero()[0]), float(probability))
            for model, probability in zip(best, summary.best_probabilities, strict=True)
        ),
        groups=tuple(
            Subset(tuple(names[j] for j in members), probability)
            for members, probability in interchangeable(summary, problem.correlations)
        ),
        sampler=sampler,
    )
