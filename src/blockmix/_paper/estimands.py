"""The four things that the variable-selection experiment estimates, and their errors."""

from typing import NamedTuple

import numpy as np

from blockmix._paper.recipe import ProxyData
from blockmix._runtime.arrays import Floats, Ints
from blockmix._targets.regression.posterior.evidence import shrinkage

ERROR_NAMES = {
    "pip": "inclusion",
    "pair": "pair patterns",
    "size": "model size",
    "prediction": "prediction",
}
ERRORS = tuple(ERROR_NAMES)


class Estimands(NamedTuple):
    """For each of `ERRORS`, the functions of a model whose posterior means are wanted."""

    included: Floats
    patterns: Floats  # The patterns 00, 01, 10 and 11 of each pair, side by side.
    sizes: Floats
    predictions: Floats


def estimands(data: ProxyData, g: float) -> Estimands:
    """One row for each of the 2^d models."""
    # Dask may deliver unaligned arrays, whose products NumPy rounds differently. Copies never are.
    X, y, test = (array.copy() for array in data)
    d = X.shape[1]
    bits = (np.arange(2**d)[:, None] >> np.arange(d)) & 1
    # An identity row in place of each absent predictor gives it the coefficient 0.
    grams = np.where(bits[:, :, None] & bits[:, None, :], X.T @ X, np.eye(d))
    fitted = np.linalg.solve(grams, (bits * (X.T @ y))[..., None])[..., 0]
    return Estimands(
        bits.astype(np.float64),
        np.eye(4)[2 * bits[:, ::2] + bits[:, 1::2]].reshape(2**d, -1),
        np.eye(d + 1)[bits.sum(axis=1)],
        shrinkage(g, len(y), 0, 1).values * fitted @ test.T,
    )


def mean_errors(functions: Estimands, pi: Floats, draws: Ints) -> dict[str, float]:
    """Each error of one run, averaged over the runs in the rows of `draws`."""
    excess = np.array([np.bincount(run, minlength=len(pi)) for run in draws]) / draws.shape[1] - pi
    included, patterns, sizes, predictions = (excess @ values for values in functions)
    errors = (
        np.sqrt(np.mean(included**2, axis=1)),
        np.abs(patterns).sum(axis=1) / included.shape[1],  # Half the sum, over d / 2 pairs.
        np.abs(sizes).sum(axis=1) / 2,
        np.sqrt(np.mean(predictions**2, axis=1)),
    )
    return {name: float(error.mean()) for name, error in zip(ERRORS, errors, strict=True)}
