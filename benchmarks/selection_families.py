"""Efficiency of the samplers for a binomial response, as a Markdown table.

    python benchmarks/selection_families.py [sonar] [colon] [--data FOLDER]

Efficiency is 1 / (summed squared error of the inclusion probabilities x CPU seconds), with
adaptation and warm-up counted. Every run has four chains from random models, on one thread, and
the samplers take turns. A run's error is against the runs of both samplers with all other seeds,
pooled by their precision; the benchmark fails if the two samplers disagree.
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

# The file, its response and the inclusion probability; then so many runs of so many steps.
CASES = {
    "sonar": ("Sonar.csv", "Class", 0.1, 12, 100_000),
    "colon": ("colon.csv.gz", "tissue", 5 / 2000, 4, 250_000),
}
FIRST_SEED = 10  # Earlier ones served for tuning.
PEER_STEPS = 3  # For each of ours, so that the runs take about as long.
PEER, AUTO = "Add/delete/swap", '`"auto"`'
SAMPLERS = {PEER: AddDeleteSwapProposer, AUTO: GlmProposer}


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


def squared_errors(name, pips):
    """For `pips` shaped (sampler, run, predictor), with the peer first."""
    count, means = pips.shape[1], pips.mean(axis=1)
    variances = pips.var(axis=1, ddof=1) / count
    distance = ((means[0] - means[-1]) ** 2).sum() / variances[[0, -1]].sum()
    print(f"{name}: the squared distance is {distance:.2g} times that expected", file=sys.stderr)
    if distance > 5:
        sys.exit(f"{name}: the samplers disagree")
    others = (count * means[:, None] - pips) / (count - 1)
    truths = np.average(others, axis=0, weights=1 / variances.sum(axis=1))
    return ((pips - truths) ** 2).sum(axis=2)


def report(name, turns):
    """Each of the `turns` has every sampler's result of `run`."""
    runs = list(zip(*turns, strict=True))
    errors = squared_errors(name, np.array([[one.pip for one, _ in some] for some in runs]))
    peer, ours = (np.array([e, [t for _, t in some]]) for e, some in zip(errors, runs, strict=True))
    cells = [f"{rounded(error)} in {rounded(t)} s" for error, t in (peer.mean(1), ours.mean(1))]
    warned = [f"{sum(bool(one.doubts) for one, _ in some)} of {len(some)}" for some in runs]
    row(name, cells[0], warned[0], cells[1], warned[1], ratio_cell(ours, peer))


def main():
    chosen = arguments(__doc__.splitlines()[0], CASES)
    header("Data", PEER, "Warned", AUTO, "Warned", "Ratio of efficiencies")
    for name in chosen.sections:
        file, _, _, count, steps = CASES[name]
        if present(chosen.data / "regression" / file):
            sample = partial(run, load(name, chosen.data))
            for title in SAMPLERS:
                sample(title, 1000, 0)  # Compile.
            seeds = range(FIRST_SEED, FIRST_SEED + count)
            report(name, [[sample(title, steps, seed) for title in SAMPLERS] for seed in seeds])


if __name__ == "__main__":
    main()
