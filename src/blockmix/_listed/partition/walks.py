"""Scores of many blocks, from a sparse walk out of each.

Products with the blocks' indicators cost k times the entries of P. A walk visits only the states
that it can reach, so one step from every block costs those entries once.
"""

import functools
from typing import NamedTuple

import numpy as np

from blockmix._listed.algebra.operator import Indices, rows_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.labels import block_masses, block_members
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import compiled
from blockmix._runtime.parallel import interruptibly

_BLOCKS_PER_PASS = 16  # In a walk's time for all of P, products take a step from this many blocks.
_MIN_F = 1e-4  # F comes out as a sum less 1, so a smaller one would lose digits.


class Profile(NamedTuple):
    """F(P^t) and Ncut(P^t), for t from 0."""

    f: Floats
    cut: Floats


def walked_profile(chain: Chain, labels: Ints, steps: int) -> Profile | None:
    """The figures up to a lag of `steps`, or None where products are faster or more exact."""
    masses = block_masses(chain.pi, labels)
    if len(masses) <= _BLOCKS_PER_PASS:
        return None
    profile = Profile(np.full(steps + 1, -1.0), np.zeros(steps + 1))
    profile.f[0] += len(masses)
    blocks = (labels.astype(np.uint32), *block_members(labels), masses)
    arguments = (*rows_of(chain.P), chain.pi, *blocks, *profile)
    walk = functools.partial(_walk, *arguments)
    finished = interruptibly(walk) if steps > 1 else walk()
    return profile if finished and profile.f[-1] >= _MIN_F else None


@compiled
def _walk(
    starts: Indices,
    columns: Indices,
    entries: Floats,
    pi: Floats,
    labels: Indices,
    edges: Ints,
    members: Ints,
    masses: Floats,
    f: Floats,
    cut: Floats,
) -> bool:
    """Add each block's terms to `f` and `cut`. Give up once products would have been faster."""
    n, steps, work = len(pi), len(f) - 1, 0
    states, chances = np.empty(n, np.uint32), np.empty(n)
    reached, spread = np.empty(n + 1, np.uint32), np.zeros(n)
    for block, mass in enumerate(masses):
        count = edges[block + 1] - edges[block]
        for j, x in enumerate(members[edges[block] : edges[block + 1]]):
            states[j], chances[j] = x, pi[x] / mass
        for t in range(1, steps + 1):
            alive, count = count, 0
            for j in range(alive):
                first, end = starts[states[j]], starts[states[j] + np.uint32(1)]
                work += int(end - first)
                for at in range(first, end):
                    reached[count] = y = columns[at]
                    count += spread[y] == 0
                    spread[y] += max(chances[j] * entries[at], 1e-300)
            squares = outside = 0.0
            for j in range(count):
                states[j] = y = reached[j]
                chances[j], spread[y] = spread[y], 0.0
                squares += chances[j] * (chances[j] * mass / pi[y])
                outside += chances[j] * (labels[y] != block)
            f[t] += squares
            cut[t] += outside
        if work > steps * len(entries) * (1 + block / _BLOCKS_PER_PASS):
            return False
    return True
