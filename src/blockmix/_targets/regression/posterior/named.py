"""A selection in the user's names, as plots, reports and the command read it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from blockmix._engine.diagnostics.activity import MoveReport
from blockmix._listed.chain.names import quoted
from blockmix._runtime.arrays import Floats

# What the coefficients of each family add to.
SCALES = {"gaussian": "the response", "binomial": "the log odds", "poisson": "the log mean"}


class Subset(NamedTuple):
    """Some predictors, by name, and a posterior probability."""

    predictors: tuple[Any, ...]
    probability: float


class CredibleSet(NamedTuple):
    """The predictors among which one signal lies.

    `probability` is that at least one of them is in the model, and `least_correlation` is the
    smallest absolute correlation between two of them, which susieR calls the purity.
    """

    predictors: tuple[Any, ...]
    probability: float
    least_correlation: float


class SelectionLike(Protocol):
    """The figures of what `blockmix.select_variables` returns."""

    @property
    def names(self) -> tuple[Any, ...]: ...
    @property
    def levels(self) -> Mapping[Any, tuple[Any, ...]]: ...
    @property
    def always(self) -> tuple[Any, ...]: ...
    @property
    def pip(self) -> Floats: ...
    @property
    def mcse(self) -> Floats: ...
    @property
    def rhat(self) -> Floats: ...
    @property
    def coefficient_names(self) -> tuple[Any, ...]: ...
    @property
    def coefficients(self) -> Floats: ...
    @property
    def sd(self) -> Floats: ...
    @property
    def size_probabilities(self) -> Floats: ...
    @property
    def groups(self) -> tuple[Subset, ...]: ...
    @property
    def credible_sets(self) -> tuple[CredibleSet, ...]: ...
    @property
    def sampler(self) -> str: ...
    @property
    def converged(self) -> bool: ...
    @property
    def _headline(self) -> str: ...
    @property
    def moves(self) -> tuple[MoveReport, ...]: ...
    @property
    def family(self) -> str: ...
    @property
    def event(self) -> Any: ...
    def interval(self, level: float = ...) -> tuple[Floats, Floats]: ...


def model_in_words(selection: SelectionLike) -> str:
    """The family of a generalised linear model, its event, and that it is approximated."""
    event = f", for the event {quoted(selection.event)}" * (selection.family == "binomial")
    return f"{selection.family}{event} (Laplace approximation)"


def ranked(selection: SelectionLike, most: int) -> list[tuple[int, range]]:
    """The positions of the `most` probable predictors, each with those of its coefficients."""
    levels = selection.levels
    widths = [len(levels[name]) - 1 if name in levels else 1 for name in selection.names]
    ends = np.cumsum(widths).tolist()
    best = np.argsort(-selection.pip, kind="stable")[:most].tolist()
    return [(j, range(ends[j] - widths[j], ends[j])) for j in best]


def coefficient_cells(
    mean: float, sd: float, low: float, high: float, digits: int = 3
) -> list[str]:
    """A coefficient as text, with more than `digits` where a narrow interval needs them.

    >>> coefficient_cells(100.0213, 0.00512, 100.0113, 100.0313)
    ['100.021', '0.00512', '100.011 to 100.031']
    """
    needed = 2 + int(np.log10(max(abs(low), abs(high)) / (high - low)) + 0.5) if high > low else 0
    ends = " to ".join(f"{end:.{min(max(needed, 3), 15)}g}" for end in (low, high))
    return [f"{mean:.{min(max(needed, digits), 15)}g}", f"{sd:.3g}", ends]


def set_members(selection: SelectionLike) -> list[list[int]]:
    """The positions of each credible set's predictors, the most probable first."""
    places = {name: j for j, name in enumerate(selection.names)}
    return [
        sorted((places[name] for name in found.predictors), key=lambda j: -selection.pip[j])
        for found in selection.credible_sets
    ]
