"""From the chains' tallies to estimates and their Monte Carlo errors."""

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._targets.regression.chains import Run
from blockmix._targets.regression.diagnostics import split_rhat, standard_errors
from blockmix._targets.regression.problem import TOP, Summary
from blockmix._targets.regression.tally import Tally

_FEWEST_VISITS = 200


def summarize(runs: list[Run], d: int) -> Summary:
    """Pool the chains, each by the time that it covers."""
    tally = Tally(*map(np.array, zip(*(run.tally for run in runs), strict=True)))
    times = tally.sizes.sum(axis=2)
    weights = np.concatenate([run.trace.times for run in runs])
    if not weights.sum() > 0:
        raise InputError("The chains never reached a model with any mass. Run more steps.")
    pip, errors = _inclusion(tally, times)
    sizes = np.zeros(d + 1)
    sizes[: tally.sizes.shape[2]] = tally.sizes.sum(axis=(0, 1)) / times.sum()
    rhat = split_rhat(tally.inclusion[..., :d], times)
    models = np.concatenate([run.trace.models for run in runs])
    log_weights = np.concatenate([run.trace.log_weights for run in runs])
    weights /= weights.sum()
    best, best_probabilities = _best_models(models, log_weights, weights)
    return Summary(
        pip=np.clip(pip[:d], 0, 1),
        mcse=standard_errors(errors[..., :d]),
        rhat=np.where(np.isnan(rhat), 1.0, rhat),
        sizes=sizes,
        least_squares=tally.coefficients.sum(axis=(0, 1))[:d] / times.sum(),
        models=models,
        weights=weights,
        best=best,
        best_probabilities=best_probabilities,
    )


def _inclusion(tally: Tally, times: Floats) -> tuple[Floats, Floats]:
    """The estimates, and each batch's share of their error.

    A predictor in a window has two Rao-Blackwellised estimates: one conditions on all other
    predictors at every step, the other only on those outside the window at each of its updates.
    We take the weighted mean that varies least between batches.
    """
    pip, errors = _ratio(tally.inclusion, times[..., None])
    often = np.flatnonzero(tally.window_visits.sum(axis=(0, 1)) >= _FEWEST_VISITS)
    other, other_errors = _ratio(
        tally.window_inclusion[..., often], tally.window_visits[..., often]
    )
    gaps = other_errors - errors[..., often]
    spread = np.maximum((gaps**2).sum(axis=(0, 1)), np.finfo(float).tiny)
    share = np.clip(-(gaps * errors[..., often]).sum(axis=(0, 1)), 0, spread) / spread
    pip[often] += share * (other - pip[often])
    errors[..., often] += share * gaps
    return pip, errors


def _ratio(sums: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """A ratio of totals, and the batches' terms in its linearised error."""
    scale = counts.mean(axis=(0, 1))
    estimate = sums.mean(axis=(0, 1)) / scale
    return estimate, (sums - estimate * counts) / scale


def _best_models(
    models: NDArray[np.uint8], log_weights: Floats, weights: Floats
) -> tuple[NDArray[np.uint8], Floats]:
    """The best models recorded, and their probabilities.

    Their ratios are exact, so only the normalising constant is estimated: by the share of each
    half of the records that falls among the models of the other half (George and McCulloch, 1997).
    It is NaN if the halves have no model in common.
    """
    keys = np.ascontiguousarray(models).view(f"V{models.shape[1]}").ravel()
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    masses = np.exp(log_weights[firsts] - log_weights.max())
    early = np.arange(len(which)) < len(which) // 2
    recaptured = exposed = 0.0
    for marking in (early, ~early):
        marked = np.bincount(which[marking], minlength=len(firsts)) > 0
        recaptured += weights[~marking & marked[which]].sum()
        exposed += masses[marked].sum() * weights[~marking].sum()
    scale = min(recaptured / exposed, 1 / masses.sum()) if recaptured and exposed else np.nan
    best = np.argsort(-masses, kind="stable")[:TOP]
    best = best[masses[best] > 0]
    return models[firsts[best]], masses[best] * scale
