"""`sample_binary`: a pilot run, a frozen plan, and then the kept chains."""

import math
import pickle
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

import numpy as np
from numba.extending import is_jitted
from numpy.typing import ArrayLike

from blockmix._runtime.arrays import Seed
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.checks import MAX_STEPS, generator, one_of, require_memory, whole_number
from blockmix._runtime.errors import InputError, warn
from blockmix._runtime.parallel import Workers, seeds
from blockmix._targets.density.blocks import Plan, plan_from
from blockmix._targets.density.diagnostics import MAX_CHAINS, warn_of_disagreement
from blockmix._targets.density.result import BinarySample, sample_of
from blockmix._targets.density.updates import LogDensity, State
from blockmix._targets.density.walker import Walker, evaluate
from blockmix._targets.density.windows import WIDTH, find_windows

_FEWEST_STEPS = 8
_START_ATTEMPTS = 100
# Many short runs from scattered states show the pilot modes that no single run could leave.
_RESTARTS = 64
_RESTART_SWEEPS = (9, 300)
_PILOT_SHARE = 0.1
_WARM_UP_SHARE = 0.1
_CORRELATION = 0.4


def sample_binary(
    log_density: LogDensity,
    d: int,
    *,
    steps: int = 2000,
    chains: int = 4,
    start: ArrayLike | None = None,
    windows: Iterable[Iterable[int]] | None = None,
    update: str = "metropolis",
    rng: Seed = None,
    executor: Executor | None = None,
) -> BinarySample:
    """Sample a law on {0,1}^d, averaging over windows of strongly dependent coordinates.

    One step is a heat-bath sweep of all coordinates, then an update of each window. A pilot run
    does all the tuning before the kept draws; a poor one costs speed, never correctness.

    Parameters
    ----------
    log_density : callable
        From a uint8 array of length d to the unnormalised log probability, which may be -inf.
        A `numba.njit` function is far faster. Beware that ``2 * x - 1`` wraps around in uint8.
    d : int
    steps : int
        Kept draws of each chain. A tenth as many are discarded first.
    chains : int
    start : array_like, optional
        A state with positive mass, or one for each chain; by default, random states.
    windows : sequence of sequences of int, optional
        Groups of 2 to 6 coordinates, in place of the pilot's. Empty for plain heat-bath sweeps.
    update : {"metropolis", "gibbs"}
        Propose a window's pattern from the pilot's frequencies, at one evaluation; or draw
        exactly within a block of four patterns, at three.
    rng : int or numpy.random.Generator, optional
    executor : concurrent.futures.Executor, optional
        Where chains run. By default a compiled density runs on threads, and a Python one in the
        calling thread. It never changes the result.

    Examples
    --------
    Two coordinates that nearly always differ, which single flips seldom exchange:

    >>> sample = sample_binary(lambda x: 9.0 * (x[0] != x[1]), 3, rng=0)
    >>> sample.windows, sample.mean.round(1)
    (((0, 1),), array([0.5, 0.5, 0.5]))
    """
    _check_callable(log_density, executor)
    d = whole_number("d", d, 1)
    steps = whole_number("steps", steps, _FEWEST_STEPS, MAX_STEPS)
    chains = whole_number("chains", chains, 1, MAX_CHAINS)
    gibbs = one_of("update", update, ("metropolis", "gibbs")) == "gibbs"
    chosen = None if windows is None else _checked_windows(windows, d)
    source = generator(rng)
    sweeps = int(np.clip(_PILOT_SHARE * chains * steps / _RESTARTS, *_RESTART_SWEEPS))
    require_memory(
        2.0 * d * (chains * steps + _RESTARTS * sweeps),
        f"{chains:,} x {steps:,} draws of {d:,} coordinates",
        "Use fewer steps or chains.",
    )
    starts = _starts(log_density, d, chains, start, source)

    with Workers(executor) as workers:

        def run(task: Callable[..., State], count: int, plan: Plan, length: int, title: str) -> Any:
            items = [(starts[i % chains], seed) for i, seed in enumerate(seeds(source, count))]
            if executor is None and not is_jitted(log_density):
                # Threads would only queue for the interpreter, and the function may not be safe.
                return [task(log_density, plan, length, item) for item in items]
            return workers.map(task, items, log_density, plan, length, title=title)

        plan = plan_from([], starts, gibbs, source)
        if chosen != []:
            pilot = np.concatenate(run(_explore, _RESTARTS, plan, sweeps, "Pilot run"))
            if chosen is None:
                with one_blas_thread():
                    chosen = find_windows(pilot, np.ones(len(pilot)), _CORRELATION)
            plan = plan_from(chosen, pilot, gibbs, source)
        draws = np.stack(run(_keep, chains, plan, steps, "Sampling"))

    sample = sample_of(draws, chosen or [])
    if not sample.mcse.any():
        warn(
            "No chain ever left its state. Unless that state holds nearly all the mass, single "
            "flips cannot reach the rest: give each chain its own start, and name windows."
        )
    warn_of_disagreement(sample.rhat, range(d), "coordinate")
    return sample


def _explore(log_density: LogDensity, plan: Plan, sweeps: int, task: tuple[State, int]) -> State:
    """One short run of the pilot, from a random state if that has mass."""
    start, seed = task
    rng = np.random.default_rng(seed)
    x = rng.integers(2, size=len(start), dtype=np.uint8)
    if evaluate(log_density, x) == -math.inf:
        x = start.copy()
    return Walker(log_density, plan, rng).run(x, sweeps)[sweeps // 3 :]


def _keep(log_density: LogDensity, plan: Plan, steps: int, task: tuple[State, int]) -> State:
    start, seed = task
    walker, x = Walker(log_density, plan, np.random.default_rng(seed)), start.copy()
    walker.run(x, round(_WARM_UP_SHARE * steps))
    return walker.run(x, steps)


def _check_callable(log_density: LogDensity, executor: Executor | None) -> None:
    if not callable(log_density):
        raise InputError(f"log_density must be a function, not {type(log_density).__name__}.")
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(log_density)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"log_density cannot be sent to another process ({error}). Define it at the top "
                "level of a module, or leave out the executor."
            ) from error


def _checked_windows(windows: Iterable[Iterable[int]], d: int) -> list[tuple[int, ...]]:
    try:
        checked = [
            tuple(whole_number("A window's coordinate", j, 0, d - 1) for j in window)
            for window in windows
        ]
    except TypeError as error:
        raise InputError("windows must be a sequence of groups, such as [(0, 1, 2)].") from error
    for window in checked:
        if not 2 <= len(set(window)) == len(window) <= WIDTH:
            raise InputError(f"A window needs 2 to {WIDTH} different coordinates, not {window}.")
    return checked


def _starts(
    log_density: LogDensity, d: int, chains: int, start: ArrayLike | None, rng: np.random.Generator
) -> State:
    """A state with positive mass for each chain."""
    if start is None:
        starts = np.stack([_random_start(log_density, d, rng) for _ in range(chains)])
    else:
        try:
            given = np.asarray(start, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"start must be an array of zeros and ones ({error}).") from error
        if given.shape not in ((d,), (chains, d)):
            raise InputError(
                f"start must have the shape {(d,)} or {(chains, d)}, not {given.shape}."
            )
        if not np.isin(given, (0, 1)).all():
            raise InputError("start must hold only zeros and ones; code a spin of -1 as 0.")
        starts = np.array(np.broadcast_to(given, (chains, d)), np.uint8, order="C")
    for chain, x in enumerate(starts):
        if evaluate(log_density, x) == -math.inf:
            raise InputError(
                f"log_density is -inf at the start of chain {chain}. Give a start that has mass."
            )
        # A Python function is handed copies, but compiled sweeps lend out the state itself.
        if is_jitted(log_density):
            log_density(lent := x.copy())
            if not np.array_equal(lent, x):
                raise InputError("log_density changes its argument. Let it work on a copy.")
    return starts


def _random_start(log_density: LogDensity, d: int, rng: np.random.Generator) -> State:
    for _ in range(_START_ATTEMPTS):
        x = rng.integers(2, size=d, dtype=np.uint8)
        if evaluate(log_density, x) > -math.inf:
            return x
    raise InputError(
        f"log_density is -inf at each of {_START_ATTEMPTS} random states. Give a start that has "
        "mass."
    )
