"""Results that show as a small table, in a terminal and in a notebook."""

import html
from abc import ABC, abstractmethod
from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def rounded_down(bound: float, digits: int = 6) -> str:
    """A lower bound that is still one when printed."""
    return _rounded(bound, digits, ROUND_FLOOR)


def rounded_up(bound: float, digits: int = 6) -> str:
    """An upper bound that is still one when printed."""
    return _rounded(bound, digits, ROUND_CEILING)


def _rounded(value: float, digits: int, direction: str) -> str:
    return f"{float(Context(digits, direction).create_decimal(repr(float(value)))):.{digits}g}"


class Tabular(ABC):
    """A result that describes itself as (name, text) rows."""

    @abstractmethod
    def _rows(self) -> list[tuple[str, str]]: ...

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join([type(self).__name__, *(f"  {a:<{width}}  {b}" for a, b in rows)])

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(text)}</td></tr>"
            for name, text in self._rows()
        )
        return f"<table><caption {left}>{type(self).__name__}</caption>{rows}</table>"
