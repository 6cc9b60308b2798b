"""Efficiency of the variable-selection samplers, as Markdown tables.

    python benchmarks/selection.py [SECTION ..] [--data FOLDER]

Efficiency is 1 / (summed squared error of the inclusion probabilities x CPU seconds), from the
raw arrays to the estimates and their errors, so the pilot counts. Every run has four chains from
random models, on one thread. Each sampler gets as many steps as fill the same time, and the
samplers take turns. Errors are against a reference that pools long runs of tempered Gibbs and of
"auto", by their precision; the benchmark fails if those two disagree.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from harness import arguments, header, row
from selection_cases import CASES, PUBLISHED, load
from selection_report import ratio_cell, rounded
from selection_tempered import tempered_gibbs
from switches import without
from threadpoolctl import threadpool_limits

from blockmix._engine.moves.flips import Flips
from blockmix._engine.moves.windows import Windows
from blockmix._targets.regression.moves.independence import Independence
from blockmix._targets.regression.solve import solve

# How many runs there are, and the seconds of each; then the same from so many predictors on.
RUNS, SECONDS = 24, 0.3
WIDE, WIDE_RUNS, WIDE_SECONDS = 1000, 10, 2.0
REFERENCE_LENGTH = 24
PEER, AUTO, PLAIN = "Tempered Gibbs", '`"auto"`', '`"auto"`, plain draws'
ONE_THREAD = ThreadPoolExecutor(1)


def ours(method, kinds, regression, steps, seed):
    """With these `kinds` of move switched off; and the estimate from the draws alone."""
    with without(*kinds):
        found = solve(regression, method=method, steps=steps, rng=seed, executor=ONE_THREAD)
    return found.pip, found.mcse, found.sample.weights @ found.sample.terms


SAMPLERS = {
    PEER: tempered_gibbs,
    "Add/delete/swap": partial(ours, "swap", ()),
    "Informed flips": partial(ours, "averaged", (Windows, Flips, Independence)),
    "and windows": partial(ours, "averaged", (Flips, Independence)),
    AUTO: partial(ours, "averaged", ()),
}


def timed(sampler, steps, seed):
    began = time.process_time()
    return sampler(steps, seed), time.process_time() - began


def affordable_steps(sampler, seconds):
    """About so many steps take that long. Very short runs are no guide, since they are repeated."""
    sampler(2000, RUNS)
    steps = 30_000
    for _ in range(3):
        steps = max(round(steps * seconds / timed(sampler, steps, RUNS)[1]), 3000)
    return steps


def reference(name, samplers, steps):
    (first, first_errors), (second, second_errors, _) = (
        samplers[title](REFERENCE_LENGTH * steps[title], RUNS + 1) for title in (PEER, AUTO)
    )
    # The margin is for rare predictors, whose errors come from a few visits.
    excess = np.abs(first - second) / (5 * np.hypot(first_errors, second_errors) + 0.002)
    if excess.max() > 1:
        j = excess.argmax()
        sys.exit(f"{name}: the references disagree on predictor {j}: {first[j]} and {second[j]}")
    variances = (first_errors**2).sum(), (second_errors**2).sum()
    print(f"{name}: references differ by {excess.max():.2f} of what is allowed", file=sys.stderr)
    return np.average([first, second], axis=0, weights=variances[::-1])


def compare(name, regression):
    """For each column of the table, its runs' squared errors and seconds."""
    count, seconds = (RUNS, SECONDS) if regression.X.shape[1] < WIDE else (WIDE_RUNS, WIDE_SECONDS)
    samplers = {title: partial(sampler, regression) for title, sampler in SAMPLERS.items()}
    lengths = {title: affordable_steps(sampler, seconds) for title, sampler in samplers.items()}
    truth = reference(name, samplers, lengths)
    runs = {title: [] for title in (*SAMPLERS, PLAIN)}
    for seed in range(count):
        for title, sampler in samplers.items():
            found, took = timed(sampler, lengths[title], seed)
            runs[title].append((((found[0] - truth) ** 2).sum(), took))
            if title == AUTO:
                runs[PLAIN].append((((found[2] - truth) ** 2).sum(), took))
    results = {title: np.transpose(both) for title, both in runs.items()}
    for title, (errors, times) in results.items():
        print(f"{name}, {title}: {times.mean():.2f} s, error {errors.mean():.2g}", file=sys.stderr)
    return results


def main():
    chosen = arguments(__doc__.splitlines()[0], CASES)
    columns, ratios = [*list(SAMPLERS)[1:], PLAIN], {}
    header("Data", f"{PEER}'s efficiency", *columns)
    for name in chosen.sections:
        if (regression := load(name, chosen.data)) is not None:
            with threadpool_limits(1):
                results = compare(name, regression)
            cost = {title: both.mean(axis=1).prod() for title, both in results.items()}
            ratios[name] = [cost[PEER] / cost[title] for title in columns]
            cells = (ratio_cell(results[title], results[PEER]) for title in columns)
            row(name, rounded(1 / cost[PEER]), *cells)
    if ratios.keys() >= set(PUBLISHED):
        means = np.exp(np.log([ratios[name] for name in PUBLISHED]).mean(axis=0))
        row("Geometric mean, recipes aside", "", *map(rounded, means))


if __name__ == "__main__":
    main()
