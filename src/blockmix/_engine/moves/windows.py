"""Windows: a block is a set of patterns on a few variables, with all the others fixed.

A pattern's number has the window's first variable as its lowest digit.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.dispatch import either_way
from blockmix._engine.core.protocols import (
    Positions,
    Target,
    Turn,
    acceptance,
    change,
    commit,
    normalize,
)
from blockmix._engine.core.randomness import chance, pick, search
from blockmix._engine.core.tally import BLOCK, credit
from blockmix._engine.moves.window_blocks import MEMBERS, capped_blocks
from blockmix._runtime.arrays import Floats, Ints

WIDTH = 6
PATTERNS = 2**WIDTH
# The share of each window's proposals that is uniform, for patterns that the pilot missed.
_SMOOTHING = 0.1


class Windows(NamedTuple):
    """Visit each window, which has a row in every array.

    Without `blocks`, the whole window is one block: propose a pattern by its pilot frequency and
    correct by Metropolis-Hastings. With them, draw exactly within the current pattern's block.
    """

    variables: Ints  # Padded with -1.
    widths: Ints
    digits: Ints  # (window, pattern, place): the values that a pattern stands for.
    bounds: Floats  # Pattern p has the frequency bounds[p + 1] - bounds[p].
    blocks: Ints  # (window, pattern, member): the patterns in its block, itself among them.
    tally_weights: Floats  # (window, place)

    @property
    def kind(self) -> str:
        return "windows"

    def groups(self) -> list[tuple[int, ...]]:
        return [tuple(row[row >= 0].tolist()) for row in self.variables]

    @classmethod
    def joined(cls, moves: Sequence["Windows"]) -> "Windows":
        return cls._make(map(np.concatenate, zip(*moves, strict=True)))

    def weighted(self, weights: Floats) -> "Windows":
        return self._replace(tally_weights=weights[self.variables])

    def operations(self, target: Target, rungs: int) -> Floats:
        evaluations = rungs * (MEMBERS - 1 if self.blocks.shape[2] else 1)
        return np.array([evaluations * target.cost(row[row >= 0]) for row in self.variables])

    def room(self, target: Target) -> int:
        return 2 * MEMBERS

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        changed, exact = 0, self.blocks.shape[2] > 0
        members = MEMBERS if exact else 2
        gains, law = turn.scratch[:members], turn.scratch[MEMBERS : MEMBERS + members]
        for which in turn.members:
            window, digits = self.variables[which, : self.widths[which]], self.digits[which]
            here, patterns, bounds = 0, 1, self.bounds[which]
            for j in window:
                here += patterns * int(state.x[j])
                patterns *= target.cardinalities[j]
            proposal = here if exact else search(turn.source, bounds[: patterns + 1])
            for member in range(members):
                there = self.blocks[which, here, member] if exact else proposal if member else here
                gains[member] = 0.0 if there >= 0 else -math.inf
                if there >= 0 and there != here:
                    count = _differences(window, digits[there], state.x, turn)
                    gains[member] = change(
                        target, state, turn.variables[:count], turn.values[:count]
                    )
            if exact:
                normalize(gains, turn.beta, law)
                chosen = pick(turn.source, law, 1.0)
            else:
                forth, back = (
                    bounds[proposal + 1] - bounds[proposal],
                    bounds[here + 1] - bounds[here],
                )
                law[1] = acceptance(gains[1], turn.beta, forth, back)
                law[0] = 1 - law[1]
                chosen = 1 if chance(turn.source, law[1], 1.0) else 0
            for member in range(members if turn.rung == 0 else 0):
                there = self.blocks[which, here, member] if exact else proposal if member else here
                for place in range(len(window) if law[member] > 0 else 0):
                    weight = self.tally_weights[which, place] * law[member]
                    credit(turn.tally, BLOCK, window[place], digits[there, place], weight)
            there = self.blocks[which, here, chosen] if exact else proposal if chosen else here
            if there != here:
                count = _differences(window, digits[there], state.x, turn)
                commit(target, state, turn.variables[:count], turn.values[:count], gains[chosen])
                changed += 1
        return len(turn.members), changed


@either_way
def _differences(window: Ints, values: Ints, x: Positions, turn: Turn) -> int:
    """List in `turn` the variables that would have to change, and return how many."""
    count = 0
    for place in range(len(window)):
        if x[window[place]] != values[place]:
            turn.variables[count], turn.values[count] = window[place], values[place]
            count += 1
    return count


def patterns_of(xs: Positions, window: Sequence[int], cardinalities: Ints) -> tuple[Ints, Floats]:
    """The window's pattern in each row of `xs`, and the smoothed frequency of every pattern."""
    places = np.cumprod([1, *cardinalities[list(window)]])
    patterns = xs[:, list(window)] @ places[:-1]
    seen = np.bincount(patterns, minlength=places[-1])
    return patterns, (1 - _SMOOTHING) * seen / len(xs) + _SMOOTHING / places[-1]


def no_windows(exact: bool) -> Windows:
    """The move, with nothing to do."""
    nothing = np.zeros(0, np.int64)
    return windows_of([], nothing, nothing, exact, np.random.default_rng(0))


def windows_of(
    groups: Sequence[Sequence[int]],
    xs: Positions,
    cardinalities: Ints,
    exact: bool,
    rng: np.random.Generator,
) -> Windows:
    """Fit the proposals to the pilot's states `xs` and, for `exact` draws, choose the blocks."""
    count = len(groups)
    windows = Windows(
        variables=np.full((count, WIDTH), -1, np.int64),
        widths=np.array([len(group) for group in groups], np.int64),
        digits=np.zeros((count, PATTERNS, WIDTH), np.int64),
        bounds=np.ones((count, PATTERNS + 1)),
        blocks=np.full((count, PATTERNS, MEMBERS if exact else 0), -1, np.int64),
        tally_weights=np.ones((count, WIDTH)),
    )
    for row, group in enumerate(groups):
        frequencies, sizes = patterns_of(xs, group, cardinalities)[1], cardinalities[list(group)]
        patterns = np.arange(len(frequencies))
        digits = np.column_stack(np.unravel_index(patterns, tuple(sizes), order="F"))
        windows.variables[row, : len(group)] = group
        windows.digits[row, patterns, : len(group)] = digits
        windows.bounds[row, patterns] = np.cumsum(frequencies) - frequencies
        for block in capped_blocks(frequencies, digits, rng) if exact else ():
            windows.blocks[row, block, : len(block)] = block
    return windows
