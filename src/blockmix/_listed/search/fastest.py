"""The method "auto" for `Relaxation`: many runs of annealing, and the best of them reheated.

The partition for F comes first. Where GP can be made stationary in two steps, a few moves from it
usually get there and keep its low F, and the search ends. Otherwise runs start from it, from the
paper's roundings and at random.
"""

from collections.abc import Sequence

import numpy as np

from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.objectives import ONE_STEP
from blockmix._listed.search.lumped_annealing import INSTANT, FWeights, anneal
from blockmix._listed.search.pool import rescore
from blockmix._listed.search.problem import AnyProblem, PartitionProblem, Scored, best_of, runs_from
from blockmix._listed.search.refinement import refine
from blockmix._listed.search.ties import equally_fast, lowest_f
from blockmix._runtime.arrays import Ints
from blockmix._runtime.parallel import Workers

FRESH_TEMPERATURES = (0.3, 0.1, 1.0)
_REHEAT_TEMPERATURES = (0.1, 0.01, 0.03)
PENALTIES = (1e-4, 3e-3, 3e-4, 3e-2)
_KEEP_F, _LOWER_F = (10.0, 1.0), (3.0, 0.5)
_NEARLY_INSTANT = 2.0
_LARGE = 20_000


def fastest(
    chain: Chain,
    problem: AnyProblem,
    pool: list[Scored],
    rng: np.random.Generator,
    workers: Workers,
    initial: Sequence[Scored] = (),
) -> Scored:
    """The best found: never slower than `pool`, `initial`, or the same seed's partition for F."""
    f_problem = PartitionProblem(problem.k, ONE_STEP, problem.band)
    f_pool = rescore(chain, f_problem, [rounded.labels for rounded in pool], workers)
    for_f = problem.scored(chain, refine(chain, f_problem, f_pool, rng, workers).labels)
    roundings = sorted(pool, key=lambda item: item.cost)
    fresh, again, work = effort(chain, problem.k)

    def run_all(
        starts: Sequence[Ints | int], temperatures: Sequence[float], f_weights: FWeights = None
    ) -> list[Scored]:
        runs = runs_from(starts, temperatures, PENALTIES, work, rng)
        return workers.map(
            anneal, runs, chain, problem, f_weights, title="Shortening the relaxation time"
        )

    found = [for_f, *roundings[:1], *initial]
    ceiling = best_of(found).cost
    if for_f.cost < _NEARLY_INSTANT:
        found += run_all([for_f.labels] * 2, (0.0,), _KEEP_F)
    if best_of(found).cost > INSTANT:
        starts = [item.labels for item in (for_f, *roundings[: fresh // 4])]
        found += run_all([*starts, *problem.random_starts(fresh - len(starts))], FRESH_TEMPERATURES)
        found += run_all([item.labels for item in initial] * 2, _REHEAT_TEMPERATURES)
    if best_of(found).cost > INSTANT:
        leaders = sorted(found, key=lambda item: item.cost)[: again // 2]
        found += run_all([item.labels for item in leaders] * 2, _REHEAT_TEMPERATURES)
    if len(chain) <= _LARGE and best_of(found).cost > INSTANT and len(equally_fast(found)) > 1:
        # A symmetric chain has many optima, and they can differ widely in F.
        found += run_all([lowest_f(chain, found).labels] * again, FRESH_TEMPERATURES, _LOWER_F)
    return lowest_f(chain, found, also_below=min(INSTANT, ceiling))


def effort(chain: Chain, k: int) -> tuple[int, int, float]:
    """The number of fresh runs, of reheated ones, and of operations in each."""
    n = len(chain)
    work = max(min(3e4 * n**2, 5e7), 30 * (250 * n + 2 * chain.P.nnz))
    if n > _LARGE:
        return 2, 2, work * max(k / 4, 1) ** 0.5
    fresh = int(np.clip(512 // k, 2, 16))
    return fresh, max(fresh // 2, 2), work * max(k / 4, 1)
