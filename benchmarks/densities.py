"""Efficiency of `sample_binary`'s two window updates, and of none, on Ising models.

    python benchmarks/selection_ising.py [--runs 30]

Efficiency is 1 / (summed squared error of the means x CPU seconds), pilot included. No model has
a field, so every true mean is 1/2.
"""

import argparse
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from harness import header, row
from selection_report import ratio_cell
from threadpoolctl import threadpool_limits

import blockmix as bm

METHODS = {
    "no windows": {"windows": ()},
    "metropolis": {"update": "metropolis"},
    "gibbs": {"update": "gibbs"},
}


def clusters(size, coupling):
    """48 spins in cliques with couplings of mixed sign, weakly joined in a ring."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 48)
    inside = [(i, j) for i in range(48) for j in range(i) if i // size == j // size]
    edges = [(i, j, coupling * signs[i] * signs[j]) for i, j in inside]
    return 48, edges + [(i, (i + size) % 48, 0.1) for i in range(0, 48, size)]


def lattice(coupling):
    """A 7 x 7 ferromagnet with free edges."""
    across = [(i, i + 1, coupling) for i in range(49) if i % 7 < 6]
    return 49, across + [(i, i + 7, coupling) for i in range(42)]


MODELS = {
    "12 cliques of 4, J = 1": clusters(4, 1.0),
    "8 cliques of 6, J = 0.6": clusters(6, 0.6),
    "4 cliques of 12, J = 0.17": clusters(12, 0.17),
    "7 x 7 lattice, J = 0.25": lattice(0.25),
    "7 x 7 lattice, J = 0.44": lattice(0.44),
}


def compiled_density(edges):
    firsts, seconds, couplings = map(np.array, zip(*edges, strict=True))

    @numba.njit
    def log_density(x):
        total = 0.0
        for edge in range(len(couplings)):
            total += couplings[edge] * (1.0 - 2.0 * (x[firsts[edge]] ^ x[seconds[edge]]))
        return total

    return log_density


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=30)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", bm.InputWarning)
    header("Model", *(f"`{name}`" for name in list(METHODS)[1:]), "Seconds a run")
    with threadpool_limits(1), ThreadPoolExecutor(1) as one_thread:
        for title, (d, edges) in MODELS.items():
            density = compiled_density(edges)
            errors, seconds = np.empty((2, len(METHODS), runs + 1))
            for run in range(runs + 1):
                for method, options in enumerate(METHODS.values()):
                    began = time.process_time()
                    sample = bm.sample_binary(
                        density, d, steps=5000, rng=run, executor=one_thread, **options
                    )
                    seconds[method, run] = time.process_time() - began
                    errors[method, run] = ((sample.mean - 0.5) ** 2).sum()
            # The first run of each method pays for compilation.
            base, *others = zip(errors[:, 1:], seconds[:, 1:], strict=True)
            times = ", ".join(f"{mean:.2f}" for mean in seconds[:, 1:].mean(axis=1))
            row(title, *(ratio_cell(one, base) for one in others), times)


if __name__ == "__main__":
    main()
