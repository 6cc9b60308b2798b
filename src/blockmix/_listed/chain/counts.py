"""The reversible maximum-likelihood estimate from counted moves.

With c(x) the row sums of the counts C and r = c / pi, the flow between x and y at the maximum is
(C(x, y) + C(y, x)) / (r(x) + r(y)). The problem is convex in log r, and Newton's method solves it.
The usual fixed-point iteration is as slow as the chain itself: on a line of 1,000 states, a million
iterations left masses 98% off. Nor does it pay as a start for Newton's method.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from blockmix._listed.chain.balance import distribution, walk_on
from blockmix._listed.chain.connectivity import connected_part
from blockmix._listed.chain.matrices import (
    Matrix,
    canonical,
    entry_rows,
    require_non_negative,
    row_sums,
)
from blockmix._listed.chain.names import Names
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError, warn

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
        logs = _log_rates(counts)
    visits = row_sums(counts)
    log_pi = np.log(visits) - logs
    rates = visits / distribution(np.exp(log_pi - log_pi.max()), names)
    flows = canonical(counts + counts.T)
    flows.data /= rates[entry_rows(flows)] + rates[flows.indices]
    return *walk_on(flows, names), names


def _log_rates(counts: Matrix) -> Floats:
    """The log r that minimizes the sum of C(x, y) log(1 + r(y) / r(x))."""
    moves = sparse.coo_array(sparse.triu(counts, 1) + sparse.tril(counts, -1))
    (tails, heads), size = moves.coords, counts.shape[0]
    logs = np.zeros(size)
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
