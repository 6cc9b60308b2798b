"""The methods "auto" and "random", for blocks of limited size."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from blockmix._listed.algebra.gap import warn_if_unresolved
from blockmix._listed.bounds.certificate import Certificate
from blockmix._listed.bounds.sized import least_cost, sized_bound
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import Mass, as_pair
from blockmix._listed.partition.labels import block_masses, heaviest_first
from blockmix._listed.partition.objectives import Objective, TraceObjective
from blockmix._listed.partition.scoring import cost_of, value_of
from blockmix._listed.search.pool import RANDOM_CANDIDATES
from blockmix._listed.search.problem import Scored
from blockmix._listed.search.result import Partition
from blockmix._listed.search.sized.limits import SizeLimits, size_limits
from blockmix._listed.search.sized.slow_modes import ModeRun, fastest_met, least_modulus
from blockmix._listed.search.sized.trace import check_reach, lowest_trace
from blockmix._runtime import progress
from blockmix._runtime.arrays import Ints, read_only
from blockmix._runtime.errors import InputError
from blockmix._runtime.parallel import Workers, checkpoint, seeds

_MAX_ENTRIES_FOR_REPEATS = 1e6


def sized_partition(
    chain: Chain,
    size: int,
    objective: Objective,
    mass: Mass,
    method: str,
    start: Ints | None,
    rng: np.random.Generator,
    executor: Executor | None,
) -> Partition:
    """`partition`, where it is given `size`."""
    if method not in ("auto", "random"):
        raise InputError(f"The method {method!r} needs k. With size, use 'auto' or 'random'.")
    band = None if mass is None or (isinstance(mass, str) and mass == "balanced") else as_pair(mass)
    limits = size_limits(chain, size, band, start)
    with Workers(executor) as workers:
        cost, found = _search(chain, limits, objective, method, start, rng, workers)
    if not limits.allows(chain, found):
        raise RuntimeError("The search broke the limits on blocks. This is a bug in blockmix.")
    labels = read_only(found.astype(int))
    masses = read_only(block_masses(chain.pi, labels))
    if not isinstance(objective, TraceObjective) and np.isfinite(cost):
        warn_if_unresolved(1 / cost)
    value, bound = (
        value_of(chain, objective, len(masses), cost),
        sized_bound(chain, size, objective),
    )
    private: dict[str, Any] = {"_objective": objective, "_certify": Certificate(value, bound)}
    return Partition(labels, value, masses, band, bound, (), _size=size, **private)


def _search(
    chain: Chain,
    limits: SizeLimits,
    objective: Objective,
    method: str,
    start: Ints | None,
    rng: np.random.Generator,
    workers: Workers,
) -> Scored:
    """The best found. "auto" is never worse than `start`, or than "random" with the same seed."""
    baseline = seeds(rng, RANDOM_CANDIDATES)
    if isinstance(objective, TraceObjective):
        check_reach(chain, objective)
    found = _improved(chain, limits, objective, start, rng, workers) if method == "auto" else []
    best = None
    for labels in found:
        best = _better(chain, objective, best, labels)
    with progress.stage("Scoring random partitions", len(baseline)) as advance:
        for seed in baseline:
            labels = limits.at_random(chain, np.random.default_rng(seed))
            best = _better(chain, objective, best, labels)
            advance(1)
    assert best is not None  # The baseline is not empty.
    return best


def _improved(
    chain: Chain,
    limits: SizeLimits,
    objective: Objective,
    start: Ints | None,
    rng: np.random.Generator,
    workers: Workers,
) -> list[Ints]:
    """What the runs end in, and `start` itself."""
    given = [] if start is None else [start]
    starts, title = [None, *given], "Swapping states"
    if isinstance(objective, TraceObjective):
        tasks = zip(starts, seeds(rng, len(starts)), strict=True)
        return workers.map(lowest_trace, tasks, chain, limits, objective, title=title) + given
    # A run may settle a fifth above the others, so each kind runs twice where that is affordable.
    kinds = (True, False) * 2 if chain.P.nnz <= _MAX_ENTRIES_FOR_REPEATS else (True,)
    runs = [ModeRun(labels, kind, seeds(rng, 1)[0]) for labels in starts for kind in kinds]
    return workers.map(fastest_met, runs, chain, limits, title=title) + given


def _better(chain: Chain, objective: Objective, best: Scored | None, labels: Ints) -> Scored:
    """`best`, unless the labels beat it."""
    checkpoint()
    if best and isinstance(objective, TraceObjective):
        if least_cost(chain, labels, objective) > best.cost:
            return best
    elif best:
        # A few steps of Lanczos usually prove that they cannot.
        record = 1 - 1 / best.cost
        if least_modulus(chain, labels, record) > record:
            return best
    labels = heaviest_first(chain.pi, labels)
    cost = cost_of(chain, objective, labels)
    return best if best and best.cost <= cost else Scored(cost, labels)
