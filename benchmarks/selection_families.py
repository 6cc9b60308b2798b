"""Efficiency of the samplers for a binomial response, as a Markdown table.

    python benchmarks/selection_families.py [sonar] [colon] [--data FOLDER]

Efficiency is 1 / (summed squared error of the inclusion probabilities x CPU seconds), with
adaptation and warm-up counted. Every run has four chains from random models, on one thread, and
the samplers take turns. Errors are against long runs of the peer and of "auto", pooled by their
precision; the benchmark fails if those two disagree.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from harness import arguments, header, present, row
from selection_report import ratio_cell, rounded
from selection_swaps import AddDeleteSwapProposer
from threadpoolctl import threadpool_limits

from blockmix._targets.regression.glm.proposer import GlmProposer
from blockmix._targets.regression.glm.target import glm_space
from blockmix._targets.regression.interface import Regression
from blockmix._targets.regression.sampled import sampled

# The file, its response and the inclusion probability; the runs, their steps and a reference's.
CASES = {
    "sonar": ("Sonar.csv", "Class", 0.1, 16, 40_000, 400_000),
    "colon": ("colon.csv.gz", "tissue", 5 / 2000, 6, 250_000, 1_000_000),
}
REFERENCE_SEED, FIRST_SEED = 8, 10
PEER_STEPS = 3  # For each of ours, so that the runs take about as long.
PEER, AUTO = "Add/delete/swap", '`"auto"`'


class FlipsAlone(GlmProposer):
    adaptive = False


SAMPLERS = {
    PEER: AddDeleteSwapProposer,
    "Informed flips": FlipsAlone,
    AUTO: GlmProposer,
}


def load(name, folder):
    file, response, inclusion = CASES[name][:3]
    table = pd.read_csv(folder / "regression" / file)
    y, X = pd.factorize(table.pop(response))[0].astype(float), table.to_numpy(float)
    X, d = np.log(X) if name == "colon" else X, X.shape[1]
    priors = np.zeros(d, bool), float(len(y)), inclusion
    return Regression(X, y, np.arange(d + 1), *priors, "binomial")


def run(regression, title, steps, seed):
    """What `solve` finds with this sampler, and the seconds that it takes."""
    steps *= PEER_STEPS if title == PEER else 1
    began, rng = time.process_time(), np.random.default_rng(seed)
    with ThreadPoolExecutor(1) as core, threadpool_limits(1):
        found = sampled(glm_space(regression), SAMPLERS[title], steps, 4, None, rng, core)
    return found, time.process_time() - began


def reference(name, first, second):
    # The margin is for rare predictors, whose errors come from a few visits.
    excess = np.abs(first.pip - second.pip) / (5 * np.hypot(first.mcse, second.mcse) + 0.005)
    if excess[j := excess.argmax()] > 1:
        sys.exit(f"{name}: the references give predictor {j} {first.pip[j]} and {second.pip[j]}")
    variances = (first.mcse**2).sum(), (second.mcse**2).sum()
    print(f"{name}: the references have the variances {variances}", file=sys.stderr)
    return np.average([first.pip, second.pip], axis=0, weights=variances[::-1])


def report(name, truth, runs):
    """`runs` has each sampler's results of `run`."""
    costs = {}
    for title, results in runs.items():
        costs[title] = np.array([(((one.pip - truth) ** 2).sum(), t) for one, t in results]).T
        error, seconds = costs[title].mean(axis=1)
        stated = np.mean([(one.mcse**2).sum() for one, _ in results])
        warned = sum(bool(one.doubts) for one, _ in results)
        figures = f"{seconds:.2g} s, error {error:.2g}, stated {stated:.2g}, {warned} warned"
        print(f"{name}, {title}: {figures}", file=sys.stderr)
    peer = costs.pop(PEER)
    row(name, rounded(1 / peer.mean(axis=1).prod()), *(ratio_cell(c, peer) for c in costs.values()))


def main():
    chosen = arguments(__doc__.splitlines()[0], CASES)
    header("Data", f"{PEER}'s efficiency", *list(SAMPLERS)[1:])
    for name in chosen.sections:
        file, _, _, count, steps, longest = CASES[name]
        if present(chosen.data / "regression" / file):
            sample = partial(run, load(name, chosen.data))
            for title in SAMPLERS:
                sample(title, 1000, 0)  # Compile.
            long = (sample(title, longest, REFERENCE_SEED)[0] for title in (PEER, AUTO))
            truth, seeds = reference(name, *long), range(FIRST_SEED, FIRST_SEED + count)
            turns = [[sample(title, steps, seed) for title in SAMPLERS] for seed in seeds]
            report(name, truth, dict(zip(SAMPLERS, zip(*turns, strict=True), strict=True)))


if __name__ == "__main__":
    main()
