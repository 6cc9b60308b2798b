"""The heat bath: redraw each variable in turn, given all the others."""

from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.protocols import Target, Turn, change, commit, normalize, share_of
from blockmix._engine.core.randomness import chance, pick
from blockmix._engine.core.tally import SITE, credit
from blockmix._runtime.arrays import Ints


class Sites(NamedTuple):
    """Exact draws, since Metropolis flips would make a sweep periodic where pi is flat."""

    order: Ints

    @property
    def kind(self) -> str:
        return "single sites"

    def operations(self, target: Target, rungs: int) -> float:
        evaluations = (target.cardinalities[self.order] - 1).sum()
        return float(rungs * evaluations * target.cost(self.order[:1]))

    def room(self, target: Target) -> int:
        return 2 * int(target.cardinalities.max())

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        variables, values, changed = turn.variables[:1], turn.values[:1], 0
        for j in self.order:
            count, here = target.cardinalities[j], np.int64(state.x[j])
            variables[0] = j
            if count == 2:
                values[0] = 1 - here
                gain = change(target, state, variables, values)
                leaving = share_of(gain, turn.beta)
                if turn.rung == 0:
                    turn.tally.sums[SITE, turn.tally.offsets[j]] += 1 - leaving if here else leaving
                    turn.tally.visits[SITE, j] += 1
                if not chance(turn.source, leaving, 1.0):
                    continue
            else:
                gains, law = turn.scratch[:count], turn.scratch[count : 2 * count]
                for value in range(count):
                    values[0] = value
                    gains[value] = change(target, state, variables, values) if value != here else 0
                normalize(gains, turn.beta, law)
                for value in range(count if turn.rung == 0 else 0):
                    credit(turn.tally, SITE, j, value, law[value])
                values[0] = pick(turn.source, law, 1.0)
                gain = gains[values[0]]
                if values[0] == here:
                    continue
            commit(target, state, variables, values, gain)
            changed += 1
        return len(self.order), changed


def all_sites(target: Target) -> Sites:
    """A sweep of the variables in their own order."""
    return Sites(np.arange(len(target.cardinalities)))
