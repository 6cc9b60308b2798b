"""One run of simulated annealing on the relaxation time, from its start to its best labels."""

from typing import NamedTuple, TypeAlias

import numpy as np

from blockmix._listed.algebra.operator import by_panel, operator_of, rows_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import heaviest_states, mass_scales
from blockmix._listed.partition.labels import block_masses
from blockmix._listed.partition.lumping import block_flows
from blockmix._listed.partition.objectives import ONE_STEP
from blockmix._listed.partition.scoring import cost_of
from blockmix._listed.search.landscapes import unit_blocks
from blockmix._listed.search.lumped_moves import (
    TIE_BREAK,
    Blocks,
    Graph,
    Settings,
    lumped_sweeps,
    scratch_for,
)
from blockmix._listed.search.problem import AnyProblem, Run, Scored, best_of
from blockmix._listed.search.smoothing import barrier_inverses
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.parallel import checkpoint, seeds

FEW_BLOCKS = 8  # Up to here moves are priced by the power mean, and beyond by the barrier.
INSTANT = 1.0001  # Relaxation times up to this count as equal, since none is below 1.

_STAGES = 24
_LAST_SCALE = 0.01
_QUENCH = np.array([1e-1, 1e-2, 1e-4])
_TEMPERATURE_PER_MASS = 0.05
_MARGINS = (0.8, 0.07)  # Of the barrier's radius over the modulus, in log-odds: first and last.
_BARRIER_WEIGHT = 0.2
_SMALL = 5000  # Up to this many states, copying them or visiting them out of order is cheap.
_WORK_PER_CALL = 2e8
_NEAR = 1e-9  # A modulus this close to 0 or 1 sets the schedule as if it were no closer.
_STRICT = 1e30


FWeights: TypeAlias = tuple[float, float] | None


class _Stage(NamedTuple):
    """States of mass `scale` settle in this stage. `progress` runs from 0 to 1."""

    scale: float
    highest_temperature: float
    progress: float
    work: float


def anneal(chain: Chain, problem: AnyProblem, f_weights: FWeights, run: Run) -> Scored:
    """The fastest allowed partition that the run met, its start included.

    The run's temperature is a share of a heavy state's effect on the energy. With `f_weights`, F is
    part of the energy, and a move's effect on it counts about that many times as much as its effect
    on the log-odds: at first, and at last.
    """
    best, last = _cool(chain, problem, f_weights, run)
    met = [best]
    if not problem.allows(chain, last) and (repacked := problem.nearest(chain, last)) is not None:
        # Heavy states froze outside the band: repack, and settle again strictly inside it.
        strict = Run(repacked, 0.03, _STRICT, run.effort / 2, run.seed)
        met.append(_cool(chain, problem, None, strict)[0])
    return best_of(problem.scored(chain, labels) for labels in met)


def _cool(chain: Chain, problem: AnyProblem, f_weights: FWeights, run: Run) -> tuple[Ints, Ints]:
    """The best allowed labels, and the last ones."""
    rng, scratch = np.random.default_rng(run.seed), scratch_for(problem.k)
    graph = Graph(*rows_of(chain.P), rows_of(operator_of(chain).matrix)[2], chain.pi)
    start, keep_f = problem.start(chain, run.start, rng), f_weights is not None
    blocks = _blocks(chain, start.astype(np.int16), keep_f)

    def merit(modulus: float, labels: Ints) -> float:
        tied_by_f = keep_f and len(chain) <= _SMALL
        return modulus + TIE_BREAK * cost_of(chain, ONE_STEP, labels) if tied_by_f else modulus

    with one_blas_thread():
        values, functions = _eigenpairs(blocks.flows, blocks.masses)
        best, lowest = start, merit(_modulus(values), start)
        for stage in _stages(chain, problem.k, run):
            if (1 - lowest) * INSTANT >= 1:
                return best, best
            active = _active(chain, problem.k, stage.scale)
            settings = _settings(
                chain, problem, f_weights, run, stage, _modulus(values), len(active)
            )
            if problem.k > FEW_BLOCKS:
                inverses = barrier_inverses(values, functions, settings.radius)
                blocks = blocks._replace(inverses=inverses)
            calls = int(np.ceil(settings.work / _WORK_PER_CALL))
            for seed in seeds(rng, calls):
                checkpoint()
                part = settings._replace(work=settings.work / calls)
                lumped_sweeps(graph, active, blocks, scratch, part, np.uint64(seed))
            if np.any(blocks.masses < 1e-3 * blocks.peaks):
                # A block that shrank a long way has used up the digits of its totals.
                blocks = _blocks(chain, blocks.labels, keep_f)._replace(record=blocks.record)
            values, functions = _eigenpairs(blocks.flows, blocks.masses)
            met = [(_modulus(values), blocks.labels)]
            if len(blocks.record):
                totals = block_flows(chain, blocks.record), block_masses(chain.pi, blocks.record)
                met.append((_modulus(_eigenpairs(*totals)[0]), blocks.record))
            for modulus, labels in met:
                if (reached := merit(modulus, labels)) < lowest and problem.allows(chain, labels):
                    best, lowest = labels.copy(), reached
    return best, blocks.labels


def _blocks(chain: Chain, labels: Ints, keep_f: bool) -> Blocks:
    operator, masses = operator_of(chain), block_masses(chain.pi, labels)
    k = len(masses)
    field = np.zeros((0, k))
    if keep_f:
        field = by_panel(operator.step, unit_blocks(labels, operator.root, k))
    forms = np.einsum("xi,xi->i", field, field)
    record = labels[: len(labels) if len(labels) <= _SMALL and k <= FEW_BLOCKS else 0].copy()
    flows = block_flows(chain, labels)
    return Blocks(labels, flows, masses, masses.copy(), field, forms, np.zeros((0, k, k)), record)


def _eigenpairs(flows: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """The lumped chain's eigenvalues, rising to 1, and its eigenfunctions."""
    root = np.sqrt(masses)
    values, vectors = np.linalg.eigh(flows / root / root[:, None])
    return values, vectors / root[:, None]


def _modulus(values: Floats) -> float:
    return float(max(-values[0], values[-2]))


def _stages(chain: Chain, k: int, run: Run) -> list[_Stage]:
    """Cool geometrically from the heavy states' scale to the light ones', then quench."""
    heavy, light = mass_scales(chain)
    count, last = int(np.clip(2000 // k, 3, _STAGES)), _LAST_SCALE * light
    scales = np.append(
        np.geomspace(max(run.temperature * heavy, last), last, count), last * _QUENCH
    )
    # Near a modulus of 0, partitions multiply as its power k (k - 1) / 2, the number of free flows.
    # Above the reciprocal of that power, a run would drift away from 0.
    ceilings = np.append(np.geomspace(1, 0.4, count), _QUENCH) / (k * (k - 1) / 2)
    steps = zip(scales, ceilings, np.linspace(0, 1, len(scales)), strict=True)
    return [_Stage(*step, run.effort / len(scales)) for step in steps]


def _active(chain: Chain, k: int, scale: float) -> Ints:
    """States too light to settle yet sit the stage out, which buys the others more moves."""
    heavy_enough = np.flatnonzero(chain.pi >= scale)
    if len(heavy_enough) > _SMALL:
        return heavy_enough
    return heaviest_states(chain)[: max(len(heavy_enough), 2 * k)]


def _settings(
    chain: Chain,
    problem: AnyProblem,
    f_weights: FWeights,
    run: Run,
    stage: _Stage,
    modulus: float,
    active: int,
) -> Settings:
    k, modulus = problem.k, min(max(modulus, _NEAR), 1 - _NEAR)
    spread = modulus * (1 - modulus)  # A change in the modulus, over this, is one in its log-odds.
    slope = k / spread  # A move's typical effect on the energy, per unit of mass.
    temperature = min(slope * stage.scale, stage.highest_temperature)
    stiffness = min(run.penalty * temperature / stage.scale**2, _STRICT)
    ends = _MARGINS, f_weights or (1.0, 1.0)
    margin, f_weight = (a * (b / a) ** stage.progress for a, b in ends)
    f_slope = min(slope, 1 / mass_scales(chain)[1]) / k
    low, high = problem.search_limits
    return Settings(
        work=stage.work * (active / len(chain)) ** 0.5,
        goal=0.8 * (INSTANT - 1),
        temperature=temperature,
        temperature_per_mass=_TEMPERATURE_PER_MASS * slope,
        low=low,
        high=high,
        stiffness=stiffness if stage.progress < 1 else _STRICT,
        f_weight=f_weight * f_slope,
        swap_share=0.0 if f_weights or active > _SMALL else 0.5,
        # Moduli near 1 differ little, and only a high power tells them apart.
        doublings=int(np.ceil(np.log2((5 + 11 * stage.progress) / (1 - modulus)))),
        radius=modulus + margin * spread if modulus < 1 - _NEAR else 1 + margin / 100,
        barrier_weight=_BARRIER_WEIGHT * margin,
    )
