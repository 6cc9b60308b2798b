"""Monte Carlo error and R-hat for means of binary variables, from several chains' batch means."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from blockmix._chain.names import listed
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import warn

MAX_CHAINS = 10_000
_RHAT_LIMIT = 1.05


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


def split_rhat(sums: Floats, times: Floats) -> Floats:
    """Split R-hat of binary variables, given each batch's sums and its length `times`.

    A binary variable's mean fixes its variance. The result is NaN for one that never varies.
    """
    lengths = _halves(times).sum(axis=1)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.clip(_halves(sums).sum(axis=1) / lengths, 0, 1)
        within = (means * (1 - means)).mean(axis=0)
        rhat: Floats = np.sqrt(1 + means.var(axis=0, ddof=1) / within)
    return rhat


def warn_of_disagreement(rhat: Floats, names: Sequence[Any], kind: str) -> None:
    """Name the variables, of the given `kind`, on which the chains disagree most."""
    worst = [j for j in np.argsort(-rhat, kind="stable") if rhat[j] > _RHAT_LIMIT]
    if worst:
        warn(
            f"The chains disagree on {kind}{'s' * (len(worst) > 1)} "
            f"{listed([names[j] for j in worst])} (R-hat up to {rhat[worst[0]]:.2f}), so neither "
            "the estimates nor their standard errors can be trusted. Run more steps."
        )


def _halves(series: Floats) -> Floats:
    """Each chain, which has an even number of batches, as two."""
    chains, batches, *rest = series.shape
    return series.reshape(2 * chains, batches // 2, *rest)
