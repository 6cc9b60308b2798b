"""The reversible maximum-likelihood estimate from counted moves.

With c(x) the row sums of the counts C and r = c / pi, the flow between x and y at the maximum is
(C(x, y) + C(y, x)) / (r(x) + r(y)). deeptime finds pi by a fixed-point iteration, which is as
slow as the chain itself: on a line of 1,000 states, a million iterations left masses 98% off.
So it gets a short budget, and Newton's method finishes; the problem is convex in log r.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from blockmix._chain.balance import distribution, walk_on
from blockmix._chain.connectivity import connected_part
from blockmix._chain.matrices import Matrix, canonical, entry_rows, require_non_negative, row_sums
from blockmix._chain.names import Names
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError, warn

_ENTRIES_VISITED = 5 * 10**7
_MOST_ITERATIONS = 10**4
_NEWTON_STEPS = 200
_SETTLED = 1e-9


def counted(source: Any) -> Any:
    """The counts behind a fitted deeptime model, which must not be mistaken for its P."""
    if getattr(source, "count_model", None) is not None:
        return source.count_model
    if hasattr(source, "transition_matrix") or hasattr(source, "P"):
        raise InputError("This model holds probabilities, not counts. Pass it to Chain itself.")
    return source


def estimated_chain(
    counts: Matrix, names: Names, *, largest_component: bool
) -> tuple[Matrix, Floats, Names]:
    """Check `counts`, which this may overwrite, and return P, pi and the names that remain."""
    require_non_negative(counts, names)
    counts, names, _ = connected_part(counts, names, largest_component)
    counts.data /= counts.data.max()
    if counts.data.min() < 1e-300:
        raise InputError("The counts span over 300 decades. Remove the smallest ones.")
    with progress.stage("Estimating the chain"), np.errstate(all="ignore"):
        logs = _finished(counts, _first_estimate(counts))
    visits = row_sums(counts)
    log_pi = np.log(visits) - logs
    rates = visits / distribution(np.exp(log_pi - log_pi.max()), names)
    flows = canonical(counts + counts.T)
    flows.data /= rates[entry_rows(flows)] + rates[flows.indices]
    return *walk_on(flows, names), names


def _first_estimate(counts: Matrix) -> Floats:
    """log r by deeptime's estimator."""
    try:
        from deeptime.markov.tools.estimation import transition_matrix
    except ImportError as error:
        raise InputError(
            "Counts and trajectories need deeptime: install blockmix with its msm extra, "
            "blockmix[msm], or run pip install deeptime."
        ) from error
    # It gives up on a state lighter than 1e-15. Newton's method can start from anywhere.
    with suppress(RuntimeError, ValueError):
        _, pi = transition_matrix(
            counts,
            reversible=True,
            method="sparse",
            return_statdist=True,
            maxerr=1e-12,
            maxiter=min(_MOST_ITERATIONS, 1 + _ENTRIES_VISITED // counts.nnz),
            warn_not_converged=False,
        )
        logs: Floats = np.log(row_sums(counts) / pi)
        if np.isfinite(logs).all():
            return logs
    return np.zeros(counts.shape[0])


def _finished(counts: Matrix, logs: Floats) -> Floats:
    """Minimize the sum of C(x, y) log(1 + r(y) / r(x)) over log r, starting from `logs`."""
    moves = sparse.coo_array(sparse.triu(counts, 1) + sparse.tril(counts, -1))
    (tails, heads), size = moves.coords, len(logs)
    for _ in range(_NEWTON_STEPS):
        gaps = logs[heads] - logs[tails]
        pulls = moves.data / (1 + np.exp(-gaps))
        descent = np.bincount(tails, pulls, size) - np.bincount(heads, pulls, size)
        stiffness = sparse.csr_array((pulls / (1 + np.exp(gaps)), moves.coords), moves.shape)
        stiffness = stiffness + stiffness.T
        diagonal = row_sums(stiffness)
        diagonal[diagonal.argmax()] *= 2  # Pins the free constant.
        hessian, jacobi = sparse.diags_array(diagonal) - stiffness, sparse.diags_array(1 / diagonal)
        step, unsolved = linalg.cg(hessian, descent, rtol=1e-6, maxiter=3 * size + 50, M=jacobi)
        stretch = np.abs(step[heads] - step[tails]).max()
        if stretch <= _SETTLED and not unsolved:
            return np.asarray(logs + step)
        if not 0 < stretch < np.inf:
            break
        # This much of the step always descends, as curvature changes by at most exp(stretch).
        logs = logs + step * np.log1p(stretch) / stretch
    warn(
        "The estimate did not settle. The chain is reversible, but the masses of regions that "
        "few moves join are uncertain."
    )
    return logs
