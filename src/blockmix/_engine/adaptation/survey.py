"""One round's runs, and what they forget slowly. `draws` are shaped (run, draw, variable)."""

import math
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.kernel import Kernel, Record, Walkers
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.tally import slot_meanings, slot_offsets
from blockmix._engine.diagnostics.estimates import combined
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread

DRAWS = 8  # Of each run, evenly spaced over the second half of a round.
# A function is slow if its autocorrelation passes this: from draw to draw for a slow mode, and
# over half of the draws for runs that disagree.
SLOW = 0.5
# Added to a variance, so that one rare event does not look like a slow variable.
VARIANCE_FLOOR = 0.01
_MAX_SLOTS = 2048  # That slow modes are made of.
MAX_ENTRIES = 2e6  # In an array of a round, such as its runs' tallies or recorded states.


class Modes(NamedTuple):
    """Linear functions of the most persistent `slots`, which are `variables` in `states`."""

    slots: Ints
    variables: Ints
    states: Ints
    centres: Floats  # (run, slot): each run's mean, less the mean of all runs.
    directions: Floats  # (slot, mode), orthonormal.
    variances: Floats  # Of each mode.


class Survey(NamedTuple):
    """Where some runs ended, and what their second halves showed."""

    walkers: Walkers
    record: Record  # It has more states than the `draws`, and the runs' tallies are pooled.
    draws: Positions
    thinning: int  # The steps between two of the `draws`.
    means: Floats  # (run, slot): the estimates that each run alone would give.
    modes: Modes
    agreed: bool

    @property
    def states(self) -> Positions:
        """Every recorded state, in rows."""
        return self.record.draws.reshape(-1, self.draws.shape[2])

    def variances(self) -> Floats:
        """Of each slot's estimate, as they would be for a run of one step."""
        variances: Floats = self.means.var(axis=0, ddof=1) * DRAWS * self.thinning
        return variances


def survey(runner: Runner, kernel: Kernel, walkers: Walkers, steps: float) -> Survey:
    """Go on for about `steps`, but for at least twice `DRAWS`."""
    thinning = max(int(steps) // (2 * DRAWS), 1)
    room = int(2 * MAX_ENTRIES / (DRAWS * walkers.positions[:, 0].size))
    every = thinning // -(-thinning // max(room, 1))
    thinning -= thinning % every
    walkers = runner.run(kernel, walkers, DRAWS * thinning)[0]
    walkers, record = runner.run(kernel, walkers, DRAWS * thinning, draws=DRAWS * every)
    cardinalities = runner.target.cardinalities
    draws, log_weights = (a[:, every - 1 :: every] for a in (record.draws, record.log_weights))
    means, terms = combined(record.sums, record.visits, slot_offsets(cardinalities))
    with one_blas_thread():
        modes, lasting = slow_modes(draws, cardinalities)
        agreed = max(lasting, _memory(draws, log_weights)) < SLOW
    runner.budget.charge_overhead(len(draws) * analysed_entries(len(means)))
    pooled = (tallies.sum(axis=0, keepdims=True) for tallies in record[:3])
    record = Record._make([*pooled, *record[3:]])
    return Survey(walkers, record, draws, thinning, means + terms[:, 0], modes, agreed)


def analysed_entries(slots: int) -> int:
    """How many entries of arrays the analysis of a round goes over, for each run."""
    return 8 * slots + 20 * DRAWS * min(slots, _MAX_SLOTS)


def persistence(draws: Positions, lag: int) -> tuple[Floats, Floats]:
    """How likely each variable is to agree with itself after `lag`, less across runs; and the most
    that this could be.

    The first is the paper's F of P ** lag, not normalised, for the partition by that variable.
    As an estimate, it can be negative.
    """
    earlier, later = draws[:, :-lag], draws[:, lag:]
    shifts = range(1, min(len(draws), 5))
    across = np.mean([(earlier == np.roll(later, k, 0)).mean(axis=(0, 1)) for k in shifts], axis=0)
    return (earlier == later).mean(axis=(0, 1)) - across, 1 - across


def slow_modes(draws: Positions, cardinalities: Ints) -> tuple[Modes, float]:
    """The leading directions of the runs' means that prove slow, and the most that any keeps of
    its value over half of the draws.

    A mean over time keeps what is slow, so these are eigenvectors of summed lagged covariances.
    They come from the first half of each run and are judged on the second, or noise would pass.
    """
    (variables, states), half = slot_meanings(cardinalities), draws.shape[1] // 2
    varied = (draws != draws[0, 0]).any(axis=(0, 1))
    varied[varied.argmax()] = True
    slots = np.flatnonzero(varied[variables])
    if len(slots) > _MAX_SLOTS:
        # Of a variable with many states, those that some run ends in.
        ending = (draws[:, -1, variables[slots]] == states[slots]).any(axis=0)
        scores = persistence(draws, half)[0][variables[slots]] + ending
        slots = np.sort(slots[np.argsort(-scores, kind="stable")[:_MAX_SLOTS]])
    values = (draws[..., variables[slots]] == states[slots]).astype(float)
    values -= values.mean(axis=(0, 1))
    early = values[:, :half].mean(axis=1)
    strengths, mixtures = np.linalg.eigh(early @ early.T)
    real = np.flatnonzero(strengths > 1e-9)[::-1]
    directions = early.T @ (mixtures[:, real] / np.sqrt(strengths[real]))
    series = values[:, half:] @ directions
    variances = np.maximum((series**2).mean(axis=(0, 1)), VARIANCE_FLOOR)
    slow = autocovariance(series, 1) / variances > SLOW
    lasting = (autocovariance(series, half // 2) / variances)[slow].max(initial=0) ** 2
    centres, watched = values.mean(axis=1), (slots, variables[slots], states[slots])
    return Modes(*watched, centres, directions[:, slow], variances[slow]), float(lasting)


def autocovariance(series: Floats, lag: int) -> Floats:
    """Of centred functions, shaped (run, draw, function)."""
    products: Floats = (series[:, :-lag] * series[:, lag:]).mean(axis=(0, 1))
    return products


def _memory(draws: Positions, log_weights: Floats) -> float:
    """The largest autocorrelation, over half of the draws, of a variable or the log weight."""
    lag = draws.shape[1] // 2
    lasting, most = persistence(draws, lag)
    # Among many variables and few runs, some would seem to persist by chance.
    chance = math.sqrt(3 * math.log(np.count_nonzero(most) + 1) / (len(draws) * lag))
    variables = (lasting / (most + 2 * VARIANCE_FLOOR)).max() * SLOW / max(chance, SLOW)
    centred = log_weights - log_weights.mean()
    weight = autocovariance(centred, lag) / (centred.var() + 10 * VARIANCE_FLOOR)
    return float(max(variables, weight))


def most_different(found: Survey, count: int) -> Ints:
    """So many of the runs, each as far as can be from those before it; again if they run out."""
    weights = found.record.log_weights
    places = np.column_stack([found.modes.centres, weights.mean(axis=1) / (weights.std() + 1)])
    return farthest_first(places, int(weights.mean(axis=1).argmax()), count)


def farthest_first(places: Floats, first: int, count: int) -> Ints:
    """So many rows from `first` on, each as far as can be from those before; again if need be."""
    order, distances = [first], np.full(len(places), np.inf)
    while len(order) < min(count, len(places)):
        distances = np.minimum(distances, ((places - places[order[-1]]) ** 2).sum(axis=1))
        distances[order[-1]] = -1
        order.append(int(distances.argmax()))
    return np.resize(order, count)
