"""Supports that single flips do not connect, for binary variables.

A variable is *pinned* at a state if flipping it alone leaves no mass.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._engine.moves.flips import FlipSet, flip_set
from blockmix._runtime.arrays import Ints

_PARTNERS = 3
_SHORT_RUN, _LONGEST_RUN = 6, 16
_TRIPLES = 2048
_AT_ONCE = 64


def scattered(runner: Runner, starts: Positions, count: int) -> Positions:
    """Random states, half of them uniform and half with anything from no ones to all ones.

    Where one has no mass, one of `starts` takes its place, after a random walk of long jumps.
    """
    d, rng = starts.shape[1], runner.rng
    rates = np.full((count, 1), 0.5)
    rates[count // 2 :, 0] = np.linspace(0, 1, count - count // 2)
    uniforms = rng.random((count, d))
    xs = (uniforms < rates).astype(starts.dtype)
    try:
        runner.log_weights(xs[count // 2 :])
    except Exception:  # A density need not be defined at extremes that no chain would come near.
        xs = (uniforms < 0.5).astype(starts.dtype)
    empty = np.flatnonzero(runner.log_weights(xs) == -math.inf)
    xs[empty] = starts[empty % len(starts)]
    for _ in range(_AT_ONCE if len(empty) else 0):
        rates = np.exp(rng.uniform(math.log(1 / d), 0, (len(empty), 1)))
        ys = xs[empty] ^ (rng.random((len(empty), d)) < rates)
        possible = runner.log_weights(ys) > -math.inf
        xs[empty[possible]] = ys[possible]
    return xs


def pinned(runner: Runner, draws: Positions) -> Ints:
    """The variables that no run changed, and that are pinned at the end of every run."""
    still = np.flatnonzero((draws == draws[:, :1]).all(axis=(0, 1)))
    for x in draws[:8, -1]:
        still = still[~_possible(runner, x, still[:, None].tolist())]
    return still


def bridges(runner: Runner, xs: Positions, variables: Ints) -> list[FlipSet]:
    """Small sets that move the pinned `variables` from one of the states `xs` to one with mass."""
    sets: dict[bytes, FlipSet] = {}
    for j in variables.tolist():
        x = xs[runner.rng.integers(len(xs))]
        for family in _families(j, variables, len(x), runner.rng):
            found: list[Sequence[int]] = []
            while len(found) < _PARTNERS and (some := list(itertools.islice(family, _AT_ONCE))):
                found += itertools.compress(some, _possible(runner, x, some))
            for members in found[:_PARTNERS]:
                one = flip_set(np.array(members))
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
    return (Doubt(template, tuple(variables.tolist())),) if len(variables) else ()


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
            yield itertools.islice(triples, _TRIPLES)
    yield iter([variables.tolist()] if others else [])


def _possible(runner: Runner, x: Positions, sets: Sequence[Sequence[int]]) -> np.ndarray:
    """Whether x has mass after each of the `sets` is flipped."""
    possible = np.zeros(len(sets), bool)
    for first in range(0, len(sets), _AT_ONCE):
        some = sets[first : first + _AT_ONCE]
        ys = np.tile(x, (len(some), 1))
        for y, members in zip(ys, some, strict=True):
            y[list(members)] ^= 1
        possible[first : first + _AT_ONCE] = runner.log_weights(ys) > -math.inf
    return possible
