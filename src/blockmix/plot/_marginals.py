"""Plots of inference on a graphical model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix.plot._style import BLUE, GREY, INK, LITERAL, RED, SKY, axes_for, printable

if TYPE_CHECKING:
    from blockmix._targets.graph.answer import Answer

_BARS = 24
_STATES = 8
_GAP = 0.5


def draw_marginals(ax: Axes | None, answer: "Answer", variables: Sequence[Any] | None) -> Axes:
    """A bar for each likely state of each of `variables`, by default the first unobserved ones."""
    naming, solution = answer.naming, answer.solution
    shown = _first_few(answer) if variables is None else _chosen(answer, variables)
    own_figure, ax = ax is None, axes_for(ax)
    rows: list[float] = []
    labels, entries, colours = [], [], []
    for rank, j in enumerate(shown):
        for k in answer.likeliest(j, _STATES):
            rows.append(len(rows) + _GAP * rank)
            name, state = printable(naming.variables[j], 22), printable(naming.states(j)[k], 16)
            labels.append(f"{name} = {state}")
            entries.append(naming.state_starts[j] + k)
            colours.append(GREY if j in answer.evidence else (BLUE, SKY)[rank % 2])
    heights, errors = solution.marginals[entries], 2 * solution.mcse[entries]
    ax.barh(rows, heights, 0.8, color=colours)
    if errors.any():
        ax.hlines(rows, heights - errors, heights + errors, color=INK, linewidth=1)
    ax.set_yticks(rows, labels, fontsize="small", **LITERAL)
    ax.set(xlim=(0, 1), ylim=(rows[-1] + 0.7, -0.7))
    status = "not converged" if solution.doubts else "whiskers: 2 standard errors"
    ax.set_xlabel(f"Probability ({'exact' if answer.exact else status})")
    if len(shown) < len(naming.variables):
        ax.set_ylabel(f"{len(shown):,} of {len(naming.variables):,} variables")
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


def _first_few(answer: "Answer") -> list[int]:
    shown, bars = [], 0
    for j in answer.unobserved(_BARS) or range(len(answer.naming.variables)):
        bars += min(_STATES, len(answer.naming.states(j)))
        if bars > _BARS:
            break
        shown.append(j)
    return shown


def _chosen(answer: "Answer", variables: Any) -> list[int]:
    lone = isinstance(variables, str) or not np.iterable(variables)
    if lone or answer.naming.position(variables) is not None:
        variables = [variables]
    shown = [answer.naming.find(name) for name in variables]
    if not shown:
        raise InputError("variables is empty. Name at least one, or leave it out.")
    return shown
