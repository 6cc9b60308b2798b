"""Colours, axes and literal text. Nothing here changes Matplotlib's settings."""

from typing import Any

from matplotlib.axes import Axes

from blockmix._runtime.errors import InputError

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
RED, SKY, YELLOW = "#D55E00", "#56B4E9", "#F0E442"
INK, GREY, PALE = "#222222", "#8A8A8A", "#E8E8E8"
PALETTE = (BLUE, ORANGE, GREEN, PINK, RED, SKY, YELLOW, GREY)

# A user's name is never mathematics or TeX, whatever it contains.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_for(ax: Axes | None) -> Axes:
    """The axes to draw on. Only when none is given does pyplot make a figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(5.6, 3.6), layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes or None, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def printable(name: object, width: int = 28) -> str:
    """`name` on one line of at most `width` characters, with control characters spelt out."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name)[: width + 1])
    return text if len(text) <= width else text[: width - 1] + "…"


def literal_legend(ax: Axes) -> None:
    """A legend of every named curve on `ax`, with the names exactly as given."""
    # Matplotlib's own choice would drop a name that starts with an underscore.
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    legend = ax.legend(lines, [""] * len(lines), frameon=False, fontsize="small")
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), **LITERAL)
