"""One partitioning problem, as every search sees it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from blockmix._listed.algebra.operator import operator_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import Band, heaviest_states
from blockmix._listed.partition.labels import block_masses, heaviest_first
from blockmix._listed.partition.objectives import Objective, TraceObjective
from blockmix._listed.partition.scoring import cost_of
from blockmix._listed.search.assignment import assign
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.parallel import seeds

_NODES = 60
_Objective = TypeVar("_Objective", bound=Objective, covariant=True)


class Scored(NamedTuple):
    """A partition with its exact cost: Tr(Q f(P)), or the relaxation time."""

    cost: float
    labels: Ints


@dataclass(frozen=True, eq=False)
class PartitionProblem(Generic[_Objective]):
    """The chain travels apart from this, so that each worker receives it only once."""

    k: int
    objective: _Objective
    band: Band | None

    @property
    def search_limits(self) -> tuple[float, float]:
        return self.band.search_limits if self.band else (-1.0, 2.0)

    def allows(self, chain: Chain, labels: Ints) -> bool:
        """Whether there are k blocks, inside the band. No search's own word is taken for it."""
        masses = block_masses(chain.pi, labels, self.k)
        return self.band.holds(masses) if self.band else bool(masses.min() > 0)

    def cheapest(self, chain: Chain, costs: Floats) -> Ints | None:
        """An allowed partition with a low pi-weighted sum of costs[state, block], or None."""
        order = heaviest_states(chain)
        packed = np.empty(len(chain), np.int16)
        if not assign(chain.pi[order], costs[order], *self.search_limits, _NODES, packed):
            return None
        labels = np.empty_like(packed)
        labels[order] = packed
        return labels if self.allows(chain, labels) else None

    def at_random(self, chain: Chain, seed: int) -> Ints:
        """The allowed partition that is cheapest under uniform random costs."""
        costs = np.random.default_rng(seed).random((len(chain), self.k))
        labels = self.cheapest(chain, costs)
        return self.fallback() if labels is None else labels

    def random_starts(self, count: int) -> list[Ints | int]:
        """For `Run`. With no band, good partitions often have tiny blocks, which heat misses."""
        return [0 if self.band else -i % self.k for i in range(count)]

    def start(self, chain: Chain, singles: Ints | int, rng: np.random.Generator) -> Ints:
        """The partition that a run's `start` stands for."""
        if not isinstance(singles, int):
            return singles
        if not singles:
            return self.at_random(chain, seeds(rng, 1)[0])
        operator = operator_of(chain)
        two_step = isinstance(self.objective, TraceObjective) and self.objective._power == 2
        # A block of one state costs about that state's chance of being back there.
        diagonal = operator.returning if two_step else operator.holding
        order = np.argsort(diagonal * (1 + 0.1 * rng.random(len(chain))))
        labels = rng.integers(singles, self.k, len(chain)).astype(np.int16)
        labels[order[: self.k]] = np.arange(self.k)
        return labels

    def nearest(self, chain: Chain, labels: Ints) -> Ints | None:
        """An allowed partition that differs from `labels` on little mass, if one is found."""
        if self.allows(chain, labels):
            return labels
        return self.cheapest(chain, 1.0 * (labels[:, None] != np.arange(self.k)))

    def scored(self, chain: Chain, labels: Ints) -> Scored:
        """Numbered as in the result, so that the cost is the reported one to the last bit."""
        labels = heaviest_first(chain.pi, labels)
        return Scored(cost_of(chain, self.objective, labels), labels)

    def fallback(self) -> Ints:
        """The partition that showed the band to be possible."""
        assert self.band is not None  # Without a band, no assignment fails.
        return self.band.witness


class Run(NamedTuple):
    """One run of annealing. Each annealer has its own units for the figures.

    `start` is a partition, or the number of one-state blocks in an otherwise random one.
    `temperature` is the first, `penalty` says how firmly the band is kept on the way, and
    `effort` counts sweeps or operations.
    """

    start: Ints | int
    temperature: float
    penalty: float
    effort: float
    seed: int


def runs_from(
    starts: Sequence[Ints | int],
    temperatures: Sequence[float],
    penalties: Sequence[float],
    effort: float,
    rng: np.random.Generator,
) -> list[Run]:
    """A run for each start. They take turns at the temperatures and the penalties."""
    settings = zip(starts, cycle(temperatures), cycle(penalties), seeds(rng, len(starts)))
    return [Run(start, heat, penalty, effort, seed) for start, heat, penalty, seed in settings]


AnyProblem: TypeAlias = PartitionProblem[Objective]
TraceProblem: TypeAlias = PartitionProblem[TraceObjective]


def distinct(pi: Floats, partitions: Iterable[Ints]) -> list[Ints]:
    """One canonical copy of each partition, in order of first appearance."""
    unique = {labels.tobytes(): labels for labels in partitions}
    canonical = (heaviest_first(pi, labels) for labels in unique.values())
    return list({labels.tobytes(): labels for labels in canonical}.values())


def best_of(scored: Iterable[Scored]) -> Scored:
    """The first of the lowest."""
    return min(scored, key=lambda item: item.cost)
