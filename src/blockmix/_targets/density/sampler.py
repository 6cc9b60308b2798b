"""`sample_binary` and `sample_discrete`: the checks of a black-box density and its arguments."""

import math
import pickle
from collections.abc import Iterable
from concurrent.futures import Executor, ProcessPoolExecutor

import numpy as np
from numba.extending import is_jitted
from numpy.typing import ArrayLike

from blockmix._engine.core.goal import MAX_CHAINS
from blockmix._engine.core.protocols import Positions
from blockmix._engine.moves.windows import WIDTH
from blockmix._runtime.arrays import Seed
from blockmix._runtime.checks import MAX_STEPS, generator, one_of, require_memory, whole_number
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.density.proposer import Options
from blockmix._targets.density.result import (
    BinarySample,
    DiscreteSample,
    binary_sample,
    discrete_sample,
)
from blockmix._targets.density.solve import Solution, solve
from blockmix._targets.density.target import (
    BitDensity,
    Density,
    LogDensity,
    Remembered,
    State,
    evaluate,
)

_MIN_STEPS = 8
_MAX_STATES = 2**15
_START_ATTEMPTS = 100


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
    """Sample a law on {0,1}^d, averaging within blocks that remove its slow modes.

    One step is a heat-bath sweep of all coordinates, then an update of each window (a few
    coordinates redrawn together) and of each flip orbit (any number flipped together). Short runs
    choose those, and add parallel tempering if they are not enough. All tuning is frozen before
    the kept draws. Where it costs less to list the states than to sample them, they are listed:
    the means are then exact, and the draws independent.

    Parameters
    ----------
    log_density : callable
        From a uint8 array of length d to the unnormalised log probability, which may be -inf.
        A `numba.njit` function is far faster. Beware that ``2 * x - 1`` wraps around in uint8.
    d : int
    steps : int
        Kept draws of each chain. If that proves a little too short, each chain runs again for four
        times as long, and keeps every fourth draw.
    chains : int
    start : array_like, optional
        A state with positive mass, or one for each chain; by default, where adaptation ended.
        If runs from different states disagree, the chains start from the most different ones.
    windows : sequence of sequences of int, optional
        Groups of 2 to 6 coordinates, in place of all the moves that adaptation would choose. Empty
        for plain heat-bath sweeps.
    update : {"metropolis", "gibbs"}
        Propose a window's pattern by its frequency so far, at one evaluation; or draw
        exactly within a block of four patterns, at three.
    rng : int or numpy.random.Generator, optional
    executor : concurrent.futures.Executor, optional
        Where chains run. By default a compiled density runs on threads, and a Python one in the
        calling thread. It never changes the result.

    Examples
    --------
    Among twenty, two coordinates that nearly always differ, which single flips seldom exchange:

    >>> sample = sample_binary(lambda x: 9.0 * (x[0] != x[1]), 20, steps=500, rng=0)
    >>> sample.windows, sample.mean[:3].round(1)
    (((0, 1),), array([0.5, 0.5, 0.5]))
    """
    d = whole_number("d", d, 1)
    require_memory(1e3 * d, f"{d:,} coordinates", "Use fewer.")
    gibbs = one_of("update", update, ("metropolis", "gibbs")) == "gibbs"
    chosen = None if windows is None else _checked_windows(windows, d)
    target = BitDensity(log_density, np.full(d, 2))
    return binary_sample(_solved(target, steps, chains, start, rng, executor, chosen, gibbs))


def sample_discrete(
    log_density: LogDensity,
    states: Iterable[int],
    *,
    steps: int = 2000,
    chains: int = 4,
    start: ArrayLike | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> DiscreteSample:
    """Sample a law on categorical variables, such as cluster labels or genotypes.

    It works as `sample_binary` does. The blocks on offer are windows, orbits that permute the
    states of a set of variables, and exchanges that keep the total of the states.

    Parameters
    ----------
    log_density : callable
        From an int64 array, whose entry j is one of ``range(states[j])``, to the unnormalised log
        probability, which may be -inf. A `numba.njit` function is far faster.
    states : sequence of int
        Each variable's number of states.
    steps, chains, start, rng, executor
        As for `sample_binary`.

    Examples
    --------
    >>> sample = sample_discrete(lambda x: np.log(1 + x[0]) + 9.0 * (x[0] == x[1]), [3, 3], rng=0)
    >>> sample.marginals[1].round(2)
    array([0.17, 0.33, 0.5 ])
    """
    try:
        sizes = [whole_number("A number of states", count, 1, _MAX_STATES) for count in states]
    except TypeError:
        sizes = []
    if not sizes:
        raise InputError("states must list each variable's number of states, such as [3] * 10.")
    target = Density(log_density, np.array(sizes))
    return discrete_sample(_solved(target, steps, chains, start, rng, executor), np.array(sizes))


def _solved(
    target: Density,
    steps: int,
    chains: int,
    start: ArrayLike | None,
    rng: Seed,
    executor: Executor | None,
    windows: list[tuple[int, ...]] | None = None,
    gibbs: bool = False,
) -> Solution:
    _check_callable(target.function, executor)
    steps = whole_number("steps", steps, _MIN_STEPS, MAX_STEPS)
    chains, source = whole_number("chains", chains, 1, MAX_CHAINS), generator(rng)
    d, noun = len(target.cardinalities), "coordinate" if target.dtype is np.uint8 else "variable"
    require_memory(
        2.0 * chains * steps * target.new_state().x.nbytes + 16e3 * target.cardinalities.sum(),
        f"{chains:,} x {steps:,} draws of {d:,} {noun}s",
        "Use fewer steps or chains.",
    )
    options = Options(
        steps, _starts(target, chains, start, source), start is not None, windows, gibbs
    )
    if not is_jitted(target.function):
        target = target._replace(function=Remembered(target.function))
    found = solve(target, options, source, executor)
    for doubt in found.doubts:
        warn(doubt.worded(range(d), noun))
    return found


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
    target: Density, chains: int, start: ArrayLike | None, rng: np.random.Generator
) -> Positions:
    """A state with positive mass for each chain."""
    if start is None:
        starts = np.stack([_random_start(target, rng) for _ in range(chains)])
    else:
        starts = _checked_start(target, chains, start)
    for chain, x in enumerate(starts):
        if (value := evaluate(target.function, x)) == -math.inf:
            raise InputError(
                f"log_density is -inf at the start of chain {chain}. Give a start that has mass."
            )
        # A Python function is handed copies, but compiled sweeps lend out the state itself.
        if is_jitted(target.function):
            target.function(lent := x.copy())
            if not np.array_equal(lent, x):
                raise InputError("log_density changes its argument. Let it work on a copy.")
    target.audit(State(x, np.full(2, value)))
    return starts


def _checked_start(target: Density, chains: int, start: ArrayLike) -> Positions:
    d, bits = len(target.cardinalities), isinstance(target, BitDensity)
    values = "zeros and ones" if bits else "whole numbers, from 0 to one less than states"
    try:
        given = np.asarray(start, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"start must be an array of {values} ({error}).") from error
    if given.shape not in ((d,), (chains, d)):
        raise InputError(f"start must have the shape {(d,)} or {(chains, d)}, not {given.shape}.")
    if not (given == np.clip(given.round(), 0, target.cardinalities - 1)).all():
        raise InputError(f"start must hold only {values}{'; code a spin of -1 as 0' * bits}.")
    return np.array(np.broadcast_to(given, (chains, d)), target.dtype, order="C")


def _random_start(target: Density, rng: np.random.Generator) -> Positions:
    for _ in range(_START_ATTEMPTS):
        x: Positions = rng.integers(target.cardinalities).astype(target.dtype)
        if evaluate(target.function, x) > -math.inf:
            return x
    raise InputError(
        f"log_density is -inf at each of {_START_ATTEMPTS} random states. Give a start that has "
        "mass."
    )
