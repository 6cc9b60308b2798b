"""Warnings that a generalised linear model does not suit the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from blockmix._listed.chain.names import listed
from blockmix._runtime.arrays import Ints
from blockmix._targets.regression.glm.summaries import Fits, GlmSample, fits
from blockmix._targets.regression.posterior.fits import columns_of_terms, thinned

_CHECKED_MODELS = 1024
_LEAST_SEPARATED_MASS = 0.01
_NAMED_SEPARATORS = 3
_MOST_DISPERSION, _LEAST_DISPERSION_SCORE = 1.5, 3.0


def glm_cautions(sample: GlmSample, best: Ints, names: Sequence[Any]) -> list[str]:
    """`best` are the terms of the best model, and `names` those of all terms."""
    found = _separation(sample, names), _overdispersion(sample, best)
    return [caution for caution in found if caution]


def _fit(sample: GlmSample, terms: Ints) -> Fits:
    columns = columns_of_terms(sample.starts, terms)
    return fits(sample.data, np.searchsorted(sample.columns, columns)[None])


def _separation(sample: GlmSample, names: Sequence[Any]) -> str | None:
    """Name sets of terms that separate the response, and of which no part does."""
    terms, weights = thinned(sample.models, _CHECKED_MODELS)
    models = np.split(terms.indices, terms.indptr[1:-1])
    separated = np.array([_fit(sample, model).separated[0] for model in models])
    if (mass := weights[separated].sum()) < _LEAST_SEPARATED_MASS:
        return None
    causes: list[str] = []
    while separated.any() and len(causes) < _NAMED_SEPARATORS:
        cause = models[(weights * separated).argmax()]
        for term in cause:
            if _fit(sample, fewer := cause[cause != term]).separated[0]:
                cause = fewer
        separated &= terms[:, cause].sum(axis=1) < len(cause)
        causes.append(listed([names[t] for t in cause]) + " together" * (len(cause) > 1))
    causes += ["others"] * bool(separated.any())
    ends = "0 or 1" if sample.data.binomial else "0"
    return (
        f"The response is separated by {'; by '.join(causes)}. In models with {mass:.0%} of the "
        f"posterior, some fitted means tend to {ends} and the estimates would be infinite. Those "
        "models use bias-reduced estimates, whose sizes are rough, as are the models' weights. "
        "Drop any column that was computed from the response, and merge rare levels. Many columns "
        "can separate few rows by chance: then try a smaller inclusion probability."
    )


def _overdispersion(sample: GlmSample, best: Ints) -> str | None:
    """Pearson's estimate must be large, and significant by the score of Dean and Lawless (1989)."""
    batch, y = _fit(sample, best).batch, sample.data.y
    if sample.data.binomial or (freedom := len(y) - 1 - batch.members.size) < 1:
        return None
    centred = sample.data.columns[batch.members[0]].T - batch.means
    means = np.maximum(np.exp(batch.levels + centred @ batch.slopes[0]), np.finfo(float).eps)
    dispersion = ((y - means) ** 2 / means).sum() / freedom
    score = ((y - means) ** 2 - y).sum() / np.sqrt(2 * means @ means)
    if dispersion < _MOST_DISPERSION or score < _LEAST_DISPERSION_SCORE:
        return None
    return (
        f"The counts are overdispersed: in the best model they vary {dispersion:,.1f} times as "
        "much as Poisson counts would. So inclusion probabilities are too high and intervals too "
        'narrow. Compare with family="gaussian" on log(1 + count).'
    )
