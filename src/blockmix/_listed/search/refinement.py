"""The method "auto": simulated annealing on the true objective, from many starts.

Runs differ in their start, their first temperature and their penalty for leaving the band. A mild
penalty lets a heavy state enter a full block while light ones make room; it grows as a run cools.
The effort depends on the problem alone, never on a clock, so a seed fixes the result.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from blockmix._listed.algebra.levels import levels_of
from blockmix._listed.algebra.operator import DENSE_STATES
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.objectives import ONE_STEP
from blockmix._listed.search.growth import grown
from blockmix._listed.search.landscapes import (
    DenseLandscape,
    Landscape,
    SparseLandscape,
    Stage,
    landscape_of,
)
from blockmix._listed.search.problem import Run, Scored, TraceProblem, best_of, runs_from
from blockmix._listed.search.ties import fastest_mixing
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.parallel import Workers, seeds

# Temperatures are in units of the landscape's slope times a state's mass.
_FRESH_TEMPERATURES = (0.3, 0.1, 1.0)
_REHEAT_TEMPERATURES = (0.1, 0.03)
_POLISH_TEMPERATURES = (0.0, 0.003)
_LAST_TEMPERATURE = 0.01
_QUENCH, _QUENCH_SWEEPS = 1e-5, 8
# In units of slope^2 / temperature: a block strays by about 0.1 / penalty moving states.
_PENALTIES = (0.01, 0.03, 0.003, 0.1, 1.0)
_STRICT = 1e30
_STAGES, _PRUNED_STAGES = 12, 16
_STRIPE_WIDTHS = (1, 2)


def refine(
    chain: Chain,
    problem: TraceProblem,
    pool: list[Scored],
    rng: np.random.Generator,
    workers: Workers,
    initial: Sequence[Scored] = (),
) -> Scored:
    """The best partition found, which is never worse than the best of `pool` or of `initial`.

    With no pool, it is never worse than the partition that the same seed gives for F. Among
    those with about the same objective, it is the one that mixes fastest.
    """
    found = sorted(pool, key=lambda item: item.cost)[:1]
    if not problem.objective._local or (problem.objective != ONE_STEP and not pool):
        # F's landscape is the smoothest, and its best partitions are often the best further ahead.
        for_f = refine(chain, dataclasses.replace(problem, objective=ONE_STEP), [], rng, workers)
        found.append(problem.scored(chain, for_f.labels))
    landscape = landscape_of(chain, problem)
    fresh, again, sweeps = _effort(chain, problem, isinstance(landscape, DenseLandscape))

    def run_all(
        starts: list[Ints | int],
        temperatures: tuple[float, ...],
        penalties: tuple[float, ...] = _PENALTIES,
    ) -> list[Scored]:
        runs = runs_from(starts, temperatures, penalties, sweeps, rng)
        return workers.map(_anneal, runs, chain, problem, landscape, title="Refining")

    annealed = run_all(problem.random_starts(fresh), _FRESH_TEMPERATURES)
    promising = [*initial, *(found[-1:] if again and not problem.objective._local else [])]
    for _, labels in promising:
        annealed += run_all([labels] * 2, (_REHEAT_TEMPERATURES[-1], _POLISH_TEMPERATURES[-1]))
    found += initial
    patterns = _stripes(chain, problem)
    if isinstance(landscape, SparseLandscape):
        patterns += grown(chain, problem, best_of(annealed), rng, workers)
    rivals = sorted(annealed + patterns, key=lambda item: item.cost)
    leaders = found + rivals[: max(again // 2, 1)]
    reheated = run_all(
        [leaders[i % len(leaders)].labels for i in range(again)], _REHEAT_TEMPERATURES
    )
    best = best_of(leaders + reheated)
    if again or not any(best is run for run in annealed):
        # A start can win on its heavy states and still have the light ones wrong.
        reheated += run_all([best.labels] * 2, _POLISH_TEMPERATURES, (_STRICT, 1.0))
    ceiling = min((item.cost for item in found), default=np.inf)
    return fastest_mixing(chain, problem.objective, found + pool + rivals + reheated, ceiling)


def _stripes(chain: Chain, problem: TraceProblem) -> list[Scored]:
    """Blocks that repeat along the graph. On a line, annealing leaves faults in such a pattern."""
    patterns = (levels_of(chain) // width % problem.k for width in _STRIPE_WIDTHS)
    packed = (problem.nearest(chain, labels.astype(np.int16)) for labels in patterns)
    return [problem.scored(chain, labels) for labels in packed if labels is not None]


def _effort(chain: Chain, problem: TraceProblem, dense: bool) -> tuple[int, int, int]:
    """The number of fresh runs, of reheated ones, and of sweeps in each."""
    n, k = len(chain), problem.k
    if dense:
        # More blocks, and a filter that looks further ahead, both make a rougher landscape.
        roughness = (1 if problem.objective._local else 3) * min(max(k / 4, 1), 2, 32 / k)
        sweeps = int(max(200, min(roughness * max(7.5e4 / n, 300), 40 * n)))
        return (18, 8, sweeps) if n <= DENSE_STATES else (6, 2, sweeps)
    sweeps = int(np.clip(1e7 / (max(n, chain.P.nnz / 25) * max(k, 4)), 80, 600))
    return (6, 2, sweeps) if n <= 20_000 and chain.P.nnz <= 1e6 else (2, 0, sweeps)


def _anneal(chain: Chain, problem: TraceProblem, landscape: Landscape, run: Run) -> Scored:
    rng = np.random.default_rng(run.seed)
    start = problem.start(chain, run.start, rng)
    labels = landscape.walk(chain, problem, start, _stages(chain, problem, landscape, run, rng))
    if not problem.allows(chain, labels):
        # Heavy states froze outside the band: repack, and settle again strictly inside it.
        repacked = problem.nearest(chain, labels)
        start = start if repacked is None else repacked
        strict = run._replace(
            temperature=_REHEAT_TEMPERATURES[-1], penalty=_STRICT, effort=run.effort // 2
        )
        labels = landscape.walk(
            chain, problem, start, _stages(chain, problem, landscape, strict, rng)
        )
    return problem.scored(chain, labels if problem.allows(chain, labels) else start)


def _stages(
    chain: Chain,
    problem: TraceProblem,
    landscape: Landscape,
    run: Run,
    rng: np.random.Generator,
) -> Iterator[Stage]:
    """Cool geometrically from the heavy states' scale to the light ones', then quench."""
    slope, dense = landscape.slope, isinstance(landscape, DenseLandscape)

    def stage(temperatures: Floats, lightest: float, penalty: float) -> Stage:
        stiffness = np.minimum(penalty * slope * (slope / temperatures), _STRICT * slope)
        # Light states feel no more heat than this, beyond which their labels are only noise.
        schedule = np.column_stack([temperatures, np.full(len(stiffness), slope), stiffness])
        return Stage(schedule, lightest, seeds(rng, 1)[0])

    count = 1 if dense else _STAGES if problem.objective._local else _PRUNED_STAGES
    lowest = _LAST_TEMPERATURE * slope * landscape.light
    highest = run.temperature * slope * landscape.heavy
    edges = np.geomspace(max(highest, lowest), lowest, count + 1 if highest > lowest else 1)
    for upper, lower in itertools.pairwise(edges):
        # States too light to settle yet sit the stage out, which buys the others more sweeps.
        lightest = 0.0 if dense else lower / slope
        share = max(np.count_nonzero(chain.pi >= lightest) / len(chain), 1e-3)
        sweeps = max(1, round(run.effort / count / share**0.3))
        yield stage(np.geomspace(upper, lower, sweeps), lightest, run.penalty)
    quench = np.geomspace(lowest, _QUENCH * lowest, max(_QUENCH_SWEEPS, int(run.effort) // 25))
    for part in np.array_split(quench, 1 if dense else 2):
        yield stage(part, 0.0, run.penalty)
    yield stage(np.full(2, 1e-9 * quench[-1]), 0.0, _STRICT)
