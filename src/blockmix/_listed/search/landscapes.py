"""How the annealer sees the objective: the form of B = f(S) that makes its moves cheapest.

A small chain holds B densely. A large one uses S itself for F and H, and a pruned B with exact
corrections for the objectives that look further ahead.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from blockmix._listed.algebra.operator import DENSE_STATES, PANEL, by_panel, operator_of, rows_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import heaviest_states, mass_scales
from blockmix._listed.partition.labels import block_masses
from blockmix._listed.search import moves
from blockmix._listed.search.couplings import apply_filter, pruned_filter
from blockmix._listed.search.problem import TraceProblem
from blockmix._listed.spectrum.dense import filtered, is_crowded
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.parallel import checkpoint

_NOISE = moves.gumbel_noise()
# Adopting the whole far-field correction at once makes regions overshoot back and forth.
_DAMPING = 0.5
_ALWAYS_DENSE = 500
_WORK_PER_CALL = 1 << 23


class Stage(NamedTuple):
    """Some sweeps over the states of mass at least `lightest`."""

    schedule: Floats
    lightest: float
    seed: int


@dataclass(frozen=True, eq=False)
class Landscape(ABC):
    """`slope` is a move's typical effect on the trace, per unit of mass moved.

    `heavy` and `light` are the chain's `mass_scales`.
    """

    slope: float
    heavy: float
    light: float

    @abstractmethod
    def walk(
        self, chain: Chain, problem: TraceProblem, start: Ints, stages: Iterable[Stage]
    ) -> Ints:
        """The labels that `stages` of annealing lead to."""


@dataclass(frozen=True, eq=False)
class DenseLandscape(Landscape):
    """`matrix` is B, with the states by falling mass."""

    matrix: Floats

    def walk(
        self, chain: Chain, problem: TraceProblem, start: Ints, stages: Iterable[Stage]
    ) -> Ints:
        order = heaviest_states(chain)
        root, labels = np.sqrt(chain.pi[order]), start[order].astype(np.int16)
        for schedule, _, seed in stages:
            checkpoint()
            blocks = unit_blocks(labels, root, problem.k)
            field = moves.dense_field(self.matrix, root, labels, problem.k)
            totals = _totals(blocks, blocks, field.T)
            state = (labels, field, totals, schedule)
            moves.dense_sweeps(
                self.matrix, root, *state, *problem.search_limits, _NOISE, np.uint64(seed)
            )
        result = np.empty_like(labels)
        result[order] = labels
        return result


@dataclass(frozen=True, eq=False)
class SparseLandscape(Landscape):
    """For B = S or S^2, whose field stays exact as states move."""

    def walk(
        self, chain: Chain, problem: TraceProblem, start: Ints, stages: Iterable[Stage]
    ) -> Ints:
        operator, labels = operator_of(chain), start.astype(np.int16)
        two_step = problem.objective._power == 2
        diagonal = operator.returning if two_step else operator.holding
        model = (*rows_of(operator.matrix), diagonal, two_step, np.zeros(0))
        totals = None
        for stage in stages:
            # A block that shrank a long way has used up the digits of its totals.
            if totals is None or np.any(totals[moves.MASS] < 100 * totals[moves.FLOOR]):
                blocks = unit_blocks(labels, operator.root, problem.k)
                field = by_panel(operator.step, blocks)
                totals = _totals(blocks, field if two_step else blocks, field)
            _run_stage(chain, problem, model, (labels, field, totals), stage)
        return labels


@dataclass(frozen=True, eq=False)
class PrunedLandscape(Landscape):
    """For a B that reaches far: `pruned` stands in for it, and each stage corrects the field."""

    pruned: sparse.csr_array

    def walk(
        self, chain: Chain, problem: TraceProblem, start: Ints, stages: Iterable[Stage]
    ) -> Ints:
        operator, labels = operator_of(chain), start.astype(np.int16)
        root, objective = operator.root, problem.objective
        # What pruning took from each row is spread over all states. Without that, the error would
        # change with the blocks' masses, and drive them between the limits of the band.
        lost = np.maximum(objective._peak * chain.pi - root * (self.pruned.T @ root), 0)
        remainder = lost / np.sqrt(max(lost.sum(), 1e-300))
        model = (*rows_of(self.pruned), self.pruned.diagonal(), False, remainder)
        far = None
        for stage in stages:
            blocks = unit_blocks(labels, root, problem.k)
            masses, block_remainders = (
                block_masses(w, labels, problem.k) for w in (chain.pi, remainder)
            )
            field = self.pruned.T @ blocks
            missing = apply_filter(operator, objective, blocks) - field
            missing = (missing - np.outer(remainder / root, block_remainders)) / masses
            far = missing if far is None else far + _DAMPING * (missing - far)
            field += far * masses
            totals = _totals(blocks, blocks, field)
            totals[moves.REMAINDER] = block_remainders
            totals[moves.FORM] += block_remainders**2
            _run_stage(chain, problem, model, (labels, field, totals), stage)
        return labels


def _run_stage(
    chain: Chain,
    problem: TraceProblem,
    model: tuple[Any, ...],
    state: tuple[Any, ...],
    stage: Stage,
) -> None:
    """Call `moves.sparse_sweeps` in stretches short enough for Ctrl-C."""
    active = np.flatnonzero(chain.pi >= stage.lightest).astype(np.uint32)
    fixed = (*model, operator_of(chain).root, active, *state)
    calls = -(-len(stage.schedule) * len(active) * problem.k // _WORK_PER_CALL)
    parts = np.array_split(stage.schedule, np.clip(calls, 1, len(stage.schedule)))
    for seed, part in enumerate(parts, stage.seed):
        checkpoint()
        arguments: tuple[Any, ...] = (*fixed, part, *problem.search_limits, _NOISE, np.uint64(seed))
        moves.sparse_sweeps(*arguments)


def landscape_of(chain: Chain, problem: TraceProblem) -> Landscape:
    """Choose and build the landscape for a problem."""
    objective, order = problem.objective, heaviest_states(chain)
    weights, (heavy, light) = chain.pi[order], mass_scales(chain)
    if len(chain) <= (_ALWAYS_DENSE if objective._local else DENSE_STATES) or is_crowded(chain):
        matrix = np.ascontiguousarray(filtered(chain, objective)[np.ix_(order, order)])
        squares = ((matrix - np.diag(matrix.diagonal())) ** 2).sum(axis=1)
        return DenseLandscape(_slope(problem, weights, squares), heavy, light, matrix)
    operator = operator_of(chain)
    # Random probes estimate the same squares: those of each row of B, off its diagonal.
    signs = 2.0 * np.random.default_rng(0).integers(2, size=(len(chain), PANEL)) - 1
    echoes = signs * apply_filter(operator, objective, operator.centre(signs.copy()))
    slope = _slope(problem, chain.pi, echoes.var(axis=1, ddof=1))
    if objective._local:
        return SparseLandscape(slope, heavy, light)
    return PrunedLandscape(slope, heavy, light, pruned_filter(chain, objective, light))


def _slope(problem: TraceProblem, weights: Floats, squares: Floats) -> float:
    spread = float(np.sqrt(np.sum(weights * squares)))
    return problem.k * max(spread, 1e-9 * problem.objective._peak)


def unit_blocks(labels: Ints, root: Floats, k: int) -> Floats:
    """(n, k): the vectors sqrt(pi) 1_i."""
    blocks = np.zeros((len(labels), k))
    blocks[np.arange(len(labels)), labels] = root
    return blocks


def _totals(blocks: Floats, left: Floats, right: Floats) -> Floats:
    totals = np.zeros((5, blocks.shape[1]))
    totals[moves.MASS] = np.einsum("xi,xi->i", blocks, blocks)
    totals[moves.FORM] = np.einsum("xi,xi->i", left, right)
    totals[moves.FLOOR] = moves.SHRINKAGE * totals[moves.MASS]
    return totals
