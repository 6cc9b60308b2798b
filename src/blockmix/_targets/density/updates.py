"""The updates, written once: Numba compiles them, and Python runs them for a Python density.

Each takes the state `x`, which it changes in place, its log density `current` and one uniform
number, and returns the new log density.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats
from blockmix._targets.density.blocks import MEMBERS, Plan

State: TypeAlias = NDArray[np.uint8]
LogDensity: TypeAlias = Callable[[State], float]

_Function = TypeVar("_Function", bound=Callable[..., Any])


class UndefinedDensityError(Exception):
    """The log density was NaN or +inf at the state that `x` now holds."""


def _either_way(function: _Function) -> _Function:
    return cast(_Function, register_jitable(function))


def sweeps(
    log_density: LogDensity, plan: Plan, x: State, current: float, uniforms: Floats, draws: State
) -> float:
    """For each row of `draws`, update every coordinate and then every window."""
    d, weights = len(x), np.empty(MEMBERS)
    for step in range(len(draws)):
        for j in range(d):
            current = heat_bath(log_density, x, current, j, uniforms[step, j])
        for which in range(len(plan.widths)):
            uniform = uniforms[step, d + which]
            if plan.mates.shape[2]:
                current = gibbs(log_density, x, current, plan, which, uniform, weights)
            else:
                current = metropolis(log_density, x, current, plan, which, uniform)
        for j in range(d):
            draws[step, j] = x[j]
    return current


@_either_way
def heat_bath(log_density: LogDensity, x: State, current: float, j: int, uniform: float) -> float:
    """Redraw coordinate j. Metropolis flips would make a sweep periodic where pi is flat."""
    x[j] ^= 1
    flipped = _evaluate(log_density, x)
    odds = math.exp(-abs(flipped - current))
    if uniform * (1 + odds) < (1.0 if flipped > current else odds):
        return flipped
    x[j] ^= 1
    return current


@_either_way
def metropolis(
    log_density: LogDensity, x: State, current: float, plan: Plan, which: int, uniform: float
) -> float:
    """Propose a pattern by its smoothed pilot frequency, at one evaluation or none."""
    bounds, here, there = plan.bounds, _pattern(x, plan, which), 0
    for bit in range(plan.widths[which] - 1, -1, -1):
        if bounds[which, there + (1 << bit)] <= uniform:
            there += 1 << bit
    if there == here:
        return current
    _set_pattern(x, plan, which, there)
    proposed = _evaluate(log_density, x)
    # What is left of the uniform number is spread over the proposal's own probability.
    left, back = uniform - bounds[which, there], bounds[which, here + 1] - bounds[which, here]
    if left < back * math.exp(min(proposed - current, 700.0)):
        return proposed
    _set_pattern(x, plan, which, here)
    return current


@_either_way
def gibbs(
    log_density: LogDensity,
    x: State,
    current: float,
    plan: Plan,
    which: int,
    uniform: float,
    logs: Floats,
) -> float:
    """Draw from the current block, at one evaluation for each of its other members."""
    here, highest = _pattern(x, plan, which), current
    for mate in range(MEMBERS - 1):
        _set_pattern(x, plan, which, plan.mates[which, here, mate])
        logs[mate] = _evaluate(log_density, x)
        highest = max(highest, logs[mate])
    total = math.exp(current - highest)
    for mate in range(MEMBERS - 1):
        total += math.exp(logs[mate] - highest)
    left = uniform * total
    for mate in range(MEMBERS - 1):
        left -= math.exp(logs[mate] - highest)
        if left < 0:
            _set_pattern(x, plan, which, plan.mates[which, here, mate])
            return float(logs[mate])
    _set_pattern(x, plan, which, here)
    return current


@_either_way
def _evaluate(log_density: LogDensity, x: State) -> float:
    value = log_density(x)
    if not value < math.inf:
        raise UndefinedDensityError
    return value


@_either_way
def _pattern(x: State, plan: Plan, which: int) -> int:
    pattern = 0
    for a in range(plan.widths[which]):
        pattern |= int(x[plan.windows[which, a]]) << a
    return pattern


@_either_way
def _set_pattern(x: State, plan: Plan, which: int, pattern: int) -> None:
    for a in range(plan.widths[which]):
        x[plan.windows[which, a]] = pattern >> a & 1
