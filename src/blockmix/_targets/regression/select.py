"""`select_variables`: check the request, then list the models or sample them."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from blockmix._runtime.arrays import Seed
from blockmix._runtime.checks import MAX_STEPS, generator, one_of, whole_number
from blockmix._targets.density.diagnostics import MAX_CHAINS, warn_of_disagreement
from blockmix._targets.regression.chains import Kernel, run_chains
from blockmix._targets.regression.estimates import summarize
from blockmix._targets.regression.exact import enumerated
from blockmix._targets.regression.factor import posterior_of
from blockmix._targets.regression.metropolis import Metropolis
from blockmix._targets.regression.problem import Inclusion, problem_of
from blockmix._targets.regression.result import Selection, selection_of
from blockmix._targets.regression.tuning import tuned, untuned

SAMPLERS = ("auto", "exact", "averaged", "toggle", "swap")
_LISTED_BY_DEFAULT = 20
_FEWEST_STEPS = 100


def select_variables(
    X: ArrayLike,
    y: ArrayLike,
    *,
    g: float | None = None,
    inclusion: Inclusion = 0.5,
    sampler: str = "auto",
    steps: int = 250_000,
    chains: int = 4,
    names: Sequence[Any] | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Selection:
    """Bayesian variable selection in the linear model, under Zellner's g-prior.

    The intercept has a flat prior and the noise variance the prior 1 / sigma^2, so a model m of
    n rows has the marginal likelihood (1 + g)^((n - 1 - |m|) / 2) (1 + g (1 - R^2))^(-(n - 1) / 2).
    Singular models have no mass.

    Parameters
    ----------
    X : array_like or DataFrame
        A column for each predictor, and none for the intercept. Columns may outnumber rows.
    y : array_like
    g : float, optional
        The prior's multiplier; by default n.
    inclusion : float or (float, float)
        Each predictor's prior probability, or (A, B) to give that probability a Beta(A, B) prior.
    sampler : {"auto", "exact", "averaged", "toggle", "swap"}
        "exact" lists every model, for up to 24 predictors. "averaged" is informed flips with
        block averaging; "toggle" and "swap" are single-flip and add/delete/swap Metropolis.
        "auto" is "exact" up to 20 predictors and "averaged" beyond.
    steps : int
        Kept steps of each chain. A tenth as many are discarded first, or a quarter for "averaged".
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
        Inclusion probabilities `.pip` with their errors `.mcse`, and more.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(50, 3))
    >>> fit = select_variables(X, 2 * X[:, 1] + rng.normal(size=50), names=["a", "b", "c"])
    >>> fit.top_models[0].predictors, fit.pip.round(1)
    (('b',), array([0.3, 1. , 0.1]))
    """
    sampler = one_of("sampler", sampler, SAMPLERS)
    steps = whole_number("steps", steps, _FEWEST_STEPS, MAX_STEPS)
    chains = whole_number("chains", chains, 1, MAX_CHAINS)
    source = generator(rng)
    problem = problem_of(X, y, g, inclusion, names)
    d = len(problem.names)
    if sampler == "auto":
        sampler = "exact" if d <= _LISTED_BY_DEFAULT else "averaged"
    if sampler == "exact":
        return selection_of(problem, enumerated(problem), sampler)

    posterior = posterior_of(problem)
    kernel: Kernel = untuned(posterior) if sampler == "averaged" else Metropolis(sampler == "swap")
    tuner = tuned if sampler == "averaged" else None
    summary = summarize(run_chains(posterior, kernel, tuner, steps, chains, source, executor), d)
    warn_of_disagreement(summary.rhat, problem.names, "predictor")
    return selection_of(problem, summary, sampler)
