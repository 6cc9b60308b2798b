"""Marginals and ln Z where elimination does not fit.

    python benchmarks/graph_sums.py SECTION [MODEL ..] [--seeds 2] [--seconds 20]

Every run has one core. Its seconds are CPU time, and include planning. An error of marginals is the
mean total-variation distance over the variables that are not observed.
"""

import argparse
import math
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import annealed_baseline
import graph_models
import numpy as np
import wide_models
from graph_models import flat
from harness import DEFAULT_DATA, header, measure, row
from threadpoolctl import threadpool_limits

import blockmix as bm
from blockmix._runtime import clock


def runs(given, graph, evidence=None, **options):
    """For each seed, the result and its seconds."""
    options = {"largest_table": 4096, "precision": 1e-9, "seconds": given.seconds} | options
    for seed in range(given.seeds):
        with ThreadPoolExecutor(1) as core:
            began = clock.now()
            result = bm.infer(graph, evidence, log_z=True, rng=seed, executor=core, **options)
        yield result, clock.now() - began


def table(*first):
    columns = "Error of marginals", "Error of ln Z", "Its standard error", "ln Z less the bound"
    header(*first, *columns, "Seconds", "Exact", "Converged")


def summary(name, found, log_z, error):
    """The mean error of the marginals, and the worst figures for ln Z."""
    results, seconds = zip(*found, strict=True)
    figures = [
        np.mean([error(flat(one.marginals)) for one in results]),
        max(abs(one.log_z - log_z) for one in results),
        max(one.log_z_mcse for one in results),
        max(abs(log_z - one.log_z_lower) for one in results),
    ]
    counts = sum(one.exact for one in results), sum(one.converged for one in results)
    row(name, *(f"{figure:.2g}" for figure in figures), f"{np.mean(seconds):.1f}", *counts)


def distance(graph, truth):
    return lambda marginals: np.abs(marginals - truth).sum() / 2 / len(graph.variables)


def public(given, **options):
    table("Model")
    for name in given.models or graph_models.UAI:
        model = graph_models.load(name, given.data)
        log_z = -71.789  # As the competition published it.
        if name != "linkage_11":
            log_z = bm.infer(model.graph, model.evidence, method="exact", seconds=600).log_z
        found = runs(given, model.graph, model.evidence, **options)
        summary(name, found, log_z, lambda marginals, model=model: model.errors(marginals).mean())


def defaults(given):
    """The same with no cap on tables, and the usual precision."""
    public(given, largest_table=None, precision=0.005)


def pedigrees(given):
    """Families that are just narrow enough for elimination with large tables to give the truth."""
    table("Family")
    for seed in map(int, given.models or (1, 3, 6)):
        graph = wide_models.pedigree(seed)
        truth = bm.infer(graph, method="exact", seconds=100)
        found = runs(given, graph, precision=0.005)
        summary(seed, found, truth.log_z, distance(graph, flat(truth.marginals)))


def potts(given):
    header("Model", "Probability of colour 0", "Its standard error", "ln Z", "Seconds", "Converged")
    cases = {
        "shuffled": wide_models.shuffled_potts,
        "mean-field": lambda: (wide_models.mean_field_potts().graph, np.zeros(150, int)),
    }
    for name in given.models or cases:
        graph, zeros = cases[name]()
        for result, seconds in runs(given, graph, largest_table=None, precision=0.005):
            found = [result.marginals[j][state] for j, state in enumerate(zeros)]
            error = max(result.mcse[j][state] for j, state in enumerate(zeros))
            log_z = f"{result.log_z:.3f} ± {result.log_z_mcse:.3f}"
            laws = f"{min(found):.4f} to {max(found):.4f}"
            row(name, laws, f"{error:.2g}", log_z, f"{seconds:.0f}", result.converged)


def machine(given):
    header("784 x 20 machine", "Seconds", "Peak GB", "Error of ln Z")
    weights = wide_models.machine_weights(20)
    direct = measure(lambda: wide_models.machine_log_z(*weights), time.process_time)
    row("Direct sum, for ln Z only", f"{direct.seconds:.1f}", f"{direct.gigabytes:.2f}", 0)
    graph = wide_models.machine_graph(*weights)
    for _ in range(2):  # The first also compiles.
        ours = measure(lambda: bm.infer(graph), time.process_time)
    error = abs(ours.result.log_z - direct.result)
    row("blockmix", f"{ours.seconds:.1f}", f"{ours.gigabytes:.2f}", f"{error:.1g}")


def annealing(given):
    header("Model", "Method", "Root mean square error of ln Z", "Mean standard error")
    for name in given.models or ("torus", "machine"):
        if name == "torus":
            graph, log_z, _ = wide_models.critical_torus()
            anneal = annealed_baseline.torus(32, math.log(1 + math.sqrt(2)) / 2)
        else:
            weights = wide_models.machine_weights(25)
            graph, log_z = wide_models.machine_graph(*weights), wide_models.machine_log_z(*weights)
            anneal = annealed_baseline.machine(*weights)
        rngs = map(np.random.default_rng, range(given.seeds))
        contenders = {
            "annealing": (annealed_baseline.estimate(anneal, given.seconds, rng) for rng in rngs),
            "blockmix": ((one.log_z, one.log_z_mcse) for one, _ in runs(given, graph)),
        }
        for method, found in contenders.items():
            values, errors = np.transpose(list(found))
            row(
                name, method, f"{np.mean((values - log_z) ** 2) ** 0.5:.2g}", f"{errors.mean():.2g}"
            )


def main():
    sections = {f.__name__: f for f in (public, defaults, pedigrees, potts, machine, annealing)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("section", choices=sections)
    parser.add_argument("models", nargs="*")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bm.InputWarning)
    cpu_clock = mock.patch.object(clock, "time", mock.Mock(monotonic=time.process_time))
    with threadpool_limits(1), cpu_clock:
        sections[given.section](given)


if __name__ == "__main__":
    main()
