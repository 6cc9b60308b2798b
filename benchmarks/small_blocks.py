"""Blocks of limited size: what they gain over random ones, and what a million states cost."""

import time
import warnings
from functools import partial

import numpy as np
from harness import arguments, cpu_time, header, measure, present, row
from scipy import sparse

import blockmix as bm
from blockmix._runtime.display import rounded_down

SEEDS = range(3)
SIZES = (2, 4, 16)
FILES = {
    "chains/deeptime_P_rev_251x251.dat": 0.0,
    "chains/msmbuilder_tProb.mtx": 0.0,
    "graphs/USPowerGrid.mtx": 0.5,
}


def potts(side=3, colours=3, coupling=1.5, field=0.05):
    """The random-site heat bath on an open lattice, with a field on one colour."""
    sites = side * side
    states, places = np.arange(colours**sites), colours ** np.arange(sites)
    digits = states[:, None] // places % colours
    grid = digits.reshape(-1, side, side)
    agreeing = sum((np.diff(grid, axis=axis) == 0).sum(axis=(1, 2)) for axis in (1, 2))
    weights = np.exp(coupling * agreeing + field * (digits == 0).sum(axis=1))
    targets = states[:, None, None] + (np.arange(colours) - digits[..., None]) * places[:, None]
    chances = weights[targets] / weights[targets].sum(axis=2, keepdims=True) / sites
    sources = np.repeat(states, sites * colours)
    return bm.Chain(sparse.csr_array((chances.ravel(), (sources, targets.ravel()))), weights)


def span(results):
    values = [result.value for result in results]
    return " to ".join(dict.fromkeys(f"{pick(values):#.3g}".rstrip(".") for pick in (min, max)))


def compare(name, chain):
    slow = bm.relaxation_time(chain)
    for size in SIZES:
        search = partial(bm.partition, chain, objective=bm.Relaxation(), size=size)
        began = time.process_time()
        ours = [search(rng=seed) for seed in SEEDS]
        seconds = (time.process_time() - began) / len(SEEDS)
        random = [search(method="random", rng=seed) for seed in SEEDS]
        for_f = bm.score(chain, search(objective=bm.OneStep(), rng=0).labels, bm.Relaxation())
        figures = span(random), f"{for_f:.3g}", span(ours), rounded_down(ours[0].lower_bound, 3)
        row(name, f"{slow:.3g}", size, *figures, f"{seconds:.1f}")


def table(data):
    bm.partition(bm.models.curie_weiss(11, 1.5), objective=bm.Relaxation(), size=2)  # Compiles.
    header("Chain", "P", "Size", "Best of 16 random", "For F", "Relaxation", "Bound", "CPU seconds")
    compare("Curie-Weiss (12, 1.5, 0)", bm.models.curie_weiss(12, 1.5))
    compare("Potts", potts())
    for name, lazy in FILES.items():
        if present(path := data / name):
            compare(path.name, bm.read_chain(path, lazy=lazy))


def million(data):
    """Pairs for Curie-Weiss at beta = 1.5, with 17 spins and with 20."""
    header("Objective", "States", "CPU seconds", "GB", "Reached", "Proven bound")
    for objective in (bm.OneStep(), bm.Relaxation()):
        search = partial(bm.partition, objective=objective, size=2, rng=0)
        search(bm.models.curie_weiss(12, 1.5))  # Compiles.
        for d in (17, 20):
            chain = bm.models.curie_weiss(d, 1.5)
            seconds, gigabytes, best = measure(partial(search, chain), cpu_time)
            figures = f"{best.value:.6g}", rounded_down(best.lower_bound, 6)
            row(objective._symbol, f"2^{d}", f"{seconds:.1f}", f"{gigabytes:.2f}", *figures)


SECTIONS = {section.__name__: section for section in (table, million)}

if __name__ == "__main__":
    options = arguments(__doc__, SECTIONS)
    warnings.simplefilter("always", bm.InputWarning)
    for section in options.sections:
        SECTIONS[section](options.data)
