"""Plots of inference on a graphical model."""

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from blockmix._listed.chain.names import quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix.plot._style import BLUE, GREY, INK, LITERAL, RED, SKY, axes_for, printable

if TYPE_CHECKING:
    from blockmix._targets.graph.answer import Answer
    from blockmix._targets.graph.queries.query import Target

_BARS = 24
_STATES = 8
_GAP = 0.5


def draw_marginals(ax: Axes | None, answer: "Answer", variables: Sequence[Any] | None) -> Axes:
    """A bar for each likely state of each of `variables`, by default the answer's highlights."""
    if variables is not None:
        return draw_laws(ax, answer, _chosen(answer, variables))
    shown = first_few(answer, answer.highlights(_BARS)[0])
    return draw_laws(ax, answer, sorted(shown) if answer.query.targets is None else shown)


def first_few(answer: "Answer", targets: list["Target"]) -> list["Target"]:
    """As many as fit in one plot. If there are none, since all is observed, the first variables."""
    targets = targets or list(islice(answer.targets(), _BARS))
    bars = np.cumsum([min(_STATES, answer.law(target).errors.size) for target in targets])
    return targets[: np.count_nonzero(bars <= _BARS)]


def draw_laws(ax: Axes | None, answer: "Answer", targets: list["Target"]) -> Axes:
    """A bar for each likely state of each of the `targets`."""
    naming, solution, fixed = answer.naming, answer.solution, answer.query.fixed()
    own_figure, ax = ax is None, axes_for(ax)
    rows: list[float] = []
    labels, figures, colours, shown = [], [], [], len(targets)
    for rank, target in enumerate(targets):
        for state, probability, error in answer.likeliest(target, _STATES):
            rows.append(len(rows) + _GAP * rank)
            labels.append(f"{printable(naming.joint_name(target), 22)} = {printable(state, 16)}")
            figures.append((probability, 2 * error))
            colours.append(GREY if fixed.keys() >= set(target) else (BLUE, SKY)[rank % 2])
    heights, errors = np.transpose(figures)
    ax.barh(rows, heights, 0.8, color=colours)
    if errors.any():
        ax.hlines(rows, heights - errors, heights + errors, color=INK, linewidth=1)
    ax.set_yticks(rows, labels, fontsize="small", **LITERAL)
    ax.set(xlim=(0, 1), ylim=(rows[-1] + 0.7, -0.7))
    status = "not converged" if solution.doubts else "whiskers: 2 standard errors"
    ax.set_xlabel(f"Probability ({'exact' if answer.exact else status})")
    if answer.query.targets is None and shown < len(naming.variables):
        ax.set_ylabel(f"{shown:,} of {len(naming.variables):,} variables")
    elif shown < len(answer.query.distinct()):
        ax.set_ylabel(f"{shown:,} of {len(answer.query.distinct()):,} targets")
    if own_figure and isinstance(ax.figure, Figure):
        ax.figure.set_figheight(min(100.0, max(2.4, 1.0 + 0.18 * rows[-1])))
    return ax


def draw_history(ax: Axes, answer: "Answer") -> Axes:
    """The largest standard error at each check, against the time since the start."""
    seconds, errors = answer.solution.history.T
    known = np.isfinite(errors) & (errors > 0)
    ax.plot(seconds[known], errors[known], "o-", color=BLUE, markersize=3, label="this run")
    ax.axhline(answer.precision, color=RED, linestyle="--", linewidth=1, label="asked for")
    ax.set(yscale="log", xlabel="Seconds since the start", ylabel="Largest standard error")
    ax.set_xlim(0, 1.05 * seconds.max())
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.legend()
    return ax


def draw_log_z(ax: Axes, history: Floats) -> Axes:
    """The estimate of ln Z and its proven lower bound, from the rows of `LogZ.history`."""
    seconds, values, errors, bounds = history.T
    ax.fill_between(seconds, values - 2 * errors, values + 2 * errors, color=SKY, alpha=0.4, lw=0)
    ax.plot(seconds, values, "o-", color=BLUE, markersize=3, label="estimate ± 2 std. errors")
    ax.plot(seconds, bounds, "s-", color=RED, markersize=3, label="proven lower bound")
    ax.set(xlabel="Seconds since the start", ylabel="ln Z", xlim=(0, 1.05 * seconds.max()))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend()
    return ax


def _chosen(answer: "Answer", variables: Any) -> list["Target"]:
    targets = answer.query.targets
    lone = isinstance(variables, str) or not np.iterable(variables)
    joint = isinstance(variables, tuple) and variables in (targets or ())
    if lone or joint or answer.naming.position(variables) is not None:
        variables = [variables]
    shown = []
    for name in variables:
        joint = isinstance(name, tuple) and name in (targets or ())
        shown.append(targets[name] if targets and joint else (answer.naming.find(name),))
        if targets is not None and shown[-1] not in targets.values():
            raise InputError(f"{quoted(name)} is no target of this result. Add it to targets.")
    if not shown:
        raise InputError("variables is empty. Name at least one, or leave it out.")
    return shown
