"""Redraw the manual's pictures: `python docs/draw_figures.py`, from the repository's root."""

import doctest
import warnings
from pathlib import Path

import numba
import numpy as np
from matplotlib.figure import Figure
from scipy.special import gammaln, softmax

import blockmix as bm

DOCS = Path(__file__).parent
STUDIES = ("study-pedigree", "study-diabetes", "tutorial")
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


def from_page(name):
    """The `figure` that a page's examples make."""
    names = {}
    for example in doctest.DocTestParser().get_examples((DOCS / f"{name}.md").read_text("utf-8")):
        exec(example.source, names)
    return names["figure"]


if __name__ == "__main__":
    figures = {"stuck": stuck_and_mixing(), **{name: from_page(name) for name in STUDIES}}
    for name, figure in figures.items():
        figure.savefig(DOCS / "figures" / f"{name}.png", dpi=110)
