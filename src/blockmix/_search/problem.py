"""One partitioning problem, as every search sees it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from blockmix._chain.chain import Chain
from blockmix._partition.band import Band, heaviest_states
from blockmix._partition.labels import block_masses, heaviest_first
from blockmix._partition.objectives import Objective
from blockmix._runtime.arrays import Floats, Ints
from blockmix._search.assignment import assign

_NODES = 60


class Scored(NamedTuple):
    """A partition with its exact Tr(Q f(P))."""

    trace: float
    labels: Ints


@dataclass(frozen=True, eq=False)
class PartitionProblem:
    """The chain travels apart from this, so that each worker receives it only once."""

    k: int
    objective: Objective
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

    def fallback(self) -> Ints:
        """The partition that showed the band to be possible."""
        assert self.band is not None  # Without a band, no assignment fails.
        return self.band.witness


def distinct(pi: Floats, partitions: Iterable[Ints]) -> list[Ints]:
    """One canonical copy of each partition, in order of first appearance."""
    unique = {labels.tobytes(): labels for labels in partitions}
    canonical = (heaviest_first(pi, labels) for labels in unique.values())
    return list({labels.tobytes(): labels for labels in canonical}.values())


def best_of(scored: Iterable[Scored]) -> Scored:
    """The first of the lowest."""
    return min(scored, key=lambda item: item.trace)
