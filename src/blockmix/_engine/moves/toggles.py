"""Metropolis flips of single bits, where a sweep of all of them would cost too much."""

from typing import Any, NamedTuple

from blockmix._engine.core.protocols import Target, Turn, change, commit, share_of
from blockmix._engine.core.randomness import below, chance
from blockmix._engine.core.tally import SITE
from blockmix._runtime.arrays import Ints


class Toggles(NamedTuple):
    """Propose to flip each bit in one random stretch of `order`.

    Each proposal also tallies the bit's law given the others. The stretch wraps round. A last flip
    is made half of the time, or the parity of the total could never change where pi is flat.
    """

    order: Ints
    updates: int

    @property
    def kind(self) -> str:
        return "single flips"

    def operations(self, target: Target, rungs: int) -> float:
        return rungs * self.updates * target.cost(self.order[:1])

    def room(self, target: Target) -> int:
        return 0

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        variables, values, changed = turn.variables[:1], turn.values[:1], 0
        at = below(turn.source, len(self.order))
        count = self.updates + below(turn.source, 2) if self.updates else 0
        for _ in range(count):
            j = variables[0] = self.order[at]
            values[0], at = 0 if state.x[j] else 1, at + 1 if at + 1 < len(self.order) else 0
            gain = change(target, state, variables, values)
            other = share_of(gain, turn.beta)
            if turn.rung == 0:
                turn.tally.sums[SITE, j] += 1 - other if state.x[j] else other
                turn.tally.visits[SITE, j] += 1
            if chance(turn.source, other, 1 - other):
                commit(target, state, variables, values, gain)
                changed += 1
        return count, changed
