"""The samplers' efficiency over that of an earlier revision, through the public functions.

    python benchmarks/against_revision.py REVISION [SECTION ..] [--data FOLDER]

Each version has a process of its own, and they take turns on one thread. Efficiency is
1 / (squared error x CPU seconds), as in the benchmark that each section follows.
"""

import functools
import multiprocessing
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from harness import arguments, header, row
from selection_report import ratio_cell, rounded

ROOT = Path(__file__).resolve().parents[1]
SELECTION_STEPS, GRAPH_SECONDS, LATTICE_SECONDS = 60_000, 5, 3
RUNS = {"densities": 12, "selection": 48, "graphs": 1, "critical": 6}
MOST_SECONDS = 90  # Of both versions on a model. Dear models get fewer runs.


def begin(root):
    """Each version loads the models by its own benchmarks. Neither is imported before this."""
    sys.path[:0] = str(root / "src"), str(root / "benchmarks")
    warnings.simplefilter("ignore")
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def names(section):
    import densities
    import graph_models
    import selection_cases

    lists = densities.MODELS, selection_cases.CASES, graph_models.UAI, ["64 x 64 ferromagnet"]
    return list(dict(zip(RUNS, lists, strict=True))[section])


@functools.lru_cache(1)
def sampler(section, name, data):
    """A function from a seed to estimates, and their true values if those are known."""
    import densities
    import graph_lattices
    import graph_models
    import selection_cases

    import blockmix as bm
    from blockmix._runtime import clock

    options = {"executor": ThreadPoolExecutor(1)}
    if section == "densities":
        density, means = densities.MODELS[name]()
        return lambda seed: bm.sample_binary(density, len(means), rng=seed, **options).mean, means
    if section == "selection":
        case = selection_cases.load(name, data)
        options |= {"g": case.g, "inclusion": case.inclusion, "steps": SELECTION_STEPS}
        return lambda seed: bm.select_variables(case.X, case.y, rng=seed, **options).pip, None
    if section == "graphs":
        _, graph, evidence, truth, _ = graph_models.load(name, data)
        options |= {"evidence": evidence, "largest_table": 4096, "seconds": GRAPH_SECONDS}
    else:
        fields = np.random.default_rng(0).normal(0, 0.02, 64**2)
        graph, truth = graph_lattices.ising(64, graph_lattices.CRITICAL, fields), None
        options |= {"seconds": LATTICE_SECONDS}
    bm.infer(graph, **options | {"seconds": 1, "precision": 1e-9})  # To compile.
    clock.now = time.process_time

    def marginals(seed):
        return graph_models.flat(bm.infer(graph, precision=1e-9, rng=seed, **options).marginals)

    return marginals, truth


def run(section, name, data, seed):
    estimate, truth = sampler(section, name, data)
    began = time.process_time()
    return estimate(seed), time.process_time() - began, truth


def compare(versions, section, name, data):
    """For each version, its runs' squared errors and seconds. Without a truth, the pooled mean."""
    first = -1 if RUNS[section] > 6 else 0  # One more run, to compile.
    rounds = []
    for seed in range(first, RUNS[section]):
        if sum(one[1] for pair in rounds[-first:] for one in pair) < MOST_SECONDS:
            rounds.append([v.submit(run, section, name, data, seed + 1).result() for v in versions])
    rounds = rounds[-first:]
    estimates, seconds = (np.array([[one[k] for one in pair] for pair in rounds]) for k in (0, 1))
    truth = rounds[0][0][2]
    errors = (estimates - (estimates.mean(axis=(0, 1)) if truth is None else truth)) ** 2
    # The published marginals have six digits.
    return list(zip(np.maximum(errors.mean(axis=2), 1e-12).T, seconds.T, strict=True))


def main():
    revision = sys.argv.pop(1)
    chosen, spawn = arguments(__doc__.splitlines()[0], RUNS), multiprocessing.get_context("spawn")
    old = Path(tempfile.gettempdir()) / f"blockmix-{revision}"  # It keeps its compiled code.
    if not old.exists():
        old.mkdir()
        archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
    versions = [ProcessPoolExecutor(1, spawn, begin, [root]) for root in (ROOT, old)]
    for section in chosen.sections:
        header(section, "Root mean squared error", "Before", "Seconds", "Before", "Efficiency")
        ratios = []
        for name in versions[0].submit(names, section).result():
            now, before = compare(versions, section, name, chosen.data)
            (error, took), (old_error, old_took) = np.mean([now, before], axis=2)
            ratios.append(old_error * old_took / (error * took))
            figures = (f"{value:.2g}" for value in (error**0.5, old_error**0.5, took, old_took))
            row(name, *figures, ratio_cell(now, before))
        row("Geometric mean", *[""] * 4, rounded(np.exp(np.log(ratios).mean())))


if __name__ == "__main__":
    main()
