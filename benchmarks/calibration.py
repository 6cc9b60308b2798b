"""Can the verdict and the standard errors be trusted? Every sampler, on models with known answers.

    python benchmarks/calibration.py [FAMILY ..]

Each family has two models, and each of those is run with ten seeds. Coverage counts converged runs
that were not exact, and in them the probabilities whose true values lie between 0.01 and 0.99.
"""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple
from unittest import mock

import held_out
import known_answers
import numpy as np
from harness import arguments, header, row
from threadpoolctl import threadpool_limits

import blockmix as bm
from blockmix._runtime import clock

MODELS, SEEDS = 2, 10
EASY, HELD_OUT = known_answers.EASY | held_out.EASY, held_out.EASY | held_out.HARD
FAMILIES = known_answers.EASY | known_answers.HARD | HELD_OUT


class Run(NamedTuple):
    """A run is *wrong* if some estimate is off by both 0.03 and five standard errors."""

    warned: bool
    silently_wrong: bool
    exact: bool
    coverage: float  # NaN where it does not count.
    log_z_coverage: float
    seconds: float


def judged(known, seed):
    began = time.process_time()
    with ThreadPoolExecutor(1) as core:
        result, estimates, errors = known.run(rng=seed, executor=core)
    gaps, exact = np.abs(estimates - known.truth), errors.max() < 1e-9
    counted, log_z_coverage = result.converged and not exact, np.nan
    coverage = (
        (gaps <= 1.96 * errors)[np.abs(known.truth - 0.5) < 0.49].mean() if counted else np.nan
    )
    if known.log_z is not None:
        assert result.log_z_lower <= known.log_z + 1e-9, "The lower bound on ln Z is false."
        gaps = np.append(gaps, abs(result.log_z - known.log_z))
        errors = np.append(errors, result.log_z_mcse)
        log_z_coverage = gaps[-1] <= 1.96 * errors[-1] if counted else np.nan
    wrong = result.converged and (gaps > np.maximum(0.03, 5 * errors)).any()
    seconds = time.process_time() - began
    return Run(not result.converged, wrong, exact, coverage, log_z_coverage, seconds)


def report(title, runs):
    table = np.array(runs, float)
    coverages = (f"{np.nanmean(c):.3f}" if np.isfinite(c).any() else "" for c in table.T[3:5])
    row(title, len(runs), *table[:, :3].sum(0).astype(int), *coverages, f"{table[:, 5].mean():.1f}")


def main():
    chosen, runs = arguments(__doc__.splitlines()[0], FAMILIES).sections, {}
    names = "Warned", "Wrong with no warning", "Exact", "Coverage", "Of ln Z", "Seconds"
    header("Family", "Runs", *names)
    for name in chosen:
        models = [FAMILIES[name](seed) for seed in range(MODELS)]
        judged(models[0], SEEDS)  # To compile.
        with mock.patch.object(clock, "now", time.process_time):
            runs[name] = [judged(known, seed) for known in models for seed in range(SEEDS)]
        report(name, runs[name])
    for title, group in {"Easy": EASY, "Held out": HELD_OUT, "All": FAMILIES}.items():
        if some := [run for name in runs if name in group for run in runs[name]]:
            report(f"**{title}**", some)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.InputWarning)
    with threadpool_limits(1):
        main()
