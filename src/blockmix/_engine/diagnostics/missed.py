"""Modes that a scattered run stayed in, and that the kept chains never visited."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from blockmix._engine.core.kernel import Kernel, Record
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.tally import SITE, slot_meanings, slot_offsets
from blockmix._engine.diagnostics.verdict import Doubt, Fault
from blockmix._runtime.arrays import ENTRIES_AT_ONCE, Floats, Ints
from blockmix._runtime.jit import vectorized

_COMPARED_DRAWS = 64  # Of each half of the kept draws.
_RARE = 1e-3
# A mode is passed over if its estimated mass is this far below another's, in logarithms.
NEGLIGIBLE_LOG_MASS = 5.0


class Sighting(NamedTuple):
    """Where some runs were."""

    states: Positions  # (run, 3, variable): the first, the middle and the last of its draws.
    steady: NDArray[np.bool_]  # (run, variable): whether it had one value in all of them.
    log_weights: Floats  # Each run's median.


def sighting(record: Record) -> Sighting:
    """The little that `missed_modes` needs of a record."""
    states = record.draws[:, np.linspace(0, record.draws.shape[1] - 1, 3, dtype=int)]
    steady = (record.draws == states[:, -1:]).all(axis=1)
    return Sighting(states, steady, np.median(record.log_weights, axis=1))


def missed_modes(
    runner: Runner, kernel: Kernel, seen: Sequence[Sighting], kept: Record, means: Floats
) -> tuple[tuple[Doubt, ...], Positions]:
    """Doubt the `kept` chains, which found these `means`, if runs in `seen` lived elsewhere.

    Such a run keeps a value that they never take, or has a higher log weight than they ever
    reach, or lies farther from all their draws than any of those lies from the rest. Also return
    where those runs ended.
    """
    late, steady, log_weights = map(np.concatenate, zip(*seen, strict=True))
    cardinalities, ends = runner.target.cardinalities, late[:, -1]
    if kept.draws.shape[1] < 8:
        return (), ends[:0]
    early, later = (
        np.ascontiguousarray(xs[:: max(len(xs) // _COMPARED_DRAWS, 1)])
        for xs in (half.reshape(-1, ends.shape[1]) for half in np.array_split(kept.draws, 2, 1))
    )
    parts = np.array_split(ends, ends.size // ENTRIES_AT_ONCE + 1)
    rare = np.concatenate([_probabilities(xs, means, cardinalities) < _RARE for xs in parts])
    strange = (steady & rare).any(axis=1)
    highest = kept.log_weights.max() + 1 + kept.log_weights.std()
    strange |= log_weights > highest
    distances = _nearest(late.reshape(-1, ends.shape[1]), early).reshape(len(late), -1)
    strange |= distances.min(axis=1) > 1.25 * _nearest(later, early).max() + 2
    runs = np.flatnonzero(strange)
    if not len(runs := runs[np.argsort(-log_weights[runs], kind="stable")[:_COMPARED_DRAWS]]):
        return (), ends[:0]
    masses = np.mean([_log_masses(runner, kernel, xs) for xs in late[runs].swapaxes(0, 1)], 0)
    usual = _log_masses(runner, kernel, later[:: max(len(later) // 16, 1)])
    if not (heavy := masses > usual.mean() - NEGLIGIBLE_LOG_MASS).any():
        return (), ends[:0]
    odd = _probabilities(ends[runs[masses.argmax()]], means, cardinalities)
    variables = np.argsort(odd, kind="stable")[: max(np.count_nonzero(odd < 0.5), 1)]
    template = (
        "A mode was missed: a run from a scattered start stayed where the kept chains never went, "
        "so the estimates may be wrong by far more than their standard errors. It differs most on "
        "{variables}. A longer run is unlikely to help: leave the choice of moves to blockmix, or "
        "weigh the modes apart."
    )
    return (Doubt(template, tuple(variables.tolist()), Fault.MISSED_MODE),), ends[runs[heavy]]


def _log_masses(runner: Runner, kernel: Kernel, xs: Positions) -> Floats:
    """A low estimate of the log mass of the mode around each state.

    It is the log weight plus each variable's entropy given all the others.
    """
    cold, cardinalities = kernel.tempered(runner.target, np.ones(1)), runner.target.cardinalities
    record = runner.run(cold, runner.place(xs), 1, surely=True)[1]
    masses: Floats = runner.log_weights(xs) + entropies(record, cardinalities).sum(axis=1)
    return masses


def entropies(record: Record, cardinalities: Ints) -> Floats:
    """For each run and variable, that of the mean law which single sites drew from."""
    sums, visits = (array[:, :, SITE].sum(axis=1) for array in (record.sums, record.visits))
    variables, firsts = slot_meanings(cardinalities)[0], slot_offsets(cardinalities)[:-1]
    laws = np.clip(sums / np.maximum(visits, 1e-30)[:, variables], 0, 1)
    terms = entr(laws) + entr(1 - laws) * (cardinalities[variables] == 2)
    found: Floats = np.add.reduceat(terms, firsts, axis=1)
    return found


def _probabilities(xs: Positions, means: Floats, cardinalities: Ints) -> Floats:
    """The estimated marginal probability of each entry of `xs`."""
    binary = cardinalities == 2
    found = means[slot_offsets(cardinalities)[:-1] + np.where(binary, 0, xs)]
    return np.where((cardinalities <= 2) & (xs == 0), 1 - found, found)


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
