"""Results on standard output, as aligned text or as JSON."""

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from blockmix._listed.bounds.certificate import Certificate

FORMAT = 1


def print_json(fields: dict[str, Any]) -> None:
    """Print one JSON object. JSON has no infinity, so an infinite time is null."""
    click.echo(json.dumps(_plain({"format": FORMAT, **fields}), allow_nan=False))


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    """Print left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def certificate_fields(certificate: "Certificate") -> dict[str, Any]:
    """The paper's figures, under their names in the library."""
    names = ("relaxation", "eigengap", "width", "rounding_error", "sandwich", "estimated", "tied")
    return {name: getattr(certificate, name) for name in names}


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
