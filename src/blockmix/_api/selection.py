"""What `select_variables` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from blockmix._engine.diagnostics.activity import MoveReport
from blockmix._engine.diagnostics.convergence import largest_rhat
from blockmix._engine.diagnostics.verdict import headline
from blockmix._listed.chain.names import listed
from blockmix._runtime.arrays import Floats, Ints, read_only
from blockmix._runtime.checks import real_number
from blockmix._runtime.display import Tabular
from blockmix._targets.regression.data.coding import Coding
from blockmix._targets.regression.data.design import Design
from blockmix._targets.regression.glm.summaries import GlmUncertainty
from blockmix._targets.regression.interface import Posterior, Regression
from blockmix._targets.regression.posterior.fits import Additions, Sample
from blockmix._targets.regression.posterior.intervals import Uncertainty
from blockmix._targets.regression.posterior.named import CredibleSet, Subset, model_in_words
from blockmix._targets.regression.posterior.signals import Signals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_PREDICTORS = 10
_SHOWN_SETS = 5
_SHOWN_GROUPS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Tabular):
    """The posterior over models. Arrays over predictors are in column order.

    Attributes
    ----------
    names : tuple
        The columns' names, or their positions if they have none.
    pip, mcse : numpy.ndarray
        Posterior inclusion probabilities, and their Monte Carlo standard errors (0 if exact).
    rhat : numpy.ndarray
        Split R-hat of each inclusion indicator (1 if exact). It is undefined, and so NaN, where a
        sampler's `pip` is exactly 0 or 1: take the largest with `numpy.nanmax`.
    coefficients : numpy.ndarray
        Posterior means over all models, in the units of X and y; or of X and the log odds
        (binomial) or log mean (Poisson). A factor has one for each level after its first, which is
        the difference from that first level.
    coefficient_names : tuple
        The same as `names`, but that a factor has entries such as ``"site[north]"``.
    intercept : float
    size_probabilities : numpy.ndarray
        Entry k is the probability that the model has k predictors.
    top_models : tuple of (predictors, probability)
        Up to 100 models, best first. A sampler lists the best that it recorded; their
        probabilities are NaN if it recorded too few repeats to estimate them.
    levels : mapping
        Each factor's levels.
    always : tuple
        The predictors that every model has.
    rows : int
        How many rows were used.
    sampler : str
        The one that ran; never "auto".
    steps : int
        The kept steps of each chain; 0 if exact.
    converged : bool
        Whether the sampler's diagnostics passed and round-off is negligible.
    moves : tuple of (kind, share, changed)
        Each kind of move, with its share of the work and how often it changed the model.
    family : str
    event : object
        The value of a binomial response whose probability is modelled; otherwise None.
    """

    names: tuple[Any, ...]
    pip: Floats
    mcse: Floats
    rhat: Floats
    coefficients: Floats
    coefficient_names: tuple[Any, ...]
    intercept: float
    size_probabilities: Floats
    top_models: tuple[Subset, ...]
    levels: Mapping[Any, tuple[Any, ...]]
    always: tuple[Any, ...]
    rows: int
    sampler: str
    steps: int
    converged: bool
    moves: tuple[MoveReport, ...]
    family: str
    event: Any
    _headline: str
    _coding: Coding
    _signals: Signals
    _uncertainty: Uncertainty

    @cached_property
    def credible_sets(self) -> tuple[CredibleSet, ...]:
        """One set for each signal: correlated predictors, of which at least one is in the model
        with probability 0.95 or more. Each has `.predictors`, `.probability` and
        `.least_correlation`."""
        found = self._signals.credible_sets
        return tuple(CredibleSet(_named(self._coding, one.terms), *one[1:]) for one in found)

    @cached_property
    def groups(self) -> tuple[Subset, ...]:
        """Interchangeable predictors, with the probability that at least one is in the model."""
        found = self._signals.groups()
        return tuple(Subset(_named(self._coding, one.terms), one.probability) for one in found)

    @cached_property
    def sd(self) -> Floats:
        """The posterior standard deviation of each of `coefficients`."""
        return read_only(self._coding.by_coefficient(self._uncertainty.standard_deviations()))

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Equal-tailed credible intervals for `coefficients`, as the arrays (low, high).

        A coefficient is 0 in the models without it, so an end, or both, may be exactly 0.
        """
        low, high = map(self._uncertainty.coefficient_quantiles, _tails(level))
        return self._coding.by_coefficient(low), self._coding.by_coefficient(high)

    def predict(self, X: Any) -> Floats:
        """The model-averaged mean response at each row of X, which may also be a single row.

        For the binomial family that is the probability of `event`. Columns are matched by name if
        both X and the fit have names; otherwise by position.
        """
        if isinstance(self._uncertainty, GlmUncertainty):
            return self._uncertainty.predictions(self._coding.new_rows(X))
        slopes = self.coefficients[self._coding.live_coefficients()]
        return self.intercept + self._coding.new_rows(X) @ slopes

    def predict_interval(self, X: Any, level: float = 0.95) -> tuple[Floats, Floats]:
        """Equal-tailed intervals for a new response at each row of X, as the arrays (low, high).

        They allow for the noise, and for doubt about the model and its coefficients. For the
        binomial family they are credible intervals for the probability of `event` instead.
        """
        low, high = self._uncertainty.predictive_quantiles(self._coding.new_rows(X), _tails(level))
        return low, high

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the inclusion probabilities, as `blockmix.plot.inclusion` does."""
        from blockmix.plot._selection import inclusion

        return inclusion(self, ax=ax)

    def _rows(self) -> list[tuple[str, str]]:
        rows = overview(self)
        for j in np.argsort(-self.pip, kind="stable")[:_SHOWN_PREDICTORS]:
            error = f" +/- {self.mcse[j]:.4f}" if self.sampler != "exact" else ""
            rows.append((f"P({self.names[j]})", f"{self.pip[j]:.4f}{error}"))
        if len(self.names) > _SHOWN_PREDICTORS:
            rows.append(("...", f"{len(self.names) - _SHOWN_PREDICTORS:,} more in .pip"))
        for names, probability, _ in self.credible_sets[:_SHOWN_SETS]:
            rows.append(("credible set", f"{listed(names)}: {probability:.3f}"))
        if len(self.credible_sets) > _SHOWN_SETS:
            rows.append(("...", f"{len(self.credible_sets) - _SHOWN_SETS} more in .credible_sets"))
        for group in self.groups[:_SHOWN_GROUPS]:
            rows.append(("interchangeable", f"{listed(group.predictors)}: {group.probability:.3f}"))
        return rows


def overview(selection: Selection) -> list[tuple[str, str]]:
    """The first lines of any account of a selection."""
    size = selection.size_probabilities @ np.arange(len(selection.size_probabilities))
    rhat = None if selection.sampler == "exact" else largest_rhat(selection.rhat)
    checks = "" if rhat is None else f", R-hat at most {rhat:.3f}"
    return [
        *[("family", model_in_words(selection))] * (selection.family != "gaussian"),
        ("rows", f"{selection.rows:,}"),
        ("sampler", selection.sampler + checks + ", NOT CONVERGED" * (not selection.converged)),
        *[("verdict", selection._headline)] * (not selection.converged),
        ("mean model size", f"{size:.2f} of {len(selection.names):,} predictors"),
    ]


def write_report(
    selection: Selection, path: str, *, title: str, settings: str, cautions: Sequence[str]
) -> None:
    """Write one self-contained page about `selection`."""
    from blockmix._report.selection import write_selection_report

    spreads = selection._coding.by_coefficient(selection._uncertainty.spreads())
    write_selection_report(
        path, selection, spreads, title=title, settings=settings, cautions=cautions
    )


def selection_of(
    design: Design, regression: Regression, posterior: Posterior, sample: Sample, nearby: Additions
) -> Selection:
    """Put a posterior in the user's names. `nearby` are the additions to its best model."""
    coding, (best, probabilities) = design.coding, posterior.best
    pip_by_column = np.repeat(posterior.pip, np.diff(regression.starts))
    means, slopes, level = regression.X.mean(axis=0), posterior.coefficients, regression.y.mean()
    uncertainty = Uncertainty(sample, nearby, regression.g, pip_by_column)
    if slopes is None:
        uncertainty = GlmUncertainty(sample, nearby, regression.g, pip_by_column)
        slopes, level = uncertainty.means(), uncertainty.level(means)
    return Selection(
        names=coding.names,
        pip=read_only(coding.by_column(posterior.pip)),
        mcse=read_only(coding.by_column(posterior.mcse)),
        rhat=read_only(
            coding.by_column(posterior.rhat, 1 if posterior.method == "exact" else np.nan)
        ),
        coefficients=read_only(coding.by_coefficient(slopes)),
        coefficient_names=coding.coefficient_names(),
        intercept=float(level - (means * slopes).sum()),
        size_probabilities=read_only(
            np.pad(posterior.sizes, (0, len(coding.names) - len(coding.live)))
        ),
        top_models=tuple(
            Subset(_named(coding, terms), float(probability))
            for terms, probability in zip(
                np.split(best.indices, best.indptr[1:-1]), probabilities, strict=True
            )
        ),
        levels={coding.names[j]: levels for j, levels in coding.levels.items()},
        always=_named(coding, np.flatnonzero(regression.always)),
        rows=len(regression.y),
        sampler=posterior.method,
        steps=posterior.steps,
        converged=not posterior.doubts,
        moves=posterior.moves,
        family=regression.family,
        event=design.event,
        _headline=headline(posterior.doubts),
        _coding=coding,
        _signals=Signals(sample, posterior.pip, regression.always),
        _uncertainty=uncertainty,
    )


def _named(coding: Coding, terms: Ints) -> tuple[Any, ...]:
    return tuple(coding.names[j] for j in coding.live[np.sort(terms)].tolist())


def _tails(level: float) -> tuple[float, float]:
    tail = (1 - real_number("level", level, 0, 1, "()")) / 2
    return tail, 1 - tail
