"""The variable-selection figure, and its errors against CPU time."""

import re
from statistics import median
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from blockmix._paper.drawing import Picture, legend_below
from blockmix._paper.estimands import ERROR_NAMES
from blockmix._paper.rates import rate_of
from blockmix._paper.running import Outcome, Record
from blockmix._paper.selection import BAND, BUDGETS, KERNEL_NAMES
from blockmix._paper.selection_page import gains
from blockmix._paper.trials import K
from blockmix.plot._style import BLUE, GREEN, GREY, INK, ORANGE, PALE, PINK, RED, SKY

_COLOURS = {
    "add_delete_swap": PINK,
    "random": ORANGE,
    "F": BLUE,
    "H": RED,
    "F_gamma": GREEN,
    "relaxation": "#6A4C9C",
    "unconstrained": SKY,
    "independent": GREY,
}


def _label(kernel: str) -> str:
    return re.sub(r"F_gamma|[FHP]", lambda found: f"${found[0]}$", KERNEL_NAMES[kernel]).replace(
        "_gamma", r"_\gamma"
    )


def _draw_masses(ax: Axes, results: Record) -> None:
    ax.axhspan(*BAND, color=PALE, linewidth=0, zorder=0)
    kernels = [kernel for kernel in _COLOURS if "masses" in results[kernel][0]]
    for offset, kernel in zip(np.linspace(-0.32, 0.32, len(kernels)), kernels, strict=True):
        places = np.arange(1, K + 1) + offset
        masses = results[kernel][0]["masses"]
        ax.bar(places, masses, 0.125, color=_COLOURS[kernel])
        for place, mass in zip(places, masses, strict=True):
            if mass < 0.005:
                ax.text(place + 0.02, 0.01, f"{mass:.0e}", rotation=90, ha="center", size=7.5)
    ax.set(title="Block masses, and the band", xlabel="block, heaviest first", ylabel="mass")
    ax.set_xticks(range(1, K + 1))


def _draw_errors(ax: Axes, results: Record) -> None:
    steps = min(BUDGETS)
    ax.axhline(1, color=INK, linestyle=":", label=_label("P"))
    for offset, kernel in zip(np.linspace(-0.36, 0.36, len(_COLOURS)), _COLOURS, strict=True):
        ratios = 1 / np.array([gains(results, kernel, steps, error) for error in ERROR_NAMES])
        places, middle = np.arange(len(ratios)) + offset, np.median(ratios, axis=1)
        ax.bar(places, middle, 0.098, color=_COLOURS[kernel], label=_label(kernel))
        ax.vlines(places, ratios.min(axis=1), ratios.max(axis=1), color=INK, linewidth=0.8)
    ax.set_xticks(range(len(ERROR_NAMES)), ERROR_NAMES.values())
    ax.set(title=f"Mean errors at $T$ = {steps:,}", ylabel="error relative to $P$")


def _balance(outcome: Outcome) -> Figure:
    figure = Figure(figsize=(11, 4.3))
    masses, errors = figure.subplots(1, 2, width_ratios=(2, 3))
    _draw_masses(masses, outcome.results)
    _draw_errors(errors, outcome.results)
    legend_below(figure, [errors], 4)
    return figure


def _per_second(outcome: Outcome) -> Figure:
    figure = Figure(figsize=(9, 4))
    ax = figure.add_subplot()
    for kernel in ("P", *_COLOURS, "auto_F_gamma"):
        rate = rate_of(outcome, kernel)
        sampling = np.geomspace(max(BUDGETS) / rate.steps_per_second, 100, 200)
        style: dict[str, Any] = {
            "color": _COLOURS.get(kernel.removeprefix("auto_"), INK),
            "linestyle": "--" if "auto" in KERNEL_NAMES[kernel] else "-",
            "label": _label(kernel),
        }
        errors = rate.errors["pip"] / np.sqrt(sampling)
        ax.loglog(rate.setup_seconds + sampling, errors, marker="o", ms=4, markevery=[0], **style)
    exact = median(timing["seconds"] for timing in outcome.timings["exact"])
    ax.axvline(exact, color=INK, linestyle=":", label="exact sums are done")
    ax.set(xlabel="CPU seconds, set-up included", ylabel="error in inclusion probabilities")
    ax.set_title(
        f"Measured at $T$ = {max(BUDGETS):,} (dots), then estimated at the rate $1/\\sqrt{{T}}$"
    )
    ax.grid(alpha=0.25, linewidth=0.6)
    figure.legend(loc="outside right center")
    return figure


PICTURES = (
    Picture(
        "selection-balance.png",
        _balance,
        "Block masses on the first data set. Errors are medians over the data sets, with ranges.",
    ),
    Picture(
        "selection-per-second.png",
        _per_second,
        "Beyond the paper: the error against CPU time. Each curve starts when its set-up ends.",
    ),
)
