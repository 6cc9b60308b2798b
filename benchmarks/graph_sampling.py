"""The error of sampled marginals on the public models, with parts of the method switched off.

    python benchmarks/graph_sampling.py [MODEL ..] [--seeds 1] [--seconds 5]

Every run has one core and tables of at most 4,096 entries. Its seconds are CPU time, and include
planning. A cell is the mean total-variation distance from the published marginals, over the
variables that are not observed, and then over the seeds.
"""

import argparse
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import belief_propagation
import graph_models
import numpy as np
from harness import DEFAULT_DATA, header, row
from threadpoolctl import threadpool_limits

import blockmix as bm
from blockmix._runtime import clock

METHODS = {"Single sites": "gibbs", "Chains with blocks": "averaged", "And sums": "auto"}


def error(model, **options):
    with ThreadPoolExecutor(1) as core:
        result = bm.infer(model.graph, model.evidence, executor=core, **options)
    return model.errors(graph_models.flat(result.marginals)).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=graph_models.UAI)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bm.InputWarning)
    header("Model", "Belief propagation", *METHODS)
    options = {"seconds": given.seconds, "precision": 1e-9, "largest_table": 4096}
    small = graph_models.load("Grids_11", given.data)
    belief_propagation.marginals(small.simplified.factors, 0.1)  # To compile it.
    cpu_clock = mock.patch.object(clock, "time", mock.Mock(monotonic=time.process_time))
    with threadpool_limits(1), cpu_clock:
        for name in given.models:
            model = graph_models.load(name, given.data)
            beliefs = belief_propagation.marginals(model.simplified.factors, given.seconds / 10)
            cells = [model.errors(model.whole(beliefs)).mean()]
            for method in METHODS.values():
                errors = [error(model, method=method, rng=s, **options) for s in range(given.seeds)]
                cells.append(np.mean(errors))
            row(name, *(f"{cell:.2g}" for cell in cells))


if __name__ == "__main__":
    main()
