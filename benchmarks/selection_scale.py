"""`select_variables` on wide data, and beside susieR on real genotypes, as Markdown tables.

    python benchmarks/selection_scale.py [wide] [finemapping] [--data FOLDER]

Times are CPU seconds, from arrays in memory to the result, once the loops are compiled.
"""

import os
import shutil
import subprocess
import sys
import time
import warnings

import numpy as np
from harness import arguments, header, measure, row
from selection_cases import PUBLISHED, load
from threadpoolctl import threadpool_limits

import blockmix as bm

REPEATS = 5
SUSIE = """
data <- read.csv(commandArgs(TRUE)[1]); X <- as.matrix(data[names(data) != "y"]) + 0
invisible(loadNamespace("susieR"))
took <- system.time(fit <- susieR::susie(X, data$y))
cat(took[["user.self"]] + took[["sys.self"]], length(fit$sets$cs))
"""


def wide(folder):
    header("Data", "CPU seconds", "Peak memory, X included", "Planted and found", "Others found")
    for d in (10_000, 100_000):
        rng = np.random.default_rng(0)
        X, planted = rng.normal(size=(300, d)), rng.choice(d, 5, replace=False)
        y = X[:, planted].sum(axis=1) / 2 + rng.normal(size=300)
        began = time.process_time()
        run = measure(lambda X=X, y=y, d=d: bm.select_variables(X, y, inclusion=5 / d, rng=0))
        seconds, found = time.process_time() - began, run.result.pip > 0.9
        hits = found[planted].sum()
        row(f"300 x {d:,}", f"{seconds:.1f}", f"{run.gigabytes:.2f} GB", hits, found.sum() - hits)


def finemapping(folder):
    if (regression := load("n3finemapping", folder)) is None:
        return
    if not shutil.which("Rscript"):
        print("skipped: Rscript is not installed", file=sys.stderr)
        return
    path, causal = folder / "regression" / PUBLISHED["n3finemapping"][0], {402, 652, 772}
    ours, theirs = [], []
    for seed in range(REPEATS):
        began = time.process_time()
        fit = bm.select_variables(*regression[:2], inclusion=0.003, precision=0.01, rng=seed)
        sets = [set(one.predictors) for one in fit.credible_sets]
        ours.append((time.process_time() - began, len(sets), sum(bool(causal & s) for s in sets)))
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        printed = subprocess.check_output(["Rscript", "-e", SUSIE, path], env=one_thread)
        theirs.append([float(word) for word in printed.split()])
    header("Method", "CPU seconds", "Credible sets", "With a causal SNP")
    seconds, sets, right = np.transpose(ours)
    row("`precision=0.01`", f"{np.median(seconds):.2f}", int(sets.max()), int(right.min()))
    row("susieR", f"{np.median(theirs, axis=0)[0]:.2f}", int(theirs[0][1]), "")


def main():
    sections = {"finemapping": finemapping, "wide": wide}
    chosen = arguments(__doc__.splitlines()[0], sections)
    warnings.simplefilter("ignore", bm.InputWarning)
    noise = np.random.default_rng(0).normal(size=(40, 26))
    bm.select_variables(noise[:, 1:], noise[:, 0], steps=2000).credible_sets  # noqa: B018
    with threadpool_limits(1):
        for name in chosen.sections:
            sections[name](chosen.data)


if __name__ == "__main__":
    main()
