"""A move that changes nothing, but adds up what the model implies."""

from typing import Any, NamedTuple

from blockmix._engine.core.protocols import Turn
from blockmix._runtime.arrays import Floats
from blockmix._targets.regression.algebra.model import SHRINKAGE, TERMS
from blockmix._targets.regression.target import ModelSpace, State, solve_coefficients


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
