"""The way in: from a `Regression` to its `Posterior`, by listing the models or sampling them."""

from concurrent.futures import Executor

import numpy as np
from scipy.sparse import csr_array

from blockmix._engine.verdict import Doubt
from blockmix._runtime.arrays import Seed
from blockmix._runtime.checks import MAX_STEPS, generator, one_of, real_number, whole_number
from blockmix._targets.regression.chains import Kernel, run_chains
from blockmix._targets.regression.estimates import summarize
from blockmix._targets.regression.exact import enumerated
from blockmix._targets.regression.factor import posterior_of
from blockmix._targets.regression.gprior import standardize
from blockmix._targets.regression.interface import BetaBinomial, Models, Posterior, Regression
from blockmix._targets.regression.metropolis import Metropolis
from blockmix._targets.regression.problem import Problem, _log_priors
from blockmix._targets.regression.tuning import tuned, untuned

METHODS = ("auto", "exact", "averaged", "toggle", "swap")
_LISTED_BY_DEFAULT = 20
_FEWEST_STEPS = 100


def solve(
    regression: Regression,
    *,
    method: str = "auto",
    steps: int | None = None,
    chains: int = 4,
    precision: float | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Posterior:
    """The posterior over models. It checks its keywords, calling `method` "sampler" as users do.

    Each chain keeps `steps` steps, 250,000 by default. With `precision`, sampling stops once
    every standard error is below it and the diagnostics pass; `steps` is then the most to take.
    """
    method = one_of("sampler", method, METHODS)
    steps = 250_000 if steps is None else whole_number("steps", steps, _FEWEST_STEPS, MAX_STEPS)
    chains = whole_number("chains", chains, 1, 10_000)
    if precision is not None:
        real_number("precision", precision, 0, 1, "()")
    source = generator(rng)
    X, y, starts, always, g, inclusion = regression
    d = len(always)
    if isinstance(g, str) or always.any() or starts[-1] != d or isinstance(inclusion, np.ndarray):
        raise NotImplementedError("Only a fixed g, single columns and one inclusion prior so far.")
    prior = (inclusion.a, inclusion.b) if isinstance(inclusion, BetaBinomial) else inclusion
    data = standardize(X, y)
    size_terms = _log_priors(prior, d) - np.arange(d + 1) * np.log1p(g) / 2
    problem = Problem(tuple(range(d)), data, data.columns.T @ data.columns, g, size_terms)
    if method == "auto":
        method = "exact" if d <= _LISTED_BY_DEFAULT else "averaged"
    if method == "exact":
        found, steps = enumerated(problem), 0
    else:
        target = posterior_of(problem)
        kernel: Kernel = untuned(target) if method == "averaged" else Metropolis(method == "swap")
        tuner = tuned if method == "averaged" else None
        found = summarize(run_chains(target, kernel, tuner, steps, chains, source, executor), d)

    def unpacked(models: np.ndarray) -> csr_array:
        return csr_array(np.unpackbits(models, axis=1, count=d, bitorder="little").astype(bool))

    distinct, which = np.unique(found.models, axis=0, return_inverse=True)
    weights = np.bincount(which, found.weights).astype(float)
    order = np.argsort(-weights, kind="stable")[: min(np.count_nonzero(weights), 2**16)]
    stuck = tuple(np.flatnonzero(found.rhat > 1.05).tolist())
    doubts = (Doubt("The chains disagree on {variables}. Run more steps.", stuck),) if stuck else ()
    return Posterior(
        method=method,
        pip=found.pip,
        mcse=found.mcse,
        rhat=found.rhat,
        coefficients=g / (1 + g) * found.least_squares * data.lengths[-1] / data.lengths[:-1],
        sizes=found.sizes,
        sample=Models(unpacked(distinct[order]), weights[order] / weights[order].sum()),
        best=Models(unpacked(found.best), found.best_probabilities),
        steps=steps,
        moves=(),
        doubts=doubts,
    )
