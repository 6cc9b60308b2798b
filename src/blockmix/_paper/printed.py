"""A number printed in the paper, beside ours, and whether they agree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from blockmix._listed.kernels.comparison import TV_STEP
from blockmix._paper.running import Record

AGREES, IN_RANGE, DIFFERS = "agrees", "in our range", "differs"
ROUND_OFF = 1e-12
OUTPUTS = {
    "two_block": "Algorithm 1 (two blocks)",
    "F": "Algorithm 2 (F)",
    "H": "Algorithm 3 (H)",
    "F_gamma": "Algorithm 4 (F_gamma)",
}


@dataclass(frozen=True)
class Row:
    """`ours` and `auto` hold a value for each seed. An exact number has no `cause` of variation.

    Agreement is to within `tolerance`, by default half of the last digit in `printed`.
    """

    quantity: str
    printed: str
    ours: Sequence[float]
    auto: Sequence[float] = ()
    cause: str | None = None
    tolerance: float | None = None
    setting: str = ""

    @property
    def verdict(self) -> str:
        low, high = min(self.ours), max(self.ours)
        if self.matches(low) and self.matches(high):
            return AGREES
        if self.cause is None:
            return DIFFERS
        if self.matches(min(max(float(self.printed), low), high)):
            return IN_RANGE
        return "ours is lower" if high < float(self.printed) else "ours is higher"

    @property
    def missed(self) -> bool:
        return self.verdict not in (AGREES, IN_RANGE)

    def matches(self, value: float) -> bool:
        half_digit = 0.5 * 10.0 ** int(Decimal(self.printed).as_tuple().exponent)
        return abs(value - float(self.printed)) <= (self.tolerance or half_digit)

    def span(self, values: Sequence[float]) -> str:
        """The range of `values`, to one digit more than the paper printed."""
        return span(values, max(len(Decimal(self.printed).as_tuple().digits), 2) + 1)


def span(values: Sequence[float], digits: int = 3) -> str:
    """The least and the greatest value, or one number where they look the same."""
    low, high = (f"{value:.{digits}g}" for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def at(setting: str, rows: Sequence[Row]) -> list[Row]:
    """Say which part of an experiment the rows belong to."""
    return [replace(row, setting=setting) for row in rows]


def output_row(
    quantity: str,
    printed: str,
    point: Record,
    name: str,
    read: Callable[[Record], float],
    cause: str | None = None,
    tolerance: float | None = None,
) -> Row:
    """The row for a figure of one algorithm's output."""
    ours, auto = ([read(trial[name]) for trial in point[method]] for method in ("spectral", "auto"))
    return Row(f"{quantity}, {OUTPUTS[name]}", printed, ours, auto, cause, tolerance)


def tv(record: Record) -> float:
    """The distance at the time at which the paper compares kernels."""
    return float(record["tv"][TV_STEP])


def lag(record: Record) -> float:
    """The lag profile at that same time."""
    return float(record["lag"][TV_STEP])
