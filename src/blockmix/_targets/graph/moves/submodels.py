"""Sub-model blocks: hold a few variables, and draw all the others exactly by elimination."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.protocols import Turn
from blockmix._engine.core.tally import BLOCK, credit
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import fused
from blockmix._targets.graph.exact.buckets import STATES, VARIABLE, Buckets
from blockmix._targets.graph.exact.elimination import Tables, ascend, descend, draw, scale_tables
from blockmix._targets.graph.model.factors import Indices
from blockmix._targets.graph.target import Graph


class SubModels(NamedTuple):
    """Draw within each of the first `regular` blocks, and within one of the others by turns.

    Block i has the rows from ``starts[i]`` of each array. On a ladder of temperatures all blocks
    take turns, so that swaps come more often. All but one step in each `period` are skipped.
    """

    layouts: Buckets
    starts: Indices
    regular: int
    costs: Floats  # For each block: of a draw, and of its conditional laws.
    space: int  # In the scratch array.
    weights: Floats  # (rung, entry), and the next two, as in `Tables`.
    least: Floats
    log_tables: Floats
    period: int = 1

    @property
    def kind(self) -> str:
        return "sub-models"

    def operations(self, target: Graph, rungs: int) -> float:
        costs = self.costs @ [rungs, 1] / self.period
        return float(costs[: self.regular].sum() + sum(costs[self.regular :]) / max(self.spare, 1))

    def room(self, target: Graph) -> int:
        return self.space + int(target.cardinalities.max())

    @property
    def spare(self) -> int:
        return len(self.costs) - self.regular

    def separate(self) -> list[Buckets]:
        """Each block's own layout."""
        arrays: list[Any] = list(self.layouts)
        return [
            Buckets._make(array[a:b] for array, a, b in zip(arrays, first, end, strict=True))
            for first, end in itertools.pairwise(self.starts)
        ]

    def held(self, target: Graph) -> Floats:
        """For each variable, the share of the regular blocks that hold it."""
        blocks = self.regular or self.spare
        free = self.layouts.buckets[: self.starts[blocks, 0], VARIABLE]
        return (blocks - np.bincount(free, minlength=len(target.cardinalities))) / max(blocks, 1)

    def tempered(self, target: Graph, betas: Floats) -> "SubModels":
        if len(self.starts) == 1:
            return self
        scaled, _, least = scale_tables(target.factors)
        weights = np.exp(np.maximum(betas, 1e-300)[:, None] * scaled)
        regular = self.regular if len(betas) == 1 else 0
        return self._replace(regular=regular, weights=weights, least=least, log_tables=scaled)

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        if turn.step % self.period:
            return 0, 0
        starts, x, changed, spare = self.starts, state.x, 0, len(self.costs) - self.regular
        scratch, law = turn.scratch[: self.space], turn.scratch[self.space :]
        for place in range(self.regular + min(spare, 1)):
            block = place if place < self.regular else place + turn.step // self.period % spare
            tables = Tables(self.weights[turn.rung], self.least, self.log_tables, turn.beta)
            layout = Buckets(
                self.layouts.buckets[starts[block, 0] : starts[block + 1, 0]],
                self.layouts.inputs[starts[block, 1] : starts[block + 1, 1]],
                self.layouts.axes[starts[block, 2] : starts[block + 1, 2]],
                self.layouts.places[starts[block, 3] : starts[block + 1, 3]],
            )
            count, moved = len(layout.buckets), False
            for logs in range(2):
                if not math.isnan(ascend(layout, tables, x, scratch, 0, count, logs > 0)):
                    break
            for b in range(count - 1, -1, -1):
                j = layout.buckets[b, VARIABLE]
                before = x[j]
                draw(layout, x, scratch, b, turn.source)
                moved |= x[j] != before
            changed += int(moved)
            if turn.rung == 0:
                _tally(layout, scratch, law, turn.tally)
        return self.regular + min(spare, 1), changed


@fused
def _tally(layout: Buckets, scratch: Floats, law: Floats, tally: Any) -> None:
    for b in range(len(layout.buckets) - 1, -1, -1):
        descend(layout, scratch, b, law)
        for value in range(layout.buckets[b, STATES]):
            credit(tally, BLOCK, layout.buckets[b, VARIABLE], value, law[value])


def submodels_of(
    target: Graph, regular: Sequence[Buckets] = (), spare: Sequence[Buckets] = ()
) -> SubModels:
    """The move that draws within these blocks, whose tables must be kept."""
    empty = Buckets._make([*(np.zeros((0, n), int) for n in (10, 6, 2)), np.zeros(0, np.uint32)])
    layouts = [*regular, *spare]
    move = SubModels(
        layouts=Buckets(*map(np.concatenate, zip(empty, *layouts, strict=True))),
        starts=np.cumsum([[len(array) for array in one] for one in (empty, *layouts)], axis=0),
        regular=len(regular),
        costs=np.array([layout.operations() for layout in layouts]).reshape(-1, 2),
        space=max((layout.room for layout in layouts), default=0),
        weights=np.zeros((0, 0)),
        least=np.zeros(0),
        log_tables=np.zeros(0),
    )
    return move.tempered(target, np.ones(1))
