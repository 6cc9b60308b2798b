"""`sample_binary` at its defaults on spin models, beside the heat bath and tempering.

    python benchmarks/densities.py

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
from harness import header, row
from selection_report import ratio_cell
from switches import AlwaysTempered, Unadapted
from threadpoolctl import threadpool_limits

import blockmix as bm
from blockmix._engine.adaptation.rounds import Adaptation
from blockmix._engine.core import driver

RUNS = 8
MOST_SPINS = 100  # A ladder for more takes up to a minute for each run.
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


def ours(model, seed):
    with ThreadPoolExecutor(1) as core:
        return bm.sample_binary(model.log_density, len(model.means), rng=seed, executor=core)


def costs(model, contexts):
    """In each context: the runs' squared errors, those of their plain draws, and their seconds."""
    ours(model, 0)  # Compile.
    found = np.empty((len(contexts), 3, RUNS))
    for seed, column in np.ndindex(RUNS, len(contexts)):
        began = time.process_time()
        with contexts[column]():
            sample = ours(model, seed)
        means = np.array([sample.mean, sample.draws.mean(axis=(0, 1))])
        errors = ((means - model.means) ** 2).mean(axis=1)
        found[column, :, seed] = *errors, time.process_time() - began
    return found


def accuracy():
    loops = Unadapted, AlwaysTempered, Adaptation
    contexts = [partial(mock.patch.object, driver, "Adaptation", loop) for loop in loops]
    names = "Heat bath", "With our estimator", "Tempering, with it", "blockmix"
    header("Root mean squared error", *names, "Efficiency over the second", "Over the third")
    for title, make in MODELS.items():
        if len((model := make()).means) > MOST_SPINS:
            continue
        found = costs(model, contexts)
        errors = np.sqrt(np.mean([found[0, 1], *found[:, 0]], axis=1))
        ratios = (ratio_cell(found[2, ::2], found[column, ::2]) for column in (0, 1))
        row(title, *(f"{error:.2g}" for error in errors), *ratios)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.InputWarning)
    with threadpool_limits(1):
        accuracy()
