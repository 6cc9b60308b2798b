"""`sample_binary` at its defaults on spin models, with each of its parts switched off.

    python benchmarks/densities.py [accuracy] [parts]

Efficiency is 1 / (summed squared error of the means x CPU seconds), on one core and with the pilot
counted. The baselines run no pilot, other than to tune their ladder.
"""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
import spin_models
from harness import arguments, header, row
from selection_report import ratio_cell, rounded
from switches import AlwaysTempered, Unadapted, without
from threadpoolctl import threadpool_limits

import blockmix as bm
from blockmix._engine.adaptation import candidates, choice, functions
from blockmix._engine.adaptation.rounds import Adaptation
from blockmix._engine.core import driver
from blockmix._engine.moves.exchanges import Exchanges
from blockmix._engine.moves.flips import Flips
from blockmix._engine.moves.windows import Windows

patched = mock.patch.object
RUNS = 8
MODELS = {
    "Curie-Weiss, 100 spins": partial(spin_models.curie_weiss, 100),
    "Curie-Weiss, 400 spins": partial(spin_models.curie_weiss, 400),
    "Hopfield, 100 spins, 3 patterns": spin_models.hopfield,
    "8 x 8 lattice, J = 0.8": partial(spin_models.lattice, 8, 0.8),
    "12 cliques of 4, J = 1": partial(spin_models.cliques, 4, 1.0),
    "4 cliques of 12, J = 0.17": partial(spin_models.cliques, 12, 0.17),
    "7 x 7 lattice, J = 0.44": partial(spin_models.lattice, 7, 0.44),
    "7 x 7 lattice, J = 0.25": partial(spin_models.lattice, 7, 0.25),
    "The same, with strong fields": partial(spin_models.lattice, 7, 0.25, 0.5),
}
GLASSES = [
    partial(spin_models.lattice, 7, 2.0, 0.3, glassy=True),
    partial(spin_models.lattice, 8, 1.0, 0.1, glassy=True),
    partial(spin_models.hopfield, 80, 3, 3.0, 1),
]
PARTS = {
    "Flip orbits": partial(without, Flips),
    "Flips between basins": partial(patched, candidates, "_basin_differences", lambda *_: []),
    "Flips of correlated sets": partial(patched, candidates, "_correlated_sets", lambda *_: []),
    "Flips along slow modes": partial(patched, candidates, "_LEADING_MODES", 0),
    "Windows": partial(without, Windows),
    "Exchanges": partial(without, Exchanges),
    "Weights on tallies": partial(patched, Flips, "weighted", lambda move, _: move),
    "Credit for steady tallies": partial(patched, choice, "_MAX_STEADYING", 1),
    "Products of modes": partial(patched, functions, "_PRODUCTS_WEIGHT", 1e-9),
}


def ours(model, seed):
    with ThreadPoolExecutor(1) as core:
        return bm.sample_binary(model.log_density, len(model.means), rng=seed, executor=core)


def costs(model, contexts, runs=RUNS):
    """In each context: the runs' squared errors, those of their plain draws, and their seconds."""
    ours(model, 0)  # Compile.
    found = np.empty((len(contexts), 3, runs))
    for seed, column in np.ndindex(runs, len(contexts)):
        began = time.process_time()
        with contexts[column]():
            sample = ours(model, seed)
        means = np.array([sample.mean, sample.draws.mean(axis=(0, 1))])
        errors = ((means - model.means) ** 2).mean(axis=1)
        found[column, :, seed] = *errors, time.process_time() - began
    return found


def accuracy():
    loops = Unadapted, AlwaysTempered, Adaptation
    contexts = [partial(patched, driver, "Adaptation", loop) for loop in loops]
    names = "Heat bath", "With our estimator", "Tempering, with it", "blockmix"
    header("Root mean squared error", *names, "Efficiency over the second", "Over the third")
    for title, make in MODELS.items():
        if "400" in title:  # A ladder for so many spins takes a minute for each run.
            continue
        found = costs(make(), contexts)
        errors = np.sqrt(np.mean([found[0, 1], *found[:, 0]], axis=1))
        ratios = (ratio_cell(found[2, ::2], found[column, ::2]) for column in (0, 1))
        row(title, *(f"{error:.2g}" for error in errors), *ratios)


def parts():
    makers = [*list(MODELS.values())[2:], *GLASSES]  # The magnets need only one flip.
    found = np.array([costs(make(), [without, *PARTS.values()], 6) for make in makers])
    logs = np.log(found[:, :, ::2].mean(axis=3).prod(axis=2))
    header("Switched off", "Efficiency left, geometric mean", "On the model that loses most")
    for name, left in zip(PARTS, (logs[:, :1] - logs[:, 1:]).T, strict=True):
        row(name, rounded(np.exp(left.mean())), rounded(np.exp(left.min())))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.InputWarning)
    sections = {"accuracy": accuracy, "parts": parts}
    with threadpool_limits(1):
        for section in arguments(__doc__.splitlines()[0], sections).sections:
            sections[section]()
