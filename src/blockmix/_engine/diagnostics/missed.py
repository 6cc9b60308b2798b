"""Modes that a pilot run stayed in, and that the kept chains never visited."""

import numpy as np
from scipy.special import entr

from blockmix._engine.core.kernel import Kernel, Record
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.tally import SITE, slot_meanings, slot_offsets
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import vectorized

_DRAWS = 64  # Of each half of the kept draws, for distances.
_RARE = 1e-3
# A mode is passed over if its estimated mass is this far below the kept chains', in logarithms.
_NEGLIGIBLE = 7.0


def missed_modes(
    runner: Runner, kernel: Kernel, seen: Record, kept: Record, means: Floats
) -> tuple[Doubt, ...]:
    """Doubt the `kept` chains, which found these `means`, if a run in `seen` lived elsewhere.

    Such a run keeps a value that they never take, or has a higher log weight than they ever
    reach, or lies farther from all their draws than any of those lies from the rest.
    """
    if kept.draws.shape[1] < 8 or seen.draws.shape[1] < 2:
        return ()
    cardinalities = runner.target.cardinalities
    late = seen.draws[
        :, np.linspace(seen.draws.shape[1] // 2, seen.draws.shape[1] - 1, 3, dtype=int)
    ]
    every = max(kept.draws.shape[0] * kept.draws.shape[1] // (2 * _DRAWS), 1)
    early, later = (
        np.ascontiguousarray(half[:, ::every].reshape(-1, len(cardinalities)))
        for half in np.array_split(kept.draws, 2, axis=1)
    )
    probabilities = _probabilities(late[:, -1], means, cardinalities)
    steady = (seen.draws == seen.draws[:, -1:]).all(axis=1)
    strange = (steady & (probabilities < _RARE)).any(axis=1)
    spread = kept.log_weights.std()
    strange |= np.median(seen.log_weights, axis=1) > kept.log_weights.max() + 1 + spread
    distances = _nearest(late.reshape(-1, late.shape[2]), early).reshape(len(late), -1)
    strange |= distances.min(axis=1) > 1.25 * _nearest(later, early).max() + 2
    if not strange.any():
        return ()
    runs = np.flatnonzero(strange)
    masses = np.array([_log_masses(runner, kernel, late[run]).mean() for run in runs])
    usual = _log_masses(runner, kernel, later[:: max(len(later) // 16, 1)])
    if masses.max() < usual.mean() - _NEGLIGIBLE:
        return ()
    odd = probabilities[runs[masses.argmax()]]
    variables = np.argsort(odd, kind="stable")[: max(np.count_nonzero(odd < 0.5), 1)]
    return (
        Doubt(
            "The pilot saw a mode that the kept chains never visited, so the estimates may be "
            "wrong by far more than their standard errors. It differs most on {variables}. Run "
            "more chains for longer, and leave the choice of moves to blockmix.",
            tuple(variables.tolist()),
        ),
    )


def _probabilities(xs: Positions, means: Floats, cardinalities: Ints) -> Floats:
    """The estimated marginal probability of each entry of `xs`."""
    binary = cardinalities == 2
    found = means[slot_offsets(cardinalities)[:-1] + np.where(binary, 0, xs)]
    return np.where(binary & (xs == 0), 1 - found, found)


def _log_masses(runner: Runner, kernel: Kernel, xs: Positions) -> Floats:
    """A rough log mass of the mode around each state: its log weight plus the sites' entropies."""
    cardinalities = runner.target.cardinalities
    variables = slot_meanings(cardinalities)[0]
    cold = kernel.tempered(runner.target, np.ones(1))
    entropies = np.empty(len(xs))
    for row in range(len(xs)):
        record = runner.run(cold, runner.place(xs[row : row + 1]), 1)[1]
        law = record.sums[0, 0, SITE] / np.maximum(record.visits[0, 0, SITE], 1e-300)[variables]
        law = np.clip(law, 0, 1)
        entropies[row] = entr(law).sum() + entr(1 - law[cardinalities[variables] == 2]).sum()
    return runner.log_weights(xs) + entropies


@vectorized
def _nearest(xs: Positions, others: Positions) -> Ints:
    """In how many variables each row of `xs` differs from the nearest of the `others`."""
    least = np.empty(len(xs), np.int64)
    for row in range(len(xs)):
        least[row] = xs.shape[1]
        for other in range(len(others)):
            count = 0
            for j in range(xs.shape[1]):
                count += xs[row, j] != others[other, j]
            least[row] = min(least[row], count)
    return least
