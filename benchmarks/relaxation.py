"""The objective `Relaxation`: what it reaches over five seeds, and what it costs."""

import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import arguments, fresh, header, measure, present, row
from scipy import sparse

import blockmix as bm
from blockmix._listed.kernels.comparison import TV_STEP
from blockmix._runtime.display import rounded_down

SEEDS = range(5)
FOUR_WELLS = Path(__file__).resolve().parents[1] / "examples" / "four_wells.mtx"
MODELS = {
    "Dumbbell (0.08, 0.03)": lambda: bm.models.dumbbell(0.08, 0.03),
    "Dumbbell (0.16, 0.006)": lambda: bm.models.dumbbell(0.16, 0.006),
    "Curie-Weiss (8, 1.5, 0)": lambda: bm.models.curie_weiss(8, 1.5),
    "Curie-Weiss (10, 1.3, 0.05)": lambda: bm.models.curie_weiss(10, 1.3, 0.05),
    FOUR_WELLS.name: lambda: bm.read_chain(FOUR_WELLS),
}
FILES = (
    "graphs/dolphins.mtx",
    "graphs/USPowerGrid.mtx",
    "graphs/luxembourg.mtx",
    "chains/msmbuilder_tProb.mtx",
    "chains/deeptime_P_rev_251x251.dat",
)
RIVALS = {"F": "auto", "Paper's method": "spectral", "Best of 16 random": "random"}
EMBEDDED_STATES = 5000  # The paper's method takes minutes on larger chains, and is left out.


def span(values, form):
    return " to ".join(dict.fromkeys(f"{pick(values):{form}}" for pick in (min, max)))


def mixing(chain, results):
    """(seeds, 2): the relaxation time and the worst-case TV of each result's GP."""
    kernels = [bm.averaged(chain, result.labels) for result in results]
    return np.array(
        [(bm.relaxation_time(K), bm.worst_case_tv(K, TV_STEP).values[-1]) for K in kernels]
    )


def cpu_seconds(work, *arguments, **options):
    began = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - began, result


def compare(name, chain):
    timed = [cpu_seconds(bm.partition, fresh(chain), 4, bm.Relaxation(), rng=s) for s in SEEDS]
    seconds, results = zip(*timed, strict=True)
    ours, cells, losses = mixing(chain, results), [], np.zeros((len(SEEDS), 2), bool)
    for method in RIVALS.values():
        if method == "spectral" and len(chain) > EMBEDDED_STATES:
            cells.append("not run")
            continue
        theirs = mixing(chain, [bm.partition(chain, 4, method=method, rng=s) for s in SEEDS])
        cells.append(span(theirs[:, 0], ".3f"))
        losses |= ours > theirs.min(axis=0)
    row(
        name,
        *cells,
        span(ours[:, 0], ".3f" if ours[:, 0].max() > 1.001 else ".5f"),
        rounded_down(results[0].lower_bound, 4),
        span([bm.score(chain, result.labels) for result in results], ".2f"),
        "{} and {}".format(*losses.sum(axis=0)),
        f"{np.median(seconds):.1f}",
    )


def table(data):
    """Four balanced blocks. A seed loses if any seed of any rival has a lower figure."""
    lost = f"Seeds that lose on the time, and on TV at t={TV_STEP}"
    header("Chain", *RIVALS, "Relaxation", "Proven bound", "Its F", lost, "CPU seconds")
    for name, build in MODELS.items():
        compare(name, build())
    for name in FILES:
        if present(path := data / name):
            compare(path.name, bm.read_chain(path))


def blocks(data):
    """CPU time against k, on the lazy walk on a 45 by 45 grid."""
    line = sparse.diags_array([np.ones(44)] * 2, offsets=[-1, 1])
    chain = bm.Chain.from_graph(sparse.kronsum(line, line), lazy=0.5)
    header("Objective", "k", "CPU seconds", "Over k=4's", "k / 4", "Relaxation time")
    for objective in (bm.OneStep(), bm.Relaxation()):
        bm.partition(chain, 4, objective, rng=0)  # Compiles.
        seconds = {}
        for k in (4, 16, 64, 256, 1024):
            seconds[k], best = cpu_seconds(bm.partition, fresh(chain), k, objective, rng=0)
            reached = bm.score(chain, best.labels, bm.Relaxation())
            figures = f"{seconds[k]:.1f}", f"{seconds[k] / seconds[4]:.1f}"
            row(objective._symbol, k, *figures, k // 4, f"{reached:.4f}")


def million(data):
    """Curie-Weiss with 20 spins, in units of the fastest of 60 products of P with a vector."""
    bm.partition(bm.models.curie_weiss(13, 1.5), 4, bm.Relaxation(), rng=0)  # Compiles.
    chain = bm.models.curie_weiss(20, 1.5)
    product = min(cpu_seconds(chain.P.dot, chain.pi)[0] for _ in range(60))
    header("Objective", "Wall products", "CPU products", "GB", "Relaxation time", "Proven bound")
    for objective in (bm.OneStep(), bm.Relaxation()):
        search = partial(bm.partition, fresh(chain), 4, objective, rng=0)
        cpu, (wall, gigabytes, best) = cpu_seconds(measure, search)
        reached = bm.certify(chain, best.labels, bm.Relaxation(), mass=best.band)
        costs = f"{wall / product:,.0f}", f"{cpu / product:,.0f}", f"{gigabytes:.2f}"
        row(objective._symbol, *costs, f"{reached.value:.4f}", rounded_down(reached.lower_bound, 4))


SECTIONS = {section.__name__: section for section in (table, blocks, million)}

if __name__ == "__main__":
    options = arguments(__doc__, SECTIONS)
    warnings.simplefilter("ignore", bm.InputWarning)  # Some bands must be widened.
    for section in options.sections:
        SECTIONS[section](options.data)
