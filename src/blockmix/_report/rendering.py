"""Figures as bytes, drawn without pyplot and whatever the user's Matplotlib settings are."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from blockmix._report.markup import Markup, tag

_SETTINGS: dict[str, Any] = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "svg.fonttype": "none",  # Text stays text, so the browser supplies any script's letters.
    "svg.hashsalt": "blockmix",  # Otherwise ids are random, and no two pages are the same.
}


@contextmanager
def house_style() -> Iterator[None]:
    """Make and render figures inside this. The settings are restored afterwards."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def svg(figure: Figure) -> Markup:
    """An element to put inside a page. Matplotlib escapes the text in it."""
    buffer = io.StringIO()
    figure.savefig(
        buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    source = buffer.getvalue()
    return Markup(source[source.index("<svg") :])


def captioned(
    draw: Callable[[Axes], Axes], caption: str, inches: tuple[float, float] = (5.4, 3.4)
) -> Markup:
    """One plot, with a caption that also describes it to a screen reader."""
    figure = Figure(figsize=inches)
    draw(figure.add_subplot())
    picture = tag("div", svg(figure), role="img", aria_label=caption)
    return tag("figure", picture, tag("figcaption", caption))


def png(figure: Figure) -> bytes:
    """An image file, fine enough to print."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=200)
    return buffer.getvalue()
