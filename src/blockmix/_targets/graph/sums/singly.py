"""Elimination for one label at a time, which can also work in logarithms and draw the rest."""

import math
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.randomness import Source
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import hot
from blockmix._targets.graph.exact.buckets import STATES, VARIABLE, Buckets, lay_out
from blockmix._targets.graph.exact.elimination import Tables, ascend, descend, draw
from blockmix._targets.graph.exact.heavy import log_weight
from blockmix._targets.graph.model.factors import Factors, Indices, some_factors
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.target import Values


class Block(NamedTuple):
    """The buckets of the free variables, and the factors that are `outside` all of them."""

    layout: Buckets
    outside: Factors
    state_starts: Indices

    def operations(self) -> float:
        """The cost of a weight and a draw."""
        return self.layout.operations()[0] + 3 * len(self.outside.scopes)

    def weigh(
        self, tables: Tables, xs: Values, seed: int | None = None, laws: Floats | None = None
    ) -> Floats:
        """The log weight, for the scaled `tables`, of the label of each row of `xs`.

        Given a `seed`, draw the free variables into `xs`. Given `laws`, write theirs to its rows.
        """
        logs, source = np.empty(len(xs)), Source(np.full(1, seed or 0, np.uint64))
        block = self._replace(outside=self.outside._replace(log_tables=tables.log_tables))
        laws = np.empty((0, 0)) if laws is None else laws
        _weigh(block, tables, xs, np.empty(self.layout.room), seed is not None, source, logs, laws)
        return logs


def block_of(factors: Factors, order: Indices) -> Block:
    """The block in which the variables in `order` are free."""
    free = np.zeros(len(factors.cardinalities), bool)
    free[order] = True
    inside = np.logical_or.reduceat(free[factors.scopes], factors.scope_starts[:-1])
    outside = some_factors(factors, ~inside)._replace(log_tables=np.zeros(0))
    layout = lay_out(factors, order, keep_tables=True)
    return Block(layout, outside, starts_of(factors.cardinalities))


@hot
def _weigh(
    block: Block,
    tables: Tables,
    xs: Values,
    scratch: Floats,
    drawing: bool,
    source: Any,
    logs: Floats,
    laws: Floats,
) -> None:
    layout, count = block.layout, len(block.layout.buckets)
    for row in range(len(xs)):
        for in_logs in range(2):
            logs[row] = ascend(layout, tables, xs[row], scratch, 0, count, in_logs > 0)
            if not math.isnan(logs[row]):
                break
        logs[row] += log_weight(block.outside, xs[row])
        for b in range(count - 1 if logs[row] > -math.inf else -1, -1, -1):
            if drawing:
                draw(layout, xs[row], scratch, b, source)
            if len(laws):
                start = block.state_starts[layout.buckets[b, VARIABLE]]
                descend(layout, scratch, b, laws[row, start : start + layout.buckets[b, STATES]])
