"""A checked regression with its priors, and what any method must find out about it."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from blockmix._chain.names import listed, quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.checks import real_number, require_memory
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.regression.gprior import (
    SINGULAR,
    Standardized,
    check_regression,
    standardize,
)

Inclusion: TypeAlias = float | tuple[float, float]

TOP = 100

# Beyond this, 1 / g is lost in the round-off of 1 - R^2.
_LARGEST_G = 1e15
_SMALLEST_PRIOR = 1e-30


class Problem(NamedTuple):
    """`size_terms[k]` is the log prior of one model of size k, less k log(1 + g) / 2."""

    names: tuple[Any, ...]
    data: Standardized
    correlations: Floats  # Of [X y].
    g: float
    size_terms: Floats


class Summary(NamedTuple):
    """The posterior, on the standardised scale."""

    pip: Floats
    mcse: Floats
    rhat: Floats
    sizes: Floats
    least_squares: Floats
    models: NDArray[np.uint8]  # Little-endian packed bits of listed or sampled models,
    weights: Floats  # and their shares of the posterior.
    best: NDArray[np.uint8]  # The most probable models, best first,
    best_probabilities: Floats


def problem_of(
    X: ArrayLike, y: ArrayLike, g: float | None, inclusion: Inclusion, names: Sequence[Any] | None
) -> Problem:
    """Check the arguments that define the posterior."""
    given = _checked_names(X, names)
    indexes: list[Any] = [getattr(table, "index", None) for table in (X, y)]
    design, response = check_regression(X, y, given)
    if all(hasattr(index, "equals") for index in indexes) and not indexes[0].equals(indexes[1]):
        raise InputError(
            "X and y have different indexes, so their rows may not match. Align them, or pass "
            "y.to_numpy() to match them by position."
        )
    rows, d = design.shape
    g = float(rows) if g is None else real_number("g", g, 0, _LARGEST_G, "(]")
    size_terms = _log_priors(inclusion, d) - np.arange(d + 1) * math.log1p(g) / 2
    require_memory(
        24.0 * d * d, f"The correlations of {d:,} predictors", "Screen out some predictors first."
    )
    data = standardize(design, response)
    with one_blas_thread():
        correlations = data.columns.T @ data.columns
    problem = Problem(given or tuple(range(d)), data, correlations, g, size_terms)
    _warn_of_duplicates(problem)
    return problem


def _checked_names(X: ArrayLike, names: Sequence[Any] | None) -> tuple[Any, ...] | None:
    given: Any = getattr(X, "columns", None) if names is None else names
    if given is None:
        return None
    try:
        if isinstance(given, str):
            raise TypeError
        found = tuple(given.tolist() if hasattr(given, "tolist") else given)
        repeated = [name for name, times in Counter(found).items() if times > 1]
    except TypeError as error:
        raise InputError("names must be a sequence with one name for each column.") from error
    if repeated:
        raise InputError(f"Two columns are named {quoted(repeated[0])}. Rename one.")
    return found


def _log_priors(inclusion: Inclusion, d: int) -> Floats:
    sizes = np.arange(d + 1, dtype=np.float64)
    if not isinstance(inclusion, tuple | list):
        q = real_number("inclusion", inclusion, 0, 1, "()")
        q = real_number("inclusion", q, _SMALLEST_PRIOR, 1, "[)")
        return sizes * math.log(q / (1 - q))
    if len(inclusion) != 2:
        raise InputError(
            "inclusion must be one probability, or the pair (A, B) of a beta-binomial prior, "
            f"not {len(inclusion)} numbers."
        )
    a, b = (real_number("Each of A and B in inclusion", x, 1e-12, 1e12) for x in inclusion)
    # The ratios B(a + k + 1, b + d - k - 1) / B(a + k, b + d - k) stay exact for large a and b.
    steps = np.log((a + sizes[:-1]) / (b + (d - 1 - sizes[:-1])))
    return np.concatenate([[0.0], np.cumsum(steps)])


def _warn_of_duplicates(problem: Problem) -> None:
    names, d = problem.names, len(problem.names)
    same = np.abs(problem.correlations[:d, :d]) >= math.sqrt(1 - SINGULAR)
    originals = same.argmax(axis=1)
    copies = np.flatnonzero(originals < np.arange(d))
    if len(copies):
        others = [names[j] for j in copies[1:]]
        warn(
            f"Column {quoted(names[copies[0]])} repeats column "
            f"{quoted(names[originals[copies[0]]])}, up to scale and shift"
            + (f"; other repeats are {listed(others)}" if others else "")
            + ". No model holds both, so they share one inclusion probability between them."
        )
