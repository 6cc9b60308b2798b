"""A factor graph's heat bath, and the sub-model blocks that may join it."""

import itertools
from collections.abc import Iterator

import numpy as np

from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.runner import Runner
from blockmix._engine.moves.flips import flips_of
from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.exact.buckets import Buckets, lay_out
from blockmix._targets.graph.exact.holding import holdings
from blockmix._targets.graph.model.adjacency import Adjacency
from blockmix._targets.graph.moves.clusters import no_clusters
from blockmix._targets.graph.moves.sites import graph_sites
from blockmix._targets.graph.moves.submodels import submodels_of
from blockmix._targets.graph.target import Graph

BLOCKS = 4
_LEAST_PRICE = 0.01


class Kernels:
    """`heat_bath` has empty places for every other move."""

    def __init__(self, target: Graph, graph: Adjacency, runner: Runner) -> None:
        self.target, self._runner = target, runner
        self._graph = graph
        self.heat_bath = Kernel(
            (graph_sites(target), submodels_of(target), no_clusters(), flips_of())
        )

    def layouts(self, cap: float, persistence: Floats) -> Iterator[Buckets]:
        """Blocks whose tables have at most `cap` bits, holding variables of low persistence."""
        factors, rng, budget = self.target.factors, self._runner.rng, self._runner.budget
        orders = holdings(factors, self._graph, persistence + _LEAST_PRICE, cap, budget, rng)
        for order in itertools.islice(orders, BLOCKS):
            if len(order):
                yield lay_out(factors, order, keep_tables=True)

    def with_submodels(self, cap: float) -> Kernel:
        """The heat bath, and a set of such blocks."""
        layouts = self.layouts(cap, np.zeros(len(self._graph.bits)))
        return self.heat_bath.using(submodels_of(self.target, list(layouts)))
