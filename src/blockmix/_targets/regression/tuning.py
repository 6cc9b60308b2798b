"""The averaged sampler's rates: generic ones for the pilot, then those that the pilot suggests."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._targets.regression.chains import Run
from blockmix._targets.regression.correlated import WIDTH, find_windows, padded
from blockmix._targets.regression.factor import Posterior
from blockmix._targets.regression.flips import WIDEST
from blockmix._targets.regression.informed import Informed
from blockmix._targets.regression.leap import Leaps

# These were chosen on the benchmark's data. They affect only speed.
_SLOWEST_SPEED = 0.1
_TEMPERED_SHARE = 0.15
_NARROW_SHARE = 0.15
_WIDE_SHARE = 0.5
_CORRELATION = 0.2
_WIDE_WINDOWS = 2
_UNCERTAIN_VARIANCE = 0.02
_SMOOTHING_RECORDS = 8


def untuned(posterior: Posterior) -> Informed:
    """The pilot's kernel. Among many predictors, most balanced flips would be wasted."""
    return _flips_only(posterior, min(1.0, 40 / len(posterior.gram)), 1.0)


def tuned(posterior: Posterior, pilots: list[Run]) -> Informed:
    """Tune the flips, and average where the pilot's predictors depend on each other."""
    d, skip = len(posterior.gram) - 1, len(pilots[0].trace.times) // 5
    times = np.concatenate([run.trace.times[skip:] for run in pilots])
    if not (times.any() and any(run.tally.sizes[1:].any() for run in pilots)):
        return untuned(posterior)
    packed = np.concatenate([run.trace.models[skip:] for run in pilots])
    draws = np.unpackbits(packed, axis=1, count=d, bitorder="little")
    pip = pilot_inclusion(pilots, d)
    kernel, variance = tuned_flips(posterior, pip), pip * (1 - pip)
    # The mean total rate of flips if the predictors were independent, which sets the time scale.
    flipping = 2 * (kernel.balanced[:d] * np.sqrt(variance) + kernel.tempered[:d] * pip).sum()
    with one_blas_thread():
        narrow = find_windows(draws, times, _CORRELATION)
        wide, strengths = _wide_windows(draws, times, variance)
    spreads = np.array([variance[list(window)].sum() for window in narrow])
    shares = np.concatenate([_shares(spreads, _NARROW_SHARE), _shares(strengths, _WIDE_SHARE)])
    return kernel._replace(
        windows=padded(narrow), leaps=leaps_from(wide, draws, times), window_rates=shares * flipping
    )


def pilot_inclusion(pilots: list[Run], d: int) -> Floats:
    """Inclusion probabilities from all but each pilot's first batch."""
    inclusion = np.sum([run.tally.inclusion[1:, :d] for run in pilots], axis=(0, 1))
    pip: Floats = np.minimum(inclusion / sum(run.tally.sizes[1:].sum() for run in pilots), 1)
    return pip


def tuned_flips(posterior: Posterior, pip: Floats) -> Informed:
    """Spend the flips on the uncertain predictors, but leave none out."""
    speeds = _SLOWEST_SPEED + 2 * np.sqrt(pip * (1 - pip))
    return _flips_only(posterior, speeds, _TEMPERED_SHARE * speeds)


def _flips_only(
    posterior: Posterior, balanced: Floats | float, tempered: Floats | float
) -> Informed:
    d, rates = len(posterior.gram) - 1, np.zeros((2, posterior.gram.shape[1]))
    rates[0, :d], rates[1, :d] = balanced, tempered
    no_leaps = leaps_from([], np.zeros((0, d), np.uint8), np.zeros(0))
    return Informed(rates[0], rates[1], padded([]), no_leaps, np.zeros(0))


def _shares(weights: Floats, total: float) -> Floats:
    return weights / weights.sum() * total if weights.any() else weights


def _wide_windows(
    draws: NDArray[np.uint8], times: Floats, variance: Floats
) -> tuple[list[Ints], Floats]:
    """The predictors that take part in each of the pilot's slowest modes, and its variance."""
    candidates = np.argsort(-variance, kind="stable")[: 2 * WIDEST]
    uncertain = np.count_nonzero(variance > _UNCERTAIN_VARIANCE)
    if uncertain <= WIDTH or len(draws) < _SMOOTHING_RECORDS * WIDEST:
        return [], np.zeros(0)
    weights, values = times / times.sum(), draws[:, candidates]
    deviations = (values - weights @ values) * weights[:, None]
    # Sums of successive records keep the slow modes and lose the quick ones.
    smoothed = np.add.reduceat(deviations, np.arange(0, len(draws), _SMOOTHING_RECORDS))
    strengths, modes = np.linalg.eigh(smoothed.T @ smoothed)
    rankings = np.argsort(-np.abs(modes.T[-_WIDE_WINDOWS:]), kind="stable")
    windows = list(candidates[rankings[:, : min(uncertain, WIDEST)]])
    return windows, np.maximum(strengths[-_WIDE_WINDOWS:], 0)


def leaps_from(windows: Sequence[Ints], draws: NDArray[np.uint8], times: Floats) -> Leaps:
    """Each window's block of patterns, to be proposed by their share of `times`."""
    leaps = Leaps(
        windows=np.full((len(windows), WIDEST), -1, np.int64),
        counts=np.zeros(len(windows), np.int64),
        patterns=np.zeros((len(windows), len(draws)), np.int64),
        bounds=np.zeros((len(windows), len(draws) + 1)),
    )
    for row, window in enumerate(windows):
        codes = draws[:, window] @ (1 << np.arange(len(window)))
        patterns, which = np.unique(codes, return_inverse=True)
        running = np.cumsum(np.bincount(which, times))
        leaps.windows[row, : len(window)] = window
        leaps.counts[row] = len(patterns)
        leaps.patterns[row, : len(patterns)] = patterns
        leaps.bounds[row, 1 : len(patterns) + 1] = running / running[-1]
    return leaps
