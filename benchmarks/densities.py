"""`sample_binary` at its defaults on spin models, with each of its parts switched off.

    python benchmarks/densities.py [accuracy] [warnings]

Efficiency is 1 / (summed squared error of the means x CPU seconds), on one core and with the pilot
counted. The baselines run no pilot, other than to tune their ladder.
"""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import spin_models
from blockmix._targets.density.pilot import heat_bath
from harness import arguments, header, row
from selection_report import ratio_cell
from threadpoolctl import threadpool_limits

import blockmix as bm
from blockmix._engine.adaptation.tempering import tempered
from blockmix._engine.core import driver
from blockmix._targets.density.target import Density

STEPS, CHAINS, RUNS = 2000, 4, 20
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
# These take a seed, and each is tried with several that played no part in tuning.
HARD = {
    "Curie-Weiss": lambda seed: spin_models.curie_weiss(40 * seed - 360, 1 + (seed - 9) / 4),
    "Hopfield": lambda seed: spin_models.hopfield(seed=seed),
    "cold ferromagnet": lambda seed: spin_models.lattice(8, 0.8, 0.05, seed),
    "cold spin glass": lambda seed: spin_models.lattice(7, 2.0, 0.3, seed, glassy=True),
    "three-spin glass": spin_models.three_spin_glass,
    "cliques": lambda seed: spin_models.cliques(8, 0.6, 0.1, seed),
}
EASY = {
    "warm Curie-Weiss": lambda seed: spin_models.curie_weiss(40 * seed - 360, 0.7),
    "warm ferromagnet": lambda seed: spin_models.lattice(7, 0.3, 0.1, seed),
    "warm spin glass": lambda seed: spin_models.lattice(7, 0.5, 0.5, seed, glassy=True),
}


def baseline(model, seed, *, tempering):
    """The engine's means, and those of its draws."""
    d = len(model.means)

    def tuner(runner):
        kernel, xs = heat_bath(runner), runner.rng.integers(2, size=(32, d))
        if tempering:
            return driver.Plan(*tempered(runner, kernel, xs, CHAINS, STEPS // 10), STEPS // 10)
        return driver.Plan(kernel, runner.place(xs[:CHAINS]), STEPS // 10)

    target, rule = Density(model.log_density, np.full(d, 2)), driver.Rule(STEPS, draws=STEPS)
    outcome = driver.sample(target, tuner, rule, np.random.default_rng(seed), serial=True)
    return outcome.estimates.means, outcome.record.draws.mean(axis=(0, 1))


def ours(model, seed):
    with ThreadPoolExecutor(1) as core:
        return bm.sample_binary(model.log_density, len(model.means), rng=seed, executor=core)


def accuracy():
    samplers = {
        "Heat bath": lambda model, seed: baseline(model, seed, tempering=False)[1],
        "With our estimator": lambda model, seed: baseline(model, seed, tempering=False)[0],
        "Tempering, with it": lambda model, seed: baseline(model, seed, tempering=True)[0],
        "blockmix": lambda model, seed: ours(model, seed).mean,
    }
    header("Root mean squared error", *samplers, "Efficiency over the second", "Over the third")
    for title, make in MODELS.items():
        model = make()
        ours(model, 0)  # Compile.
        errors, seconds = np.empty((2, len(samplers), RUNS))
        for seed, (column, sampler) in ((s, c) for s in range(RUNS) for c in enumerate(samplers)):
            began = time.process_time()
            errors[column, seed] = ((samplers[sampler](model, seed) - model.means) ** 2).mean()
            seconds[column, seed] = time.process_time() - began
        costs = list(zip(errors, seconds, strict=True))
        ratios = (ratio_cell(costs[3], costs[column]) for column in (1, 2))
        row(title, *(f"{error:.2g}" for error in np.sqrt(errors.mean(axis=1))), *ratios)


def honesty():
    """A run is wrong if any mean is off by more than 0.05 and five standard errors."""
    header("Models", "Runs", "Warned", "Wrong", "Wrong with no warning", "Tempered")
    for title, make in (HARD | EASY).items():
        counts = np.zeros(5, int)
        for model in map(make, range(10, 15)):
            for sample in (ours(model, seed) for seed in range(10)):
                wrong = (
                    np.abs(sample.mean - model.means) > np.maximum(0.05, 5 * sample.mcse)
                ).any()
                heated = any(move.kind == "tempering" for move in sample.moves)
                counts += [1, not sample.converged, wrong, wrong and sample.converged, heated]
        row(title, *counts)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.InputWarning)
    sections = {"accuracy": accuracy, "warnings": honesty}
    with threadpool_limits(1):
        for section in arguments(__doc__.splitlines()[0], sections).sections:
            sections[section]()
