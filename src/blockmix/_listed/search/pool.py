"""Candidates rescored by the true objective: Algorithms 2 to 4, and the random baseline."""

from typing import TypeVar

import numpy as np

from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.objectives import ONE_STEP, Objective
from blockmix._listed.partition.scoring import cost_of
from blockmix._listed.search.problem import AnyProblem, Scored, distinct
from blockmix._listed.search.rounding import Embedding, Start, rounding
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import require_memory
from blockmix._runtime.parallel import Workers, seeds

RANDOM_CANDIDATES = 16
_TIE = 1e-13
_STATES_PER_TASK = 50_000  # Below this, handing out a task costs more than doing it.
_STARTS_PER_LEADER, _RESTARTS, _GENERATIONS = 10, 5, 4
_Item = TypeVar("_Item")


def rounding_pool(
    chain: Chain,
    problem: AnyProblem,
    vectors: Floats,
    starts: int,
    rng: np.random.Generator,
    workers: Workers,
) -> list[Scored]:
    """Every distinct partition that k-means ends in, for the embedding vectors / sqrt(pi)."""
    require_memory(6 * starts * len(chain), f"{starts:,} starts", "Use fewer starts.")
    embedding = Embedding.of(chain, vectors, problem.k)
    found = _roundings(chain, problem, embedding, list(map(Start, seeds(rng, starts))), workers)
    if found and embedding.cumulative is not None:
        found += _restarted(chain, problem, embedding, found, rng, workers)
    return rescore(chain, problem, found or [problem.fallback()], workers)


def _roundings(
    chain: Chain, problem: AnyProblem, embedding: Embedding, starts: list[Start], workers: Workers
) -> list[Ints]:
    tasks = _batches(chain, starts)
    rounded = workers.map(_round, tasks, chain, problem, embedding, title="Rounding the embedding")
    return [labels for batch in rounded for labels in batch]


def _restarted(
    chain: Chain,
    problem: AnyProblem,
    embedding: Embedding,
    found: list[Ints],
    rng: np.random.Generator,
    workers: Workers,
) -> list[Ints]:
    """Make up for sampling's error: run those with the lowest F again, on new samples."""
    count = -(-len(found) // _STARTS_PER_LEADER)
    leaders = _lowest(chain, [], found, count, workers)
    for _ in range(_GENERATIONS):
        centres = [embedding.centres(chain, each.labels) for each in leaders] * _RESTARTS
        starts = list(map(Start, seeds(rng, len(centres)), centres))
        found = _roundings(chain, problem, embedding, starts, workers)
        leaders = _lowest(chain, leaders, found, count, workers)
    return [each.labels for each in leaders]


def _lowest(
    chain: Chain, known: list[Scored], found: list[Ints], count: int, workers: Workers
) -> list[Scored]:
    costs = workers.map(_costs, _batches(chain, found), chain, ONE_STEP, title="Rescoring")
    scored = map(Scored, [cost for batch in costs for cost in batch], found)
    return sorted([*known, *scored], key=lambda each: each.cost)[:count]


def random_pool(
    chain: Chain, problem: AnyProblem, rng: np.random.Generator, workers: Workers
) -> list[Scored]:
    """The paper's mass-matched baseline."""
    tasks = _batches(chain, seeds(rng, RANDOM_CANDIDATES))
    drawn = workers.map(_draw, tasks, chain, problem, title="Drawing random partitions")
    return rescore(chain, problem, [labels for batch in drawn for labels in batch], workers)


def rescore(chain: Chain, problem: AnyProblem, found: list[Ints], workers: Workers) -> list[Scored]:
    """The distinct partitions among `found`, each with its cost."""
    if not found:
        return []
    pool = distinct(chain.pi, found)
    costs = workers.map(_costs, _batches(chain, pool), chain, problem.objective, title="Rescoring")
    flat = np.concatenate(costs)
    # Mirror images tie. Left to round-off, each objective would pick a different one of them.
    tied = flat <= flat.min() + _TIE * abs(flat.min())
    flat[tied] = flat[tied.argmax()]
    return [Scored(float(cost), labels) for cost, labels in zip(flat, pool, strict=True)]


def _batches(chain: Chain, items: list[_Item]) -> list[list[_Item]]:
    size = max(1, _STATES_PER_TASK // len(chain))
    return [items[first : first + size] for first in range(0, len(items), size)]


def _round(
    chain: Chain, problem: AnyProblem, embedding: Embedding, batch: list[Start]
) -> list[Ints]:
    found = (rounding(chain, problem, embedding, start) for start in batch)
    return [labels for labels in found if labels is not None]


def _draw(chain: Chain, problem: AnyProblem, batch: list[int]) -> list[Ints]:
    return [problem.at_random(chain, seed) for seed in batch]


def _costs(chain: Chain, objective: Objective, batch: list[Ints]) -> list[float]:
    return [cost_of(chain, objective, labels) for labels in batch]
