"""`partition`: check the request, run the chosen search, and certify what it found."""

import dataclasses
import functools
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from blockmix._listed.algebra.operator import DENSE_STATES, check_chain
from blockmix._listed.bounds.analytic import Limits, analytic_bound
from blockmix._listed.bounds.certificate import (
    Certificate,
    certificate_of,
    proven_value,
    rounding_error,
)
from blockmix._listed.bounds.relaxation import time_of
from blockmix._listed.bounds.tightening import filter_error
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import Mass, resolve_band
from blockmix._listed.partition.labels import block_masses, check_labels, heaviest_first
from blockmix._listed.partition.objectives import (
    ONE_STEP,
    Objective,
    TraceObjective,
    check_objective,
)
from blockmix._listed.partition.scoring import cost_of, value_of
from blockmix._listed.search.exact import check_enumerable, optimum
from blockmix._listed.search.exact_relaxation import enumeration_error, fastest_of_all
from blockmix._listed.search.fastest import fastest
from blockmix._listed.search.pool import random_pool, rounding_pool
from blockmix._listed.search.problem import AnyProblem, PartitionProblem, Scored, best_of
from blockmix._listed.search.refinement import refine
from blockmix._listed.search.result import Candidate, Partition
from blockmix._listed.search.sized.search import sized_partition
from blockmix._listed.search.sweep import threshold_sweep
from blockmix._listed.search.ties import lowest_f
from blockmix._listed.spectrum.modes import bottom_modes
from blockmix._runtime.arrays import Floats, Ints, Seed, read_only
from blockmix._runtime.checks import MAX_BLOCKS, generator, one_of, require_memory, whole_number
from blockmix._runtime.errors import InputError, warn
from blockmix._runtime.parallel import Workers

METHODS = ("auto", "spectral", "sweep", "random", "exact")
_EMBEDDED_STATES = 5000  # Beyond this, "auto" does as well from random starts, and much sooner.
_ALL_STARTS = 32  # A run of k-means costs k^2, so above this k, "auto" makes fewer of them.
_COLLAPSED = 0.9
_MAX_STARTS = 1_000_000


def partition(
    chain: Chain,
    k: int | None = None,
    objective: Objective = ONE_STEP,
    *,
    size: int | None = None,
    start: ArrayLike | None = None,
    mass: Mass = "balanced",
    method: str = "auto",
    starts: int = 80,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Partition:
    """Find blocks such that resampling inside them removes the chain's slow modes.

    Parameters
    ----------
    chain : Chain
    k : int, optional
        The number of blocks, from 2 to the number of states and at most 1,024. Give it or `size`.
    objective : Relaxation, OneStep, Mixture, Horizon or Discounted
        `Relaxation()` asks for the blocks that mix fastest. The others are the paper's.
    size : int, optional
        The most states in a block, and so the cost of a draw. No band then applies unless `mass`
        is a pair, and the method is "auto" or "random". `Horizon` and `Discounted` are limited to
        1,200 states.
    start : array_like, optional
        Labels for "auto" to improve on. The result is never worse, if they lie in the band. Given
        alone, they set `k`.
    mass : "balanced", (low, high) or None
        The band for each block's mass. "balanced" is 0.6 / k to 1.4 / k, widened with a warning
        where heavy states forbid that. A pair holds or is refused. None allows any
        masses, with a warning if one block has over 90%.
    method : {"auto", "spectral", "sweep", "random", "exact"}
        "spectral" is the paper's Algorithms 2 to 4, "sweep" its Algorithm 1 (k = 2), and "random"
        its best of 16 random partitions. "auto" refines by annealing. "exact" visits every
        partition, up to 200 million of them.
    starts : int
        The number of k-means runs. Above k = 32, "auto" makes only 32 / k as many.
    rng : int or numpy.random.Generator, optional
    executor : concurrent.futures.Executor, optional
        Where restarts run; threads by default. It never changes the result.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> best = bm.partition(chain, 2, rng=0)
    >>> best.labels, round(best.value, 12)
    (array([0, 1, 0]), 0.0)
    >>> bm.partition(chain, size=2, objective=bm.Relaxation(), rng=0).labels
    array([0, 1, 0])
    """
    n = len(check_chain(chain))
    check_objective(objective)
    method = one_of("method", method, METHODS)
    starts = whole_number("starts", starts, 1, _MAX_STARTS)
    source = generator(rng)
    given = None if start is None else check_labels(chain, start)
    if given is not None and method != "auto":
        raise InputError(f"Only the method 'auto' improves on a start, and not {method!r}.")
    if size is not None:
        if k is not None:
            raise InputError(
                "k is the number of blocks and size the most states in one. Give only one."
            )
        size = whole_number(f"size, for a chain of {n:,} states,", size, 1, n - 1)
        return sized_partition(chain, size, objective, mass, method, given, source, executor)
    k = _block_count(n, k, given)
    if method == "sweep" and k != 2:
        raise InputError(f"The sweep makes two blocks, not {k}. Use k=2, or the method 'spectral'.")
    if method == "exact":
        check_enumerable(n, k, objective)
    require_memory(32 * n * k, f"A search for {k} blocks", "Use fewer blocks.")
    problem = PartitionProblem(k, objective, resolve_band(chain, k, mass))
    initial = [] if given is None else [_inside_band(chain, problem, given)]

    if method == "auto":
        starts = min(starts, -(-starts * _ALL_STARTS // k))
    embedded = method in ("spectral", "sweep") or (method == "auto" and n <= _EMBEDDED_STATES)
    vectors = bottom_modes(chain, k, objective._power).vectors if embedded else None
    pool: list[Scored] = []
    with Workers(executor) as workers:
        if vectors is not None and method == "sweep":
            pool = threshold_sweep(chain, problem, vectors[:, 0])
        elif vectors is not None:
            pool = rounding_pool(chain, problem, vectors, starts, source, workers)
        labels = _search(chain, problem, method, pool, initial, source, workers)
    candidates = sorted(
        Candidate(value_of(chain, objective, k, cost), rounding_error(chain, rounded, vectors))
        for cost, rounded in pool
        if vectors is not None
    )
    embedding = None if vectors is None else read_only(vectors / np.sqrt(chain.pi)[:, None])
    return _result(chain, problem, labels, tuple(candidates), embedding, optimal=method == "exact")


def _block_count(n: int, k: int | None, start: Ints | None) -> int:
    count = None if start is None else int(start.max()) + 1
    if k is None and count is None:
        raise InputError("Give k, the number of blocks, or size, the most states in a block.")
    k = whole_number(f"k, for a chain of {n:,} states,", count if k is None else k, 2, n)
    if k > MAX_BLOCKS:
        raise InputError(
            f"k is at most {MAX_BLOCKS:,}, not {k:,}. For more blocks, give size in its place."
        )
    if count not in (None, k):
        raise InputError(
            f"The start has {count:,} blocks, but k is {k}. Leave k out, or change it."
        )
    return k


def _inside_band(chain: Chain, problem: AnyProblem, start: Ints) -> Scored:
    labels: Ints = start.astype(np.int16)
    if problem.band and not problem.allows(chain, labels):
        masses, (low, high) = block_masses(chain.pi, labels), problem.band.limits
        warn(
            f"The start's masses run from {masses.min():.3g} to {masses.max():.3g}, so states were "
            f"moved to bring it into the band {low:.3g} to {high:.3g}, and the result may score "
            "worse than it. To prevent that, drop the band (mass=None, --unbalanced)."
        )
        moved = problem.nearest(chain, labels)
        labels = problem.fallback() if moved is None else moved
    return problem.scored(chain, labels)


def _search(
    chain: Chain,
    problem: AnyProblem,
    method: str,
    pool: list[Scored],
    initial: list[Scored],
    rng: np.random.Generator,
    workers: Workers,
) -> Ints:
    if method == "random":
        pool = random_pool(chain, problem, rng, workers)
    if isinstance(problem.objective, TraceObjective):
        for_trace = PartitionProblem(problem.k, problem.objective, problem.band)
        if method == "exact":
            return optimum(chain, for_trace)
        if method == "auto":
            return refine(chain, for_trace, pool, rng, workers, initial).labels
        return best_of(pool).labels
    if method == "exact":
        return fastest_of_all(chain, problem)
    if method == "auto":
        return fastest(chain, problem, pool, rng, workers, initial).labels
    return lowest_f(chain, pool).labels


def _result(
    chain: Chain,
    problem: AnyProblem,
    found: Ints,
    candidates: tuple[Candidate, ...],
    embedding: Floats | None,
    *,
    optimal: bool,
) -> Partition:
    k, objective = problem.k, problem.objective
    if not problem.allows(chain, found):
        raise RuntimeError("The search left the mass band. This is a bug in blockmix.")
    labels = read_only(heaviest_first(chain.pi, found).astype(int))
    masses = read_only(block_masses(chain.pi, labels))
    if problem.band is None and masses[0] > _COLLAPSED:
        warn(
            f"The partition collapsed: one block holds {masses[0]:.1%} of the mass, so drawing "
            "from it is nearly the original sampling problem. Use a mass band."
        )
    limits = problem.band.limits if problem.band else None
    cost = cost_of(chain, objective, labels)
    certify = functools.partial(_certificate, chain, labels, objective, limits, cost, optimal)
    certificate = None
    if isinstance(objective, TraceObjective) and not candidates and len(chain) > DENSE_STATES:
        bound = proven_value(chain, objective, k, analytic_bound(chain, k, objective, limits))
    else:
        certificate = certify()
        bound = certificate.lower_bound
    return Partition(
        labels,
        value_of(chain, objective, k, cost),
        masses,
        limits,
        bound,
        candidates,
        embedding,
        _objective=objective,
        _certify=certificate or certify,
    )


def _certificate(
    chain: Chain, labels: Ints, objective: Objective, limits: Limits, cost: float, optimal: bool
) -> Certificate:
    k = int(labels.max()) + 1
    certificate = certificate_of(chain, labels, objective, limits, cost)
    if not optimal:
        return certificate
    # The enumeration is itself a proof, to within the round-off of the matrix that it used.
    if isinstance(objective, TraceObjective):
        bound = proven_value(chain, objective, k, cost - 2 * k * filter_error(chain, objective))
    else:
        bound = time_of(1 - 1 / cost - enumeration_error(k, cost))
    return dataclasses.replace(certificate, lower_bound=max(bound, certificate.lower_bound))
