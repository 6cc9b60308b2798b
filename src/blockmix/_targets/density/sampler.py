"""`sample_binary`: the engine's front for a black-box density."""

import functools
import math
import pickle
from collections.abc import Iterable
from concurrent.futures import Executor, ProcessPoolExecutor

import numpy as np
from numba.extending import is_jitted
from numpy.typing import ArrayLike

from blockmix._engine.adaptation.support import pinned, pinned_doubt
from blockmix._engine.core.driver import MAX_CHAINS, Outcome, Rule, sample
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.probes import probe
from blockmix._engine.diagnostics.verdict import DISAGREE, Doubt, disagreement
from blockmix._engine.moves.flips import Flips
from blockmix._engine.moves.windows import WIDTH, Windows
from blockmix._runtime.arrays import Floats, Seed
from blockmix._runtime.checks import MAX_STEPS, generator, one_of, require_memory, whole_number
from blockmix._runtime.errors import InputError, warn
from blockmix._runtime.jit import thread_safe
from blockmix._targets.density.pilot import RUNS, Options, heat_bath, plan
from blockmix._targets.density.result import BinarySample, rhat_of, sample_of
from blockmix._targets.density.target import Bits, Density, LogDensity, evaluate

_FEWEST_STEPS = 8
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
    coordinates redrawn together) and of each flip orbit (any number flipped together). A pilot run
    chooses those, and adds parallel tempering if they are not enough. All tuning is frozen before
    the kept draws, so a poor pilot costs speed, never correctness.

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
        A state with positive mass, or one for each chain; by default, states from the pilot.
        With tempering, the pilot's runs from these states are among those that start the chains.
    windows : sequence of sequences of int, optional
        Groups of 2 to 6 coordinates, in place of all the moves that the pilot would choose. Empty
        for plain heat-bath sweeps.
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
    require_memory(
        d * (2.0 * chains * steps + 1000.0 * RUNS),
        f"{chains:,} x {steps:,} draws of {d:,} coordinates",
        "Use fewer steps or chains.",
    )
    starts = _starts(log_density, d, chains, start, source)
    target = Density(log_density, np.full(d, 2))
    tuner = functools.partial(plan, Options(steps, starts, start is not None, chosen, gibbs))
    # Threads would only queue for the interpreter, and the function may not be safe on them.
    serial = executor is None and not thread_safe(log_density)
    outcome = sample(target, tuner, Rule(steps, draws=steps), source, executor, serial=serial)

    kernel, rhat = outcome.plan.kernel, rhat_of(outcome.record.draws)
    doubts = _doubts(Runner(target, source), outcome, rhat)
    for doubt in doubts:
        warn(doubt.worded(range(d), "coordinate"))
    sets = [tuple(one.variables.tolist()) for one in kernel.move(Flips).sets()]
    windows = kernel.move(Windows).groups() + [one for one in sets if len(one) <= WIDTH]
    return sample_of(outcome, rhat, list(dict.fromkeys(windows)), converged=not doubts)


def _doubts(runner: Runner, outcome: Outcome, rhat: Floats) -> tuple[Doubt, ...]:
    """The engine's doubts, with those that only a full record of the draws can raise."""
    draws, doubts = outcome.record.draws, outcome.doubts
    if found := disagreement(rhat, np.arange(len(rhat))):
        doubts = (*found, *(doubt for doubt in doubts if not doubt.template.startswith(DISAGREE)))
    if (draws == draws[:, :1]).all():
        stuck = Doubt(
            "No chain ever left its state. Unless that state holds nearly all the mass, the moves "
            "cannot reach the rest: give each chain its own start, and name windows."
        )
        return (stuck,)
    doubts = pinned_doubt(pinned(runner, draws)) + doubts
    return doubts or probe(runner, outcome, heat_bath(runner))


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
) -> Bits:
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


def _random_start(log_density: LogDensity, d: int, rng: np.random.Generator) -> Bits:
    for _ in range(_START_ATTEMPTS):
        x = rng.integers(2, size=d, dtype=np.uint8)
        if evaluate(log_density, x) > -math.inf:
            return x
    raise InputError(
        f"log_density is -inf at each of {_START_ATTEMPTS} random states. Give a start that has "
        "mass."
    )
