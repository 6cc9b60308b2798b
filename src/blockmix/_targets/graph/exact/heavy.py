"""Heavy states of a model that is too wide to eliminate, by maximising over blocks.

A block holds some variables, and max-product gives all the others their best states. A *climb*
does so for one block after another, and ends at a *local optimum*: a state that several blocks in
a row cannot improve. Zeros count as a finite penalty, so a climb may start anywhere.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._engine.core.budget import Budget
from blockmix._engine.core.randomness import Source
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import hot
from blockmix._runtime.parallel import checkpoint
from blockmix._targets.graph.exact.buckets import Buckets, lay_out
from blockmix._targets.graph.exact.elimination import scale_tables
from blockmix._targets.graph.exact.greedy import LEAST_FILL, SMALLEST, Heuristic, greedy_order
from blockmix._targets.graph.exact.maxima import ascend_maxima, log_tables_only, trace_back
from blockmix._targets.graph.model.adjacency import adjacency, breadth_first
from blockmix._targets.graph.model.factors import Factors, Flags, Indices, some_factors

Values = NDArray[np.int16]

_MIN_BLOCKS = 4  # A climb ends when so many in a row bring no gain.
_MAX_BLOCKS = 64
_PLANNING_SHARE = 0.25  # Of the work, on making new blocks.
_MIN_PASSES = 200  # Tables are small enough for the work to cover so many blocks.
_OPERATIONS_PER_CALL = 2e4  # What a block costs outside compiled code.
_OPERATIONS_PER_LAYOUT = 2e5


class Optima(NamedTuple):
    """Distinct states with mass, the heaviest first."""

    states: Values  # (optimum, variable)
    log_weights: Floats


def heavy_states(
    factors: Factors,
    cap: float,
    operations: float,
    budget: Budget,
    rng: np.random.Generator,
    *,
    starts: Values | None = None,
    most: int = 16,
) -> Optima:
    """The `most` heaviest local optima that climbs reach in about so many `operations`.

    Tables have at most `cap` bits. Climbs begin at the `starts`, and then at states of their own.
    With zeros there may be no result. The work is charged to `budget`, whose clock can end it.
    """
    climber = Climber(factors, cap, operations, budget, rng)
    found: dict[bytes, float] = {}
    given = [] if starts is None else list(starts)
    for turn in range(len(given) + 16 * most):
        x = given[turn].astype(np.int16) if turn < len(given) else climber.start(turn % 2 == 0)
        climber.climb(x)
        if (weight := log_weight(factors, x)) > -math.inf:
            found[x.tobytes()] = weight
        if climber.exhausted():
            break
    best = sorted(found, key=found.__getitem__, reverse=True)[:most]
    states = np.frombuffer(bytearray().join(best), np.int16).reshape(-1, len(factors.cardinalities))
    return Optima(states, np.array([found[key] for key in best]))


class Climber:
    """Climbs on a simplified model, with a pool of blocks that is renewed as the work goes on.

    A *score* is a log weight, but for a constant and for the penalties.
    """

    def __init__(
        self,
        factors: Factors,
        cap: float,
        operations: float,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        scaled, d = scale_tables(factors)[0], len(factors.cardinalities)
        depth = -scaled.min(where=scaled > -math.inf, initial=-1.0)
        # One zero outweighs all that the other entries can differ by.
        self.penalty = 2 * depth * (len(factors.table_starts) + 1)
        self.factors = factors._replace(log_tables=np.maximum(scaled, -self.penalty))
        self.graph, self.rng, self.budget = adjacency(factors), rng, budget
        pairs = 2 * self.graph.bits.max()  # Blocks without any edge would be single sites.
        self.cap = min(cap, max(pairs, math.log2(max(operations / (_MIN_PASSES * d), 1))))
        self.operations, self.spent, self._planning = operations, 0.0, 0.0
        self._tables = log_tables_only(self.factors.log_tables)
        self._source = Source(rng.integers(2**64, size=1, dtype=np.uint64))
        self._blocks: list[tuple[Buckets, float]] = []
        self._made, self._turn, self._prices, self._scratch = 0, 0, np.ones(d), np.zeros(0)

    def exhausted(self) -> bool:
        """Whether the work is done, or the time is up."""
        checkpoint()
        return self.spent >= self.operations or self.budget.late()

    def start(self, relaxed: bool) -> Values:
        """A random state; if `relaxed`, with a block at its best as if nothing else were there."""
        counts = self.factors.cardinalities
        x = (self.rng.random(len(counts)) * counts).astype(np.int16)
        order = self._order(np.ones(len(x), bool)) if relaxed and not self.budget.late() else None
        if order is not None and not self.budget.late():
            free = np.zeros(len(x), bool)
            free[order] = True
            inside = np.logical_and.reduceat(
                free[self.factors.scopes], self.factors.scope_starts[:-1]
            )
            self._maximise(self._block(some_factors(self.factors, inside), order), x)
        return x

    def neighbourhood(self, size: float) -> Flags:
        """So many variables, the nearest to a random one."""
        near, root = np.zeros(len(self._prices), bool), self.rng.integers(len(self._prices), size=1)
        near[breadth_first(self.graph, root)[0][: math.ceil(size)]] = True
        self._charge(_OPERATIONS_PER_CALL + 5 * len(self.graph.neighbours))
        return near

    def climb(self, x: Values, patience: int = _MIN_BLOCKS) -> float:
        """Improve `x` until so many blocks in a row bring no gain, and return its score."""
        if self.budget.late():
            return log_weight(self.factors, x)
        score, idle = -math.inf, 0
        while idle < patience:
            before, score = score, self._maximise(self._next_block(), x)
            idle = 0 if score > before + 1e-12 * abs(score) else idle + 1
            if self.exhausted():
                break
        return score

    def improve(self, x: Values, free: Flags) -> float:
        """Maximise over as many of the `free` variables as fit, and return the score of `x`."""
        return self._maximise(self._block(self.factors, self._order(free)), x)

    def _next_block(self) -> tuple[Buckets, float]:
        if self._made < _MIN_BLOCKS or self._planning < _PLANNING_SHARE * self.spent:
            before, order = self.spent, self._order(np.ones(len(self._prices), bool))
            # What this block holds becomes dearer to hold, so that the next ones free it.
            self._prices *= 2
            self._prices[order] = np.maximum(self._prices[order] / 3, 1)
            np.minimum(self._prices, 1e6, out=self._prices)
            self._blocks = [*self._blocks[1 - _MAX_BLOCKS :], self._block(self.factors, order)]
            self._made, self._planning = self._made + 1, self._planning + self.spent - before
            return self._blocks[-1]
        self._turn += 1
        return self._blocks[self._turn % len(self._blocks)]

    def _order(self, free: Flags) -> Indices:
        rng, d = self.rng, len(free)
        rule = LEAST_FILL if self.operations > 1e6 * d else SMALLEST
        prices = self._prices * rng.exponential(size=d)
        found = greedy_order(
            self.graph, free, Heuristic(rule, 0.5 * rng.random(d), self.cap, prices), self.budget
        )
        self._charge(found.operations)
        return found.variables

    def _block(self, factors: Factors, order: Indices) -> tuple[Buckets, float]:
        layout = lay_out(factors, order, keep_tables=False)
        if layout.room > len(self._scratch):
            self._scratch = np.empty(layout.room)
        self._charge(_OPERATIONS_PER_LAYOUT + 4 * len(layout.places) + 40 * len(factors.scopes))
        return layout, 2 * layout.operations()[0] + 10 * len(factors.scopes) + _OPERATIONS_PER_CALL

    def _maximise(self, block: tuple[Buckets, float], x: Values) -> float:
        layout, cost = block
        ascend_maxima(layout, self._tables, x, self._scratch, 0, len(layout.buckets))
        trace_back(layout, self._tables, x, self._scratch, self._source)
        self._charge(cost)
        return log_weight(self.factors, x)

    def _charge(self, operations: float) -> None:
        self.spent += operations
        self.budget.charge(operations)


@hot
def log_weight(factors: Factors, x: Values | Indices) -> float:
    """The log weight of the assignment `x`."""
    total = 0.0
    for f in range(len(factors.table_starts)):
        entry = 0
        for at in range(factors.scope_starts[f], factors.scope_starts[f + 1]):
            entry = entry * factors.cardinalities[factors.scopes[at]] + x[factors.scopes[at]]
        total += factors.log_tables[factors.table_starts[f] + entry]
    return total
