"""Checks of scalar arguments, and of the memory that a result will need."""

import math
import numbers
from collections.abc import Collection

import numpy as np

from blockmix._runtime.arrays import Seed
from blockmix._runtime.errors import InputError
from blockmix._runtime.memory import memory_limit

MAX_STATES = 2**24
MAX_ENTRIES = 2**29
MAX_BLOCKS = 1024
MAX_STEPS = 10**11


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int in [low, high], or refuse it by name."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    allowed = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise InputError(f"{name} must be a whole number {allowed}, not {_shown(value)}.")


def real_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, ends: str = "[]"
) -> float:
    """Return `value` as a finite float in the interval whose brackets are `ends`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below and math.isfinite(number):
            return number
    bounded = math.isfinite(low) or math.isfinite(high)
    interval = f" in {ends[0]}{low:g}, {high:g}{ends[1]}" if bounded else ""
    raise InputError(f"{name} must be a finite number{interval}, not {_shown(value)}.")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def generator(rng: Seed) -> np.random.Generator:
    """Pass `rng` through `numpy.random.default_rng`, with our kind of refusal."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be None, a non-negative whole number or a NumPy Generator, not {rng!r}."
        ) from error


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse to start on `what` if its `size` in bytes cannot fit."""
    room = memory_limit()
    if size > room:
        raise InputError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and this process can use "
            f"{max(room, 0) / 1e9:,.1f} GB. {remedy}"
        )


def _shown(value: object) -> str:
    return repr(value.item() if isinstance(value, np.generic) else value)
