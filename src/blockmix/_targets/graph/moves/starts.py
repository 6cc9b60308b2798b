"""Scattered states with mass.

Zeros are replaced by a small weight, which falls as the runs go. A SAT solver finishes the runs
that stick, or proves that no state has mass.
"""

import math

import numpy as np

from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.exact.elimination import scale_tables
from blockmix._targets.graph.model.satisfying import Formula, clause_operations
from blockmix._targets.graph.moves.kernels import Kernels
from blockmix._targets.graph.target import Values

_FIRST_PENALTY = 2.0
_STEEPENING = 1.6
_FEWEST_STARTS = 4


def scattered(
    runner: Runner, kernels: Kernels, count: int, cap: float, operations: float
) -> tuple[Values, tuple[Doubt, ...]]:
    """So many states, found independently by blocks of `cap` bits.

    Past the `operations`, those found so far are repeated, with a doubt if they are few.
    """
    target, rng = kernels.target, runner.rng
    d = len(target.cardinalities)
    xs = (rng.random((count, d)) * target.cardinalities).astype(np.int16)
    if np.isfinite(target.factors.log_tables).all():
        return xs, ()
    scaled, _, least = scale_tables(target.factors)
    steepest = 30 - 2 * math.log(max(least.min(), 1e-300))
    found, began, steps, formula = xs[:0], runner.budget.spent, 1, None
    while True:
        kernel = kernels.with_submodels(cap) if cap else kernels.heat_bath
        penalty = _FIRST_PENALTY
        while len(xs) and penalty < steepest * _STEEPENING:
            factors = target.factors._replace(log_tables=np.maximum(scaled, -penalty))
            soft = Runner(target._replace(factors=factors), rng, budget=runner.budget)
            walkers, _ = soft.run(
                kernel.tempered(soft.target, kernel.betas), soft.place(xs), steps, surely=True
            )
            xs = walkers.positions[:, 0]
            possible = runner.log_weights(xs) > -math.inf
            found, xs = np.concatenate([found, xs[possible]]), xs[~possible]
            penalty *= _STEEPENING
            if runner.budget.late():
                break
        if formula is None and len(xs) and clause_operations(target.factors) < operations:
            formula = Formula(target.factors, runner.budget)
        while formula and len(xs) and (x := formula.near(xs[0], operations / count)) is not None:
            found, xs = np.concatenate([found, x[None].astype(np.int16)]), xs[1:]
            if runner.budget.late():
                break
        if not len(xs) or (
            len(found) and (runner.budget.late() or runner.budget.spent - began > operations)
        ):
            return found[np.arange(count) % len(found)], _too_few(len(found))
        if runner.budget.late():
            raise InputError(
                "No start found: the search met no state with mass in the time allowed. That does "
                "not prove the evidence impossible. Raise seconds or largest_table."
            )
        steps = min(2 * steps, 16)


def _too_few(count: int) -> tuple[Doubt, ...]:
    template = (
        f"Only {count} independent starts with mass were found, so chains that agree may still "
        "miss part of the support. Raise seconds or largest_table."
    )
    return (Doubt(template),) if count < _FEWEST_STARTS else ()
