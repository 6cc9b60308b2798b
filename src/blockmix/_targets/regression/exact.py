"""The posterior by listing all 2^d models."""

import numpy as np

from blockmix._runtime import progress
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import InputError
from blockmix._targets.regression.gprior import enumerate_models
from blockmix._targets.regression.problem import TOP, Problem, Summary

MOST_PREDICTORS = 24


def enumerated(problem: Problem) -> Summary:
    """Exact, up to round-off."""
    columns, d = problem.data.columns, len(problem.names)
    if d > MOST_PREDICTORS:
        raise InputError(
            f"The models of {d:,} predictors are too many to list (at most {MOST_PREDICTORS} "
            "predictors). Use the sampler 'auto'."
        )
    require_memory(48.0 * 2**d, f"Listing the models of {d} predictors", "Use the sampler 'auto'.")
    models = np.arange(2**d, dtype="<u4")
    sizes = np.bitwise_count(models)
    with progress.stage("Listing models"), one_blas_thread():
        shares, _ = enumerate_models(columns, np.empty(0))
        logs = problem.size_terms[sizes] - (len(columns) - 1) / 2 * np.log1p(problem.g * shares)
        probabilities = np.nan_to_num(np.exp(logs - np.nanmax(logs)), copy=False)
        probabilities /= probabilities.sum()
        _, least_squares = enumerate_models(columns, probabilities)

    pip, folded = np.empty(d), probabilities
    for j in reversed(range(d)):
        without, including = folded.reshape(2, -1)
        pip[j], folded = min(including.sum(), 1.0), without + including
    cutoff = np.partition(probabilities, -min(TOP, 2**d))[-min(TOP, 2**d)]
    best = np.flatnonzero((probabilities >= cutoff) & (probabilities > 0))
    best = best[np.argsort(-probabilities[best], kind="stable")[:TOP]]
    packed = models.view(np.uint8).reshape(-1, 4)
    return Summary(
        pip=pip,
        mcse=np.zeros(d),
        rhat=np.ones(d),
        sizes=np.bincount(sizes, probabilities, d + 1).astype(np.float64),
        least_squares=least_squares,
        models=packed,
        weights=probabilities,
        best=packed[best],
        best_probabilities=probabilities[best],
    )
