"""Exchanges: moves of two variables that keep the total of all values."""

from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.protocols import Target, Turn, acceptance, change, commit
from blockmix._engine.core.randomness import below, chance


class Exchanges(NamedTuple):
    """So many Metropolis proposals, each for a variable that is not 0 and any other.

    The two swap their values or, half of the time if there are `transfers`, the first hands one
    unit to the second. For bits these are the same.
    """

    updates: int
    transfers: bool = False

    @property
    def kind(self) -> str:
        return "exchanges"

    def operations(self, target: Target, rungs: int) -> float:
        listing = len(target.cardinalities) * bool(self.updates)
        return rungs * (
            self.updates * target.cost(np.arange(2) % len(target.cardinalities)) + listing
        )

    def room(self, target: Target) -> int:
        return len(target.cardinalities)

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        x, givers, count, changed = state.x, turn.scratch, 0, 0
        variables, values = turn.variables[:2], turn.values[:2]
        for j in range(len(x) if self.updates else 0):
            givers[count] = j
            count += int(x[j] > 0)
        for _ in range(self.updates if count else 0):
            place, taker = below(turn.source, count), below(turn.source, len(x))
            giver = int(givers[place])
            had, has = np.int64(x[giver]), np.int64(x[taker])
            amount = 1 if self.transfers and chance(turn.source, 0.5, 1.0) else had - has
            kept, got = had - amount, has + amount
            fits = kept < target.cardinalities[giver] and got < target.cardinalities[taker]
            if giver == taker or amount == 0 or not fits:
                continue
            variables[0], variables[1], values[0], values[1] = giver, taker, kept, got
            gain = change(target, state, variables, values)
            after = count + int(has == 0) - int(kept == 0)  # The givers on the way back.
            if chance(turn.source, acceptance(gain, turn.beta, float(after), float(count)), 1.0):
                commit(target, state, variables, values, gain)
                changed += 1
                if has == 0:
                    givers[count], count = taker, count + 1
                if kept == 0:
                    givers[place], count = givers[count - 1], count - 1
        return self.updates, changed
