"""The dumbbell's figures: the paper's four, and the control."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import blockmix as bm
from blockmix._listed.kernels.comparison import TV_STEP
from blockmix._listed.spectrum.dense import ranking
from blockmix._paper.drawing import STYLES, SYMBOLS, Picture, draw_decays, first_seed, legend_below
from blockmix._paper.dumbbell import ALPHAS, EPSILONS, SENSITIVE, SIGNED
from blockmix._paper.running import Outcome, Record
from blockmix._paper.trials import K
from blockmix.plot._blocks import draw_graph
from blockmix.plot._curves import draw_decay, label_distances
from blockmix.plot._spectrum import draw_eigenvalues, mark_modes
from blockmix.plot._style import INK, PINK


def _draw_blocks(ax: Axes, record: Record, title: str, size: float = 110) -> None:
    # Each ring is turned so that its end of the bridge, (0, 0) or (1, 1), faces the other.
    turns = np.exp(2j * np.pi * np.arange(20) / 20)
    places = np.concatenate([turns - 1.35, 1.35 - np.roll(turns, 1)])
    points = np.column_stack([places.real, places.imag])
    draw_graph(ax, bm.models.dumbbell(*SIGNED), np.array(record["labels"]), points, size)
    ax.set_title(title)


def _partitions(outcome: Outcome) -> Figure:
    found = outcome.results["signed"]["spectral"][0]
    figure = Figure(figsize=(9, 4.7))
    axes = figure.subplots(2, 2).ravel()
    for number, (ax, (name, record)) in enumerate(zip(axes, found.items(), strict=True), 1):
        goal = name if name in SYMBOLS else "F"
        value = f"{SYMBOLS[goal]} = {record[goal]:.4f}"
        _draw_blocks(ax, record, f"Algorithm {number}: {len(record['masses'])} blocks, {value}")
    return figure


def _diagnostics(outcome: Outcome) -> Figure:
    point = outcome.results["signed"]
    figure = Figure(figsize=(11, 3.7))
    spectrum, lags, distances = figure.subplots(1, 3)
    values = np.array(point["P"]["eigenvalues"])
    draw_eigenvalues(spectrum, values)
    for power in (2, 1):
        chosen = ranking(values, power)[: K - 1]
        mark_modes(spectrum, chosen + 1, values[chosen], power)
    spectrum.set_title("Spectrum")
    draw_decays(lags, distances, first_seed(point))
    legend_below(figure, [distances])
    return figure


def _phase(outcome: Outcome) -> Figure:
    cells = outcome.results["phase_diagrams"][0]
    figure = Figure(figsize=(11, 4))
    panels = {
        "H_disagreement": ("Disagreement of the choices for $F$ and $H$", "Blues"),
        "F_gamma_disagreement": (r"Disagreement of the choices for $F$ and $F_\gamma$", "Blues"),
        "horizon_gain": (r"Horizon gain: relative fall in $F_\gamma$", "Greens"),
    }
    for ax, (name, (title, colours)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        values = np.abs([cell[name] for cell in cells]).reshape(len(ALPHAS), len(EPSILONS))
        top = 1 - 1 / K if colours == "Blues" else max(values.max(), 0.1)
        ax.imshow(values, cmap=colours, vmin=0, vmax=top, origin="lower", aspect="auto")
        for (row, column), value in np.ndenumerate(values):
            style: dict[str, Any] = {"color": "white" if value > 0.6 * top else INK, "size": 8.5}
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", **style)
        ax.set_xticks(range(len(EPSILONS)), map(str, EPSILONS))
        ax.set_yticks(range(len(ALPHAS)), [f"{alpha:.2f}" for alpha in ALPHAS])
        ax.set(title=title, xlabel=r"bridge weight $\varepsilon$", ylabel=r"laziness $\alpha$")
        ax.spines[:].set_visible(False)
        ax.tick_params(length=0)
    return figure


def _horizon(outcome: Outcome) -> Figure:
    point = outcome.results["sensitive"]
    trials = point["spectral"]
    shown = max(trials, key=lambda trial: trial["F"]["F_gamma"] / trial["F_gamma"]["F_gamma"])
    figure = Figure(figsize=(9.5, 6))
    graphs, (lags, distances) = figure.subplots(2, 2, height_ratios=(2, 3))
    for ax, (name, record) in zip(graphs, shown.items(), strict=True):
        values = ", ".join(f"{SYMBOLS[goal]} = {record[goal]:.4f}" for goal in ("F", "F_gamma"))
        _draw_blocks(ax, record, f"Chosen for {SYMBOLS[name]} ({values})", 90)
    for trial in trials:
        for name, record in trial.items():
            faint = {"name": "", "color": STYLES[name]["color"], "marker": "", "alpha": 0.2}
            draw_decay(lags, record["lag"][1:], first=1, linewidth=0.8, **faint)
            draw_decay(distances, record["tv"], linewidth=0.8, **faint)
    draw_decays(lags, distances, {"P": point["P"], **shown})
    lags.set_ylim(min(record["lag"][-1] for record in shown.values()) / 5, 1)
    lags.set_title(f"Lag profile: the largest gain of {len(trials)} seeds")
    distances.legend(loc="lower left")
    return figure


def _control(outcome: Outcome) -> Figure:
    records = first_seed(outcome.results["signed"])
    figure = Figure(figsize=(7.6, 3.5))
    axes = figure.subplot_mosaic([["top", "tv"], ["bottom", "tv"]], width_ratios=(1, 1.3))
    _draw_blocks(axes["top"], records["top_modes"], "Spectral clustering: top modes", 62)
    _draw_blocks(axes["bottom"], records["F"], "Blocks for averaging: bottom modes", 62)
    curves = (
        ("P", "no averaging", INK, 6),
        ("top_modes", "top modes", PINK, -13),
        ("F", "bottom modes", STYLES["F"]["color"], -4),
    )
    for key, name, colour, lift in curves:
        values = records[key]["tv"][: TV_STEP + 1]
        draw_decay(axes["tv"], values, name, color=colour, marker="o", linewidth=2)
        offset = (-16 if key == "F" else 0, lift)
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "color": colour}
        axes["tv"].annotate(f"{name}: {values[-1]:.3g}", (TV_STEP, values[-1]), offset, **style)
    label_distances(axes["tv"])
    axes["tv"].set_ylim(top=4)
    return figure


PICTURES = (
    Picture("dumbbell-partitions.png", _partitions, f"The four outputs at {SIGNED}."),
    Picture(
        "dumbbell-diagnostics.png",
        _diagnostics,
        f"The two embeddings' eigenvalues, the lag profiles and the worst-case TV at {SIGNED}. "
        "The kernel is the even mixture for H, and otherwise GP.",
    ),
    Picture("dumbbell-phase.png", _phase, "The phase diagram, with 40 starts in each cell."),
    Picture(
        "dumbbell-horizon.png",
        _horizon,
        f"F and F_gamma choose from one pool at {SENSITIVE}. The paper shows its most sensitive "
        "cell, and this is our most sensitive seed. Faint curves are the other seeds.",
    ),
    Picture(
        "dumbbell-control.png",
        _control,
        f"Beyond the paper: four blocks from the top modes and from the bottom modes at {SIGNED}, "
        "and the kernel GP of each.",
    ),
)
