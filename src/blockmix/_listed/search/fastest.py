"""The method "auto" for `Relaxation`: many runs of annealing, and the best of them reheated.

The partition for F comes first. Where GP can be made stationary in two steps, a few moves from it
usually get there and keep its low F, and the search ends. Otherwise runs start from it, from the
paper's roundings and at random.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.objectives import ONE_STEP
from blockmix._listed.search.lumped_annealing import INSTANT, Run, anneal
from blockmix._listed.search.pool import rescore
from blockmix._listed.search.problem import AnyProblem, PartitionProblem, Scored, best_of
from blockmix._listed.search.refinement import refine
from blockmix._listed.search.ties import equally_fast, lowest_f
from blockmix._runtime.arrays import Ints
from blockmix._runtime.parallel import Workers, seeds

FRESH_TEMPERATURES = (0.3, 0.1, 1.0)
_REHEAT_TEMPERATURES = (0.1, 0.01, 0.03)
_PENALTIES = (1e-4, 3e-3, 3e-4, 3e-2)
_KEEP_F, _LOWER_F = (10.0, 1.0), (3.0, 0.5)
_NEARLY_INSTANT = 2.0
_LARGE = 20_000
_Pair: TypeAlias = tuple[float, float]


def fastest(
    chain: Chain,
    problem: AnyProblem,
    pool: list[Scored],
    rng: np.random.Generator,
    workers: Workers,
) -> Scored:
    """The best partition found: never slower than `pool`, or than the same seed's for F."""
    f_problem = PartitionProblem(problem.k, ONE_STEP, problem.band)
    f_pool = rescore(chain, f_problem, [rounded.labels for rounded in pool], workers)
    for_f = problem.scored(chain, refine(chain, f_problem, f_pool, rng, workers).labels)
    roundings = sorted(pool, key=lambda item: item.cost)
    fresh, again, work = effort(chain, problem.k)

    def run_all(
        starts: list[Ints], temperatures: Sequence[float], f_weights: _Pair | None = None
    ) -> list[Scored]:
        runs = runs_from(starts, temperatures, work, rng, f_weights)
        return workers.map(anneal, runs, chain, problem, title="Shortening the relaxation time")

    found = [for_f, *roundings[:1]]
    ceiling = best_of(found).cost
    if for_f.cost < _NEARLY_INSTANT:
        found += run_all([for_f.labels] * 2, (0.0,), _KEEP_F)
    if best_of(found).cost > INSTANT:
        starts = [item.labels for item in (for_f, *roundings[: fresh // 4])]
        for i, seed in enumerate(seeds(rng, fresh - len(starts))):
            singles = 0 if problem.band else (-1 - i) % problem.k
            starts.append(problem.start(chain, singles, np.random.default_rng(seed)))
        found += run_all(starts, FRESH_TEMPERATURES)
    if best_of(found).cost > INSTANT:
        leaders = sorted(found, key=lambda item: item.cost)[: again // 2]
        found += run_all([item.labels for item in leaders] * 2, _REHEAT_TEMPERATURES)
    if len(chain) <= _LARGE and best_of(found).cost > INSTANT and len(equally_fast(found)) > 1:
        # A symmetric chain has many optima, and they can differ widely in F.
        found += run_all([lowest_f(chain, found).labels] * again, FRESH_TEMPERATURES, _LOWER_F)
    return lowest_f(chain, found, also_below=min(INSTANT, ceiling))


def runs_from(
    starts: list[Ints],
    temperatures: Sequence[float],
    work: float,
    rng: np.random.Generator,
    f_weights: _Pair | None = None,
) -> list[Run]:
    """A run for each start. They take turns at the temperatures and the band's penalties."""
    return [
        Run(
            start,
            temperatures[i % len(temperatures)],
            _PENALTIES[i % len(_PENALTIES)],
            work,
            seed,
            f_weights,
        )
        for i, (start, seed) in enumerate(zip(starts, seeds(rng, len(starts)), strict=True))
    ]


def effort(chain: Chain, k: int) -> tuple[int, int, float]:
    """The number of fresh runs, of reheated ones, and of operations in each."""
    n = len(chain)
    work = max(min(3e4 * n**2, 5e7), 30 * (250 * n + 2 * chain.P.nnz))
    if n > _LARGE:
        return 2, 2, work * max(k / 4, 1) ** 0.5
    fresh = int(np.clip(512 // k, 2, 16))
    return fresh, max(fresh // 2, 2), work * max(k / 4, 1)
