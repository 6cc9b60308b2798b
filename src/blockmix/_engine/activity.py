"""What each kind of move did."""

from typing import NamedTuple


class MoveReport(NamedTuple):
    """A kind of move, its share of all operations, and how often it changed the state."""

    kind: str
    share: float
    changed: float
