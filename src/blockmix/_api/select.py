"""`select_variables`: check the request, find the posterior, and warn where it may mislead."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blockmix._api.selection import Selection, selection_of
from blockmix._runtime.arrays import Seed
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.errors import warn
from blockmix._targets.regression.data.design import design_of
from blockmix._targets.regression.data.priors import regression_of
from blockmix._targets.regression.glm.cautions import glm_cautions
from blockmix._targets.regression.glm.summaries import GlmSample, glm_additions
from blockmix._targets.regression.posterior.cautions import data_cautions, prior_cautions
from blockmix._targets.regression.posterior.fits import Sample, additions
from blockmix._targets.regression.solve import solve


def select_variables(
    X: Any,
    y: ArrayLike,
    *,
    family: str = "gaussian",
    g: float | str | None = None,
    inclusion: float | tuple[float, float] | Mapping[Any, float] = 0.5,
    always: Iterable[Hashable] = (),
    factors: Iterable[Hashable] = (),
    missing: str = "refuse",
    sampler: str = "auto",
    precision: float | None = None,
    steps: int | None = None,
    chains: int = 4,
    names: Sequence[Any] | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Selection:
    """Bayesian variable selection in a linear, logistic or Poisson model, under a g-prior.

    Start with ``g="zellner-siow", inclusion=(1, 1)``, which let the data set the size of the
    effects and of the model. The defaults fix both, and a warning says when that misleads.

    Parameters
    ----------
    X : array_like or DataFrame
        A column for each predictor, and none for the intercept. Columns may outnumber rows. Text
        and pandas categoricals are factors, whose levels enter or leave the model together.
    y : array_like
    family : {"gaussian", "binomial", "poisson"}
        "binomial" is for a y of two values, such as booleans or words, and "poisson" for counts.
        Their marginal likelihoods are the Laplace approximations of Li and Clyde (2018).
    g : float or {"zellner-siow", "hyper-g/n", "empirical"}, optional
        The coefficients' prior variance, as a multiple of their sampling variance; or a prior on
        that multiple. By default it is the number of rows. "empirical" is for "gaussian" only.
    inclusion : float, (float, float) or mapping
        Each predictor's prior probability; (A, B) to give that probability a Beta(A, B) prior; or
        a probability for each name, with 1/2 for the names left out.
    always : sequence of names
        Columns that every model has.
    factors : sequence of names
        Further columns to treat as factors, such as numbered sites.
    missing : {"refuse", "drop"}
        "drop" leaves out each row that has a missing value, and warns of how many went.
    sampler : {"auto", "exact", "averaged", "toggle", "swap"}
        "exact" lists every model, for up to 24 predictors. "averaged" is informed flips with
        block averaging; "toggle" and "swap" are single-flip and add/delete/swap Metropolis.
        "auto" is "exact" up to 20 predictors and "averaged" beyond; with another family than
        "gaussian" and many rows, it samples from 13 predictors on.
    precision : float, optional
        Stop sampling once every inclusion probability has a standard error below this.
    steps : int, optional
        Kept steps of each chain, 250,000 by default. With `precision`, the most to take, which is
        then ten million by default.
    chains : int
        Each starts from its own random model.
    names : sequence, optional
        The predictors' names; by default a DataFrame's columns, or else positions.
    rng : int or numpy.random.Generator, optional
    executor : concurrent.futures.Executor, optional
        Where chains run; threads by default. It never changes the result.

    Returns
    -------
    Selection
        Inclusion probabilities `.pip` with their errors `.mcse`, `.credible_sets`, and more.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(50, 3))
    >>> y = 2 * X[:, 1] + rng.normal(size=50)
    >>> fit = select_variables(X, y, g="zellner-siow", inclusion=(1, 1), names=["a", "b", "c"])
    >>> fit.top_models[0].predictors, fit.pip.round(1)
    (('b',), array([0.2, 1. , 0.1]))
    """
    design = design_of(X, y, names, factors, missing, family)
    terms = [design.coding.names[j] for j in design.coding.live.tolist()]
    with one_blas_thread():
        regression = regression_of(design, g, inclusion, always)
        for caution in data_cautions(regression, terms):
            warn(caution)
    posterior = solve(
        regression,
        method=sampler,
        steps=steps,
        chains=chains,
        precision=precision,
        rng=rng,
        executor=executor,
    )
    best = np.sort(posterior.best.terms[[0]].indices)
    with one_blas_thread():
        if family == "gaussian":
            sample, nearby = Sample(regression, posterior.sample), additions(regression, best)
        else:
            sample, nearby = (
                GlmSample(regression, posterior.sample),
                glm_additions(regression, best),
            )
            for caution in glm_cautions(sample, best, terms):
                warn(caution)
    for caution in prior_cautions(regression, posterior, best, nearby, terms):
        warn(caution)
    for doubt in posterior.doubts:
        warn(doubt.worded(terms, "predictor"))
    return selection_of(design, regression, posterior, sample, nearby)
