"""Where a partition's objective stands against what is provably possible."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from blockmix._listed.bounds.certificate import Certificate
from blockmix._runtime.display import rounded_down
from blockmix._runtime.errors import InputError
from blockmix.plot._style import BLUE, GREEN, GREY, PALE, axes_for

_DECIMALS = 20


def certificate(certificate: Certificate, *, ax: Axes | None = None) -> Axes:
    """Plot a partition's value, its proven lower bound and any relaxation L from the paper.

    The best possible value lies in the shaded interval.

    Parameters
    ----------
    certificate : the result of `blockmix.certify`, or the `.certificate` of a partition
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import blockmix as bm
    >>> from matplotlib.figure import Figure
    >>> found = bm.certify(bm.models.curie_weiss(2, 1.0), [0, 1, 1, 0])
    >>> ax = bm.plot.certificate(found, ax=Figure().add_subplot())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['relaxation L', 'proven lower bound', 'these blocks']
    """
    if not isinstance(certificate, Certificate):
        raise InputError(
            f"Expected the result of blockmix.certify, not {type(certificate).__name__}. From a "
            "partition result, pass its .certificate."
        )
    return draw_certificate(axes_for(ax), certificate, [])


def draw_certificate(ax: Axes, found: Certificate, rivals: list[tuple[str, float, str]]) -> Axes:
    """Draw a certificate, and above it the (name, value, colour) of other partitions."""
    bounds = [("proven lower bound", found.lower_bound, GREEN)]
    if found.relaxation is not None:
        note = "\n(estimate)" if found.estimated else ""
        bounds.insert(0, (f"relaxation L{note}", found.relaxation, GREY))
    # A periodic kernel's relaxation time is infinite, and has no place on the axis.
    reached = [row for row in (("these blocks", found.value, BLUE), *rivals) if np.isfinite(row[1])]
    rows, count = bounds + reached, len(bounds)
    # Where every value is 0, round-off would otherwise be stretched across the whole axis.
    values = np.round([value for _, value, _ in rows], _DECIMALS)
    if np.isfinite(found.value):
        ax.axvspan(values[count - 1], values[count], color=PALE, label="the optimum lies here")
        ax.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            borderaxespad=0,
        )
    texts = [*map(rounded_down, values[:count]), *(f"{value:.6g}" for value in values[count:])]
    for height, (value, text, (_, _, colour)) in enumerate(zip(values, texts, rows, strict=True)):
        ax.plot([value], [height], "o", color=colour, markersize=8)
        ax.annotate(
            text, (value, height), (0, 7), textcoords="offset points", ha="center"
        ).set_fontsize("small")
    ax.set_yticks(range(len(rows)), [name for name, _, _ in rows])
    ax.set(xlabel="objective (lower is better)", ylim=(-0.5, len(rows) - 0.3))
    ax.margins(x=0.16)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.grid(axis="y", alpha=0.25, linewidth=0.6)
    return ax
