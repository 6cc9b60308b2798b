"""What blocks of limited size must satisfy, and partitions that do."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import SLACK, Band, heaviest_states, within
from blockmix._listed.partition.labels import block_masses
from blockmix._listed.search.sized.swaps import Blocks, shuffle
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import compiled
from blockmix._runtime.parallel import checkpoint, seeds

_BLOCK_COUNTS = 12  # How many numbers of blocks are tried, to meet a band.
_MIN_SHUFFLES, _SHUFFLE_OFFERS = 8, 200_000


@dataclass(frozen=True, eq=False)
class SizeLimits:
    """At most `size` states in a block, and its mass in the `band`."""

    size: int
    band: Band | None

    def allows(self, chain: Chain, labels: Ints) -> bool:
        if np.bincount(labels).max() > self.size:
            return False
        return self.band is None or self.band.holds(block_masses(chain.pi, labels))

    def blocks(self, pi: Floats, labels: Ints) -> Blocks:
        """A copy of the labels, with fresh totals, for the compiled moves."""
        masses, limits = (
            block_masses(pi, labels),
            self.band.search_limits if self.band else (-1.0, 2.0),
        )
        totals = masses, masses.copy(), np.bincount(labels)
        return Blocks(np.array(pi), labels.astype(np.int32), *totals, self.size, *limits)

    def at_random(self, chain: Chain, rng: np.random.Generator) -> Ints:
        """As few blocks as possible, uniformly at random; or with a band, a shuffle inside it."""
        if self.band is None:
            return rng.permutation(len(chain)) // self.size
        blocks = self.blocks(chain.pi, self.band.witness)
        sweeps = max(_MIN_SHUFFLES, _SHUFFLE_OFFERS // len(chain))
        shuffle(blocks, heaviest_states(chain), sweeps, np.uint64(seeds(rng, 1)[0]))
        return blocks.labels

    def by_mass(self, chain: Chain, order: Ints) -> Ints:
        """The states in `order` cut into blocks, where the band allows that."""
        labels = np.empty_like(order)
        labels[order] = np.arange(len(order)) // self.size
        return labels if self.band is None or self.allows(chain, labels) else self.band.witness


def by_falling_mass(chain: Chain, rng: np.random.Generator) -> Ints:
    """The states by mass. Equal ones are shuffled, since neighbours are often listed together."""
    return np.lexsort((rng.random(len(chain)), -np.log(chain.pi).round(9)))


def size_limits(
    chain: Chain, size: int, band: tuple[float, float] | None, start: Ints | None
) -> SizeLimits:
    """The limits, with a partition that meets any band. They are refused if `start` breaks them."""
    if start is None:
        return _packed(chain, size, band) if band else SizeLimits(size, None)
    masses, largest = block_masses(chain.pi, start), np.bincount(start).max()
    if largest > size:
        raise InputError(
            f"The start has a block of {largest:,} states, but size is {size:,}. Raise size, or "
            "split its blocks."
        )
    if band and not within(band, masses):
        raise InputError(
            f"The start's masses run from {masses.min():.6g} to {masses.max():.6g}, outside the "
            f"band {band[0]:.6g} to {band[1]:.6g}. Widen the band, or leave it out."
        )
    return SizeLimits(size, Band(*band, start) if band else None)


def _packed(chain: Chain, size: int, limits: tuple[float, float]) -> SizeLimits:
    (low, high), n, order = limits, len(chain), heaviest_states(chain)
    asked = f"blocks of at most {size:,} states in the band {low:.6g} to {high:.6g}"
    remedy = "Widen the band, or change size."
    if chain.pi[order[0]] > high + SLACK:
        heavy = f"state {chain.states[order[0]]} alone has mass {chain.pi[order[0]]:.6g}"
        raise InputError(f"There are no {asked}: {heavy}. {remedy}")
    fewest = max(-(-n // size), math.ceil(1 / (high + SLACK)))
    most = int(1 / max(low - SLACK, 1 / n) + SLACK * n)
    if fewest > most:
        counts = f"it takes at least {fewest:,} blocks, and there is mass for at most {most:,}"
        raise InputError(f"There are no {asked}: {counts}. {remedy}")
    for k in np.unique(np.geomspace(fewest, most, _BLOCK_COUNTS).round().astype(int)):
        checkpoint()
        labels = np.empty_like(order)
        labels[order] = _fill_evenly(chain.pi[order], k, size)
        found = SizeLimits(size, Band(low, high, labels))
        if not found.allows(chain, labels):
            labels = found.at_random(chain, np.random.default_rng(0))
        if found.allows(chain, labels):
            return SizeLimits(size, Band(low, high, labels))
    raise InputError(f"No {asked} were found, though some may exist. {remedy}")


@compiled
def _fill_evenly(weights: Floats, k: int, size: int) -> Ints:
    """Put each state in the lightest block that has room."""
    labels, heap = np.empty(len(weights), np.int64), [(0.0, block, 0) for block in range(k)]
    for x, weight in enumerate(weights):
        mass, labels[x], count = heapq.heappop(heap)
        if count + 1 < size:
            heapq.heappush(heap, (mass + weight, labels[x], count + 1))
    return labels
