"""The one owner of `seconds`.

Choices rest on counted *operations*, so a seeded run is the same on any machine. The clock can
only cut a run short.
"""

import math

from blockmix._runtime import clock

# An operation is about a nanosecond of compiled code.
OPERATIONS_PER_SECOND = 1e9


class Budget:
    """So many `seconds` from now, which are planned as `operations`. Some are `spent`."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds, self.began = seconds, clock.now()
        self.operations, self.spent = seconds * OPERATIONS_PER_SECOND, 0.0

    def charge(self, operations: float) -> None:
        """Count work that was done."""
        self.spent += operations

    def elapsed(self) -> float:
        """The seconds since it began."""
        return clock.now() - self.began

    def seconds_left(self) -> float:
        """Use this only to end work in time, never to choose it."""
        return self.seconds - self.elapsed()

    def late(self) -> bool:
        """Whether the time is up."""
        return self.seconds_left() <= 0
