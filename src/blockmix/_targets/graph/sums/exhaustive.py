"""Exact answers in little memory, by listing every label."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from blockmix._engine.core.budget import Budget, OutOfTimeError
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._runtime.lanes import LANES
from blockmix._runtime.parallel import Workers
from blockmix._targets.graph.exact.holding import cheapest_holding
from blockmix._targets.graph.exact.marginals import Exact
from blockmix._targets.graph.model.adjacency import adjacency
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.solution import ImpossibleError
from blockmix._targets.graph.sums.labels import (
    LabelModel,
    label_model,
    largest_cap,
    planning_operations,
)
from blockmix._targets.graph.sums.layers import Layers, layers_of
from blockmix._targets.graph.target import Values

_CAP_STEP = 4.0
_PLANNING_SHARE = 0.1
_MAX_LOG_RANGE = 300.0  # Between a task's unit of weight and its heaviest label.
_TRIAL_PLACES, _TRIAL_LENGTH = 4, 8 * LANES


class Listing(NamedTuple):
    """A model whose labels can all be listed, in about so many `operations`."""

    model: LabelModel
    operations: float
    layers: Layers | None = None  # A quicker way to the same sums.

    @property
    def size(self) -> int:
        return math.prod(self.model.counts.tolist())


def plan_listing(
    factors: Factors, largest_table: int | None, draws: int, most: float, budget: Budget
) -> Listing | None:
    """The cheapest listing that was found, unless it needs more than the `most` operations.

    Large tables leave fewer labels, but small ones can be far cheaper for each.
    """
    best, allowance = None, _PLANNING_SHARE * most
    if planning_operations(factors) > allowance:
        return None
    graph, rng = adjacency(factors), np.random.default_rng(0)  # Exact results need no seed.
    highest, lowest = largest_cap(largest_table), graph.bits.max()
    caps = np.arange(highest, lowest + 1, -_CAP_STEP).tolist()
    for cap in [*caps[:1], min(lowest, highest), *caps[1:]]:
        most_bits = math.log2(most / len(graph.bits))  # A label costs more than it has variables.
        effort = _PLANNING_SHARE * most / 8 * (cap > lowest or not caps)
        order = cheapest_holding(graph, graph.bits, cap, effort, budget, rng, most_bits)
        if budget.late() or (order is None and cap > lowest):
            break
        if order is not None and (model := label_model(factors, order, cap, budget)):
            listing = _tried(model, layers_of(factors, model.held), most, rng)
            extra = (
                draws * model.block.operations()
                + min(draws * model.task_size(listing.operations / listing.size), listing.size)
                * model.operations()[0]
            )
            if listing.operations + extra < most:
                best, most = listing, listing.operations + extra
    return best


def _tried(
    model: LabelModel, layers: Layers | None, most: float, rng: np.random.Generator
) -> Listing:
    """Count the work for a few runs of labels, since neighbours share some and zeros save some."""
    count = Listing(model, 0.0).size
    if layers:
        return Listing(model, count * layers.operations(), layers)
    estimate = count * model.operations()[1]
    if estimate > 8 * most or count < 16 * _TRIAL_PLACES * _TRIAL_LENGTH:
        return Listing(model, estimate)
    firsts = rng.integers(count - _TRIAL_LENGTH, size=_TRIAL_PLACES).tolist()
    labels = np.concatenate([_labels(model, range(at, at + _TRIAL_LENGTH)) for at in firsts])
    operations = model.weigh(labels, np.ones((len(labels), 1))).operations - model.overhead()
    return Listing(model, operations * count / len(labels))


def list_all(
    listing: Listing, draws: int, rng: np.random.Generator, workers: Workers, budget: Budget
) -> Exact:
    """Raise `ImpossibleError` if no label has mass, and `OutOfTimeError` once that is plain."""
    model, count = listing.model, listing.size
    size = model.task_size(listing.operations / count)
    tasks = [range(first, min(first + size, count)) for first in range(0, count, size)]
    logs, log_z, marginals = np.empty(len(tasks)), -math.inf, np.zeros(model.states)
    done, wave, pace = 0, 2, 0.0
    with progress.stage("Listing the labels", len(tasks)) as advance:
        while done < len(tasks):
            # The first waves also start the workers, so only later ones say much of the pace.
            if pace * (len(tasks) - done) * min(done / 16, 0.9) > budget.seconds_left():
                raise OutOfTimeError
            began, some = budget.elapsed(), tasks[done : done + wave]
            with progress.hidden():
                results = workers.map(_summed, some, listing)
            for log_weight, laws in results:
                logs[done], log_z, done = log_weight, np.logaddexp(log_z, log_weight), done + 1
                if log_weight > -math.inf:
                    marginals += math.exp(log_weight - log_z) * (laws - marginals)
            pace = (budget.elapsed() - began) / len(some)
            wave = max(min(2 * wave, int(budget.seconds_left() / 8 / max(pace, 1e-3))), 2)
            budget.charge(listing.operations * len(some) / len(tasks))
            advance(len(some))
    if log_z == -math.inf:
        raise ImpossibleError(list(range(len(model.block.state_starts) - 1)))
    picks = rng.multinomial(draws, softmax(logs))
    jobs = [(tasks[i], picks[i], int(rng.integers(2**63))) for i in np.flatnonzero(picks)]
    xs = [np.empty((0, len(model.block.state_starts) - 1), np.int16)]
    xs += workers.map(_drawn, jobs, model, title="Drawing") if jobs else []
    return Exact(marginals, float(logsumexp(logs)), rng.permutation(np.concatenate(xs)), [])


def _labels(model: LabelModel, numbers: range) -> Values:
    labels = np.empty((len(numbers), len(model.held)), np.int16)
    rest = np.arange(numbers.start, numbers.stop)
    for place, count in reversed(list(enumerate(model.counts))):
        rest, labels[:, place] = np.divmod(rest, count)
    return labels


def _summed(listing: Listing, numbers: range) -> tuple[float, Floats]:
    """The log of these labels' total weight, and the marginals given that the label is one."""
    model, labels = listing.model, _labels(listing.model, numbers)
    if listing.layers:
        return listing.layers.summed(labels)
    ones, unit = np.ones((len(labels), 1)), model.weigh(labels[:LANES]).logs.max()
    if unit == -math.inf and (unit := model.weigh(labels).logs.max()) == -math.inf:
        return -math.inf, np.zeros(0)
    logs, sums, _ = model.weigh(labels, ones, unit=unit)
    if logs.max() > unit + _MAX_LOG_RANGE:
        logs, sums, _ = model.weigh(labels, ones, unit=logs.max())
    return float(logsumexp(logs)), model.normalised(sums[0])


def _drawn(model: LabelModel, job: tuple[range, int, int]) -> Values:
    labels, count, rng = _labels(model, job[0]), job[1], np.random.default_rng(job[2])
    chosen = rng.choice(len(labels), count, p=softmax(model.weigh(labels).logs))
    return model.completed(labels[chosen], int(rng.integers(2**63)))
