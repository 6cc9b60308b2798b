"""Supports that changes of single variables do not connect.

A variable is *pinned* at a state if every change of it alone leaves no mass.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.verdict import Doubt, Fault
from blockmix._engine.moves.flips import FlipSet, flip_set
from blockmix._runtime.arrays import Ints

_PARTNERS = 3
_SHORT_RUN, _LONGEST_RUN = 6, 16
_MAX_TRIPLES = 2048
_AT_ONCE = 64


def pinned(runner: Runner, draws: Positions) -> Ints:
    """The variables that no run changed, and that are pinned at the end of every run."""
    still = np.flatnonzero(
        (draws == draws[:, :1]).all(axis=(0, 1)) & (runner.target.cardinalities > 1)
    )
    for x in draws[:8, -1]:
        for shift in range(1, runner.target.cardinalities.max()):
            other = (x + shift) % runner.target.cardinalities
            possible = _possible(runner, x, other, still[:, None].tolist())
            still = still[~possible | (other == x)[still]]
    return still


def bridges(runner: Runner, xs: Positions, variables: Ints) -> list[FlipSet]:
    """Small sets that move the pinned `variables` from one of the states `xs` to one with mass."""
    sets: dict[bytes, FlipSet] = {}
    for j in variables.tolist():
        x, cardinalities = xs[runner.rng.integers(len(xs))], runner.target.cardinalities
        other = (x + runner.rng.integers(1, cardinalities[j])) % cardinalities
        for family in _families(j, variables, len(x), runner.rng):
            found: list[Sequence[int]] = []
            while len(found) < _PARTNERS and (some := list(itertools.islice(family, _AT_ONCE))):
                found += itertools.compress(some, _possible(runner, x, other, some))
            for members in map(np.array, found[:_PARTNERS]):
                one = flip_set(members, x[members], other[members])
                sets[one.key()] = one
            if found:
                break
    return list(sets.values())


def pinned_doubt(variables: Ints) -> tuple[Doubt, ...]:
    """Say that these variables could not be moved."""
    template = (
        "The log weight is -inf for every change that was tried of {variables}, so only the part "
        "of the support around the start was sampled. If there is another part, give each chain "
        "its own start and name windows that bridge the parts; if not, leave these out."
    )
    return (Doubt(template, tuple(variables.tolist()), Fault.SUPPORT),) if len(variables) else ()


def _families(
    j: int, variables: Ints, d: int, rng: np.random.Generator
) -> Iterable[Iterator[Sequence[int]]]:
    """Sets that hold j, the cheapest to search first: pairs, neighbours, triples, all."""
    yield ((j, k) for k in rng.permutation(d).tolist() if k != j)
    others = sorted(set(variables.tolist()) - {j}, key=lambda k: abs(k - j))
    for length in range(3, _LONGEST_RUN + 1):
        firsts = range(max(j - length + 1, 0), min(j, d - length) + 1)
        yield iter([range(first, first + length) for first in firsts])
        if length == _SHORT_RUN:
            triples = ((j, others[a], others[b]) for b in range(len(others)) for a in range(b))
            yield itertools.islice(triples, _MAX_TRIPLES)
    yield iter([variables.tolist()] if others else [])


def _possible(
    runner: Runner, x: Positions, other: Positions, sets: Sequence[Sequence[int]]
) -> np.ndarray:
    """Whether x has mass after each of the `sets` takes its values in `other`."""
    possible = np.zeros(len(sets), bool)
    for first in range(0, len(sets), _AT_ONCE):
        some = sets[first : first + _AT_ONCE]
        ys = np.tile(x, (len(some), 1))
        for y, members in zip(ys, some, strict=True):
            y[list(members)] = other[list(members)]
        possible[first : first + _AT_ONCE] = runner.log_weights(ys) > -math.inf
    return possible
