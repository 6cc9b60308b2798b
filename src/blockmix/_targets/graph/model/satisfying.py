"""States with mass, or a proof that there is none, from a SAT solver. Each zero is a clause."""

from typing import Any

import numpy as np

from blockmix._engine.core.budget import Budget
from blockmix._runtime.parallel import checkpoint
from blockmix._targets.graph.model.factors import Factors, Indices
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.model.propagation import constraints, table_sizes
from blockmix._targets.graph.solution import ImpossibleError

_OPERATIONS_PER_LITERAL = 300.0  # To hand it to the solver.
_OPERATIONS_PER_PROPAGATION = 200.0
_MAX_PROPAGATIONS = 100_000  # Between two looks at the clock.


def clause_operations(factors: Factors) -> float:
    """The cost of making a `Formula`."""
    zeros = constraints(factors)
    first, end = _zero_ranges(zeros, np.flatnonzero(np.isneginf(zeros.log_tables)))
    literals = (end - first) @ np.diff(zeros.scope_starts) + factors.cardinalities.sum()
    return _OPERATIONS_PER_LITERAL * float(literals)


class Formula:
    """The zeros of a simplified model. A state is a literal, and each variable takes at least one.

    No clause is harmed if it takes more, so any one of those will do.
    """

    def __init__(self, factors: Factors, budget: Budget) -> None:
        from pysat.solvers import Glucose4

        counts, self._budget, self._zeros = factors.cardinalities, budget, constraints(factors)
        self._starts, self._solver = starts_of(counts), Glucose4()
        self._literals = np.arange(1, self._starts[-1] + 1)
        binary = self._starts[:-1][counts == 2]
        self._literals[binary] = -self._literals[binary + 1]
        for first, end in zip(
            self._starts[:-1][counts > 2], self._starts[1:][counts > 2], strict=True
        ):
            self._solver.add_clause(self._literals[first:end].tolist())
        for states in _forbidden(self._zeros):
            self._solver.append_formula((-self._literals[states]).tolist())
        budget.charge(clause_operations(factors))

    def near(self, x: Any, operations: float) -> Indices | None:
        """A state with mass that tends to agree with `x`, or None if the work or the time runs out.

        Raise `ImpossibleError` if there is none.
        """
        solver, wanted = self._solver, self._starts[:-1] + x
        phases = -np.abs(self._literals)
        phases[np.abs(self._literals[wanted]) - 1] = self._literals[wanted]
        solver.set_phases(phases.tolist())
        end, found = self._budget.spent + operations, None
        self._budget.charge(_OPERATIONS_PER_LITERAL * len(phases))
        while found is None:
            checkpoint()
            before = solver.accum_stats()["propagations"]
            solver.prop_budget(_MAX_PROPAGATIONS + 2 * len(phases))
            found = solver.solve_limited(expect_interrupt=True)  # It then leaves Ctrl-C to Python.
            done = solver.accum_stats()["propagations"] - before
            self._budget.charge(_OPERATIONS_PER_PROPAGATION * done)
            if found is None and (self._budget.spent > end or self._budget.late()):
                return None
        if not found:
            raise ImpossibleError(np.unique(self._zeros.scopes).tolist())
        scores = 2 * np.isin(self._literals, solver.get_model())
        scores[wanted] += 1
        owners = np.repeat(np.arange(len(x)), np.diff(self._starts))
        return np.lexsort((-scores, owners))[self._starts[:-1]] - self._starts[:-1]


def _zero_ranges(factors: Factors, zeros: Indices) -> tuple[Indices, Indices]:
    starts = factors.table_starts
    return zeros.searchsorted(starts), zeros.searchsorted(starts + table_sizes(factors))


def _forbidden(factors: Factors) -> list[Indices]:
    """For each arity, a row for each zero: the states that it forbids together."""
    zeros, arities = np.flatnonzero(np.isneginf(factors.log_tables)), np.diff(factors.scope_starts)
    (first, end), starts = _zero_ranges(factors, zeros), starts_of(factors.cardinalities)
    owners = np.repeat(np.arange(len(arities)), end - first)
    ranks = np.arange(len(owners)) - starts_of(end - first)[owners]
    entries, found = zeros[first[owners] + ranks] - factors.table_starts[owners], []
    for arity in np.unique(arities):
        rows = arities[owners] == arity
        rest, states = entries[rows], np.empty((rows.sum(), arity), np.int64)
        for axis in reversed(range(arity)):
            variables = factors.scopes[factors.scope_starts[owners[rows]] + axis]
            rest, values = np.divmod(rest, factors.cardinalities[variables])
            states[:, axis] = starts[variables] + values
        found.append(states)
    return found
