"""A partition itself: the mass of its blocks, and its blocks on the chain's graph."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy import sparse

from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import Mass, heaviest_states, resolve_limits
from blockmix._listed.partition.labels import block_masses, check_labels
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError
from blockmix.plot._style import BLUE, GREY, INK, LITERAL, PALE, PALETTE, axes_for, printable

_NAMED_BLOCKS = 12
_MAX_BARS = 1024
_NAMED_STATES = 50
_VECTOR_STATES = 5000


def masses(chain: Chain, labels: ArrayLike, *, mass: Mass = None, ax: Axes | None = None) -> Axes:
    """Plot the stationary mass of each block. Up to 12 blocks, each one's heaviest state is named.

    Parameters
    ----------
    chain : Chain
    labels : array_like
    mass : None, "balanced" or (low, high)
        A band to shade, such as the `.band` of a partition.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import blockmix as bm
    >>> from matplotlib.figure import Figure
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]], states=["a", "b", "c"])
    >>> ax = bm.plot.masses(chain, [0, 1, 1], ax=Figure().add_subplot())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['0 (a)', '1 (b)']
    """
    checked = check_labels(chain, labels)
    totals = block_masses(chain.pi, checked)
    limits = resolve_limits(chain, len(totals), mass)
    ax = axes_for(ax)
    blocks = np.arange(len(totals))
    if limits:
        ax.axvspan(*limits, color=PALE, linewidth=0, label="allowed band", zorder=0)
    if len(totals) <= _NAMED_BLOCKS:
        order = heaviest_states(chain)
        leaders = order[np.unique(checked[order], return_index=True)[1]]
        ax.barh(blocks, totals, 0.65, color=BLUE, label="block")
        ax.barh(blocks, chain.pi[leaders], 0.65, color=INK, label="its heaviest state")
        names = [f"{i} ({printable(chain.states[x], 18)})" for i, x in enumerate(leaders)]
        ax.set_yticks(blocks, names, **LITERAL)
        ax.set_ylabel("block (heaviest state)")
    else:
        # Bars thinner than a pixel are merged, and show the heaviest among them.
        firsts = blocks[:: -(-len(totals) // _MAX_BARS)]
        edges, bars = np.append(firsts, len(totals)) - 0.5, np.maximum.reduceat(totals, firsts)
        ax.stairs(bars, edges, orientation="horizontal", fill=True, color=BLUE, label="block")
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.set_ylabel("block")
    ax.set(xlabel="stationary mass", ylim=(len(totals) - 0.4, -0.6))
    ax.set_xlim(0, 1.05 * max(totals.max(), limits[1] if limits else 0))
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        handlelength=1,
        columnspacing=1,
    )
    return ax


def graph(chain: Chain, labels: ArrayLike, positions: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw the chain's moves, with each state coloured by its block. Up to 50 states are named.

    Parameters
    ----------
    chain : Chain
    labels : array_like
    positions : array_like
        An (x, y) pair for each state, in the order of `chain.states`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import blockmix as bm
    >>> from matplotlib.figure import Figure
    >>> chain = bm.Chain.from_graph([[1, 1, 0], [1, 0, 1], [0, 1, 1]])
    >>> ax = bm.plot.graph(chain, [0, 1, 0], [(0, 0), (1, 1), (2, 0)], ax=Figure().add_subplot())
    >>> [text.get_text() for text in ax.texts]
    ['0', '1', '2']
    """
    checked = check_labels(chain, labels)
    points = _check_positions(len(chain), positions)
    ax = axes_for(ax)
    draw_graph(ax, chain, checked, points, float(np.clip(4000 / len(chain), 1, 120)))
    if len(chain) <= _NAMED_STATES:
        style: dict[str, Any] = {"textcoords": "offset points", "fontsize": "x-small", **LITERAL}
        for name, (x, y) in zip(chain.states, points, strict=True):
            ax.annotate(printable(name, 18), (x, y), (0, 7), ha="center", **style)
    return ax


def draw_graph(ax: Axes, chain: Chain, labels: Ints, points: Floats, size: float) -> None:
    """Draw edges and coloured states of area `size`, in square points."""
    edges = sparse.triu(chain.P, 1, format="coo")
    segments: Any = np.stack([points[edges.row], points[edges.col]], axis=1)
    raster = len(chain) > _VECTOR_STATES
    width = min(1.0, size / 10)
    ax.add_collection(LineCollection(segments, colors=GREY, linewidths=width, rasterized=raster))
    k = int(labels.max()) + 1
    colours = np.array(PALETTE) if k <= len(PALETTE) else colormaps["turbo"](np.linspace(0, 1, k))
    outline: dict[str, Any] = {"edgecolors": "white", "linewidths": 0.7 if size > 20 else 0}
    x, y = points.T
    ax.scatter(x, y, s=size, c=colours[labels], zorder=3, rasterized=raster, **outline)
    ax.set_aspect("equal")
    ax.margins(0.06, 0.1)
    ax.set_axis_off()


def _check_positions(n: int, positions: ArrayLike) -> Floats:
    wanted = f"positions must hold a finite (x, y) pair for each of the {n:,} states, in order"
    try:
        points = np.asarray(positions, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{wanted}. From a dict, pass [layout[s] for s in chain.states]."
        ) from error
    if points.shape != (n, 2):
        raise InputError(f"{wanted}, but has shape {points.shape}.")
    if not np.isfinite(points).all():
        raise InputError(f"{wanted}; row {np.isfinite(points).all(axis=1).argmin()} is not finite.")
    return points
