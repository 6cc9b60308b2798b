"""What `sample_binary` and `sample_discrete` return."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.tally import slot_meanings
from blockmix._engine.diagnostics.activity import MoveReport
from blockmix._engine.diagnostics.convergence import ends, indicator_rhat
from blockmix._engine.diagnostics.export import to_arviz
from blockmix._runtime.arrays import Floats, Ints, read_only
from blockmix._runtime.display import Tabular
from blockmix._targets.density.solve import Solution
from blockmix._targets.density.target import Bits


@dataclass(frozen=True, eq=False, repr=False)
class BinarySample(Tabular):
    """Draws from a law on {0,1}^d, with diagnostics for each coordinate.

    Attributes
    ----------
    draws : numpy.ndarray
        uint8, shaped (chain, draw, d).
    mean, mcse : numpy.ndarray
        Each coordinate's mean, and its Monte Carlo standard error. The mean averages the laws that
        the moves drew from, which is more precise than averaging the draws. If the states
        were listed, the mean is exact and the error is an allowance for round-off.
    ess, rhat : numpy.ndarray
        The effective sample size of that mean, and split R-hat of the draws. Both are NaN for a
        coordinate that has the same value in every draw.
    windows : tuple of tuple of int
        The groups of up to six coordinates that were updated together.
    converged : bool
        Whether every diagnostic passed. If not, a warning said which failed.
    moves : tuple
        For each kind of move: its `kind`, its `share` of the work, and how often it `changed` the
        state.
    """

    draws: Bits
    mean: Floats
    mcse: Floats
    ess: Floats
    rhat: Floats
    windows: tuple[tuple[int, ...], ...]
    converged: bool
    moves: tuple[MoveReport, ...]

    def to_arviz(self) -> Any:
        """The draws as the variable "x", with the dimensions (chain, draw, coordinate).

        ArviZ 0.23 gives an `InferenceData`, and ArviZ 1 an `xarray.DataTree`.
        """
        # Signed, so that differences of draws do not wrap around.
        return to_arviz({"x": self.draws.astype(np.int8)}, {"x": ["coordinate"]})

    def _rows(self) -> list[tuple[str, str]]:
        rows = _overview(self, "coordinates")
        rows.insert(1, ("windows", f"{len(self.windows):,}"))
        if (varying := ~np.isnan(self.ess)).any():
            rows.append(("least ESS", f"{self.ess[varying].min():,.0f}"))
            rows.append(("largest R-hat", f"{np.fmax.reduce(self.rhat):.3f}"))
        if not varying.all():
            rows.append(("constant coordinates", f"{np.count_nonzero(~varying):,}"))
        return rows


@dataclass(frozen=True, eq=False, repr=False)
class DiscreteSample(Tabular):
    """Draws from a law on variables with finitely many states.

    Attributes
    ----------
    draws : numpy.ndarray
        Integers, shaped (chain, draw, variable).
    marginals : numpy.ndarray
        The probability of each state, shaped (variable, most states) and padded with zeros.
    mcse : numpy.ndarray
        Their Monte Carlo standard errors.
    converged : bool
        Whether every diagnostic passed.
    moves : tuple
        As for `sample_binary`.
    """

    draws: Positions
    marginals: Floats
    mcse: Floats
    converged: bool
    moves: tuple[MoveReport, ...]

    def to_arviz(self) -> Any:
        """The draws as the variable "x", with the dimensions (chain, draw, variable)."""
        return to_arviz({"x": self.draws}, {"x": ["variable"]})

    def _rows(self) -> list[tuple[str, str]]:
        return _overview(self, "variables")


def _overview(sample: BinarySample | DiscreteSample, nouns: str) -> list[tuple[str, str]]:
    chains, steps, d = sample.draws.shape
    return [
        ("draws", f"{chains:,} x {steps:,}, of {d:,} {nouns}"),
        ("moves", ", ".join(f"{move.kind} {move.share:.0%}" for move in sample.moves)),
        ("converged", "yes" if sample.converged else "no"),
        ("largest MCSE", f"{sample.mcse.max():.2g}"),
    ]


def binary_sample(found: Solution) -> BinarySample:
    """Lock the arrays into a result."""
    length, mean, mcse = found.draws.shape[1] // 2, found.means, found.errors
    counts = [half.sum(axis=1, dtype=np.min_scalar_type(length)) for half in ends(found.draws)]
    rhat = indicator_rhat(np.concatenate(counts) / length, length)
    ess = np.where(np.isnan(rhat), np.nan, mean * (1 - mean) / mcse**2)
    mean, mcse, ess, rhat = map(read_only, (mean, mcse, ess, rhat))
    draws, converged = read_only(found.draws), not found.doubts
    return BinarySample(draws, mean, mcse, ess, rhat, found.windows, converged, found.moves)


def discrete_sample(found: Solution, cardinalities: Ints) -> DiscreteSample:
    """Lock the arrays into a result."""
    marginals, mcse = np.zeros((2, len(cardinalities), cardinalities.max()))
    slots, bits = slot_meanings(cardinalities), np.flatnonzero(cardinalities == 2)
    marginals[slots], mcse[slots] = found.means, found.errors
    if len(bits):
        marginals[bits, 0], mcse[bits, 0] = 1 - marginals[bits, 1], mcse[bits, 1]
    marginals[cardinalities == 1, 0] = 1
    marginals /= marginals.sum(axis=1, keepdims=True)
    draws, marginals, mcse = map(read_only, (found.draws, marginals, mcse))
    return DiscreteSample(draws, marginals, mcse, not found.doubts, found.moves)
