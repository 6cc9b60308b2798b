"""The error of sampled marginals on the public models, with each part of the sampler switched off.

    python benchmarks/graph_sampling.py [MODEL ..] [--seeds 3] [--seconds 20] [--only COLUMN ..]

Every run has one core and tables of at most 4,096 entries. Its seconds are CPU time, and include
planning. A cell is the mean total-variation distance from the published marginals, over the
variables that are not observed, and then over the seeds. All samplers share one estimator and one
way to find starts.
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
from blockmix._targets.graph.pilot import Pilot
from harness import DEFAULT_DATA, header, row
from threadpoolctl import threadpool_limits

import blockmix as bm
from blockmix._runtime import clock
from blockmix._targets.graph import sampling


def unchanged(self, best):
    return best


class Sites(Pilot):
    with_flips = with_clusters = with_submodels = with_tempering = unchanged


class Tempering(Sites):
    def plan(self):
        best = self.on_a_ladder(self.kernels.heat_bath, self.attempt(self.kernels.heat_bath))
        self.attempt = lambda kernel: best
        return super().plan()


class ByPersistence(Pilot):
    with_flips = with_clusters = with_tempering = unchanged


class ByStructure(ByPersistence):
    """It still tries many sets of blocks and keeps the best; only the prices are all alike."""

    def lesson(self, found):
        return 0.0


PILOTS = {
    "Gibbs": Sites,
    "Tempering": Tempering,
    "Blocks by structure": ByStructure,
    "Blocks by the paper's rule": ByPersistence,
    "blockmix": Pilot,
}


def run(model, pilot, **options):
    with mock.patch.object(sampling, "Pilot", pilot), ThreadPoolExecutor(1) as core:
        return bm.infer(model.graph, model.evidence, largest_table=4096, executor=core, **options)


def errors(model, result):
    """The mean error, and whether some marginal is off by over 0.05 and five standard errors."""
    marginals, mcse = graph_models.flat(result.marginals), graph_models.flat(result.mcse)
    wrong = np.abs(marginals - model.published) > np.maximum(0.05, 5 * mcse)
    return model.errors(marginals).mean(), wrong.any()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=graph_models.UAI)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--precision", type=float, default=1e-9, help="by default, never met")
    parser.add_argument("--only", nargs="*", default=list(PILOTS), choices=list(PILOTS))
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bm.InputWarning)
    header("Model", "Belief propagation", *given.only, "Worst seed", "Converged", "... and wrong")
    options = {"seconds": given.seconds, "precision": given.precision}
    small = graph_models.load("Grids_11", given.data)  # To compile both contenders.
    run(small, Pilot, precision=0.1)
    belief_propagation.marginals(small.simplified.factors, 0.1)
    with threadpool_limits(1), mock.patch.object(clock, "now", time.process_time):
        for name in given.models:
            model = graph_models.load(name, given.data)
            beliefs = belief_propagation.marginals(model.simplified.factors, given.seconds / 10)
            cells, converged, silent = [model.errors(model.whole(beliefs)).mean()], 0, 0
            for column in given.only:
                results = [run(model, PILOTS[column], rng=s, **options) for s in range(given.seeds)]
                means, wrong = np.transpose([errors(model, result) for result in results])
                claims = np.array([result.converged for result in results])
                converged, silent = converged + claims.sum(), silent + int(claims @ wrong)
                cells.append(means.mean())
            row(name, *(f"{cell:.2g}" for cell in (*cells, means.max())), converged, silent)


if __name__ == "__main__":
    main()
