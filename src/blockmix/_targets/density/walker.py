"""One chain's state, and the sweeps that move it with a compiled or a Python density."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import compiled
from blockmix._runtime.parallel import checkpoint
from blockmix._targets.density.blocks import Plan
from blockmix._targets.density.updates import LogDensity, State, UndefinedDensityError, sweeps

_STRETCH_SECONDS = 0.02
_MOST_UNIFORMS = 2**18
_DENSITY = numba.float64(numba.uint8[::1])


def evaluate(log_density: LogDensity, x: State) -> float:
    """The log density at x, from Python and checked."""
    value = _as_number(log_density, x)
    if not value < math.inf:
        raise InputError(
            f"log_density returned {value} at {np.array2string(x, threshold=64)}. It must return "
            "a finite number, or -inf for a state with no mass."
        )
    return value


def _as_number(log_density: LogDensity, x: State) -> float:
    value: Any = log_density(x.copy())
    if isinstance(value, float):
        return float(value)
    if np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf":
        return float(value)
    raise InputError(f"log_density must return one real number, not {value!r}.")


class Walker:
    """Moves a state by sweeps. Stretches vary with the clock, but the random numbers do not."""

    def __init__(self, log_density: LogDensity, plan: Plan, rng: np.random.Generator) -> None:
        self._log_density, self._plan, self._rng, self._stretch = log_density, plan, rng, 1
        self._sweeps: Callable[..., float]
        if is_jitted(log_density):
            loop = _compiled_sweeps(numba.typeof(plan))
            self._sweeps = functools.partial(loop, _adapted(log_density))
        else:
            self._sweeps = functools.partial(sweeps, functools.partial(_as_number, log_density))

    def run(self, x: State, steps: int) -> State:
        """Move x in place, and return the state after each sweep."""
        draws = np.empty((steps, len(x)), np.uint8)
        updates, done = len(x) + len(self._plan.widths), 0
        current = evaluate(self._log_density, x)
        while done < steps:
            checkpoint()
            rows, began = draws[done : done + self._stretch], time.perf_counter()
            try:
                uniforms = self._rng.random((len(rows), updates))
                current = self._sweeps(self._plan, x, current, uniforms, rows)
            except UndefinedDensityError:
                current = math.nan  # The check below names the state.
                break
            done += len(rows)
            if time.perf_counter() - began < _STRETCH_SECONDS:
                self._stretch = max(1, min(2 * self._stretch, _MOST_UNIFORMS // updates))
        if not math.isclose(current, evaluate(self._log_density, x), rel_tol=1e-5, abs_tol=1e-5):
            raise InputError(
                "log_density gave two different values for one state. It must be a fixed "
                "function of its argument, and must not change that argument."
            )
        return draws


@functools.lru_cache(maxsize=8)
def _adapted(log_density: LogDensity) -> Any:
    """The user's function under the one signature that the cached sweeps were compiled for."""

    def adapter(x: State) -> float:
        return log_density(x)

    # The notice about compiling blockmix's own loops does not apply to this one.
    adapter.__module__ = "log_density"
    return numba.njit(_DENSITY, nogil=True)(adapter)


@functools.cache
def _compiled_sweeps(plan: Any) -> Any:
    """The density is passed as a pointer, so one compilation serves every density."""
    dispatcher: Any = compiled(sweeps)
    density, state = numba.types.FunctionType(_DENSITY), numba.uint8[::1]
    uniforms, draws = numba.float64[:, ::1], numba.uint8[:, ::1]
    dispatcher.compile((density, plan, state, numba.float64, uniforms, draws))
    dispatcher.disable_compile()
    return dispatcher
