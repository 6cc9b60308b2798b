"""The mean-field Ising (Curie-Weiss) experiment, on all 256 states of eight spins."""

import itertools
from functools import partial
from typing import Any

import numpy as np

import blockmix as bm
from blockmix._paper.fastest import fastest_trial
from blockmix._paper.running import Effort, Outcome, Record, gather
from blockmix._paper.trials import (
    OBJECTIVES,
    K,
    measure,
    scores,
    search,
    top_modes,
    trial,
    unaveraged,
)
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.parallel import Workers, seeds

SPINS = 8
COLD = (1.5, 0.0)
BETAS = (0.4, 0.8, 1.0, 1.2, 1.5)
FIELDS = (0.0, 0.25)
_RANDOM_DRAWS = 80
_LEVELS = np.bitwise_count(np.arange(2**SPINS)).astype(np.int64)  # M = 2 * level - SPINS.
_COORDINATE_BLOCKS = np.arange(2**SPINS) % K  # The first two spins.


def run(source: np.random.Generator, workers: Workers, effort: Effort) -> Outcome:
    """Every seed of the cold, zero-field point, and the grids of temperatures and fields."""
    chain = bm.models.curie_weiss(SPINS, *COLD)
    chosen = seeds(source, effort.seeds)
    cells = list(itertools.product(range(effort.grids), FIELDS, BETAS))

    def trials(method: str, count: int, **options: Any) -> list[partial[Record]]:
        # The first keeps the natural order, so that it is what the library gives a user.
        return [
            partial(trial, chain, method, seed, shuffle=index > 0, **options)
            for index, seed in enumerate(chosen[:count])
        ]

    banded = {"names": tuple(OBJECTIVES), "mass": "balanced"}
    size = len(FIELDS) * len(BETAS)
    grid_tasks = [
        partial(_cell, beta, h, seed, refine=grid == 0)
        for (grid, h, beta), seed in zip(cells, seeds(source, len(cells)), strict=True)
    ]
    found = gather(
        workers,
        "Curie-Weiss",
        fastest=[partial(fastest_trial, chain, seed) for seed in chosen[: effort.refined]],
        auto=trials("auto", effort.refined),
        balanced_auto=trials("auto", effort.refined, **banded),
        refined_cells=grid_tasks[:size],
        cells=grid_tasks[size:],
        balanced=trials("spectral", effort.refined, **banded),
        spectral=trials("spectral", effort.seeds),
        top_modes=[partial(top_modes, chain, seed) for seed in chosen],
    )
    measured = found["refined_cells"] + found["cells"]
    results = {
        "cold": {
            "P": unaveraged(chain),
            "magnetization_bins": measure(chain, magnetization_bins(chain)),
            "coordinate_blocks": measure(chain, _COORDINATE_BLOCKS),
            **{name: found[name] for name in ("spectral", "auto", "top_modes")},
        },
        "cold_balanced": {
            "spectral": found["balanced"],
            "auto": found["balanced_auto"],
            "fastest": found["fastest"],
        },
        "grids": [measured[at : at + size] for at in range(0, len(cells), size)],
    }
    return Outcome(results, {})


def magnetization_bins(chain: bm.Chain) -> Ints:
    """The four runs of whole magnetization levels whose masses are the most even."""
    masses = np.bincount(_LEVELS, chain.pi)
    # Rounding makes the choice between mirror images the same on every machine.
    cuts = min(
        itertools.combinations(range(1, SPINS + 1), K - 1),
        key=lambda cuts: round(float(np.sum(np.add.reduceat(masses, (0, *cuts)) ** 2)), 12),
    )
    return np.searchsorted(cuts, _LEVELS, side="right")


def allocation(labels: list[int]) -> Floats:
    """The share of each magnetization level (column) in each block (row).

    The states of a level weigh the same, so counting them gives the stationary shares.
    """
    counts = np.zeros((max(labels) + 1, SPINS + 1))
    np.add.at(counts, (np.array(labels), _LEVELS), 1)
    return np.asarray(counts / counts.sum(axis=0))


def random_assignment(source: np.random.Generator, n: int) -> Ints:
    """Uniform labels, after one random state has been put in each block."""
    labels = source.integers(K, size=n)
    labels[source.permutation(n)[:K]] = np.arange(K)
    return labels


def _cell(beta: float, h: float, seed: int, *, refine: bool) -> Record:
    chain = bm.models.curie_weiss(SPINS, beta, h)
    source = np.random.default_rng(seed)
    drawn = [scores(chain, random_assignment(source, len(chain))) for _ in range(_RANDOM_DRAWS)]
    record = {
        "beta": beta,
        "h": h,
        "magnetization_bins": scores(chain, magnetization_bins(chain)),
        "coordinate_blocks": scores(chain, _COORDINATE_BLOCKS),
        "random_mean": {name: float(np.mean([d[name] for d in drawn])) for name in OBJECTIVES},
        "random_sd": {name: float(np.std([d[name] for d in drawn], ddof=1)) for name in OBJECTIVES},
    }
    for method in ("spectral", "auto") if refine else ("spectral",):
        record[method] = {
            name: bm.score(chain, search(chain, name, method, seed), objective)
            for name, objective in OBJECTIVES.items()
        }
    return record
