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

_NO_BUCKETS = Buckets._make([*(np.zeros((0, n), int) for n in (10, 6, 2)), np.zeros(0, np.uint32)])


class SubModels(NamedTuple):
    """An exact draw within each block. Block i has the rows from ``starts[i]`` of each array."""

    layouts: Buckets
    starts: Indices
    costs: Floats  # For each block: of a draw, and of its conditional laws.
    space: int  # In the scratch array.
    weights: Floats  # (rung, entry), and the next two, as in `Tables`.
    least: Floats
    log_tables: Floats
    tally_weights: Floats  # For each bucket.

    @property
    def kind(self) -> str:
        return "sub-models"

    @classmethod
    def joined(cls, moves: Sequence["SubModels"]) -> "SubModels":
        joined = _laid_out(moves[0], [layout for move in moves for layout in move.separate()])
        return joined._replace(tally_weights=np.concatenate([move.tally_weights for move in moves]))

    def weighted(self, weights: Floats) -> "SubModels":
        return self._replace(tally_weights=weights[self.layouts.buckets[:, VARIABLE]])

    def operations(self, target: Graph, rungs: int) -> Floats:
        return rungs * self.costs[:, 0] + self.costs[:, 1]

    def room(self, target: Graph) -> int:
        return self.space + int(target.cardinalities.max())

    def separate(self) -> list[Buckets]:
        """Each block's own layout."""
        arrays: list[Any] = list(self.layouts)
        return [
            Buckets._make(array[a:b] for array, a, b in zip(arrays, first, end, strict=True))
            for first, end in itertools.pairwise(self.starts)
        ]

    def held(self, target: Graph, rates: Floats | float) -> Floats:
        """For each variable, the share of the draws that hold it, if blocks have these `rates`."""
        shares = np.broadcast_to(rates, len(self.costs))
        shares = shares / shares.sum() if len(shares) else shares
        by_bucket, d = np.repeat(shares, np.diff(self.starts[:, 0])), len(target.cardinalities)
        free = np.bincount(self.layouts.buckets[:, VARIABLE], by_bucket, d)
        held: Floats = np.clip(shares.sum() - free, 0, 1).round(12)
        return held

    def tempered(self, target: Graph, betas: Floats) -> "SubModels":
        if not len(self.costs):
            return self
        scaled, _, least = scale_tables(target.factors)
        weights = np.exp(np.maximum(betas, 1e-300)[:, None] * scaled)
        return self._replace(weights=weights, least=least, log_tables=scaled)

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        starts, x, changed = self.starts, state.x, 0
        scratch, law = turn.scratch[: self.space], turn.scratch[self.space :]
        for block in turn.members:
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
                _tally(layout, scratch, law, self.tally_weights[starts[block, 0] :], turn.tally)
        return len(turn.members), changed


@fused
def _tally(layout: Buckets, scratch: Floats, law: Floats, weights: Floats, tally: Any) -> None:
    for b in range(len(layout.buckets) - 1, -1, -1):
        descend(layout, scratch, b, law)
        for value in range(layout.buckets[b, STATES]):
            credit(tally, BLOCK, layout.buckets[b, VARIABLE], value, weights[b] * law[value])


def submodels_of(target: Graph, layouts: Sequence[Buckets] = ()) -> SubModels:
    """The move that draws within these blocks, whose tables must be kept."""
    none = np.zeros(0)
    empty = SubModels(_NO_BUCKETS, _NO_BUCKETS.axes, none, 0, np.zeros((0, 0)), none, none, none)
    return _laid_out(empty, layouts).tempered(target, np.ones(1))


def _laid_out(move: SubModels, layouts: Sequence[Buckets]) -> SubModels:
    parts = (_NO_BUCKETS, *layouts)
    return move._replace(
        layouts=Buckets(*map(np.concatenate, zip(*parts, strict=True))),
        starts=np.cumsum([[len(array) for array in one] for one in parts], axis=0),
        costs=np.array([layout.operations() for layout in layouts]).reshape(-1, 2),
        space=max((layout.room for layout in layouts), default=0),
        tally_weights=np.ones(sum(len(layout.buckets) for layout in layouts)),
    )
