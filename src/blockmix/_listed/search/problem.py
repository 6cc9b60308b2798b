"""One partitioning problem, as every search sees it."""

from collections.abc import Iterable
from dataclasses import dataclass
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

    def start(self, chain: Chain, singles: int, rng: np.random.Generator) -> Ints:
        """A random partition to anneal from, in which `singles` blocks have one state each."""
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
