"""The eigenvalues of P, and which of them an objective embeds the states with."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from numpy.typing import ArrayLike

from blockmix._listed.algebra.operator import DENSE_STATES, check_chain
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.objectives import ONE_STEP, Objective, check_objective
from blockmix._listed.spectrum.dense import ranking, spectrum_of
from blockmix._listed.spectrum.modes import bottom_modes
from blockmix._runtime.checks import MAX_BLOCKS, whole_number
from blockmix.plot._estimates import eigenvalue_counts
from blockmix.plot._style import BLUE, GREY, RED, axes_for

_DOTTED_VALUES = 300


def spectrum(
    chain: Chain, k: int, objective: Objective = ONE_STEP, *, ax: Axes | None = None
) -> Axes:
    """Plot the eigenvalues of P after the first, and mark the k - 1 modes of the embedding.

    Those are the smallest in modulus, or for `Mixture` the most negative. Above 1,200 states the
    whole plot is an estimate, and its legend says so.

    Parameters
    ----------
    chain : Chain
    k : int
        The number of blocks.
    objective : Relaxation, OneStep, Mixture, Horizon or Discounted
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import blockmix as bm
    >>> from matplotlib.figure import Figure
    >>> chain = bm.models.dumbbell(0.08, 0.03)
    >>> ax = bm.plot.spectrum(chain, 2, bm.Mixture(), ax=Figure().add_subplot())
    >>> ax.lines[1].get_ydata().round(6)
    array([-0.84])
    """
    n = len(check_chain(chain))
    k = whole_number(f"k, for a chain of {n:,} states,", k, 2, min(n, MAX_BLOCKS))
    power = check_objective(objective)._power
    ax = axes_for(ax)
    if n <= DENSE_STATES:
        values = spectrum_of(chain).values
        chosen = ranking(values, power)[: k - 1]
        draw_eigenvalues(ax, values)
        mark_modes(ax, chosen + 1, values[chosen], power)
    else:
        levels, counts = eigenvalue_counts(chain)
        modes = bottom_modes(chain, k, power).values[: k - 1]
        ranks = np.arange(1, k) if power == 1 else np.interp(modes, levels, counts)
        ax.plot(counts, levels, color=GREY, linewidth=2, label="all eigenvalues (estimate)")
        mark_modes(ax, ranks, modes, power, " (estimate)")
    return ax


def draw_eigenvalues(ax: Axes, values: ArrayLike) -> None:
    """Draw rising eigenvalues against their rank."""
    heights = np.asarray(values)
    size = 5 if len(heights) <= _DOTTED_VALUES else 2
    ranks = np.arange(1, len(heights) + 1)
    ax.plot(ranks, heights, ".", color=GREY, markersize=size, label="all eigenvalues")


def mark_modes(ax: Axes, ranks: ArrayLike, values: ArrayLike, power: int, note: str = "") -> None:
    """Ring the bottom modes of P ** power, and finish the axes."""
    style: dict[str, Any] = (
        {"marker": "s", "color": RED} if power == 1 else {"marker": "o", "color": BLUE}
    )
    count, matrix = np.size(values), "$P$" if power == 1 else "$P^2$"
    label = f"bottom {f'{count} modes' if count > 1 else 'mode'} of {matrix}{note}"
    ax.plot(ranks, values, linestyle="", fillstyle="none", mew=1.4, ms=7, label=label, **style)
    ax.set(xlabel="rank", ylabel="eigenvalue of $P$")
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], integer=True))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.grid(axis="y", alpha=0.25, linewidth=0.6)
    ax.legend(frameon=False, fontsize="small")
