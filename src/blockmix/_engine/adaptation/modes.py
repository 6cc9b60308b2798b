"""What a pilot's scattered runs forget slowly. `draws` are shaped (run, draw, variable)."""

from typing import NamedTuple

import numpy as np

from blockmix._engine.core.kernel import Record
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.tally import slot_meanings
from blockmix._runtime.arrays import Floats, Ints

# A function is slow if its autocorrelation passes this: from step to step for a slow mode, and
# over half of a pilot's record for runs that disagree.
SLOW = 0.5
_MOST_SLOTS = 4096
# Added to a variance, so that one rare event does not look like a slow variable.
_VARIANCE_FLOOR = 0.01


class Modes(NamedTuple):
    """Linear functions of the most persistent slots, which belong to `variables` in `states`."""

    variables: Ints
    states: Ints
    centres: Floats  # (run, slot): each run's mean, less the mean of all runs.
    directions: Floats  # (slot, mode), orthonormal.
    variances: Floats  # Of each mode.
    gaps: Floats  # One less its autocorrelation from draw to draw.
    lasting: Floats  # Its autocorrelation over half of the record.
    fast_variance: float  # Of the slots, outside all modes.


def persistence(draws: Positions, lag: int) -> tuple[Floats, Floats]:
    """How likely each variable is to agree with itself after `lag`, less across runs; and the most
    that this could be.

    The first is the paper's F of P ** lag, not normalised, for the partition by that variable.
    As an estimate, it can be negative.
    """
    runs = len(draws)
    earlier, later = draws[:, :-lag], draws[:, lag:]
    shifts = range(1, min(runs, 5))
    across = np.mean([(earlier == np.roll(later, k, 0)).mean(axis=(0, 1)) for k in shifts], axis=0)
    return (earlier == later).mean(axis=(0, 1)) - across, 1 - across


def slow_modes(draws: Positions, cardinalities: Ints) -> Modes:
    """The leading directions of the runs' means, as far as they prove slow.

    A mean over time keeps what is slow, so these are eigenvectors of summed lagged covariances.
    They come from the first half of each run and are judged on the second, or noise would pass.
    """
    variables, states = slot_meanings(cardinalities)
    half = draws.shape[1] // 2
    # A binary variable that never changed can take no part.
    varied = (cardinalities > 2) | (draws != draws[0, 0]).any(axis=(0, 1))
    varied[varied.argmax()] = True
    variables, states = variables[varied[variables]], states[varied[variables]]
    if len(variables) > _MOST_SLOTS:
        lasting = persistence(draws, half)[0][variables]
        chosen = np.sort(np.argsort(-lasting, kind="stable")[:_MOST_SLOTS])
        variables, states = variables[chosen], states[chosen]
    values = (draws[..., variables] == states).astype(float)
    values -= values.mean(axis=(0, 1))
    early = values[:, :half].mean(axis=1)
    strengths, mixtures = np.linalg.eigh(early @ early.T)
    real = np.flatnonzero(strengths > 1e-9)[::-1]
    directions = early.T @ (mixtures[:, real] / np.sqrt(strengths[real]))
    series = values @ directions
    variances = np.maximum((series[:, half:] ** 2).mean(axis=(0, 1)), _VARIANCE_FLOOR)
    gaps = 1 - (series[:, half:-1] * series[:, half + 1 :]).mean(axis=(0, 1)) / variances
    slow = gaps < 1 - SLOW
    # Over the whole record the directions would be judged on the draws that chose them.
    lag = (draws.shape[1] - half) // 2
    lasting = (series[:, half:-lag] * series[:, half + lag :]).mean(axis=(0, 1)) / variances
    return Modes(
        variables,
        states,
        values.mean(axis=1),
        directions[:, slow],
        variances[slow],
        np.maximum(gaps[slow], 0.25 / draws.shape[1]),
        np.maximum(lasting[slow], 0) ** 2,
        max(float((values**2).mean(axis=(0, 1)).sum() - variances[slow].sum()), 0),
    )


def memory(record: Record, modes: Modes) -> float:
    """The largest autocorrelation, over half of the record, of any function that we watch.

    Those are the variables, the slow modes, the log weight, and the products of pairs of
    variables, which show runs that differ although a symmetry gives them the same means.
    """
    draws, lag = record.draws, record.draws.shape[1] // 2
    lasting, most = persistence(draws, lag)
    found = [(lasting / (most + 2 * _VARIANCE_FLOOR)).max(), modes.lasting.max(initial=0)]
    weights = record.log_weights - record.log_weights.mean()
    found.append((weights[:, :-lag] * weights[:, lag:]).mean() / (weights.var() + 0.1))
    values = (draws[..., modes.variables] == modes.states).astype(float)
    values -= values.mean(axis=(0, 1))
    earlier, later = values[:, :-lag], values[:, lag:]
    itself, along, across = (
        (np.einsum("rts,rts->rt", earlier, other) ** 2).mean()
        for other in (earlier, later, np.roll(later, 1, axis=0))
    )
    found.append((along - across) / (itself - across + 0.1 * itself + 1e-9))
    return float(max(found))
