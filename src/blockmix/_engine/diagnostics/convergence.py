"""Monte Carlo error and split R-hat, from several chains."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats


def standard_errors(series: Floats) -> Floats:
    """The standard error of each grand mean of `series`, shaped (chain, batch, variable).

    Chains are split in half, and the variance between the halves counts towards every
    autocovariance (Vehtari and others, 2021), so chains that disagree give a large error. The sum
    of autocovariances is cut off by Geyer's initial monotone sequence.
    """
    halves = _halves(series)
    count, length, _ = halves.shape
    means = halves.mean(axis=1, keepdims=True)
    spectrum = np.fft.rfft(halves - means, 2 * length, axis=1)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0)
    covariances = np.fft.irfft(power, axis=0)[:length] / length
    variance = covariances[0] + means[:, 0].var(axis=0, ddof=1)
    covariances += variance - covariances[0] * length / (length - 1)
    covariances[0] = variance
    pairs = covariances[0 : length - 1 : 2] + covariances[1:length:2]
    total = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum(axis=0) - variance
    # Batch means are hardly ever anticorrelated, so a smaller total is noise.
    errors: Floats = np.sqrt(np.maximum(total, variance) / (count * length))
    return errors


def split_rhat(means: Floats, variances: Floats, length: int) -> Floats:
    """Split R-hat (Gelman and others, 2013), from each half chain's mean and plain variance.

    The halves lie along the first axis, and have `length` steps each. The result is NaN for a
    quantity that never varies.
    """
    within = variances.mean(axis=0) * length / max(length - 1, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat: Floats = np.sqrt((length - 1) / length + means.var(axis=0, ddof=1) / within)
    return rhat


def indicator_rhat(means: Floats, length: int) -> Floats:
    """Split R-hat of quantities that are 0 or 1, whose means fix their variances."""
    means = np.clip(means, 0, 1)
    return split_rhat(means, means * (1 - means), length)


def largest_rhat(rhat: Floats) -> float | None:
    """The largest of those that are defined, or None if none is."""
    return None if np.isnan(rhat).all() else float(np.nanmax(rhat))


def ends(series: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The first and the last half of each chain. An odd step in the middle is left out."""
    half = series.shape[1] // 2
    return series[:, :half], series[:, series.shape[1] - half :]


def _halves(series: Floats) -> Floats:
    """Each chain, which has an even number of batches, as two."""
    chains, batches, *rest = series.shape
    return series.reshape(2 * chains, batches // 2, *rest)
