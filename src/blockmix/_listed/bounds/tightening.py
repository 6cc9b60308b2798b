"""A semidefinite lower bound on Tr(Q B), improved by ADMM.

In symmetric form G = ss' + Q with s = sqrt(pi), and G(x, y) is 0 or s_x s_y over a block's mass,
so it lies in a box that the band narrows. For any symmetric N,

    Tr(Q B) = Tr(Q (B - N)) + Tr(G N) - s'N s
           >= (the k - 1 smallest eigenvalues of B - N orthogonal to s) + min over the box - s'N s.

ADMM only proposes N. Each bound is worked out afresh from it, so every iterate is a proof.
"""

import numpy as np
import scipy.linalg

from blockmix._listed.bounds.analytic import Limits, mass_range
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.objectives import TraceObjective
from blockmix._listed.spectrum.dense import filtered, spectrum_of
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.errors import warn
from blockmix._runtime.parallel import checkpoint

MAX_STATES = 2000
_WORK = 2e11  # Iterations times states cubed.
_ITERATIONS = (60, 4000)
_LOOK_EVERY = 10
_PATIENCE = 10  # Looks over which the bound must still rise.
_OVER_RELAXATION = 1.6


def tightened_bound(
    chain: Chain, k: int, objective: TraceObjective, limits: Limits, reached: float
) -> float:
    """The best bound found. `reached` is a partition's trace, which no bound can pass."""
    if len(chain) > MAX_STATES:
        warn(
            f"Tightening is limited to {MAX_STATES:,} states, and this chain has "
            f"{len(chain):,}. The lower bound is the best of the cheap ones."
        )
        return -np.inf
    n, root = len(chain), np.sqrt(chain.pi)
    matrix = filtered(chain, objective)
    least, most = _box(chain.pi, limits)
    constant = np.outer(root, root)
    iterations = int(np.clip(_WORK / n**3, *_ITERATIONS))
    stiffness = 3 * float(np.linalg.norm(matrix)) + 1e-12
    boxed, dual = np.clip(constant, least, most), np.zeros((n, n))
    bounds = [-np.inf]
    with progress.stage("Tightening the bound", iterations) as advance, one_blas_thread():
        for iteration in range(1, iterations + 1):
            checkpoint()
            projection = constant + _nearest_projection(boxed - dual - matrix / stiffness, root, k)
            dual += _OVER_RELAXATION * projection + (1 - _OVER_RELAXATION) * boxed
            previous, boxed = boxed, np.clip(dual, least, most)
            dual -= boxed
            advance(1)
            if iteration % _LOOK_EVERY:
                continue
            proof = _proof(matrix, -stiffness * dual, root, k, least, most)
            bounds.append(max(bounds[-1], proof))
            gap = reached - bounds[-1]
            rise = bounds[-1] - bounds[max(0, len(bounds) - 1 - _PATIENCE)]
            if gap <= 1e-7 * max(abs(reached), 1e-3) or 0 < rise <= 2e-4 * gap:
                break
            change = _rebalance(projection - boxed, boxed - previous, boxed, dual)
            stiffness, dual = stiffness * change, dual / change
    return bounds[-1] - (k - 1) * filter_error(chain, objective)


def filter_error(chain: Chain, objective: TraceObjective) -> float:
    """How far a filtered eigenvalue of the dense solve can be from the true one."""
    error = spectrum_of(chain).error * objective._power
    return (
        float(np.diff(objective._penalty(np.array([1 - error, 1.0])))[0]) + error * objective._peak
    )


def _box(pi: Floats, limits: Limits) -> tuple[Floats, Floats]:
    """The least and the most that each entry of G can be."""
    low, high = mass_range(limits)
    together = pi + pi[:, None]
    np.fill_diagonal(together, pi)
    most = np.outer(np.sqrt(pi), np.sqrt(pi)) / np.maximum(together, low)
    return np.diag(pi / high), np.where(together > high, 0.0, most)


def _without_constant(matrix: Floats, root: Floats, parked: float) -> Floats:
    """Restrict to the complement of `root`, which gets the eigenvalue `parked`."""
    image = matrix @ root
    image -= (image @ root + parked) / 2 * root
    return np.asarray(matrix - np.outer(image, root) - np.outer(root, image))


def _nearest_projection(matrix: Floats, root: Floats, k: int) -> Floats:
    """The nearest matrix orthogonal to `root` with eigenvalues in [0, 1] that sum to k - 1."""
    parked = -float(np.linalg.norm(matrix)) - 1
    values, vectors = np.linalg.eigh(_without_constant(matrix, root, parked))
    values, vectors = values[1:], vectors[:, 1:]
    shifts = np.sort(np.concatenate([values, values - 1]))
    totals = np.clip(values - shifts[:, None], 0, 1).sum(axis=1)
    shares = np.clip(values - np.interp(k - 1, totals[::-1], shifts[::-1]), 0, 1)
    factor = vectors[:, shares > 0] * np.sqrt(shares[shares > 0])
    return np.asarray(factor @ factor.T)


def _proof(
    matrix: Floats, multiplier: Floats, root: Floats, k: int, least: Floats, most: Floats
) -> float:
    multiplier = (multiplier + multiplier.T) / 2
    size = float(np.linalg.norm(matrix) + np.linalg.norm(multiplier)) + 1
    restricted = _without_constant(matrix - multiplier, root, size)
    smallest = scipy.linalg.eigvalsh(restricted, check_finite=False)[: k - 1].sum()
    box = np.minimum(multiplier * least, multiplier * most).sum()
    margin = 16 * len(root) * k * float(np.finfo(float).eps) * size
    return float(smallest + box - root @ multiplier @ root - margin)


def _rebalance(mismatch: Floats, movement: Floats, boxed: Floats, dual: Floats) -> float:
    """The factor on the stiffness that keeps the relative primal and dual residuals level."""
    norm = np.linalg.norm
    primal, other = norm(mismatch) * norm(dual), norm(movement) * norm(boxed)
    return float(np.clip((primal / other) ** 0.5, 0.5, 2)) if primal > 0 and other > 0 else 1.0
