"""Running several chains of one kernel: a pilot that is discarded, then the kept steps."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import require_memory
from blockmix._runtime.parallel import Workers, checkpoint, seeds
from blockmix._targets.regression.factor import Factor, Posterior, factor_of, rebuild
from blockmix._targets.regression.tally import Tally, Trace

_WARM_UP_SHARE = 0.1
_PILOT_SHARE = 0.25
_BATCHES = 32
_PILOT_BATCHES = 4
_LARGEST_START = 30
_FEWEST_STEPS_PER_RECORD = 15
_MOST_RECORDS = 4096
_PILOT_RECORDS = 1024
# A compiled stretch ends after this many steps, or sooner where that many could mean more
# arithmetic than this. It bounds both the wait for Ctrl-C and the build-up of round-off.
_STRETCH_STEPS = 2**16
_STRETCH_OPERATIONS = 2 * 10**8


class Kernel(Protocol):
    """A sampler whose only randomness is one uniform number for each step."""

    def advance(
        self, posterior: Posterior, factor: Factor, uniforms: Floats, tally: Tally, trace: Trace
    ) -> None: ...


class Run(NamedTuple):
    """One chain's tallies, with a row for each batch, its trace and its last model."""

    tally: Tally
    trace: Trace
    last: Ints


class _Length(NamedTuple):
    steps: int
    batches: int
    thin: int


Tuner: TypeAlias = Callable[[Posterior, list[Run]], Kernel]


def run_chains(
    posterior: Posterior,
    kernel: Kernel,
    tuner: Tuner | None,
    steps: int,
    chains: int,
    rng: np.random.Generator,
    executor: Executor | None,
) -> list[Run]:
    """Start from random models, run a pilot, let `tuner` replace the kernel, and run `steps`."""
    d, width = len(posterior.gram) - 1, posterior.gram.shape[1]
    require_memory(
        chains * (120.0 * _BATCHES * width + _MOST_RECORDS * (d / 2 + 64)),
        f"The records of {chains:,} chains",
        "Use fewer chains.",
    )
    sizes = rng.integers(min(d, _LARGEST_START) + 1, size=chains)
    starts = [rng.permutation(d)[:size] for size in sizes]
    pilot_steps = round(steps * (_PILOT_SHARE if tuner else _WARM_UP_SHARE))
    pilot = _Length(pilot_steps, _PILOT_BATCHES, _thinning(pilot_steps, _PILOT_RECORDS, 3))
    kept = _Length(steps, _BATCHES, _thinning(steps, _MOST_RECORDS, _FEWEST_STEPS_PER_RECORD))
    with Workers(executor) as workers:
        tasks = zip(starts, seeds(rng, chains), strict=True)
        runs = workers.map(_run_chain, tasks, posterior, kernel, pilot, title="Pilot run")
        if tuner is not None:
            kernel = tuner(posterior, runs)
        tasks = zip([run.last for run in runs], seeds(rng, chains), strict=True)
        return workers.map(_run_chain, tasks, posterior, kernel, kept, title="Sampling")


def _thinning(steps: int, most_records: int, least: int) -> int:
    """Odd, because a chain that flips at every step alternates between odd and even sizes."""
    return max(least, -(-steps // most_records)) | 1


def _run_chain(
    posterior: Posterior, kernel: Kernel, length: _Length, task: tuple[Ints, int]
) -> Run:
    start, seed = task
    rng, factor = np.random.default_rng(seed), factor_of(posterior, start)
    d, width = len(factor.order), len(factor.pivot)
    sums = np.zeros((4, length.batches, width))
    tally = Tally(np.zeros((length.batches, len(posterior.size_terms))), *sums)
    records = -(-length.steps // length.thin)
    trace = Trace(
        models=np.zeros((records, -(-d // 8)), np.uint8),
        log_weights=np.zeros(records),
        times=np.zeros(records),
        thin=length.thin,
        cursor=np.zeros(2, np.int64),
    )
    done = 0
    for batch, rows in enumerate(zip(*tally, strict=True), 1):
        while left := length.steps * batch // length.batches - done:
            checkpoint()
            members = factor.order[: factor.size[0]].copy()
            affordable = _STRETCH_OPERATIONS // (width * (len(members) + 32))
            count = min(left, _STRETCH_STEPS, max(affordable, len(members), 1))
            rebuild(posterior, factor, members)
            kernel.advance(posterior, factor, rng.random(count), Tally(*rows), trace)
            done += count
    return Run(tally, trace, factor.order[: factor.size[0]].copy())
