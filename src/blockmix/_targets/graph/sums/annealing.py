"""ln Z where labels are too many for any proposal: annealed importance sampling (Neal, 2001).

Runs go from the uniform law to the target, and others go back from draws of the target. A step
multiplies a run's weight by the change in its label's weight, and then draws within its block.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from blockmix._engine.core.budget import Budget, Deadline
from blockmix._runtime.arrays import Floats
from blockmix._runtime.parallel import Workers, checkpoint, seeds
from blockmix._targets.graph.exact.elimination import Tables, scale_tables
from blockmix._targets.graph.exact.holding import holdings
from blockmix._targets.graph.model.adjacency import Adjacency
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.pooling import Finding
from blockmix._targets.graph.sums.bridge import bridge_finding, bridged
from blockmix._targets.graph.sums.singly import Block, block_of
from blockmix._targets.graph.target import Values

RUNS = 12  # In each direction.
_RUNS_PER_TASK = 4
_BLOCKS, _BITS = 3, 6.0  # Small tables, since many cheap steps do better than a few dear ones.
_ZERO_POWER = 8  # On the way, a zero counts as 1 - beta to this power.
_STEP_OVERHEAD = 6e4


class _Job(NamedTuple):
    factors: Factors  # With scaled tables.
    blocks: list[Block]
    betas: Floats
    deadline: Deadline


class Annealing:
    """After `run`, there may be a finding of `log_z`, and there is the proven bound `log_lower`."""

    def __init__(
        self,
        factors: Factors,
        graph: Adjacency,
        cap: float,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        scaled, shifts, _ = scale_tables(factors)
        self._factors, self._shift = factors._replace(log_tables=scaled), float(shifts.sum())
        self._budget, self._rng, cap = budget, rng, min(cap, max(_BITS, 2 * graph.bits.max()))
        orders = holdings(factors, graph, np.ones(len(graph.bits)), cap, budget, rng)
        self._blocks = [block_of(factors, order) for order in itertools.islice(orders, _BLOCKS)]
        tables = 6.0 * len(scaled) + 15.0 * len(shifts) + _STEP_OVERHEAD
        weighing = 2 * float(np.mean([block.operations() for block in self._blocks]))
        self.step_operations = 2 * RUNS * (weighing + tables / _RUNS_PER_TASK)
        self._betas = self._lengths = np.array([0.0, 1.0])
        self._rounds: list[tuple[int, float, float]] = []
        self.log_z: Finding | None = None
        self.log_lower = -math.inf

    def run(self, operations: float, draws: Values, workers: Workers) -> None:
        """A round of runs. `draws` of the target are in rows; those far apart are independent."""
        steps, counts = max(int(operations / self.step_operations), 1), self._factors.cardinalities
        betas = np.interp(np.linspace(0, self._lengths[-1], steps + 1), self._lengths, self._betas)
        uniform = (self._rng.random((RUNS, len(counts))) * counts).astype(np.int16)
        ends = draws[((np.arange(RUNS) + self._rng.random()) * len(draws) / RUNS).astype(int)]
        groups = np.split(np.concatenate([uniform, ends]), 2 * RUNS // _RUNS_PER_TASK)
        backward = np.arange(len(groups)) >= len(groups) / 2
        tasks = list(zip(groups, backward, seeds(self._rng, len(groups)), strict=True))
        job = _Job(self._factors, self._blocks, betas, self._budget.deadline())
        results = workers.map(_annealed, tasks, job, title="Annealing")
        self._budget.charge(steps * self.step_operations)
        gains = np.concatenate([gain for gain, _ in results])
        self.log_lower = max(self.log_lower, self._shift + max(heaviest for _, heaviest in results))
        totals = gains.sum(axis=1) + np.log(counts).sum() + self._shift
        self._rounds.append((steps, *bridged(totals[:RUNS], math.log(RUNS), totals[RUNS:, None])))
        self._pool()
        # The next steps are even in thermodynamic length, which a step's spread measures.
        spreads = np.maximum(gains, -np.abs(gains[gains > -math.inf]).max()).std(axis=0)
        spreads = uniform_filter1d(spreads, steps // 32 + 1, mode="nearest")
        self._betas, self._lengths = (
            betas,
            np.append(0, np.cumsum(spreads + 0.05 * spreads.mean() + 1e-12)),
        )

    def _pool(self) -> None:
        """Weigh rounds by their steps. Far shorter ones than the longest may be biased, and go."""
        steps, values, variances = np.transpose(self._rounds)
        useful = (steps >= steps.max() / 3) & (variances < math.inf)
        if useful.any():
            shares = steps[useful] / steps[useful].sum()
            # Errors above 1 are mostly bias, which does not average out.
            variance = np.where(variances[useful] > 1, shares, shares**2) @ variances[useful]
            value, work = shares @ values[useful], steps[useful].sum() * self.step_operations
            self.log_z = bridge_finding(value, variance, work)


def _annealed(job: _Job, task: tuple[Values, bool, int]) -> tuple[Floats, float]:
    """Each run's gain at each step, and the heaviest label's weight."""
    xs, backward, rng = task[0].copy(), task[1], np.random.default_rng(task[2])
    steps, heaviest = len(job.betas) - 1, -math.inf
    gains, tables = np.empty((len(xs), steps)), _tables(job.factors, float(backward))
    for step in range(steps)[:: -1 if backward else 1]:
        checkpoint()
        job.deadline.check()
        block = job.blocks[step % len(job.blocks)]
        before, tables = (
            block.weigh(tables, xs),
            _tables(job.factors, job.betas[step + 1 - backward]),
        )
        after = block.weigh(tables, xs, int(rng.integers(2**63)))
        lower, upper = (after, before) if backward else (before, after)
        gains[:, step] = upper - lower
        heaviest = upper.max() if step == steps - 1 else heaviest
    return gains, float(heaviest)


def _tables(factors: Factors, beta: float) -> Tables:
    logs = factors.log_tables
    if beta < 1:
        logs = np.where(logs > -math.inf, max(beta, 1e-300) * logs, _ZERO_POWER * math.log1p(-beta))
    least = scale_tables(factors._replace(log_tables=logs))[2]
    return Tables(np.exp(logs), least, logs, 1.0)
