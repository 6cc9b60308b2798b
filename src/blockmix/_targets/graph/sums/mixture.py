"""A mixture of product laws on labels, fitted by EM. Each mode can have a component of its own."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.model.factors import Indices
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.target import Values

_SIZES = (4, 16, 32)
MIN_GAIN = 1.2  # In nats for each label, for which more components are worth their cost.
_ITERATIONS = 6
_REPEATS = 4.0  # Examples are copied or correlated, so about so many count as one.


class Mixture(NamedTuple):
    """Component m has the probability ``shares[m]``, and gives a state ``laws[state, m]``."""

    starts: Indices  # Of each held variable's states.
    shares: Floats
    laws: Floats

    def operations(self, labels: Values) -> float:
        """The cost of an iteration."""
        return (len(self.shares) + 6.0) * (labels.size + 30 * len(labels) + 15 * len(self.laws))

    def log_density(self, labels: Values) -> Floats:
        logs: Floats = logsumexp(self._joint(_indicators(labels, self.starts)), axis=1)
        return logs

    def improved(self, labels: Values, iterations: int) -> "Mixture":
        mixture, indicators = self, _indicators(labels, self.starts)
        for _ in range(iterations):
            joint = mixture._joint(indicators)
            members = np.exp(joint - joint.max(axis=1, keepdims=True))
            mixture = _fitted(self.starts, indicators, members / members.sum(axis=1, keepdims=True))
        return mixture

    def _joint(self, indicators: sparse.csr_array) -> Floats:
        joint: Floats = indicators @ np.log(self.laws) + np.log(self.shares)
        return joint


def mixture_for(
    counts: Indices, labels: Values, operations: float, rng: np.random.Generator
) -> tuple[Mixture, float]:
    """With as many components as predict a part of the `labels` better; and the work done."""
    starts, aside = starts_of(counts), np.arange(len(labels)) * 64 // len(labels) % 4 == 3
    best = _fitted(starts, _indicators(labels, starts), np.ones((len(labels), 1)))
    if not aside.any():
        return best, 0.0
    known, spent = labels[~aside], 0.0
    indicators = _indicators(known, starts)
    score = best.improved(known, 1).log_density(labels[aside]).mean()
    for size in _SIZES:
        cost = (_ITERATIONS + 3) * best._replace(shares=np.ones(size)).operations(labels)
        if spent + cost > operations:
            break
        mixture = _fitted(starts, indicators, _clusters(known, size, rng))
        mixture, spent = mixture.improved(known, _ITERATIONS), spent + cost
        if (other := mixture.log_density(labels[aside]).mean()) > score + MIN_GAIN:
            best, score = mixture.improved(labels, 1), other
    return best, spent


def _clusters(labels: Values, size: int, rng: np.random.Generator) -> Floats:
    """Membership of the nearest of some centres, each the best of a few draws, as in k-means++."""
    distances = [np.count_nonzero(labels != rng.choice(labels), axis=1)]
    nearest = distances[0] ** 2
    while len(distances) < size and nearest.any():
        tried = rng.choice(labels, 3, p=nearest / nearest.sum())
        options = [np.count_nonzero(labels != centre, axis=1) for centre in tried]
        distances.append(min(options, key=lambda option: np.minimum(nearest, option**2).sum()))
        nearest = np.minimum(nearest, distances[-1] ** 2)
    members: Floats = np.eye(len(distances))[np.argmin(distances, axis=0)]
    return members


def _fitted(starts: Indices, indicators: sparse.csr_array, members: Floats) -> Mixture:
    """Each variable's law is shrunk towards its component's mean law over all variables, as far as
    they differ by no more than chance (James and Stein).

    For each state that was met, one more label is spread evenly (Witten and Bell, 1991). Half of
    the shares is even too, since how often a mode was met may say little of its weight.
    """
    counts, sizes, tallies = np.diff(starts), members.sum(axis=0), indicators.T @ members
    if len(counts) > 3 and (counts == counts[0]).all():
        tallies = tallies.reshape(len(counts), counts[0], -1)
        mean = tallies.mean(axis=0)
        chance = len(counts) * (mean * (1 - mean / (sizes + 1e-300))).sum(axis=0)
        found = ((tallies - mean) ** 2).sum(axis=(0, 1)) + 1e-300
        pull = np.clip(_REPEATS * chance / found, 0, 1) ** 2
        tallies = (tallies + pull * (mean - tallies)).reshape(starts[-1], -1)
    met = np.maximum(np.add.reduceat(np.minimum(tallies, 1), starts[:-1]), 1)
    met = np.repeat(met, counts, axis=0)
    laws = (tallies + met / np.repeat(counts, counts)[:, None]) / (sizes + met)
    return Mixture(starts, (sizes / sizes.sum() + 1 / len(sizes)) / 2, np.ascontiguousarray(laws))


def _indicators(labels: Values, starts: Indices) -> sparse.csr_array:
    rows = np.arange(len(labels) + 1) * labels.shape[1]
    entries = np.ones(labels.size), (labels + starts[:-1]).ravel(), rows
    return sparse.csr_array(entries, shape=(len(labels), starts[-1]))
