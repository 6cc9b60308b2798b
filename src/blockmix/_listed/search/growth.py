"""Partitions grown outwards from a patch, as a crystal grows from a seed.

On a regular graph the best blocks often repeat a pattern. Annealing starts that pattern in many
places at once, and leaves faults where the pieces meet. Growth labels one state at a time, always
the one whose choice is clearest, as in Brelaz's colouring. So every consequence of a free choice is
settled before the next is made. Where one state forces too little, a small patch is solved first.
"""

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from blockmix._listed.algebra.operator import Indices, rows_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.search.problem import Scored, TraceProblem, best_of
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import compiled
from blockmix._runtime.parallel import Workers, seeds
from blockmix._runtime.random import next_uniform

# How much a state's whole pull counts beside its margin. More keeps the grown region compact.
_COMPACTNESS = (0.1, 0.001, 0.3, 0.03)
_FIRST_TRIES, _MAX_TRIES = 2, 16
_PROMISING = 1.03  # More tries follow if one of the first is within this ratio of annealing.
_MAX_TWO_STEP_PATHS = 100  # From a state, on average.
_WORK = 2e8  # Tries, times couplings, times blocks.
_PATCH_STATES, _PATCH_SWEEPS = 150, 50_000
_PATCH_TEMPERATURES = (0.21, 0.16)  # In typical couplings: about where lattices freeze.


class _Try(NamedTuple):
    """Growth from a solved patch if `patched`, or else from one state."""

    compactness: float
    patched: bool
    seed: int


def grown(
    chain: Chain,
    problem: TraceProblem,
    annealed: Scored,
    rng: np.random.Generator,
    workers: Workers,
) -> list[Scored]:
    """Rivals to the `annealed` partition for F or H; none where states have many neighbours."""
    power, degrees = problem.objective._power, np.diff(chain.P.indptr).astype(float)
    affordable = int(min(_WORK / (np.sum(degrees**power) * problem.k), _MAX_TRIES))
    if np.mean(degrees**2) > _MAX_TWO_STEP_PATHS or affordable < 1:
        return []
    couplings = chain.P @ chain.P if power == 2 else chain.P
    tries = [
        _Try(_COMPACTNESS[i % len(_COMPACTNESS)], i >= _FIRST_TRIES and i % 3 > 0, seed)
        for i, seed in enumerate(seeds(rng, max(affordable, _FIRST_TRIES)))
    ]
    shared, title = (chain, problem, couplings, annealed.labels), "Growing a pattern"
    found = workers.map(_grow, tries[:_FIRST_TRIES], *shared, title=title)
    if best_of(found).cost - annealed.cost < (_PROMISING - 1) * abs(annealed.cost):
        found += workers.map(_grow, tries[_FIRST_TRIES:], *shared, title=title)
    return found


def _grow(
    chain: Chain, problem: TraceProblem, couplings: sparse.csr_array, annealed: Ints, attempt: _Try
) -> Scored:
    rng, labels = np.random.default_rng(attempt.seed), np.full(len(chain), -1, np.int16)
    patch = rng.choice(len(chain), 1, p=chain.pi)
    if attempt.patched:
        patch, solution = _solved_patch(chain, couplings, problem.k, patch[0], attempt.seed)
        labels[patch] = solution
    _spread(*rows_of(couplings), np.array(chain.pi), problem.k, attempt.compactness, patch, labels)
    packed = problem.nearest(chain, labels)
    return problem.scored(chain, annealed if packed is None else packed)


def _solved_patch(
    chain: Chain, couplings: sparse.csr_array, k: int, centre: int, seed: int
) -> tuple[Ints, Ints]:
    """Anneal the states nearest to `centre` alone. Return the inner half, and their labels."""
    states = csgraph.breadth_first_order(chain.P, centre, return_predecessors=False)[:_PATCH_STATES]
    flows = sparse.diags_array(chain.pi[states]) @ couplings[states][:, states]
    flows = sparse.csr_array(flows - sparse.diags_array(flows.diagonal()))
    flows.data /= flows.data.max(initial=0.0)
    typical = float(np.sum(flows.data**2) / max(flows.data.sum(), 1.0))
    temperatures = np.append(typical * np.geomspace(*_PATCH_TEMPERATURES, _PATCH_SWEEPS), [0.0] * 5)
    labels = _anneal_patch(*rows_of(flows), k, temperatures, np.uint64(seed))
    return states[: len(states) // 2].astype(np.int64), labels[: len(states) // 2]


@compiled
def _anneal_patch(
    starts: Indices,
    columns: Indices,
    flows: Floats,
    k: int,
    temperatures: Floats,
    counter: np.uint64,
) -> Ints:
    """Metropolis on the flow inside blocks, from a single block."""
    labels, pulls = np.zeros(len(starts) - 1, np.int16), np.zeros((len(starts) - 1, k))
    for at in range(len(flows)):
        pulls[columns[at], 0] += flows[at]
    for temperature in temperatures:
        for x, own in enumerate(labels):
            counter, uniform = next_uniform(counter)
            other = (own + 1 + int(uniform * (k - 1))) % k
            counter, uniform = next_uniform(counter)
            if pulls[x, other] - pulls[x, own] < -temperature * np.log(1 - uniform):
                labels[x] = other
                for at in range(starts[x], starts[x + 1]):
                    pulls[columns[at], own] -= flows[at]
                    pulls[columns[at], other] += flows[at]
    return labels


@compiled
def _spread(
    starts: Indices,
    columns: Indices,
    entries: Floats,
    pi: Floats,
    k: int,
    compactness: float,
    patch: Ints,
    labels: Ints,
) -> None:
    """Label every state beyond the patch with the block that it is least coupled to so far."""
    pulls, masses, keys = np.zeros((len(pi), k)), np.zeros(k), np.zeros(len(pi))
    heap, pushed, unvisited = [(-np.inf, 0, x) for x in patch], 0, 0
    keys[patch] = -np.inf
    while unvisited < len(pi):
        if not heap:  # Two steps of a periodic chain reach only half of the states.
            if labels[unvisited] < 0:
                heap.append((0.0, 0, unvisited))
            unvisited += 1
            continue
        key, _, x = heapq.heappop(heap)
        if key != keys[x]:
            continue
        if labels[x] < 0:
            labels[x] = 0
            for i in range(k):
                if (pulls[x, i], masses[i]) < (pulls[x, labels[x]], masses[labels[x]]):
                    labels[x] = i
        keys[x] = np.inf
        masses[labels[x]] += pi[x]
        for at in range(starts[x], starts[x + 1]):
            y = np.int64(columns[at])
            if labels[y] < 0:
                pulls[y, labels[x]] += entries[at] * (pi[x] / pi[y])
                least, second, total = np.inf, np.inf, 0.0
                for pull in pulls[y]:
                    least, second = min(least, pull), min(second, max(least, pull))
                    total += pull
                keys[y], pushed = least - second - compactness * total, pushed + 1
                heapq.heappush(heap, (keys[y], pushed, y))
