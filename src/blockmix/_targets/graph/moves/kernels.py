"""A factor graph's heat bath, and the sub-model blocks that may join it."""

from collections.abc import Iterator

import numpy as np

from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.runner import Runner
from blockmix._engine.moves.flips import flips_of
from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.exact.buckets import Buckets, lay_out
from blockmix._targets.graph.exact.holding import hold
from blockmix._targets.graph.model.adjacency import Adjacency
from blockmix._targets.graph.model.factors import Flags
from blockmix._targets.graph.moves.clusters import no_clusters
from blockmix._targets.graph.moves.sites import graph_sites
from blockmix._targets.graph.moves.submodels import submodels_of
from blockmix._targets.graph.target import Graph

BLOCKS = 4
LEAST_PRICE = 0.01
# Once held, a variable costs this many times as much, so that another block sets it free.
_REPEAT = 4.0


class Kernels:
    """`heat_bath` has empty places for every other move."""

    def __init__(self, target: Graph, graph: Adjacency, runner: Runner) -> None:
        self.target, self._runner = target, runner
        self._graph = graph
        self.heat_bath = Kernel(
            (graph_sites(target), submodels_of(target), no_clusters(), flips_of())
        )

    def around(self, variables: Flags) -> Floats:
        """1 at `variables`, and less for each of three steps away from them."""
        graph, near = self._graph, variables.astype(float)
        for _ in range(3):
            closest = np.maximum.reduceat(np.append(near[graph.neighbours], 0), graph.starts[:-1])
            near = np.maximum(near, 0.5 * closest * (np.diff(graph.starts) > 0))
        return near

    def layouts(self, cap: float, persistence: Floats, count: int = BLOCKS) -> Iterator[Buckets]:
        """Blocks whose tables have at most `cap` bits, holding variables of low persistence."""
        rng, budget, d = self._runner.rng, self._runner.budget, len(persistence)
        prices = persistence + LEAST_PRICE
        for _ in range(count):
            order, operations = hold(self._graph, prices * rng.uniform(1, 1.2, d), cap, rng)
            budget.charge(operations + 500 * d + 60 * len(self.target.factors.scopes))
            if len(order):
                yield lay_out(self.target.factors, order, keep_tables=True)
            if len(order) == d or budget.late():
                break
            prices = prices * np.where(np.bincount(order, minlength=d), 1, _REPEAT)

    def with_submodels(self, cap: float, persistence: Floats) -> Kernel:
        """The heat bath, and a set of such blocks."""
        return self.heat_bath.using(submodels_of(self.target, list(self.layouts(cap, persistence))))
