"""`partition`: check the request, run the chosen search, and certify what it found."""

import dataclasses
import functools
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple

from blockmix._bounds.analytic import Limits, analytic_bound
from blockmix._bounds.certificate import Certificate, certificate_of, proven_value, rounding_error
from blockmix._bounds.tightening import filter_error
from blockmix._chain.chain import Chain
from blockmix._partition.band import Mass, resolve_band
from blockmix._partition.labels import block_masses, heaviest_first
from blockmix._partition.objectives import ONE_STEP, Objective, check_objective
from blockmix._partition.operator import check_chain
from blockmix._partition.scoring import trace_of, value_of
from blockmix._runtime.arrays import Floats, Ints, Seed, read_only
from blockmix._runtime.checks import MAX_BLOCKS, generator, one_of, require_memory, whole_number
from blockmix._runtime.display import Tabular, rounded_down
from blockmix._runtime.errors import InputError, warn
from blockmix._runtime.parallel import Workers
from blockmix._search.exact import check_enumerable, optimum
from blockmix._search.pool import random_pool, rounding_pool
from blockmix._search.problem import PartitionProblem, Scored, best_of
from blockmix._search.refinement import refine
from blockmix._search.sweep import threshold_sweep
from blockmix._spectrum.dense import DENSE_STATES
from blockmix._spectrum.modes import bottom_modes

METHODS = ("auto", "spectral", "sweep", "random", "exact")
_EMBEDDED_STATES = 5000  # Beyond this, "auto" does as well from random starts, and much sooner.
_COLLAPSED = 0.9
_MAX_STARTS = 1_000_000


class Candidate(NamedTuple):
    """One partition of the pool: its objective, and its rounding error delta."""

    value: float
    rounding_error: float


@dataclass(frozen=True, eq=False, repr=False)
class Partition(Tabular):
    """What `partition` found.

    Attributes
    ----------
    labels : numpy.ndarray
        The block of each state, from 0 to k - 1, heaviest block first.
    value : float
        The objective, recomputed from the labels.
    masses : numpy.ndarray
    band : tuple of float or None
        The band that was used.
    lower_bound : float
        Proven: no partition in the band has a lower objective.
    candidates : tuple of (value, rounding_error)
        The distinct roundings of the embedding, best first. Empty where none was rounded.
    """

    labels: Ints
    value: float
    masses: Floats
    band: tuple[float, float] | None
    lower_bound: float
    candidates: tuple[Candidate, ...]
    _objective: Objective = field(kw_only=True)
    _certify: Callable[[], Certificate] | Certificate = field(kw_only=True)

    @functools.cached_property
    def certificate(self) -> Certificate:
        """As from `certify`. Where the search needed no modes, the first use computes them."""
        return self._certify if isinstance(self._certify, Certificate) else self._certify()

    @property
    def pool_guarantee(self) -> float | None:
        """The paper's bound on value - optimum: W times the pool's least rounding error.

        For k = 2 it is less g delta_2. It is an estimate where the certificate's figures are.
        """
        if not self.candidates:
            return None
        figures = self.certificate
        least = min(candidate.rounding_error for candidate in self.candidates)
        known = figures.two_block[0] - figures.relaxation if figures.two_block else 0.0
        return max(self._objective._scale * figures.width * least - known, 0.0)

    def _rows(self) -> list[tuple[str, str]]:
        shown = ", ".join(f"{mass:.3g}" for mass in self.masses[:8])
        return [
            ("blocks", f"{len(self.masses)}, of {len(self.labels):,} states"),
            ("masses", shown + (f", ..., {self.masses[-1]:.3g}" if len(self.masses) > 8 else "")),
            ("band", f"{self.band[0]:.3g} to {self.band[1]:.3g}" if self.band else "none"),
            (self._objective._symbol, f"{self.value:.6g}"),
            ("proven lower bound", rounded_down(self.lower_bound)),
        ]


def partition(
    chain: Chain,
    k: int,
    objective: Objective = ONE_STEP,
    *,
    mass: Mass = "balanced",
    method: str = "auto",
    starts: int = 80,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Partition:
    """Find k blocks such that resampling inside them removes the chain's slow modes.

    Parameters
    ----------
    chain : Chain
    k : int
        The number of blocks, from 2 to the number of states (and at most 1,024).
    objective : OneStep, Mixture, Horizon or Discounted
    mass : "balanced", (low, high) or None
        The band for each block's mass. "balanced" is 0.6 / k to 1.4 / k, widened with a warning
        where heavy states forbid that. A pair holds or is refused.
    method : {"auto", "spectral", "sweep", "random", "exact"}
        "spectral" is the paper's Algorithms 2 to 4, "sweep" its Algorithm 1 (k = 2), and "random"
        its best of 16 random partitions. "auto" refines by annealing. "exact" visits every
        partition, up to 200 million of them.
    starts : int
        The number of k-means runs.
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
    """
    n = len(check_chain(chain))
    k = whole_number(f"k, for a chain of {n:,} states,", k, 2, min(n, MAX_BLOCKS))
    check_objective(objective)
    method = one_of("method", method, METHODS)
    starts = whole_number("starts", starts, 1, _MAX_STARTS)
    source = generator(rng)
    if method == "sweep" and k != 2:
        raise InputError(f"The sweep makes two blocks, not {k}. Use k=2, or the method 'spectral'.")
    if method == "exact":
        check_enumerable(n, k)
    require_memory(32 * n * k, f"A search for {k} blocks", "Use fewer blocks.")
    problem = PartitionProblem(k, objective, resolve_band(chain, k, mass))

    embedded = method in ("spectral", "sweep") or (method == "auto" and n <= _EMBEDDED_STATES)
    vectors = bottom_modes(chain, k, objective._power).vectors if embedded else None
    pool: list[Scored] = []
    with Workers(executor) as workers:
        if vectors is not None and method == "sweep":
            pool = threshold_sweep(chain, problem, vectors[:, 0])
        elif vectors is not None:
            pool = rounding_pool(chain, problem, vectors, starts, source, workers)
        if method == "auto":
            labels = refine(chain, problem, pool, source, workers).labels
        elif method == "exact":
            labels = optimum(chain, problem)
        else:
            labels = best_of(pool or random_pool(chain, problem, source, workers)).labels
    candidates = sorted(
        Candidate(value_of(chain, objective, k, trace), rounding_error(chain, rounded, vectors))
        for trace, rounded in pool
        if vectors is not None
    )
    return _result(chain, problem, labels, tuple(candidates), optimal=method == "exact")


def _result(
    chain: Chain,
    problem: PartitionProblem,
    found: Ints,
    candidates: tuple[Candidate, ...],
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
    trace = trace_of(chain, objective, labels)
    certify = functools.partial(_certificate, chain, labels, objective, limits, trace, optimal)
    certificate = certify() if candidates or len(chain) <= DENSE_STATES else None
    if certificate is None:
        bound = proven_value(chain, objective, k, analytic_bound(chain, k, objective, limits))
    else:
        bound = certificate.lower_bound
    value = value_of(chain, objective, k, trace)
    return Partition(
        labels,
        value,
        masses,
        limits,
        bound,
        candidates,
        _objective=objective,
        _certify=certificate or certify,
    )


def _certificate(
    chain: Chain, labels: Ints, objective: Objective, limits: Limits, trace: float, optimal: bool
) -> Certificate:
    k = int(labels.max()) + 1
    modes = bottom_modes(chain, k, objective._power)
    certificate = certificate_of(chain, labels, objective, limits, modes, trace)
    if not optimal:
        return certificate
    # The enumeration is itself a proof, to within the round-off of the matrix that it used.
    bound = proven_value(chain, objective, k, trace - 2 * k * filter_error(chain, objective))
    return dataclasses.replace(certificate, lower_bound=max(bound, certificate.lower_bound))
