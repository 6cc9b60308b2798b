"""Warnings that the data or the priors make a correctly computed posterior misleading."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.arrays import Floats, Ints
from blockmix._targets.regression.glm import laplace
from blockmix._targets.regression.interface import BetaBinomial, Posterior, Regression
from blockmix._targets.regression.posterior.duplicates import duplicates, unexplained_alone
from blockmix._targets.regression.posterior.evidence import log_evidence
from blockmix._targets.regression.posterior.fits import Additions
from blockmix._targets.regression.posterior.prior import model_prior

_SIZE_FROM_PRIOR = "The prior rather than the data sets the model's size"
_SIZE_REMEDY = "Pass inclusion=(1, 1) to let the data set the size, or a small probability"
_MAX_UNSUPPORTED = 12
_MIN_RESIDUAL_FREEDOM = 3
_MAX_NOISE_INFLATION = 2.0
_MAX_SHRINKAGE_BIAS = 2.0  # In standard errors.
_MIN_GAUSSIAN_COUNT = 10  # From this mean on, counts without a zero pass for Gaussian.
_ROUNDED_COPY, _EXACT_COPY = 1e-6, 1e-20  # The most of the response's variance that each misses.
_STRONG_ODDS = math.log(20)
_DECISIVE_ODDS = math.log(1000)


def data_cautions(regression: Regression, names: Sequence[Any]) -> list[str]:
    """What can be said before any fit. `names` are those of the terms."""
    found = [
        text for text in (_better_family(regression), _foreseen_saturation(regression)) if text
    ]
    if (like_y := unexplained_alone(regression) < _ROUNDED_COPY).any() and len(like_y) > 1:
        found.append(
            f"The response seems to have a copy among the predictors: {_listed(names, like_y)} "
            "matches it up to scale and shift. Drop any column that was computed from the response."
        )
    copies, originals = duplicates(regression)
    if len(copies):
        others = [names[j] for j in copies[1:]]
        found.append(
            f"Column {quoted(names[copies[0]])} repeats column {quoted(names[originals[0]])}, up "
            "to scale and shift"
            + (f"; other repeats are {listed(others)}" if others else "")
            + ". No model holds both, so they share one inclusion probability between them."
        )
    return found


def prior_cautions(
    regression: Regression,
    posterior: Posterior,
    best: Ints,
    nearby: Additions,
    names: Sequence[Any],
) -> list[str]:
    """Where a prior decides the answer. `nearby` are the additions to the model `best`."""
    found = (
        None if _foreseen_saturation(regression) else _size_from_prior(regression, posterior),
        _held_out_by_inclusion(regression, posterior, best, nearby, names),
        _misleading_g(regression, posterior, best, nearby, names),
    )
    return [caution for caution in found if caution]


def _listed(names: Sequence[Any], chosen: NDArray[np.bool_]) -> str:
    return listed([names[j] for j in np.flatnonzero(chosen).tolist()])


def _better_family(regression: Regression) -> str | None:
    y, low, high = regression.y, regression.y.min(), regression.y.max()
    if regression.family != "gaussian":
        return None
    if ((y == low) | (y == high)).all():
        return (
            f"The response takes only the values {low:g} and {high:g}, but is fitted as Gaussian, "
            'so predictions can leave that range. Pass family="binomial" for a logistic model.'
        )
    like_counts = (y == abs(y.round())).all() and len(np.unique(y)) < len(y)
    if like_counts and (low == 0 or y.mean() < _MIN_GAUSSIAN_COUNT):
        return (
            f"The response holds whole numbers from {low:,.0f} to {high:,.0f}, but is fitted as "
            'Gaussian. If they are counts, pass family="poisson".'
        )
    return None


def _foreseen_saturation(regression: Regression) -> str | None:
    """A prior that would fill the model with noise alone. Such a run is slow, so say it first.

    A predictor of pure noise has its prior odds divided by about sqrt(1 + g) for each column.
    """
    g, rows, optional = regression.g, len(regression.y), ~regression.always
    if isinstance(regression.inclusion, BetaBinomial):
        return None
    widths, prior = np.diff(regression.starts), np.broadcast_to(regression.inclusion, len(optional))
    # Where g is estimated, allow for strong effects that make it large.
    odds = prior / (1 - prior) * (1 + (100.0 * rows if isinstance(g, str) else g)) ** (-widths / 2)
    freedom = rows - 1 - int(widths[~optional].sum())
    if (widths * odds / (1 + odds))[optional].sum() <= freedom:
        return None
    return (
        f"{_SIZE_FROM_PRIOR}: it expects {prior[optional].sum():,.0f} of the {optional.sum():,} "
        f"predictors, enough to fill the {freedom:,} degrees of freedom with noise. {_SIZE_REMEDY}."
    )


def _size_from_prior(regression: Regression, posterior: Posterior) -> str | None:
    """Models that are mostly predictors which the data do not favour, or that nearly interpolate.

    The data do not favour a predictor if they fail to double its odds.
    """
    optional, inclusion = ~regression.always, regression.inclusion
    pip, widths = posterior.pip[optional], np.diff(regression.starts)
    count, size = len(pip), float(pip.sum())
    if isinstance(inclusion, BetaBinomial):
        prior = np.full(count, inclusion.a / (inclusion.a + inclusion.b))
        adapts = min(inclusion) <= 2 or sum(inclusion) < count / 4
    else:
        prior, adapts = np.broadcast_to(inclusion, optional.shape)[optional], False
    unsupported = float(pip[pip < 2 * prior / (1 + prior)].sum())
    padded = not adapts and unsupported > max(_MAX_UNSUPPORTED, 2 * (size - unsupported))

    freedom = len(regression.y) - 1 - int(widths[regression.always].sum())
    terms, weights = posterior.sample
    used = terms @ (widths * optional)
    # Sizes are then capped by the rows, unless the data insist on the predictors themselves.
    uncertain = float((pip * widths[optional])[pip < 0.9].sum())
    saturated = (
        widths[optional].sum() >= freedom
        and weights[used > freedom / 2].sum() > 0.25
        and uncertain > (weights @ used) / 2
    )
    if not (padded or saturated):
        return None
    remedy = _SIZE_REMEDY
    if adapts:
        remedy = f"Pass inclusion=(1, {10 * count}), which expects few predictors, or use more rows"
    symptom = (
        f"fill {weights @ used:.0f} of the {freedom:,} degrees of freedom"
        if saturated
        else f"hold {size:.0f}, of which the data favour only about {size - unsupported:.0f}"
    )
    return (
        f"{_SIZE_FROM_PRIOR}: it expects {prior.sum():,.0f} of "
        f"the {count:,} predictors, and on average the models {symptom}. {remedy}."
    )


def _log_factors(g: float | str, regression: Regression, nearby: Additions) -> Floats:
    """The log Bayes factor for adding each term; -inf where too few rows are left to judge."""
    rows, sizes = len(regression.y), nearby.columns + np.diff(regression.starts)
    evidence = log_evidence if regression.family == "gaussian" else laplace.log_evidence
    known = np.isfinite(nearby.then_statistics) & (rows - 1 - sizes >= _MIN_RESIDUAL_FREEDOM)
    factors = nearby.gains - evidence(g, rows, nearby.columns, nearby.statistic) + 0.0 * sizes
    factors[known] += evidence(g, rows, sizes[known], nearby.then_statistics[known])
    return np.where(known, factors, -np.inf)


def _log_prior_odds(regression: Regression, best: Ints) -> Floats:
    """Of adding each term to the model `best`."""
    by_size, by_term = model_prior(regression)
    size, odds = int((~regression.always[best]).sum()), np.zeros(len(regression.always))
    odds[~regression.always] = by_term + by_size[min(size + 1, len(by_term))] - by_size[size]
    return odds


def _held_out_by_inclusion(
    regression: Regression,
    posterior: Posterior,
    best: Ints,
    nearby: Additions,
    names: Sequence[Any],
) -> str | None:
    """Terms that would be all but certain if the prior expected just one predictor."""
    if np.ndim(regression.inclusion) and not isinstance(regression.inclusion, BetaBinomial):
        return None  # The user has weighed each term.
    factors = _log_factors(float(len(regression.y)), regression, nearby)
    decisive = factors - math.log(len(factors)) > _DECISIVE_ODDS
    held_out = decisive & (posterior.pip < 0.5) & (factors + _log_prior_odds(regression, best) < 0)
    if not held_out.any():
        return None
    return (
        f"{_SIZE_FROM_PRIOR}: it is so sparse that it keeps out "
        f"{_listed(names, held_out)} against decisive evidence. Pass "
        "inclusion=(1, 1) to let the data set the size."
    )


def _misleading_g(
    regression: Regression,
    posterior: Posterior,
    best: Ints,
    nearby: Additions,
    names: Sequence[Any],
) -> str | None:
    """A fixed g caps the evidence when the fit is very close, and drowns it when g is huge."""
    g, rows = regression.g, len(regression.y)
    if isinstance(g, str) or unexplained_alone(regression).min() < _EXACT_COPY:
        return None
    gaussian = regression.family == "gaussian"
    remedy = 'Pass g="zellner-siow", which lets the data choose g.'
    fixed = f"g is fixed at {g:,.6g}" + " (the number of rows)" * (g == rows)
    prior = _log_prior_odds(regression, best)
    free = "empirical" if gaussian else "zellner-siow"
    factors, adapted = (_log_factors(own, regression, nearby) for own in (g, free))
    # Choosing the best of many terms finds strong evidence by chance.
    strong = adapted + np.minimum(prior, -math.log(len(prior))) > _STRONG_ODDS
    hidden = strong & (posterior.pip < 0.5) & (factors + prior < 0)
    if hidden.any():
        return f"{fixed}, which hides strong evidence for {_listed(names, hidden)}. {remedy}"
    if not gaussian:
        bias = math.sqrt(nearby.statistic) / (1 + g)
        symptom = f"shrinks the coefficients by {bias:,.1f} standard errors"
        return f"{fixed}, which {symptom}. {remedy}" if bias > _MAX_SHRINKAGE_BIAS else None
    freedom = rows - 1 - nearby.columns
    # With the best of many models, the residuals understate the noise.
    chance = (len(prior) / max(len(best), 1)) ** (2 * len(best) / max(freedom, 1))
    noise = nearby.statistic * (rows - 1) / max(freedom, 1) * chance
    assumed = (1 + g * nearby.statistic) / (1 + g)
    if freedom >= _MIN_RESIDUAL_FREEDOM and assumed > _MAX_NOISE_INFLATION * noise:
        copy = " Or drop that column, if it was computed from the response." * (len(best) == 1)
        return (
            f"{fixed}, which is too small for so close a fit (R-squared "
            f"{1 - nearby.statistic:.6g}, from {listed([names[t] for t in best])}). It overstates "
            "the noise, so it shrinks the coefficients, widens the intervals and hides smaller "
            f"effects. {remedy}{copy}"
        )
    return None
