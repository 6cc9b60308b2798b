"""One rounding of the embedding: by k-means on all the states, or on a sample of very many.

The sample is a coreset. States are taken in proportion to their mass plus their share of the
variance, and weighted by the inverse of that chance, so heavy and outlying states are always in it.
"""

from typing import NamedTuple, Self

import numpy as np

from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import heaviest_states
from blockmix._listed.search.assignment import extend
from blockmix._listed.search.kmeans import (
    banded_kmeans,
    centres_of,
    jittered_costs,
    kmeans,
    nearest_centres,
)
from blockmix._listed.search.problem import AnyProblem
from blockmix._runtime.arrays import Floats, Ints

_SAMPLE_PER_BLOCK = 2048
_MIN_THINNING = 16  # A sample is used only where it is this many times smaller than the chain.


class Embedding(NamedTuple):
    """The points and their masses, by falling mass.

    `cumulative` sums each point's chance of being in a sample, and is None if none is to be drawn.
    """

    points: Floats
    weights: Floats
    cumulative: Floats | None

    @classmethod
    def of(cls, chain: Chain, vectors: Floats, k: int) -> Self:
        order, count = heaviest_states(chain), _SAMPLE_PER_BLOCK * k
        points = np.ascontiguousarray((vectors / np.sqrt(chain.pi)[:, None])[order].T)
        if len(chain) < _MIN_THINNING * count:
            return cls(points, chain.pi[order], None)
        chances = chain.pi + np.mean(vectors**2, axis=1)
        for _ in range(4):  # What the certain states leave over goes to the others.
            chances = np.minimum(chances * count / chances.sum(), 1)
        return cls(points, chain.pi[order], np.append(0, np.cumsum(chances[order])))

    def centres(self, chain: Chain, labels: Ints) -> Floats:
        return centres_of(self.points, self.weights, labels[heaviest_states(chain)])


class Start(NamedTuple):
    """Without `centres`, k-means++ chooses them."""

    seed: int
    centres: Floats | None = None


def rounding(chain: Chain, problem: AnyProblem, embedding: Embedding, start: Start) -> Ints | None:
    """An allowed partition from one start, or None if it reaches none."""
    points, weights, cumulative = embedding
    if cumulative is None:
        packed = _terminal(points, weights, problem, start)
    else:
        packed = _from_sample(points, weights, cumulative, problem, start)
    if packed is None:
        return None
    labels = np.empty_like(packed)
    labels[heaviest_states(chain)] = packed
    return labels if problem.allows(chain, labels) else None


def _terminal(points: Floats, weights: Floats, problem: AnyProblem, start: Start) -> Ints | None:
    seed, centres = start
    if problem.band:
        return banded_kmeans(points, weights, problem.k, seed, problem.search_limits, centres)
    return kmeans(points, weights, problem.k, seed, centres)


def _from_sample(
    points: Floats, weights: Floats, cumulative: Floats, problem: AnyProblem, start: Start
) -> Ints | None:
    """Run k-means on a systematic sample, and label every point by its last centres."""
    marks = np.arange(1 - np.random.default_rng(start.seed).random(), cumulative[-1])
    taken = np.unique(np.searchsorted(cumulative, marks) - 1)
    shares = weights[taken] / (cumulative[taken + 1] - cumulative[taken])
    order = np.argsort(-shares, kind="stable")
    sample, shares = np.ascontiguousarray(points[:, taken[order]]), shares[order] / shares.sum()
    labels = _terminal(sample, shares, problem, start)
    if labels is None:
        return None
    centres = centres_of(sample, shares, labels)
    if not problem.band:
        return nearest_centres(points, weights, centres)
    few, every = (jittered_costs(some, centres, np.uint64(start.seed)) for some in (sample, points))
    return extend((shares, few, labels), weights, every, *problem.search_limits)
