"""Plots of a variable selection."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from blockmix._runtime.checks import whole_number
from blockmix.plot._style import GREY, INK, LITERAL, PALETTE, axes_for, printable

if TYPE_CHECKING:
    from blockmix._targets.regression.result import Selection

_GROUP_COLOURS = [colour for colour in PALETTE if colour != GREY]


def inclusion(selection: "Selection", *, top: int = 20, ax: Axes | None = None) -> Axes:
    """Bars of the highest inclusion probabilities, with whiskers of two standard errors.

    Interchangeable predictors stand together in one colour, and a bracket beside them marks the
    probability that at least one is in the model. A group is never cut short.

    Parameters
    ----------
    selection : Selection
        The result of `blockmix.select_variables`.
    top : int
        How many predictors to show.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import blockmix as bm
    >>> from matplotlib.figure import Figure
    >>> fit = bm.select_variables([[0, 1], [1, 1], [2, 0], [3, 1]], [0.1, 0.9, 2.1, 3.0])
    >>> len(bm.plot.inclusion(fit, ax=Figure().add_subplot()).patches)
    2
    """
    top = whole_number("top", top, 1)
    own_figure, ax = ax is None, axes_for(ax)
    shown: list[int] = []
    colours: list[str] = []
    groups = 0
    for members, probability in _ranked(selection):
        if len(shown) >= top:
            break
        colour = GREY
        if len(members) > 1:
            colour, groups = _GROUP_COLOURS[groups % len(_GROUP_COLOURS)], groups + 1
            first, last = len(shown) - 0.4, len(shown) + len(members) - 0.6
            hook = probability - 0.012
            bracket = [hook, probability, probability, hook], [first, first, last, last]
            ax.plot(*bracket, color=colour, linewidth=1.5, clip_on=False)
        shown += members
        colours += [colour] * len(members)

    rows, pip, errors = np.arange(len(shown)), selection.pip[shown], 2 * selection.mcse[shown]
    ax.barh(rows, pip, 0.7, color=colours)
    if errors.any():
        ax.hlines(rows, pip - errors, pip + errors, color=INK, linewidth=1)
    labels = [printable(selection.names[j]) for j in shown]
    ax.set_yticks(rows, labels, fontsize="small", **LITERAL)
    ax.set(xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6))
    ax.set_xlabel(
        "Inclusion probability" + "\n(bracket: any of an interchangeable group)" * (groups > 0)
    )
    if len(shown) < len(selection.names):
        ax.set_ylabel(f"{len(shown)} of {len(selection.names):,} predictors")
    if own_figure and isinstance(ax.figure, Figure):
        ax.figure.set_figheight(max(2.4, 1.0 + 0.2 * len(shown)))
    return ax


def _ranked(selection: "Selection") -> list[tuple[list[int], float]]:
    """The groups and the single predictors, as positions, most probable first."""
    alone = {name: j for j, name in enumerate(selection.names)}
    entries = [
        (sorted(map(alone.pop, names), key=lambda j: -selection.pip[j]), probability)
        for names, probability in selection.groups
    ]
    entries += [([j], float(selection.pip[j])) for j in alone.values()]
    return sorted(entries, key=lambda entry: -entry[1])
