"""Plots of a variable selection."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from blockmix._runtime.arrays import Floats
from blockmix._runtime.checks import whole_number
from blockmix._targets.regression.posterior.named import SCALES, SelectionLike, set_members
from blockmix.plot._style import BLUE, GREY, INK, LITERAL, PALETTE, axes_for, printable

_GROUP_COLOURS = [colour for colour in PALETTE if colour != GREY]
_NAMED_COLUMNS = 40
_LABELLED_SETS = 12
_MOST_POINTS = 1500


def inclusion(selection: SelectionLike, *, top: int = 20, ax: Axes | None = None) -> Axes:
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


def set_colour(number: int) -> str:
    """The colour of the credible set at this position."""
    return _GROUP_COLOURS[number % len(_GROUP_COLOURS)]


def draw_along_columns(ax: Axes, selection: SelectionLike) -> Axes:
    """Each inclusion probability against its column's number, with the credible sets ringed."""
    pip, count = selection.pip, len(selection.pip)
    shown = np.arange(count)
    if count > _MOST_POINTS:
        # The most probable predictors, and the highest of each narrow strip, hide all the rest.
        strips = [part[pip[part].argmax()] for part in np.array_split(shown, _MOST_POINTS // 2)]
        shown = np.union1d(strips, np.argsort(-pip)[: _MOST_POINTS // 2])
    named = count <= _NAMED_COLUMNS
    ax.plot(shown + 1, pip[shown], ".", color=INK, markersize=7 if named else 3.5, clip_on=False)
    if named:
        ax.vlines(shown + 1, 0, pip, color=GREY, linewidth=0.8, zorder=1)
        labels = [printable(name, 16) for name in selection.names]
        slant: dict[str, Any] = (
            {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if count > 8 else {}
        )
        ax.set_xticks(shown + 1, labels, fontsize="small", **slant, **LITERAL)
    else:
        ax.set_xlabel("Predictor, in the order of the columns")
        ax.xaxis.set_major_formatter("{x:,.0f}")
    for number, members in enumerate(set_members(selection)):
        ring: dict[str, Any] = {
            "mfc": "none",
            "mec": set_colour(number),
            "mew": 1.6,
            "markersize": 9,
        }
        ax.plot(np.add(members, 1), pip[members], "o", clip_on=False, **ring)
        if number < _LABELLED_SETS:
            top = members[0] + 1, pip[members[0]]
            ax.annotate(str(number + 1), top, (0, 8), textcoords="offset points", ha="center")
    margin = max(0.6, count / 100)
    ax.set(xlim=(1 - margin, count + margin), ylim=(0, 1.1), ylabel="Inclusion probability")
    return ax


def draw_coefficients(
    ax: Axes, selection: SelectionLike, shown: list[int], spreads: Floats
) -> Axes:
    """The coefficients `shown` with 95% intervals, each times its column's standard deviation."""
    rows = np.arange(len(shown))
    mean, low, high = (
        (a * spreads)[shown] for a in (selection.coefficients, *selection.interval())
    )
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, low, high, color=BLUE, linewidth=2)
    ax.plot(mean, rows, "o", color=INK, markersize=4)
    labels = [printable(selection.coefficient_names[j]) for j in shown]
    ax.set_yticks(rows, labels, fontsize="small", **LITERAL)
    ax.set(ylim=(len(shown) - 0.4, -0.6), xlabel=f"Change in {SCALES[selection.family]}")
    return ax


def draw_sizes(ax: Axes, selection: SelectionLike) -> Axes:
    """The posterior probability of each model size that has any to see."""
    probabilities = selection.size_probabilities
    visible = np.flatnonzero(probabilities >= probabilities.max() / 500)
    sizes = np.arange(max(visible[0] - 1, 0), min(visible[-1] + 2, len(probabilities)))
    ax.bar(sizes, probabilities[sizes], 0.8, color=BLUE)
    ax.locator_params("x", integer=True)
    ax.set(xlabel="Predictors in the model", ylabel="Probability")
    return ax


def _ranked(selection: SelectionLike) -> list[tuple[list[int], float]]:
    """The groups and the single predictors, as positions, most probable first."""
    alone = {name: j for j, name in enumerate(selection.names)}
    entries = [
        (sorted(map(alone.pop, names), key=lambda j: -selection.pip[j]), probability)
        for names, probability in selection.groups
    ]
    entries += [([j], float(selection.pip[j])) for j in alone.values()]
    return sorted(entries, key=lambda entry: -entry[1])
