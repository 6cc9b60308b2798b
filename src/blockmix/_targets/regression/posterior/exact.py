"""The posterior by listing all models. Bit t of a model's index says whether it has term t."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import hot
from blockmix._runtime.parallel import checkpoint
from blockmix._targets.regression.algebra.compiling import signed
from blockmix._targets.regression.data.reduced import Reduced, widths
from blockmix._targets.regression.data.standardized import SINGULAR
from blockmix._targets.regression.interface import Models
from blockmix._targets.regression.posterior.evidence import (
    GPrior,
    evidence_and_shrinkage,
    new_table,
)
from blockmix._targets.regression.posterior.fits import thinned_weights
from blockmix._targets.regression.posterior.summary import MAX_BEST_MODELS, Summary

_MAX_TERMS = 24
_MAX_SAMPLE = 2**16
_CHUNK_OPERATIONS = 10**8


class _Path(NamedTuple):
    """The models from the empty one down to the current one, with a row for each depth."""

    residuals: Floats  # Of each column, and last of y, given the members.
    slopes: Floats  # Of each column, on the members.
    inflations: Floats  # The members' variance inflation factors.
    sizes: Ints  # How many columns are members.
    models: Ints
    upcoming: Ints  # The next term to try adding.
    members: Ints  # One row for all depths.


def enumerated(data: Reduced, response: Floats) -> Summary:
    """Exact, up to round-off."""
    with progress.stage("Listing models"), one_blas_thread():
        probabilities, shrinkages = log_weights(data, response)
        found = summary_of_all(probabilities)
        shrinkages *= probabilities
        coefficients = _fit_all(data, response, shrinkages)[1]
    return found._replace(coefficients=coefficients, shrinkage=float(shrinkages.sum()))


def check_listable(d: int) -> None:
    """Refuse to list the models of too many terms."""
    if d > _MAX_TERMS:
        raise InputError(
            f"The models of {d:,} predictors are too many to list (at most {_MAX_TERMS} "
            "predictors). Use the sampler 'auto'."
        )
    require_memory(56.0 * 2**d, f"Listing the models of {d} predictors", "Use the sampler 'auto'.")


def summary_of_all(logs: Floats) -> Summary:
    """From every model's log weight, which it overwrites with the model's probability."""
    d = len(logs).bit_length() - 1
    logs -= logs.max()
    probabilities = np.exp(logs, out=logs)
    probabilities /= probabilities.sum()
    pip, folded = np.empty(d), probabilities
    for t in reversed(range(d)):
        without, including = folded.reshape(2, -1)
        pip[t], folded = min(including.sum(), 1.0), without + including
    sizes = np.bincount(np.bitwise_count(np.arange(2**d, dtype=np.uint32)), probabilities, d + 1)
    order = np.argsort(-probabilities)[: np.count_nonzero(probabilities)]
    best = np.sort(order[:MAX_BEST_MODELS])
    return Summary(
        pip=pip,
        mcse=np.zeros(d),
        rhat=np.ones(d),
        sizes=sizes.astype(np.float64),
        sample=_as_models(order, thinned_weights(probabilities[order], _MAX_SAMPLE), d),
        best=_as_models(best, probabilities[best], d),
    )


def log_weights(data: Reduced, response: Floats) -> tuple[Floats, Floats]:
    """Each model's log weight, which is -inf if it is singular, and its mean shrinkage."""
    logs = _fit_all(data, response, np.empty(0))[0]
    shrinkages, table = np.zeros(len(logs)), new_table(data.prior, 2**17)
    columns = data.forced + _subset_sums(widths(data).astype(np.int32))
    for start in range(0, len(logs), _MAX_SAMPLE):
        checkpoint()
        part = slice(start, start + _MAX_SAMPLE)
        _fill_evidence(data.prior, table, columns[part], logs[part], shrinkages[part])
    logs += _subset_sums(data.by_term)
    logs += data.by_size[np.bitwise_count(np.arange(len(logs), dtype=np.uint32))]
    return logs, shrinkages


def _subset_sums(values: np.ndarray) -> np.ndarray:
    sums = np.zeros(1, values.dtype)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


def _as_models(indices: Ints, weights: Floats, d: int) -> Models:
    """Those with any weight, heaviest first."""
    kept = np.flatnonzero(weights)
    kept = kept[np.argsort(-weights[kept], kind="stable")]
    return Models(csr_array((indices[kept, None] >> np.arange(d) & 1).astype(bool)), weights[kept])


def _fit_all(data: Reduced, response: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each model's 1 - R^2, or NaN if singular; and the coefficients summed with any `weights`."""
    d, count, sizes = len(data.by_term), int(data.starts[-1]), widths(data)
    # The first term is added once and the last one most often, so wide terms go first.
    terms = np.argsort(-sizes, kind="stable")
    order = np.argsort(-np.repeat(sizes, sizes), kind="stable")
    starts = np.concatenate([[0], np.cumsum(sizes[terms])])
    columns = np.vstack([data.columns[order, : len(response)], response])
    triangle = np.linalg.qr(columns.T, mode="r")
    path = _Path(
        np.tile(np.transpose(triangle), (d + 1, 1, 1)).copy(),
        np.zeros((d + 1, count + 1, data.largest)),
        np.zeros((d + 1, data.largest)),
        np.zeros(d + 1, np.int64),
        np.zeros(d + 1, np.int64),
        np.zeros(d + 1, np.int64),
        np.zeros(data.largest, np.int64),
    )
    unexplained, sums, depth = np.full(2**d, np.nan), np.zeros(count), 0
    unexplained[0] = data.unexplained
    chunk = 1 + _CHUNK_OPERATIONS // (8 * (count + 1) * (1 + count // max(d, 1)) ** 2)
    while depth >= 0:
        checkpoint()
        depth = _descend(path, depth, chunk, starts, terms, weights, unexplained, sums)
    return unexplained, sums[np.argsort(order)]


@hot
def _fill_evidence(
    prior: GPrior, table: Floats, columns: Ints, values: Floats, shrinkages: Floats
) -> None:
    """Replace each 1 - R^2 in `values` by the log evidence."""
    for model in range(len(values)):
        if np.isnan(values[model]):
            values[model] = -np.inf
        else:
            k, u = signed(columns[model]), values[model]
            values[model], shrinkages[model] = evidence_and_shrinkage(prior, table, k, u)


@hot
def _descend(
    path: _Path,
    depth: int,
    chunk: int,
    starts: Ints,
    terms: Ints,
    weights: Floats,
    unexplained: Floats,
    sums: Floats,
) -> int:
    """Gram-Schmidt down the tree of subsets, so that no model inherits another's round-off.

    It stops after a `chunk` of steps, and returns the depth to resume from; -1 at the end.
    """
    residuals, slopes, inflations, sizes, models, upcoming, members = path
    count, length = len(sums), residuals.shape[2]
    for _ in range(chunk):
        if depth < 0:
            break
        t, above, below, size = upcoming[depth], depth, depth + 1, sizes[depth]
        if t == len(terms):
            depth -= 1
            continue
        upcoming[depth] += 1
        if size + starts[t + 1] - starts[t] > len(members):
            continue
        worst = 0.0
        for j in range(starts[t], starts[t + 1]):
            square = 0.0
            for i in range(length):
                square += residuals[above, j, i] ** 2
            worst = inflations[below, size] = 1 / square
            for i in range(size):
                inflations[below, i] = inflations[above, i] + slopes[above, j, i] ** 2 / square
                worst = max(worst, inflations[below, i])
            if not worst * SINGULAR < 1:
                break
            for later in range(j + 1, count + 1):
                slope = 0.0
                for i in range(length):
                    slope += residuals[above, j, i] * residuals[above, later, i]
                slopes[below, later, size] = slope = slope / square
                for i in range(length):
                    removed = slope * residuals[above, j, i]
                    residuals[below, later, i] = residuals[above, later, i] - removed
                for i in range(size):
                    slopes[below, later, i] = slopes[above, later, i] - slope * slopes[above, j, i]
            members[size], size, above = j, size + 1, below
        if not worst * SINGULAR < 1:
            continue
        model = models[depth] | (1 << terms[t])
        models[below], upcoming[below], sizes[below], depth = model, t + 1, size, below
        share = 0.0
        for i in range(length):
            share += residuals[depth, count, i] ** 2
        unexplained[model] = share
        for i in range(size if len(weights) else 0):
            sums[members[i]] += weights[model] * slopes[depth, count, i]
    return depth
