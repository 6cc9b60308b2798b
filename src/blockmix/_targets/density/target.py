"""A black-box log density on {0,1}^d as a target of the engine."""

import functools
import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeAlias

import numba
import numpy as np
from numba.extending import is_jitted, typeof_impl
from numpy.typing import NDArray

from blockmix._engine.core.dispatch import compiled_form, either_way
from blockmix._engine.core.protocols import UndefinedWeightError
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import thread_safe

Bits: TypeAlias = NDArray[np.uint8]
LogDensity: TypeAlias = Callable[[Bits], float]

_SIGNATURE = numba.float64(numba.uint8[::1])
CURRENT, _LATEST = 0, 1
_ONE_AT_A_TIME = threading.Lock()


class State(NamedTuple):
    x: Bits
    log_weights: Floats  # That of x, and the latest one evaluated.


class Density(NamedTuple):
    """Every change costs one evaluation, since nothing else is known about `function`."""

    function: LogDensity
    cardinalities: Ints

    def new_state(self) -> State:
        return State(np.zeros(len(self.cardinalities), np.uint8), np.zeros(2))

    def cost(self, variables: Ints) -> float:
        # An evaluation reads every coordinate, and a change writes some.
        return 20.0 + len(self.cardinalities) + len(variables)

    def compiled(self) -> "Density | None":
        return self._replace(function=_adapted(self.function)) if is_jitted(self.function) else None

    def guard(self) -> AbstractContextManager[Any]:
        """Threads take turns at a function that Numba would abort the process for sharing."""
        if not is_jitted(self.function):
            return nullcontext()
        _adapted(self.function)  # Its parallel loops show only once it is compiled.
        return nullcontext() if thread_safe(self.function) else _ONE_AT_A_TIME

    def audit(self, state: State) -> None:
        value = evaluate(self.function, state.x)
        if not math.isclose(state.log_weights[CURRENT], value, rel_tol=1e-5, abs_tol=1e-5):
            raise InputError(
                "log_density gave two different values for one state. It must be a fixed "
                "function of its argument, and must not change that argument."
            )

    def load(self, state: State) -> None:
        state.log_weights[CURRENT] = _value(self.function, state.x)

    def log_weight(self, state: State) -> float:
        return float(state.log_weights[CURRENT])

    def change(self, state: State, variables: Ints, values: Ints) -> float:
        _flip(state.x, variables)
        state.log_weights[_LATEST] = _value(self.function, state.x)
        _flip(state.x, variables)
        return float(state.log_weights[_LATEST] - state.log_weights[CURRENT])

    def commit(self, state: State, variables: Ints, values: Ints, gain: float) -> None:
        _flip(state.x, variables)
        current, latest = state.log_weights[CURRENT], state.log_weights[_LATEST]
        if abs(gain) > 1e6:  # The sum would lose digits.
            state.log_weights[CURRENT] = _value(self.function, state.x)
        else:
            state.log_weights[CURRENT] = latest if latest - current == gain else current + gain


def evaluate(log_density: LogDensity, x: Bits) -> float:
    """The log density at x, from Python and checked."""
    value: Any = log_density(x.copy())
    if not isinstance(value, float) and (
        np.ndim(value) or np.asarray(value).dtype.kind not in "iuf"
    ):
        raise InputError(f"log_density must return one real number, not {value!r}.")
    if not value < math.inf:
        raise InputError(
            f"log_density returned {value} at {np.array2string(x, threshold=64)}. It must return "
            "a finite number, or -inf for a state with no mass."
        )
    return float(value)


def _value(log_density: LogDensity, x: Bits) -> float:
    return evaluate(log_density, x)


def _compiled_value(log_density: LogDensity, x: Bits) -> float:
    value = log_density(x)
    if not value < math.inf:
        raise UndefinedWeightError
    return value


compiled_form(_value, lambda log_density, x: _compiled_value)


@either_way
def _flip(x: Bits, variables: Ints) -> None:
    for j in variables:
        x[j] ^= 1


@functools.lru_cache(maxsize=8)
def _adapted(log_density: LogDensity) -> Any:
    """The user's function under the one signature that the cached loop was compiled for."""

    def adapter(x: Bits) -> float:
        return log_density(x)

    # The notice about compiling blockmix's own loops does not apply to this one.
    adapter.__module__ = "log_density"
    return numba.njit(_SIGNATURE, nogil=True)(adapter)


# The density is passed as a pointer, so one compilation serves every density.
_TYPE = numba.types.NamedTuple([numba.types.FunctionType(_SIGNATURE), numba.int64[::1]], Density)
typeof_impl.register(Density)(lambda value, context: _TYPE)
