"""Comparing whole kernels, by the error that each would leave after so many operations."""

from typing import NamedTuple

import numpy as np

from blockmix._engine.adaptation.tuning import DRAWS, Survey, surveyed
from blockmix._engine.core.kernel import Kernel, Walkers
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.tally import slot_offsets
from blockmix._engine.diagnostics.estimates import combined
from blockmix._runtime.arrays import Floats

_BATCHES = 4  # And one before them, which is discarded.
# What outlasts a trial may or may not outlast the budget. We charge this share of its variance.
_LASTING = 0.02


class Trial(NamedTuple):
    """A kernel's runs, and the errors that they foretell. These are rough estimates."""

    kernel: Kernel
    survey: Survey
    steps: int
    means: Floats  # By slot.
    error: float  # The mean over slots.
    stuck: float  # The largest deviation between runs that their own batches do not explain.
    worst: float  # The largest error, after one operation, if nothing were stuck.


def trial(runner: Runner, kernel: Kernel, walkers: Walkers, effort: float, budget: float) -> Trial:
    """Spend about `effort` operations, and foretell the errors after `budget`.

    Start all kernels from the same scattered states. From states that another kernel has brought
    together, one that cannot move would look the most precise.
    """
    runs, cost = len(walkers.positions), kernel.operations(runner.target)
    thinning = max(round(effort / (runs * cost * 2 * DRAWS)), 1)
    steps = 2 * DRAWS * thinning
    walkers, record = runner.run(kernel, walkers, steps, batches=_BATCHES + 1, draws=2 * DRAWS)
    offsets = slot_offsets(runner.target.cardinalities)
    means, terms = combined(record.sums[:, 1:], record.visits[:, 1:], offsets)
    between = terms.mean(axis=1).var(axis=0, ddof=1)
    within = terms.var(axis=1, ddof=1).mean(axis=0) / _BATCHES
    # Chance alone seldom makes the one twice the other.
    stuck = np.maximum(between - 2 * within, 0)
    length = steps * cost * _BATCHES / (_BATCHES + 1)
    shrink = min(length / budget, 1.0)
    errors = np.sqrt((between - stuck) * shrink + stuck * _LASTING)
    late = record._replace(draws=record.draws[:, DRAWS:], log_weights=record.log_weights[:, DRAWS:])
    return Trial(
        kernel,
        surveyed(runner, walkers, late, thinning),
        steps,
        means,
        float(errors.mean()),
        float(np.sqrt(stuck.max())),
        float(np.sqrt(between.max() * length)),
    )
