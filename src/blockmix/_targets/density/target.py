"""A black-box log density as a target of the engine."""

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
from blockmix._engine.core.protocols import Positions
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import thread_safe

Bits: TypeAlias = NDArray[np.uint8]
LogDensity: TypeAlias = Callable[[Any], float]

CURRENT, _LATEST = 0, 1
_ONE_AT_A_TIME = threading.Lock()
_MEMO_BYTES = 5e7


class State(NamedTuple):
    x: Positions
    log_weights: Floats  # That of x, and the latest one evaluated.


class Density(NamedTuple):
    """Every change costs one evaluation, since nothing else is known about `function`."""

    function: LogDensity
    cardinalities: Ints

    @property
    def dtype(self) -> type:
        """Of the array that `function` takes."""
        return np.int64

    def new_state(self) -> State:
        return State(np.zeros(len(self.cardinalities), self.dtype), np.zeros(2))

    def cost(self, variables: Ints) -> float:
        # An evaluation reads every coordinate, and a change writes some.
        return 20.0 + len(self.cardinalities) + len(variables)

    def compiled(self) -> "Density | None":
        return (
            self._replace(function=_adapted(self.function, self.dtype))
            if is_jitted(self.function)
            else None
        )

    def guard(self) -> AbstractContextManager[Any]:
        """Threads take turns at a function that Numba would abort the process for sharing."""
        if not is_jitted(self.function):
            return nullcontext()
        _adapted(self.function, self.dtype)  # Its parallel loops show only once it is compiled.
        return nullcontext() if thread_safe(self.function) else _ONE_AT_A_TIME

    def audit(self, state: State) -> None:
        value = evaluate(getattr(self.function, "original", self.function), state.x)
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
        _exchange(state.x, variables, values)
        state.log_weights[_LATEST] = _value(self.function, state.x)
        _exchange(state.x, variables, values)
        return float(state.log_weights[_LATEST] - state.log_weights[CURRENT])

    def commit(self, state: State, variables: Ints, values: Ints, gain: float) -> None:
        for at in range(len(variables)):
            state.x[variables[at]] = values[at]
        current, latest = state.log_weights[CURRENT], state.log_weights[_LATEST]
        if abs(gain) > 1e6:  # The sum would lose digits.
            state.log_weights[CURRENT] = _value(self.function, state.x)
        else:
            state.log_weights[CURRENT] = latest if latest - current == gain else current + gain


class BitDensity(Density):
    """A density on bits, which it takes as bytes."""

    @property
    def dtype(self) -> type:
        return np.uint8


class Remembered:
    """A density in plain Python, which is called only once for a state while there is room."""

    def __init__(self, original: LogDensity) -> None:
        self.original = original
        self._values: dict[bytes, float] = {}

    def __call__(self, x: Positions) -> float:
        value = self._values.get(key := x.tobytes())
        if value is None:
            if len(self._values) * (len(key) + 100) > _MEMO_BYTES:
                self._values.clear()
            value = self._values[key] = evaluate(self.original, x)
        return value

    def __reduce__(self) -> tuple[type, tuple[LogDensity]]:
        return Remembered, (self.original,)


def evaluate(log_density: LogDensity, x: Positions) -> float:
    """The log density at x, from Python and checked."""
    try:
        value: Any = log_density(x.copy())
    except Exception as error:
        error.add_note(f"log_density raised this at the state {np.array2string(x, threshold=64)}.")
        raise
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


def _value(log_density: LogDensity, x: Positions) -> float:
    return log_density(x) if isinstance(log_density, Remembered) else evaluate(log_density, x)


def _compiled_value(log_density: LogDensity, x: Positions) -> float:
    value = log_density(x)
    if not value < math.inf:
        raise ValueError("The log density is NaN or +inf.")  # The audit says where.
    return value


compiled_form(_value, lambda log_density, x: _compiled_value)


@either_way
def _exchange(x: Positions, variables: Ints, values: Ints) -> None:
    for at in range(len(variables)):
        x[variables[at]], values[at] = values[at], x[variables[at]]


@functools.lru_cache(maxsize=8)
def _adapted(log_density: LogDensity, dtype: type) -> Any:
    """The user's function under the one signature that the cached loop was compiled for."""

    def adapter(x: Positions) -> float:
        return log_density(x)

    # The notice about compiling blockmix's own loops does not apply to this one.
    adapter.__module__ = "log_density"
    return numba.njit(_signature(dtype), nogil=True)(adapter)


def _signature(dtype: type) -> Any:
    return numba.float64(numba.from_dtype(np.dtype(dtype))[::1])


def _numba_type(density: Density, context: Any) -> Any:
    """The function is passed as a pointer, so one compilation serves every density."""
    function = numba.types.FunctionType(_signature(density.dtype))
    return numba.types.NamedTuple([function, numba.int64[::1]], type(density))


typeof_impl.register(Density)(_numba_type)
