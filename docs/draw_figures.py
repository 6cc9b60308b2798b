"""Redraw the manual's pictures: `python docs/draw_figures.py [NAME ..]`, from the root."""

import doctest
import sys
import warnings
from functools import partial
from pathlib import Path

import numba
import numpy as np
from matplotlib.figure import Figure
from scipy.special import gammaln, softmax

import blockmix as bm

DOCS = Path(__file__).parent
STUDIES = ("study-pedigree", "study-diabetes", "study-block-size", "tutorial")
SPINS = 100


@numba.njit
def log_weight(ones):
    total = 2.0 * ones - SPINS
    return 1.5 * total**2 / (2 * SPINS) + 0.005 * total


@numba.njit
def log_density(x):
    return log_weight(x.sum())


def stuck_and_mixing():
    """The same magnet, seed and starts, with and without the pilot's moves."""
    ones = np.arange(SPINS + 1)
    law = softmax(log_weight(ones) - gammaln(ones + 1) - gammaln(SPINS - ones + 1))
    figure = Figure(figsize=(9, 3.1), layout="constrained")
    titles = {"Gibbs sampler: each chain is stuck": (), "blockmix: all four agree": None}
    for ax, (title, windows) in zip(
        figure.subplots(1, 2, sharey=True), titles.items(), strict=True
    ):
        with warnings.catch_warnings(action="ignore", category=bm.InputWarning):
            sample = bm.sample_binary(log_density, SPINS, windows=windows, rng=0)
        shares = sample.draws.mean(axis=2)
        steps = np.arange(1, shares.shape[1] + 1)
        ax.plot(steps, (shares.cumsum(axis=1) / steps).T, linewidth=1.2)
        ax.axhline(law @ ones / SPINS, color="black", linestyle="--", label="exact answer")
        ax.set(title=title, xlabel="Step", xlim=(0, steps[-1]), ylim=(0, 1))
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(loc="center right", frameon=False)
    figure.axes[0].set_ylabel("Share of spins up, running mean")
    return figure


def idea():
    """The paper's dumbbell, with the blocks of its Algorithm 2."""
    chain = bm.models.dumbbell(0.08, 0.03)
    labels = bm.partition(chain, 4, method="spectral", mass=None, rng=0).labels
    ring = np.exp(2j * np.pi * np.arange(20) / 20)
    places = np.append(ring - 1.4, 1.4 - ring / ring[1])
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    graph, distances = figure.subplots(1, 2, width_ratios=(3, 2))
    bm.plot.graph(chain, labels, np.c_[places.real, places.imag], ax=graph)
    for name in list(graph.texts):
        name.remove()
    kernels = {"the walk alone": chain, "with draws in blocks": bm.averaged(chain, labels)}
    bm.plot.worst_case_tv(kernels, ax=distances)
    graph.set_title("Two rings, a weak bridge, and four blocks")
    distances.set(title="Distance from equilibrium", xlabel="Step", ylabel="")
    distances.spines[["top", "right"]].set_visible(False)
    return figure


def from_page(name):
    """The `figure` that a page's examples make."""
    names = {}
    for example in doctest.DocTestParser().get_examples((DOCS / f"{name}.md").read_text("utf-8")):
        exec(example.source, names)
    return names["figure"]


if __name__ == "__main__":
    drawers = {"idea": idea, "stuck": stuck_and_mixing}
    drawers |= {name: partial(from_page, name) for name in STUDIES}
    for name in sys.argv[1:] or drawers:
        drawers[name]().savefig(DOCS / "figures" / f"{name}.png", dpi=110)
