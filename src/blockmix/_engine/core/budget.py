"""The one owner of `seconds`.

Choices rest on counted *operations*, so a seeded run is the same on any machine. The clock can
only cut a run short.
"""

import math
import os
from typing import NamedTuple

from blockmix._runtime import clock
from blockmix._runtime.errors import InputError

# An operation is about a nanosecond of compiled code.
OPERATIONS_PER_SECOND = 1e9
# What Python and NumPy take for a call into the engine, and for each entry of its arrays.
_CALL_OPERATIONS, ENTRY_OPERATIONS = 3e5, 10.0
_GRACE = 1.03  # Work that was begun in time is abandoned at this multiple of the seconds.


class OutOfTimeError(InputError):
    """Work was abandoned, since `seconds` had passed."""

    def __init__(self, message: str = "The work cannot end in time. Raise seconds.") -> None:
        super().__init__(message)


class Deadline(NamedTuple):
    """When work is abandoned. Another `process` has another clock, so its tasks run to the end."""

    process: int
    time: float

    def check(self) -> None:
        if self.process == os.getpid() and clock.now() > self.time:
            raise OutOfTimeError


class Budget:
    """So many `seconds` from now, which are planned as `operations`. Some are `spent`."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds, self.began = seconds, clock.now()
        self.operations, self.spent = seconds * OPERATIONS_PER_SECOND, 0.0

    def charge(self, operations: float) -> None:
        """Count work that was done."""
        self.spent += operations

    def charge_overhead(self, entries: float) -> None:
        """Count a call on arrays of so many entries. A run without `seconds` counts only steps."""
        if math.isfinite(self.seconds):
            self.spent += _CALL_OPERATIONS + ENTRY_OPERATIONS * float(entries)

    def deadline(self) -> Deadline:
        return Deadline(os.getpid(), self.began + _GRACE * self.seconds)

    def elapsed(self) -> float:
        """The seconds since it began."""
        return clock.now() - self.began

    def seconds_left(self) -> float:
        """Use this only to end work in time, never to choose it."""
        return self.seconds - self.elapsed()

    def late(self) -> bool:
        """Whether the time is up."""
        return self.seconds_left() <= 0
