"""Decay curves: the lag profile and the distance from stationarity."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from blockmix._listed.algebra.operator import check_chain
from blockmix._listed.chain.chain import Chain
from blockmix._listed.kernels import total_variation
from blockmix._listed.kernels.averaged import Averaged, ListedKernel
from blockmix._listed.kernels.total_variation import TotalVariation
from blockmix._listed.partition import scoring
from blockmix._runtime.checks import whole_number
from blockmix._runtime.errors import InputError
from blockmix.plot._estimates import unaveraged_profile
from blockmix.plot._style import INK, PALETTE, axes_for, literal_legend, printable

_MARKED_POINTS = 12
_MARKERS = "os^Dv"
_NAME_WIDTH = 40


def lag_profile(
    chain: Chain,
    labels: ArrayLike | Mapping[str, ArrayLike],
    steps: int = 20,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot F(P^t) for t = 1 to `steps`: what is still known about the starting block.

    The curve "P, no averaging" is the same figure with every state in a block of its own. Above
    1,200 states it is an estimate, and its legend says so.

    Parameters
    ----------
    chain : Chain
    labels : array_like, or a mapping from names to such arrays
    steps : int
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import blockmix as bm
    >>> from matplotlib.figure import Figure
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> ax = bm.plot.lag_profile(chain, {"mine": [0, 1, 1]}, 2, ax=Figure().add_subplot())
    >>> [(line.get_label(), line.get_ydata().round(4).tolist()) for line in ax.lines]
    [('P, no averaging', [0.25, 0.0625]), ('mine', [0.1667, 0.0417])]
    """
    check_chain(chain)
    lags = range(1, whole_number("steps", steps, 1, scoring.MAX_LAG) + 1)
    named = _named("labels", labels, "these blocks")
    profiles = [(name, scoring.lag_profile(chain, blocks, lags)) for name, blocks in named]
    whole, exact = unaveraged_profile(chain, len(lags))
    ax = axes_for(ax)
    if not ax.lines:
        draw_decay(ax, whole, "P, no averaging" + ("" if exact else " (estimate)"), 1, color=INK)
    for name, profile in profiles:
        draw_decay(ax, profile, name, 1)
    label_lags(ax)
    literal_legend(ax)
    return ax


def worst_case_tv(
    kernels: ListedKernel | Mapping[str, ListedKernel], steps: int = 10, *, ax: Axes | None = None
) -> Axes:
    """Plot the worst-case total-variation distance from pi, for t = 0 to `steps`.

    A curve that is only a lower bound is dashed, and its legend says so.

    Parameters
    ----------
    kernels : a Chain or the result of `blockmix.averaged`, or a mapping from names to them
    steps : int
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import blockmix as bm
    >>> coin = bm.Chain([[0.75, 0.25], [0.25, 0.75]])
    >>> from matplotlib.figure import Figure
    >>> bm.plot.worst_case_tv(coin, 3, ax=Figure().add_subplot()).lines[0].get_ydata()
    array([0.5   , 0.25  , 0.125 , 0.0625])
    """
    steps = whole_number("steps", steps, 1, scoring.MAX_LAG)
    default = kernels.form if isinstance(kernels, Averaged) else "P"
    curves = [
        (name, kernel, total_variation.worst_case_tv(kernel, steps))
        for name, kernel in _named("kernels", kernels, default)
    ]
    return draw_distances(axes_for(ax), curves)


def draw_distances(ax: Axes, curves: list[tuple[str, ListedKernel, TotalVariation]]) -> Axes:
    """Draw distances that are already measured. The first plain chain is black."""
    for name, kernel, distance in curves:
        style: dict[str, Any] = {} if distance.exact else {"linestyle": "--"}
        if isinstance(kernel, Chain) and not any(_is_black(line) for line in ax.lines):
            style["color"] = INK
        draw_decay(ax, distance.values, name + ("" if distance.exact else " (at least)"), **style)
    label_distances(ax)
    literal_legend(ax)
    return ax


def draw_decay(ax: Axes, values: ArrayLike, name: str, first: int = 0, **style: Any) -> None:
    """Add one curve, starting at time `first`, to a logarithmic axis."""
    heights = np.asarray(values, dtype=np.float64)
    used = sum(not _is_black(line) for line in ax.lines)
    defaults: dict[str, Any] = {
        "color": PALETTE[used % len(PALETTE)],
        "marker": _MARKERS[len(ax.lines) % len(_MARKERS)],
        "markersize": 3.5,
        "markevery": -(-len(heights) // _MARKED_POINTS),
        "linewidth": 1.5,
    }
    ax.plot(first + np.arange(len(heights)), heights, label=name, **(defaults | style))
    # A chain that mixes in one step leaves nothing for a logarithm to show.
    if heights.max() > 0:
        ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    ax.grid(axis="y", alpha=0.25, linewidth=0.6)


def label_lags(ax: Axes) -> None:
    ax.set(xlabel="lag $t$", ylabel="$F(P^t)$")


def label_distances(ax: Axes) -> None:
    ax.set(xlabel="iterations $t$", ylabel=r"worst-case TV from $\pi$")


def _is_black(line: Any) -> bool:
    return str(line.get_color()) == INK


def _named(argument: str, given: Any, default: str) -> list[tuple[str, Any]]:
    if not isinstance(given, Mapping):
        return [(default, given)]
    if not given:
        raise InputError(f"{argument} is empty, so there is nothing to plot. Give at least one.")
    return [(printable(name, _NAME_WIDTH), value) for name, value in given.items()]
