"""The table of how three kernels mix, and the remarks on it, for the command and the report."""

import math

from blockmix._listed.algebra.operator import DENSE_STATES
from blockmix._listed.kernels.averaged import is_lumpable, reduced
from blockmix._listed.kernels.comparison import TV_STEP, Comparison, Mixing
from blockmix._listed.partition.objectives import Mixture, Relaxation

OURS, RANDOM = "these blocks", "best of 16 random"
_BEATEN = 1.0001
_NEARLY_STATIONARY = 0.01  # For both the largest modulus and the distance after two steps.


def named_kernels(comparison: Comparison) -> dict[str, Mixing]:
    form = "mixture" if isinstance(comparison.objective, Mixture) else "GP"
    return {
        "P": comparison.chain_mixing,
        f"{form}, {OURS}": comparison.best_mixing,
        f"{form}, {RANDOM}": comparison.random_mixing,
    }


def mixing_table(comparison: Comparison) -> list[list[str]]:
    """The header and a row for each kernel. The objective has a column, unless it is the time."""
    rows = [["kernel", "relaxation time", f"worst TV after {TV_STEP} steps"]]
    for name, (kernel, time, distance) in named_kernels(comparison).items():
        exact = len(reduced(kernel)) <= DENSE_STATES or math.isinf(time)
        shown = _time_text(time) + ("" if exact else " (estimate)")
        rows.append([name, shown, distance._text(TV_STEP)])
    if not isinstance(comparison.objective, Relaxation):
        values = (f"{found.value:.6g}" for found in (comparison.best, comparison.random))
        for row, cell in zip(rows, (comparison.objective._symbol, "", *values), strict=True):
            row.insert(1, cell)
    return rows


def iterations(time: float) -> str:
    """A time or a ratio to three digits, without an exponent until it is very large."""
    if math.isinf(time):
        return "infinite"
    return f"{float(f'{time:.3g}'):,.0f}" if 100 <= time < 1e9 else f"{time:.3g}"


def _time_text(time: float) -> str:
    """Near 1, the least possible, it is the later digits that tell kernels apart."""
    return f"{time:.{6 if time < 1.01 else 4}g}" if time < 1.1 else iterations(time)


def two_step_remark(comparison: Comparison) -> list[str]:
    """A sentence where the lumped chain has all but forgotten its block after a step; or none."""
    kernel, time, distance = comparison.best_mixing
    left = float(distance.values[2])
    if not (is_lumpable(kernel) and distance.exact) or max(1 - 1 / time, left) > _NEARLY_STATIONARY:
        return []
    return [
        "With these blocks GP is close to exactly stationary after two steps: the worst distance "
        f"is then {left:.2g}."
    ]


def objective_hint(comparison: Comparison) -> list[str]:
    """A sentence where GP relaxes faster with random blocks than with the search's; or none."""
    best, random = comparison.best_mixing, comparison.random_mixing
    beaten = _BEATEN * random.relaxation_time < best.relaxation_time
    if not beaten or isinstance(comparison.objective, Mixture | Relaxation):
        return []
    return [
        "Random blocks have a shorter relaxation time than these. To minimise that time itself, "
        "use --objective relaxation."
    ]
