"""How good the partitions and the bounds are, from live runs at default settings."""

import time
import warnings
from unittest import mock

import numpy as np
from harness import arguments, fresh, header, present, row
from scipy import sparse

import blockmix as bm
from blockmix._listed.kernels.comparison import TV_STEP, kernel_for
from blockmix._listed.search import refinement, rounding

SEEDS = range(5)
F, F_GAMMA, H = bm.OneStep(), bm.Discounted(0.9), bm.Mixture()
MODELS = {
    "dumbbell (0.08, 0.03)": lambda: bm.models.dumbbell(0.08, 0.03),
    "dumbbell (0.16, 0.006)": lambda: bm.models.dumbbell(0.16, 0.006),
    "Curie-Weiss (8, 1.5, 0)": lambda: bm.models.curie_weiss(8, 1.5),
}
DUMBBELL, SENSITIVE, ISING = MODELS
MODEL_CASES = [
    (DUMBBELL, 2, None, F),
    (DUMBBELL, 4, None, F),
    (DUMBBELL, 4, None, F_GAMMA),
    (DUMBBELL, 4, None, H),
    (SENSITIVE, 4, None, F),
    (SENSITIVE, 4, None, F_GAMMA),
    (ISING, 4, None, F),
    (ISING, 4, None, F_GAMMA),
    (ISING, 4, None, H),
    (ISING, 4, "balanced", F),
    (ISING, 4, "balanced", F_GAMMA),
    (ISING, 4, "balanced", H),
]
FILE_CASES = [
    ("chains/msmbuilder_tProb.mtx", F),
    ("chains/deeptime_P_rev_251x251.dat", F),
    ("graphs/dolphins.mtx", F),
    ("graphs/USPowerGrid.mtx", F),
    ("graphs/luxembourg.mtx", F),
    ("graphs/USPowerGrid.mtx", F_GAMMA),
    ("graphs/luxembourg.mtx", F_GAMMA),
]


def shown(value):
    return f"{value:.4f}" if value >= 0.1 else f"{value:.3g}"


def span(results):
    ends = (shown(pick(result.value for result in results)) for pick in (min, max))
    return " to ".join(dict.fromkeys(ends))


def compare(chain, k, mass, objective, method):
    """The cells for one case. Mixing is that of the first seed's partitions."""
    rival, auto = (
        [bm.partition(chain, k, objective, mass=mass, method=m, rng=seed) for seed in SEEDS]
        for m in (method, "auto")
    )
    certificate = bm.certify(chain, auto[0].labels, objective, mass=auto[0].band, tighten=True)
    kernels = [kernel_for(chain, results[0].labels, objective) for results in (rival, auto)]
    distances = [bm.worst_case_tv(kernel, TV_STEP).values[-1] for kernel in kernels]
    times = [bm.relaxation_time(kernel) for kernel in kernels]

    def change(pair, form):
        return f"{pair[0]:{form}} → {pair[1]:{form}}" + (
            " (worse)" if pair[1] > 1.01 * pair[0] else ""
        )

    figures = span(rival), span(auto), shown(certificate.lower_bound)
    return objective._symbol, *figures, change(distances, ".1e"), change(times, ".2f")


COLUMNS = ("auto", "Proven bound", f"TV at t={TV_STEP}", "Relaxation time")


def models(data):
    header("Chain", "k", "Band", "Objective", "Paper's method", *COLUMNS)
    for name, k, mass, objective in MODEL_CASES:
        method = "sweep" if k == 2 else "spectral"
        row(name, k, mass or "none", *compare(MODELS[name](), k, mass, objective, method))


def files(data):
    header("File (k=4, balanced)", "Objective", "Best of 16 random", *COLUMNS)
    for name, objective in FILE_CASES:
        if present(path := data / name):
            row(path.name, *compare(bm.read_chain(path), 4, "balanced", objective, "random"))


def bounds(data):
    header("Chain (k=4)", "Objective", "Paper's L", "Default", "Tightened", "auto", "CPU seconds")
    cases = [(DUMBBELL, MODELS[DUMBBELL](), objective, None) for objective in (F, F_GAMMA, H)]
    cases.append((ISING, MODELS[ISING](), F, None))
    cases.append(
        ("Curie-Weiss (10, 1.5, 0), balanced", bm.models.curie_weiss(10, 1.5), F, "balanced")
    )
    for name, chain, objective, mass in cases:
        best = bm.partition(chain, 4, objective, mass=mass, rng=0)
        began = time.process_time()
        tight = bm.certify(chain, best.labels, objective, mass=mass, tighten=True)
        figures = np.array([tight.relaxation, best.lower_bound, tight.lower_bound, best.value])
        seconds = f"{time.process_time() - began:.2g}"
        row(name, objective._symbol, *(f"{figure:.5f}" for figure in figures), seconds)


def lattices(side):
    """Shuffled chains on lattices of about side^2 states, each with a good repeating pattern."""

    def shuffled(edges, *values):
        order = np.random.default_rng(0).permutation(edges.shape[0])
        return sparse.csr_array(edges + edges.T)[order][:, order], *(
            v.ravel()[order] for v in values
        )

    (i, j), line = np.indices((side, side)), sparse.eye_array(side, k=1)
    square, bell = sparse.kronsum(line, line), -8 * ((i / side - 0.5) ** 2 + (j / side - 0.5) ** 2)
    graph, pattern, logs = shuffled(square, (i + 2 * (j // 2)) % 4, bell)
    yield "Square, walk", bm.Chain.from_graph(graph, lazy=0.01), pattern
    yield "Square, Metropolis", bm.models.metropolis(logs, graph), pattern
    graph, pattern = shuffled(square + sparse.kron(line, line), (i + 2 * j) % 7)
    yield "Triangular, walk", bm.Chain.from_graph(graph, lazy=1 / 7), pattern
    edge = round(side ** (2 / 3))
    (i, j, k), line = np.indices((edge,) * 3), sparse.eye_array(edge, k=1)
    graph, pattern = shuffled(
        sparse.kronsum(sparse.kronsum(line, line), line), (i + 2 * j + 3 * k) % 7
    )
    yield "Cubic, walk", bm.Chain.from_graph(graph, lazy=1 / 7), pattern


def crystals(data):
    header("Lattice", "States", "k", "Formula", "Without growth, first seed", "auto, three seeds")
    for name, chain, pattern in (*lattices(100), *lattices(316)):
        k = pattern.max() + 1
        with mock.patch.object(refinement, "grown", return_value=[]):
            annealed = bm.partition(chain, k, rng=0)
        found = ", ".join(shown(bm.partition(chain, k, rng=seed).value) for seed in range(3))
        row(name, f"{len(chain):,}", k, shown(bm.score(chain, pattern)), span([annealed]), found)


def samples(data):
    """The paper's method at the smallest size at which k-means runs on samples."""
    header("k-means on", "F, for each seed", "CPU seconds")
    chain = bm.models.curie_weiss(17, 1.5)
    for name, thinning in (("samples", rounding._MIN_THINNING), ("all states", np.inf)):
        with mock.patch.object(rounding, "_MIN_THINNING", thinning):
            bm.partition(chain, 4, method="spectral", starts=1, rng=0)
            began = time.process_time()
            found = [bm.partition(fresh(chain), 4, method="spectral", rng=s) for s in range(3)]
        seconds = (time.process_time() - began) / len(found)
        row(name, ", ".join(shown(best.value) for best in found), f"{seconds:.1f}")


SECTIONS = {section.__name__: section for section in (models, files, bounds, crystals, samples)}

if __name__ == "__main__":
    options = arguments(__doc__, SECTIONS)
    warnings.simplefilter("ignore", bm.InputWarning)  # Collapses and size limits are expected.
    for section in options.sections:
        SECTIONS[section](options.data)
