"""Flip orbits: a block is a state and that state with a whole set of variables flipped.

To flip a variable is to exchange two of its values, so doing it twice restores the state. Where
variables have more than two, such exchanges generate the orbits of all permutations of the values.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.protocols import Target, Turn, change, commit, share_of
from blockmix._engine.core.randomness import chance
from blockmix._engine.core.tally import BLOCK, credit
from blockmix._runtime.arrays import Floats, Ints


class FlipSet(NamedTuple):
    """Increasing `variables`, each with the two values that it exchanges, the lower first."""

    variables: Ints
    lows: Ints
    highs: Ints

    def key(self) -> bytes:
        return b"".join(part.tobytes() for part in self)


def flip_set(variables: Any, firsts: Any = 0, seconds: Any = 1) -> FlipSet:
    """Exchange `firsts` and `seconds` on `variables`, given in any order."""
    order = np.argsort(variables)
    parts = np.broadcast_arrays(variables, np.minimum(firsts, seconds), np.maximum(firsts, seconds))
    return FlipSet(*(part[order].astype(np.int64) for part in parts))


class Flips(NamedTuple):
    """An exact draw within each orbit in turn, at one evaluation. Set i begins at ``starts[i]``."""

    starts: Ints
    variables: Ints
    lows: Ints
    highs: Ints
    tally_weights: Floats

    @property
    def kind(self) -> str:
        return "permutation orbits" if (self.highs > 1).any() else "flip orbits"

    def sets(self) -> list[FlipSet]:
        spans = map(slice, self.starts[:-1], self.starts[1:])
        return [FlipSet(self.variables[at], self.lows[at], self.highs[at]) for at in spans]

    @classmethod
    def joined(cls, moves: Sequence["Flips"]) -> "Flips":
        weights = np.concatenate([move.tally_weights for move in moves])
        joined = flips_of([one for move in moves for one in move.sets()])
        return joined._replace(tally_weights=weights)

    def weighted(self, weights: Floats) -> "Flips":
        return self._replace(tally_weights=weights[self.variables])

    def operations(self, target: Target, rungs: int) -> Floats:
        return np.array([rungs * target.cost(one.variables) for one in self.sets()])

    def room(self, target: Target) -> int:
        return 0

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        changed = 0
        for which in turn.members:
            first, end, count = self.starts[which], self.starts[which + 1], 0
            for at in range(first, end):
                j, low, high = self.variables[at], self.lows[at], self.highs[at]
                here = np.int64(state.x[j])
                if here == low or here == high:  # noqa: SIM109
                    turn.variables[count], turn.values[count] = j, low + high - here
                    count += 1
            variables, values = turn.variables[:count], turn.values[:count]
            gain = change(target, state, variables, values) if count else -np.inf
            leaving = share_of(gain, turn.beta)
            for at in range(first, end if turn.rung == 0 else first):
                j, low, high = self.variables[at], self.lows[at], self.highs[at]
                here, weight = np.int64(state.x[j]), self.tally_weights[at]
                there = low + high - here if here == low or here == high else here  # noqa: SIM109
                credit(turn.tally, BLOCK, j, here, weight * (1 - leaving))
                credit(turn.tally, BLOCK, j, there, weight * leaving)
            if chance(turn.source, leaving, 1.0):
                commit(target, state, variables, values, gain)
                changed += 1
        return len(turn.members), changed


def flips_of(sets: Sequence[FlipSet] = ()) -> Flips:
    """The move that visits these sets in turn."""
    starts = np.cumsum([0, *(len(one.variables) for one in sets)])
    nothing = np.zeros(0, np.int64)
    variables, lows, highs = (
        np.concatenate([nothing, *(one[i] for one in sets)]) for i in range(3)
    )
    return Flips(starts, variables, lows, highs, np.ones(len(variables)))
