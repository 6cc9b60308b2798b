"""Recovering a reversible chain from its rounded entries, if there can have been one.

Each entry stands for an interval. A reversible chain fits them only if some pi satisfies
log pi(x) - log pi(y) <= log(highest P(y, x) / lowest P(x, y)) on every edge. These are
difference constraints, which the Bellman-Ford iteration either solves or refutes with a cycle.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from blockmix._listed.chain.balance import distribution, tree_weights, walk_on
from blockmix._listed.chain.matrices import Matrix, canonical, entry_rows
from blockmix._listed.chain.names import Names
from blockmix._listed.chain.precision import OPEN, Precision
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import compiled

_SMOOTHING_STEPS = 200


class RoundedMatrix:
    """The moves of a matrix and their reverses, each with the interval that it stands for."""

    def __init__(self, printed: Matrix, precision: Precision) -> None:
        self._pattern = canonical(printed + printed.T)
        self._rows, self._columns = entry_rows(self._pattern), self._pattern.indices
        # In a symmetric pattern, column-major order lists the reverse of each entry.
        self._reverse = np.argsort(self._columns, kind="stable")
        self._values = np.asarray(printed[self._rows, self._columns], dtype=np.float64)
        seen = self._values > 0
        self._errors = np.full(len(seen), precision.hidden)
        self._errors[seen] = precision.errors(self._values[seen])
        self._errors *= OPEN
        self._two_way = seen & seen[self._reverse] & (self._rows != self._columns)
        self._low = np.maximum(self._values - self._errors, 0)
        self._high = self._values + self._errors
        with np.errstate(divide="ignore", invalid="ignore"):
            self._limits = np.log(self._high[self._reverse]) - np.log(self._low)

    def admits(self, pi: Floats) -> bool:
        """Whether some chain within the intervals is reversible with respect to `pi`."""
        logs = np.log(pi)
        return bool((logs[self._rows] - logs[self._columns] <= self._limits).all())

    def likeliest_pi(self, names: Names) -> Floats | None:
        """An admitted pi near the best fit to the entries, or None if none is admitted."""
        logs = self._estimate() if self._high.all() else None
        if logs is None:
            return None
        # The nearest solutions from below and from above; their mean is a solution too.
        below = self._lowered(logs, self._limits)
        above = None if below is None else self._lowered(-logs, self._limits[self._reverse])
        if below is None or above is None:
            return None
        logs = (below - above) / 2
        return distribution(np.exp(logs - logs.max()), names)

    def reversible(self, pi: Floats, names: Names) -> tuple[Matrix, Floats]:
        """The chain that an admitted `pi` implies, and its pi once rows sum to 1."""
        return walk_on(self._flows(pi), names)

    def _with(self, values: Floats) -> Matrix:
        structure = (self._columns.copy(), self._pattern.indptr.copy())
        return canonical(sparse.csr_array((values.copy(), *structure), shape=self._pattern.shape))

    def _estimate(self) -> Floats | None:
        """Log pi by least squares on the ratios, weighted by how precisely each is known."""
        values = np.where(self._two_way, self._values, 1.0)
        variances = (self._errors / values) ** 2
        variances = np.where(self._two_way, variances + variances[self._reverse], 0.0)
        tree = csgraph.minimum_spanning_tree(self._with(variances))
        if tree.nnz < tree.shape[0] - 1:
            return None
        logs = tree_weights(canonical(self._with(values) * ((tree + tree.T) > 0))).logs()
        weights = np.divide(1, variances, out=np.zeros(len(values)), where=self._two_way)
        misfits = np.log(values[self._reverse]) - np.log(values)
        misfits -= logs[self._rows] - logs[self._columns]
        pulls = np.bincount(self._rows, weights * misfits)
        degrees = np.bincount(self._rows, weights)
        # The slight ridge pins the free constant.
        laplacian = sparse.diags_array(degrees * (1 + 1e-10)) - self._with(weights)
        jacobi = sparse.diags_array(1 / degrees)
        step, _ = linalg.cg(laplacian, pulls, rtol=1e-8, maxiter=_SMOOTHING_STEPS, M=jacobi)
        return np.asarray(logs + step)

    def _lowered(self, start: Floats, limits: Floats) -> Floats | None:
        """The greatest solution of logs[row] - logs[column] <= limits that is below `start`."""
        logs, causes = start.copy(), np.full(len(start), -1)
        for _ in range(len(start) + 1):
            if not _relax(self._pattern.indptr, self._columns, limits, logs, causes):
                return logs
            if _has_cycle(causes):
                break
        return None

    def _flows(self, pi: Floats) -> Matrix:
        """For each edge, the flow that both directions allow, nearer to the more precise one."""
        masses = pi[self._rows] * 2.0**500  # Keeps the lightest flows from underflowing.
        flows, errors = masses * self._values, masses * self._errors
        share = (errors[self._reverse] / np.hypot(errors, errors[self._reverse])) ** 2
        low, high = masses * self._low, masses * self._high
        mean = share * flows + (share * flows)[self._reverse]
        low, high = np.maximum(low, low[self._reverse]), np.minimum(high, high[self._reverse])
        return self._with(np.clip(mean, low, high))


@compiled
def _relax(indptr: Ints, indices: Ints, limits: Floats, logs: Floats, causes: Ints) -> bool:
    """One sweep up the states and one down. Returns whether any value fell."""
    count = len(logs)
    changed = False
    for turn in range(2 * count):
        state = turn if turn < count else 2 * count - 1 - turn
        for entry in range(indptr[state], indptr[state + 1]):
            bound = logs[indices[entry]] + limits[entry]
            if bound < logs[state] - 1e-12:
                logs[state], causes[state], changed = bound, indices[entry], True
    return changed


@compiled
def _has_cycle(causes: Ints) -> bool:
    """States that keep lowering each other in a ring would do so for ever."""
    visits = np.full(len(causes), -1)
    for start in range(len(causes)):
        state = start
        while state >= 0 and visits[state] < 0:
            visits[state] = start
            state = causes[state]
        if state >= 0 and visits[state] == start:
            return True
    return False
