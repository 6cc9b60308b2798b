"""The moves that belong to variable selection. Each changes the model by flipping whole terms."""

import math
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.dispatch import either_way
from blockmix._engine.core.protocols import Turn, change, commit
from blockmix._engine.core.randomness import below, chance
from blockmix._engine.core.tally import SITE
from blockmix._runtime.arrays import Floats, Ints
from blockmix._targets.regression.algebra.compiling import signed
from blockmix._targets.regression.algebra.model import SHRINKAGE, TERMS
from blockmix._targets.regression.target import ModelSpace, State, solve_coefficients

_ONE, _TWO = np.zeros(1, np.int64), np.zeros(2, np.int64)


@either_way
def accepted(turn: Turn, gain: float, forth: float, back: float) -> bool:
    """Metropolis-Hastings, for a proposal whose chances are in the ratio `forth` to `back`."""
    if gain == -math.inf:
        return False
    return bool(chance(turn.source, back * math.exp(min(turn.beta * gain, 600.0)), forth))


@either_way
def toggled(turn: Turn, state: State, t: int, gain: float) -> bool:
    """Tally term t's probability given the others, and decide by Metropolis whether to flip it."""
    odds = math.exp(min(turn.beta * gain, 600.0)) if gain > -math.inf else 0.0
    if turn.rung == 0:
        turn.tally.sums[SITE, t] += (1.0 if state.x[t] else odds) / (1 + odds)
        turn.tally.visits[SITE, t] += 1
    return bool(chance(turn.source, odds, 1.0))


class Toggles(NamedTuple):
    """Metropolis flips of the terms in one random stretch of `schedule`.

    A term is listed there the more often, the less certain it is. Each flip also tallies the
    term's conditional probability. The stretch starts anywhere and wraps round. A last
    flip is made half of the time, or the parity of the size could never change where pi is flat.
    """

    schedule: Ints
    updates: int

    @property
    def kind(self) -> str:
        return "single flips"

    def operations(self, target: ModelSpace, rungs: int) -> float:
        return rungs * self.updates * target.cost(_ONE)

    def room(self, target: ModelSpace) -> int:
        return 0

    def apply(self, target: Any, state: State, turn: Turn) -> tuple[int, int]:
        terms, at, changed = turn.variables[:1], below(turn.source, len(self.schedule)), 0
        count = self.updates + below(turn.source, 2) if self.updates else 0
        for _ in range(count):
            t = terms[0] = self.schedule[at]
            at = at + 1 if at + 1 < len(self.schedule) else 0
            gain = change(target, state, terms, terms)
            if toggled(turn, state, t, gain):
                commit(target, state, terms, terms, gain)
                changed += 1
        return count, changed


class Swaps(NamedTuple):
    """Propose to replace a random member t by one of ``partners[starts[t]:starts[t + 1]]``.

    Two terms list each other equally often: the more often, the better one stands in for the other.
    """

    starts: Ints
    partners: Ints
    updates: int

    @property
    def kind(self) -> str:
        return "swaps"

    def operations(self, target: ModelSpace, rungs: int) -> float:
        return rungs * self.updates * target.cost(_TWO)

    def room(self, target: ModelSpace) -> int:
        return 0

    def apply(self, target: Any, state: State, turn: Turn) -> tuple[int, int]:
        terms, starts, columns, changed = turn.variables[:2], self.starts, target.starts, 0
        for _ in range(self.updates if state.size[0] else 0):
            k = signed(state.size[0])
            old = target.owners[state.members[below(turn.source, k)]]
            choices = starts[old + 1] - starts[old]
            if choices == 0:
                continue
            new = self.partners[starts[old] + below(turn.source, choices)]
            if state.x[new]:
                continue
            terms[0], terms[1] = old, new
            gain = change(target, state, terms, terms)
            # A member is picked through one of its columns.
            lost, won = columns[old + 1] - columns[old], columns[new + 1] - columns[new]
            forth = lost * (k + won - lost) * (starts[new + 1] - starts[new])
            if accepted(turn, gain, float(forth), float(won * k * choices)):
                commit(target, state, terms, terms, gain)
                changed += 1
        return self.updates, changed


class Summaries(NamedTuple):
    """Changes nothing, but adds the model's coefficients, size and shrinkage to the extras."""

    columns: int

    @property
    def kind(self) -> str:
        return "summaries"

    def operations(self, target: ModelSpace, rungs: int) -> float:
        return 0.0

    def room(self, target: ModelSpace) -> int:
        return 0

    def apply(self, target: Any, state: State, turn: Turn) -> tuple[int, int]:
        if turn.rung == 0:
            extras, shrinkage = turn.tally.extras, state.numbers[SHRINKAGE]
            solve_coefficients(state)
            for a in range(state.size[0]):
                extras[state.members[a]] += state.coefficients[a]
            extras[self.columns + int(state.numbers[TERMS])] += 1
            extras[len(extras) - 1] += shrinkage
        return 0, 0

    def means(self, extras: Floats) -> tuple[Floats, Floats, float]:
        """The mean coefficients, the law of the size and the mean shrinkage, from a record."""
        sums = extras.sum(axis=(0, 1), dtype=float)
        sums /= sums[self.columns : -1].sum()
        return sums[: self.columns], sums[self.columns : -1], float(sums[-1])
