"""The heat bath for a density on bits in plain Python, where the general one is too slow."""

from typing import Any

from blockmix._engine.core.protocols import Turn, share_of
from blockmix._engine.core.tally import SITE
from blockmix._engine.moves.sites import Sites
from blockmix._targets.density.target import CURRENT


class PythonSites(Sites):
    """It makes the same draws as `Sites`, with far fewer calls and NumPy scalars."""

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        x, function, beta, chance = state.x, target.function, float(turn.beta), turn.source.chance
        current, ones, changed = float(state.log_weights[CURRENT]), [], 0
        for j, here in zip(self.order.tolist(), x[self.order].tolist(), strict=True):
            x[j] = 1 - here
            value = function(x)
            leaving = share_of(value - current, beta)
            ones.append(1 - leaving if here else leaving)
            if chance(leaving, 1.0):
                current, changed = value, changed + 1
            else:
                x[j] = here
        state.log_weights[CURRENT] = current
        if turn.rung == 0:
            turn.tally.sums[SITE, self.order] += ones
            turn.tally.visits[SITE, self.order] += 1
        return len(ones), changed
