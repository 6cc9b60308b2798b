"""Efficiency of the variable-selection samplers, as a Markdown table.

    python benchmarks/selection.py [SECTION ..] [--data FOLDER]

Efficiency is 1 / (summed squared error of the inclusion probabilities x CPU seconds), from the
raw arrays to the finished result, so the pilot counts. Every run has four chains from random
models, on one thread. Each sampler gets as many steps as fill the same time, and the samplers
take turns. Errors are against a separate run that is a hundred times as long.
"""

import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from harness import arguments, header, present, row
from selection_report import ratio_cell, rounded
from selection_tempered import TemperedGibbs
from threadpoolctl import threadpool_limits

import blockmix as bm
from blockmix._io.regression import read_regression
from blockmix._paper.recipe import proxy_pairs
from blockmix._targets.regression import tuning
from blockmix._targets.regression.chains import run_chains
from blockmix._targets.regression.estimates import summarize
from blockmix._targets.regression.factor import posterior_of
from blockmix._targets.regression.problem import problem_of
from blockmix._targets.regression.result import selection_of

RUNS = 100
SECONDS = 0.11
REFERENCE_LENGTH = 100

# Where the data come from, g and the prior inclusion probability.
CASES = {
    "recipe60": (30, 80, 0.05),
    "recipe200": (100, 80, 0.015),
    "ozone35": (("y", []), 178, 0.2),
    "meats": (("fat", ["water", "protein"]), 215, 0.05),
    "datafls": (("y", []), 1681, 0.5),
}


def load(name, folder):
    source, g, inclusion = CASES[name]
    if isinstance(source, int):
        X, y, _ = proxy_pairs(0, pairs=source)
    elif present(path := folder / "regression" / f"{name}.csv"):
        X, y, _ = read_regression(path, *source, tell=lambda note: None)
    else:
        return None
    return {"X": X, "y": y, "g": g, "inclusion": inclusion}


def with_kernel(first_kernel, tuner, *, X, y, g, inclusion, steps, rng, executor):
    """What `select_variables` does, for a kernel that it does not offer."""
    problem = problem_of(X, y, g, inclusion, None)
    posterior, source = posterior_of(problem), np.random.default_rng(rng)
    runs = run_chains(posterior, first_kernel(posterior), tuner, steps, 4, source, executor)
    return selection_of(problem, summarize(runs, X.shape[1]), "peer")


def tuned_flips_only(posterior, pilots):
    """The default sampler less its averaging, and less the search for windows."""
    d = len(posterior.gram) - 1
    return tuning.tuned_flips(posterior, tuning.pilot_inclusion(pilots, d))


SAMPLERS = {
    "toggle": partial(bm.select_variables, sampler="toggle"),
    "Add/delete/swap": partial(bm.select_variables, sampler="swap"),
    "Tempered Gibbs": partial(with_kernel, lambda posterior: TemperedGibbs(), None),
    "Informed flips alone": partial(with_kernel, tuning.untuned, tuned_flips_only),
    "auto": partial(bm.select_variables, sampler="auto"),
}


def timed(sampler, steps, seed):
    began = time.process_time()
    pip = sampler(steps=steps, rng=seed).pip
    return pip, time.process_time() - began


def affordable_steps(sampler):
    steps = 10_000
    timed(sampler, steps, RUNS)
    for _ in range(4):
        steps = round(steps * SECONDS / timed(sampler, steps, RUNS)[1])
    return steps


def compare(name, case, executor):
    samplers = {title: partial(run, **case, executor=executor) for title, run in SAMPLERS.items()}
    steps = {title: affordable_steps(sampler) for title, sampler in samplers.items()}
    reference = samplers["auto"](steps=REFERENCE_LENGTH * steps["auto"], rng=RUNS + 1)
    rounds = [[timed(samplers[t], steps[t], seed) for t in samplers] for seed in range(RUNS)]
    results = {}
    for title, runs in zip(samplers, zip(*rounds, strict=True), strict=True):
        pips, seconds = map(np.array, zip(*runs, strict=True))
        errors = pips - reference.pip
        results[title] = (errors**2).sum(axis=1), seconds
        each, pooled = results[title][0].mean(), (errors.mean(axis=0) ** 2).sum()
        # If the reference were wrong, the peers' mean errors would not shrink with more runs.
        print(
            f"{name}, {title}: {steps[title]:,} steps, {seconds.mean():.3f} s, squared error "
            f"{each:.2g} a run and {pooled:.2g} pooled",
            file=sys.stderr,
        )
    cost = {title: errors.mean() * seconds.mean() for title, (errors, seconds) in results.items()}
    best_peer = min(list(SAMPLERS)[:3], key=cost.get)
    return (
        name,
        rounded(1 / cost["toggle"]),
        *(ratio_cell(results[title], results["toggle"]) for title in list(SAMPLERS)[1:]),
        ratio_cell(results["auto"], results[best_peer]),
    )


def main():
    chosen = arguments(__doc__.splitlines()[0], CASES)
    warnings.simplefilter("ignore", bm.InputWarning)  # Stuck chains are part of the comparison.
    cases = {name: load(name, chosen.data) for name in chosen.sections}
    with threadpool_limits(1), ThreadPoolExecutor(1) as one_thread:
        rows = [compare(name, case, one_thread) for name, case in cases.items() if case]
    peers = list(SAMPLERS)[1:-1]
    header("Data", "Toggle's efficiency", *peers, '`"auto"`', '`"auto"` over the best peer')
    for cells in rows:
        row(*cells)


if __name__ == "__main__":
    main()
