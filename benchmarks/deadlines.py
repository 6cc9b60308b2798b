"""Does `seconds` hold, whatever the arguments? `python benchmarks/deadlines.py [--data FOLDER]`

Runs have one thread and go by the CPU's clock, so that other jobs do not count. A run may also end
in a refusal that names the time.
"""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import graph_models
import numpy as np
import wide_models
from graph_lattices import ising
from harness import arguments, header, row

import blockmix as bm
from blockmix._runtime import clock


def cases(data):
    grid, pedigree = (graph_models.load(name, data) for name in ("Grids_16", "linkage_11"))
    capped = {"largest_table": 4096}
    yield "Grids_16", grid.graph, capped
    yield "Grids_16, 1,024 chains", grid.graph, capped | {"chains": 1024}
    yield "Grids_16, 100,000 draws", grid.graph, capped | {"draws": 100_000}
    yield "Grids_16, ln Z", grid.graph, capped | {"log_z": True}
    yield "Grids_16, no cap on tables", grid.graph, {}
    yield "linkage_11, ln Z", pedigree.graph, {"evidence": pedigree.evidence, "log_z": True}
    yield "linkage_11, exact", pedigree.graph, {"evidence": pedigree.evidence, "method": "exact"}
    dense = np.triu(np.random.default_rng(0).normal(0, 0.05, (1000, 1000)), 1)
    yield "1,000 spins, all coupled", bm.FactorGraph.ising(dense + dense.T, np.zeros(1000)), {}
    yield "150 variables of 10 states, all coupled", wide_models.mean_field_potts().graph, {}
    yield "16 x 16 torus of 100 states", wide_models.shuffled_potts()[0], {"log_z": True}
    yield "316 x 316 lattice", ising(316, 0.44, np.zeros(316**2)), {}


def timed(graph, seconds, options):
    graph_models.forget_plans(graph)
    began, note = time.process_time(), ""
    try:
        with ThreadPoolExecutor(1) as core:
            bm.infer(graph, seconds=seconds, precision=1e-9, rng=0, executor=core, **options)
    except bm.InputError:
        note = ", refused"
    return f"{time.process_time() - began:.1f}{note}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.InputWarning)
    header("Seconds taken", "`seconds=0.5`", "`seconds=2`", "`seconds=5`")
    for name, graph, options in cases(arguments(__doc__.splitlines()[0], []).data):
        timed(graph, 1, options)  # To compile.
        with mock.patch.object(clock, "now", time.process_time):
            row(name, *(timed(graph, seconds, options) for seconds in (0.5, 2, 5)))
