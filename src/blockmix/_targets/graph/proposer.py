"""What a factor graph offers the engine: starts with mass, clusters and sub-model blocks."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from blockmix._engine.adaptation.choice import TRIALS, Candidate
from blockmix._engine.adaptation.proposer import Proposer
from blockmix._engine.adaptation.survey import Survey, persistence
from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._targets.graph.exact.holding import MAX_SEARCHED
from blockmix._targets.graph.model.adjacency import Adjacency
from blockmix._targets.graph.moves.clusters import Clusters, clusters_of
from blockmix._targets.graph.moves.kernels import BLOCKS, Kernels
from blockmix._targets.graph.moves.starts import scattered
from blockmix._targets.graph.moves.submodels import SubModels, submodels_of
from blockmix._targets.graph.solution import Request
from blockmix._targets.graph.target import Graph, Values

# Table sizes in bits: the first, the most, and the changes that are offered from the one in use.
_FIRST_BITS, _MAX_BITS, _CHANGES = 9.0, 14.0, (0, 2, 0, -2)
_START_SHARE = 0.1  # Of the budget, for the search for starts.
_MAX_ALIGNED = 64


class GraphProposer(Proposer):
    """Every round adds to the variables' `persistence`, which is the price of holding them."""

    fewest_runs = 4

    def __init__(self, runner: Runner, graph: Adjacency, request: Request) -> None:
        super().__init__(runner)
        assert isinstance(runner.target, Graph)
        self.target, self.kernels = runner.target, Kernels(runner.target, graph, runner)
        self.adaptive, d = request.method != "gibbs", len(graph.bits)
        self.persistence = np.zeros(d)
        self.heavy = np.empty((0, d), np.int16)  # Further starts.
        self.positive = bool(np.isfinite(self.target.factors.log_tables).all())
        self.heat_first = self.positive  # Heat leaves zeros as they are.
        # Among zeros, single sites may not even see what they miss.
        self._required = request.method == "averaged" or not self.positive
        pair = 2 * math.log2(self.target.cardinalities.max())
        self.most_bits = min(math.log2(request.largest_table or math.inf), max(_MAX_BITS, pair))
        self._bits = min(max(_FIRST_BITS, pair), self.most_bits)
        self._changes = itertools.cycle(_CHANGES)
        # About the operations that it takes to plan a set of blocks and try it, at the least.
        self._offer_cost = BLOCKS * (100.0 * TRIALS * d + 20.0 * (np.diff(graph.starts) ** 2).sum())
        # On a lattice, the search for variables to hold grows with the square of their number.
        self._offer_cost += 0.0 if self._required or d > MAX_SEARCHED else 60.0 * d**2

    def kernel(self) -> Kernel:
        return self.kernels.heat_bath

    def starts(self, count: int) -> Positions:
        if self.positive:
            xs, aligned = self.random_states(count), self._aligned()[: count // 2]
            xs[: len(aligned)] = aligned
            return np.concatenate([self.heavy, self.quenched(xs)])
        xs, self.doubts = self.scattered(count, _START_SHARE * self.runner.budget.operations)
        return np.concatenate([self.heavy, self.quenched(xs), self._aligned()])

    def scattered(self, count: int, operations: float) -> tuple[Values, tuple[Doubt, ...]]:
        """Independent states with mass, found by blocks if the `operations` cover those."""
        bits = self._bits if self._offer_cost < operations else 0
        return scattered(self.runner, self.kernels, count, bits, operations)

    def candidates(self, kernel: Kernel, found: Survey, operations: float) -> Iterator[Candidate]:
        yield from super().candidates(kernel, found, operations)
        slow = len(found.modes.variances)
        if slow and not len(kernel.move(Clusters).edges) and (move := clusters_of(self.target)):
            yield Candidate(move)
        blocks = kernel.move(SubModels)
        lasting = np.maximum(persistence(found.draws, 2)[0], 0)
        self.persistence += lasting if len(blocks.costs) else lasting / 10
        overdue = self._required and not len(blocks.costs)
        if self._offer_cost < (self.runner.budget.operations if overdue else operations):
            yield from self._blocks(kernel, math.inf if overdue else operations)

    def _blocks(self, kernel: Kernel, operations: float) -> Iterator[Candidate]:
        """A set of about the size of the block that does most of the work now."""
        blocks = kernel.move(SubModels)
        if len(blocks.costs):
            work = blocks.operations(self.target, 1) * kernel.rates[SubModels]
            self._bits = math.log2(blocks.separate()[work.argmax()].entries.max())
        bits = min(max(self._bits + next(self._changes), 2), self.most_bits)
        for layout in self.kernels.layouts(bits, self.persistence):
            yield Candidate(submodels_of(self.target, [layout]), self._required)
            self._offer_cost = BLOCKS * TRIALS * sum(layout.operations())
            if self._offer_cost > BLOCKS * operations:
                self._bits -= 2
                return

    def _aligned(self) -> Positions:
        """The two heaviest states with mass in which all variables agree as far as they can."""
        highest = self.target.cardinalities - 1
        values = np.arange(min(highest.max() + 1, _MAX_ALIGNED))
        xs: Positions = np.minimum.outer(values, highest, dtype=np.int16)
        weights = self.runner.log_weights(xs)
        heaviest = np.argsort(-weights, kind="stable")[:2]
        return xs[heaviest[np.isfinite(weights[heaviest])]]
