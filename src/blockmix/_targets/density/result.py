"""What `sample_binary` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blockmix._engine.core.driver import Outcome
from blockmix._engine.diagnostics.activity import MoveReport
from blockmix._engine.diagnostics.convergence import ends, indicator_rhat
from blockmix._engine.diagnostics.export import to_arviz
from blockmix._runtime.arrays import Floats, read_only
from blockmix._runtime.display import Tabular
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
        the moves drew from, which is more precise than averaging the draws.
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
        chains, steps, d = self.draws.shape
        rows = [
            ("draws", f"{chains:,} x {steps:,}, of {d:,} coordinates"),
            ("windows", f"{len(self.windows):,}"),
            ("moves", ", ".join(f"{move.kind} {move.share:.0%}" for move in self.moves)),
            ("converged", "yes" if self.converged else "no"),
            ("largest MCSE", f"{self.mcse.max():.2g}"),
        ]
        if (varying := ~np.isnan(self.ess)).any():
            rows.append(("least ESS", f"{self.ess[varying].min():,.0f}"))
            rows.append(("largest R-hat", f"{np.fmax.reduce(self.rhat):.3f}"))
        if not varying.all():
            rows.append(("constant coordinates", f"{np.count_nonzero(~varying):,}"))
        return rows


def rhat_of(draws: Bits) -> Floats:
    """Split R-hat of each coordinate."""
    length = draws.shape[1] // 2
    counts = [half.sum(axis=1, dtype=np.min_scalar_type(length)) for half in ends(draws)]
    return indicator_rhat(np.concatenate(counts) / length, length)


def sample_of(
    outcome: Outcome, rhat: Floats, windows: list[tuple[int, ...]], *, converged: bool
) -> BinarySample:
    """Lock the engine's arrays into a result."""
    mean, mcse, _ = outcome.estimates
    ess = np.full(len(mean), np.nan)
    np.divide(mean * (1 - mean), mcse**2, out=ess, where=~np.isnan(rhat) & (mcse**2 > 0))
    draws = read_only(outcome.record.draws)
    mean, mcse, ess, rhat = map(read_only, (mean, mcse, ess, rhat))
    return BinarySample(draws, mean, mcse, ess, rhat, tuple(windows), converged, outcome.moves)
