"""What `sample_binary` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blockmix._runtime.arrays import Floats, read_only
from blockmix._runtime.display import Tabular
from blockmix._runtime.errors import InputError
from blockmix._targets.density.diagnostics import split_rhat, standard_errors
from blockmix._targets.density.updates import State

_MOST_BATCHES = 512
_COORDINATES_AT_ONCE = 256


@dataclass(frozen=True, eq=False, repr=False)
class BinarySample(Tabular):
    """Draws from a law on {0,1}^d, with diagnostics for each coordinate.

    Attributes
    ----------
    draws : numpy.ndarray
        uint8, shaped (chain, draw, d).
    mean, mcse : numpy.ndarray
        Each coordinate's mean, and its Monte Carlo standard error.
    ess, rhat : numpy.ndarray
        The effective sample size of that mean, and split R-hat. Both are NaN for a coordinate
        that has the same value in every draw.
    windows : tuple of tuple of int
        The groups of coordinates that were averaged over.
    """

    draws: State
    mean: Floats
    mcse: Floats
    ess: Floats
    rhat: Floats
    windows: tuple[tuple[int, ...], ...]

    def to_arviz(self) -> Any:
        """The draws as the variable "x", with the dimensions (chain, draw, coordinate).

        ArviZ 0.23 gives an `InferenceData`, and ArviZ 1 an `xarray.DataTree`.
        """
        try:
            import arviz
        except ImportError as error:
            raise InputError(
                "to_arviz needs ArviZ: install blockmix with its arviz extra, or run "
                "pip install arviz."
            ) from error
        # Signed, so that differences of draws do not wrap around.
        posterior, dims = {"x": self.draws.astype(np.int8)}, {"x": ["coordinate"]}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior, dims=dims)
        return arviz.from_dict({"posterior": posterior}, dims=dims)

    def _rows(self) -> list[tuple[str, str]]:
        chains, steps, d = self.draws.shape
        rows = [
            ("draws", f"{chains:,} x {steps:,}, of {d:,} coordinates"),
            ("windows", f"{len(self.windows):,}"),
            ("largest MCSE", f"{self.mcse.max():.2g}"),
        ]
        if (varying := ~np.isnan(self.ess)).any():
            rows.append(("least ESS", f"{self.ess[varying].min():,.0f}"))
            rows.append(("largest R-hat", f"{np.fmax.reduce(self.rhat):.3f}"))
        if not varying.all():
            rows.append(("constant coordinates", f"{np.count_nonzero(~varying):,}"))
        return rows


def sample_of(draws: State, windows: list[tuple[int, ...]]) -> BinarySample:
    """Work out the diagnostics, from batch means so that long runs need little memory."""
    chains, steps, d = draws.shape
    batches = min(steps, _MOST_BATCHES) // 2 * 2
    edges = np.arange(batches + 1) * steps // batches
    lengths = np.tile(np.diff(edges).astype(float), (chains, 1))
    mean, mcse, rhat = np.empty((3, d))
    for first in range(0, d, _COORDINATES_AT_ONCE):
        some = slice(first, first + _COORDINATES_AT_ONCE)
        pieces = np.split(draws[..., some], edges[1:-1], axis=1)
        sums = np.stack([piece.sum(axis=1, dtype=float) for piece in pieces], axis=1)
        mean[some] = sums.sum(axis=(0, 1)) / (chains * steps)
        mcse[some] = standard_errors((sums - mean[some] * lengths[..., None]) / lengths.mean())
        rhat[some] = split_rhat(sums, lengths)
    ess = np.divide(mean * (1 - mean), mcse**2, out=np.full(d, np.nan), where=mcse > 0)
    for array in (draws, mean, mcse, ess, rhat):
        read_only(array)
    return BinarySample(draws, mean, mcse, ess, rhat, tuple(windows))
