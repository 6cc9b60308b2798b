"""The end of work that has no partial result, such as simplifying a model or eliminating it."""

import mmap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockmix._engine.core.budget import OPERATIONS_PER_SECOND, Budget, OutOfTimeError
from blockmix._runtime import clock
from blockmix._runtime.arrays import Floats
from blockmix._runtime.parallel import checkpoint

# Such work may run this far past `seconds`, so that a small model is always answered.
_GRACE_SECONDS = 0.6
# Between two looks at the clock, which are also chances for Ctrl-C.
STRETCH_OPERATIONS = 3e7
_CLAIMED_ENTRIES = 2**21


def overdue(budget: Budget, seconds_needed: float = 0.0) -> bool:
    """Whether work that needs so much longer must be given up."""
    checkpoint()
    return seconds_needed > budget.seconds_left() + _GRACE_SECONDS


def scratch_array(size: int, budget: Budget) -> Floats:
    """Claiming its memory can take seconds, so that is done in pieces, by the clock."""
    array, began = np.empty(size), clock.now()
    for first in range(_CLAIMED_ENTRIES, size, _CLAIMED_ENTRIES):
        if overdue(budget, (clock.now() - began) * (size - first) / first):
            raise OutOfTimeError
        array[first : first + _CLAIMED_ENTRIES : mmap.PAGESIZE // array.itemsize] = 0
    return array


def stretches(
    costs: NDArray[np.number[Any]], firsts: Sequence[int] = ()
) -> list[tuple[int, int, float]]:
    """Cut a list of steps with these `costs` into (first, end, cost).

    A dear step stands alone, and each of the `firsts` begins a stretch.
    """
    totals = np.append(0.0, np.cumsum(costs))
    if totals[-1] <= STRETCH_OPERATIONS and not firsts:
        return [(0, len(costs), float(totals[-1]))]
    crossings = np.flatnonzero(np.diff(totals // STRETCH_OPERATIONS))
    cuts = np.unique(np.concatenate([[0, len(costs), *firsts], crossings, crossings + 1]))
    return list(zip(cuts[:-1].tolist(), cuts[1:].tolist(), np.diff(totals[cuts]), strict=True))


def in_time(
    parts: list[tuple[int, int, float]], budget: Budget, then: float = 0.0
) -> Iterator[tuple[int, int, float]]:
    """Yield the `stretches`, or raise `OutOfTimeError`; `then` is the cost of what must follow.

    Work is given up early if even twice its pace so far would be too slow, so that the time left
    can be put to another use.
    """
    left, done, began = then + sum(cost for _, _, cost in parts), 0.0, 0.0
    for part in parts:
        known = began and done > STRETCH_OPERATIONS
        pace = (clock.now() - began) / done if known else 1 / OPERATIONS_PER_SECOND
        if overdue(budget, pace * max(part[2], left / 2)):  # A step cannot be cut short.
            raise OutOfTimeError
        yield part
        left -= part[2]
        # The first stretch also loads the compiled code, so it says nothing of the pace.
        began, done = (began, done + part[2]) if began else (clock.now(), 0.0)
