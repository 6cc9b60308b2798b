"""blockmix beside the scripts that a user would otherwise write, in CPU time."""

import multiprocessing
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import harness
import numpy as np
import scipy.io
import scipy.linalg
from harness import arguments, cpu_time, fresh, header, present, row
from scipy import sparse
from scipy.sparse.linalg import eigsh

import blockmix as bm
from blockmix._paper.recipe import proxy_pairs

K = 4
EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "four_wells.mtx"
measure = partial(harness.measure, clock=cpu_time)
side_by_side = partial(harness.side_by_side, clock=cpu_time)


def report(work, ours, beside, theirs, ratio, reached=""):
    mine = f"{ours.seconds:.3g} s, {ours.gigabytes:.2f} GB"
    row(work, mine, f"{beside}: {theirs.seconds:.3g} s", ratio, reached)


def faster(ours, theirs):
    return f"{theirs.seconds / ours.seconds:.3g}x faster"


def selection_chain(seed=0):
    data = proxy_pairs(seed)
    return bm.models.variable_selection(data.X, data.y, g=80, inclusion=0.16)


def symmetric_form(P):
    return P.multiply(P.T).sqrt()


def kmeans_script(chain, vectors):
    """80 runs of scikit-learn's k-means; the distinct results are rescored by sparse products."""
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    P, pi = chain.P, chain.pi
    points, pool, values = vectors / np.sqrt(pi)[:, None], {}, []
    with threadpool_limits(1):  # At this size, one thread is the faster setting.
        for seed in range(80):
            labels = KMeans(K, n_init=1, random_state=seed).fit(points, sample_weight=pi).labels_
            pool[labels.tobytes()] = labels
    for labels in pool.values():
        masses = np.bincount(labels, pi, K)
        if masses.all():
            values.append(np.sum(pi @ (P @ np.eye(K)[labels]) ** 2 / masses) - 1)
    return min(values)


def dense_script(chain):
    values, vectors = scipy.linalg.eigh(symmetric_form(chain.P).toarray(), driver="evd")
    return kmeans_script(chain, vectors[:, np.argsort(np.abs(values))[: K - 1]])


def sparse_script(chain):
    values, vectors = eigsh(symmetric_form(chain.P), K - 1, which="SA", tol=1e-8)
    assert values.min() > 0, "the lowest eigenvalues are not those of the smallest modulus"
    return kmeans_script(chain, vectors)


def small(data):
    chains = [selection_chain(seed) for seed in range(3)]

    def over_data_sets(*searches, repeats):
        works = (lambda s=s: np.mean([s(fresh(chain)) for chain in chains]) for s in searches)
        runs = side_by_side(*works, repeats=repeats)
        return [run._replace(seconds=run.seconds / len(chains)) for run in runs]

    def paper(chain):
        return bm.partition(chain, K, mass=None, method="spectral", rng=0).value

    def defaults(chain):
        return bm.partition(chain, K, rng=0).value

    ours, auto, best = over_data_sets(paper, defaults, sparse_script, repeats=7)
    (dense,) = over_data_sets(dense_script, repeats=1)
    for name, theirs in (("dense script", dense), ("sparse script", best)):
        reached = f"F {ours.result:.4g}; script {theirs.result:.4g}"
        report(
            "paper's method, 4,096 states",
            ours,
            name,
            theirs,
            faster(ours, theirs),
            reached,
        )
    reached = f"F {auto.result:.4g}, in the band"
    report("defaults, 4,096 states", auto, "dense script", dense, faster(auto, dense), reached)


def one_product(chain):
    P, vector = chain.P, np.ones(len(chain))
    # Its time varies severalfold with where its memory lands; the fastest is the strictest.
    return min((measure(lambda: P @ vector) for _ in range(60)), key=lambda run: run.seconds)


def in_products(work, chain, objective, reached):
    bm.partition(bm.models.curie_weiss(13, 1.5), K, objective, rng=0)
    product = one_product(chain)
    ours = measure(lambda: bm.partition(fresh(chain), K, objective, rng=0))
    ratio = f"{ours.seconds / product.seconds:,.0f} products"
    report(work, ours, "one product", product, ratio, reached(ours.result))
    return ours.result, product


def million(data):
    chain = bm.models.curie_weiss(20, 1.5)
    for_f, product = in_products(
        "defaults, Curie-Weiss d=20",
        chain,
        bm.OneStep(),
        lambda best: f"F {best.value:.4f}, bound {best.lower_bound:.4f}",
    )
    labels = for_f.labels
    bm.certify(bm.models.curie_weiss(11, 1.5), np.arange(2**11) % K)
    figures = measure(lambda best=for_f: best.certificate)
    ratio = f"{figures.seconds / product.seconds:,.0f} products"
    report("then its `.certificate`", figures, "one product", product, ratio)
    del for_f
    for name, objective in (
        ("`Discounted(0.9)`", bm.Discounted(0.9)),
        ("`Mixture()`", bm.Mixture()),
        ("five-step `Horizon`", bm.Horizon([1] * 5)),
    ):
        rival = bm.score(chain, labels, objective)
        in_products(
            f"the same, {name}",
            chain,
            objective,
            lambda best, rival=rival: f"{best.value:.4f}; F's partition {rival:.4f}",
        )


def indefinite(data):
    magnetization = 2.0 * np.bitwise_count(np.arange(2**20)) - 20
    chain = bm.models.hypercube(0.8 / 40 * magnetization**2, lazy=0.05)
    work = "defaults, indefinite Metropolis d=20"
    in_products(work, chain, bm.OneStep(), lambda best: f"F {best.value:.4f}")


def road(data):
    path = data / "graphs" / "luxembourg.mtx"
    if not present(path):
        return

    def script():
        weights = sparse.csr_array(scipy.io.mmread(path), dtype=float)
        scale = sparse.diags_array(weights.sum(axis=1) ** -0.5)
        return eigsh(sparse.csc_array(scale @ weights @ scale), K - 1, sigma=1e-7, tol=1e-8)

    ours, theirs = side_by_side(
        lambda: bm.partition(bm.read_chain(path), K, rng=0).value, script, repeats=3
    )
    ratio, beside = f"{ours.seconds / theirs.seconds:.2g}x as long", "read, shift-and-invert"
    report("read and defaults, luxembourg", ours, beside, theirs, ratio, f"F {ours.result:.4f}")


def growth(data):
    bm.partition(bm.models.curie_weiss(13, 1.5), K, rng=0)
    idle = measure(lambda: None).gigabytes
    runs, entries = [], []
    for d in (17, 20):
        chain = bm.models.curie_weiss(d, 1.5)
        runs.append(measure(lambda chain=chain: bm.partition(chain, K, rng=0).value))
        entries.append(chain.P.nnz)
    scale = entries[1] / entries[0]
    slower = runs[1].seconds / runs[0].seconds / scale
    larger = (runs[1].gigabytes - idle) / (runs[0].gigabytes - idle) / scale
    ratio = f"time {slower:.2f}x, memory {larger:.2f}x the entries' growth"
    report("defaults, d=17 to d=20", runs[1], "d=17", runs[0], ratio)


def sampling(data):
    import quantecon

    chain = selection_chain()
    labels = bm.partition(chain, K, rng=0).labels
    peer = quantecon.MarkovChain(sparse.csr_matrix(chain.P, copy=True))
    for chains in (1, 16):
        steps, starts = 16_000_000 // chains, [int(chain.pi.argmax())] * chains
        ours, theirs = side_by_side(
            lambda c=chains, t=steps: (
                bm.sample(bm.averaged(chain, labels), t, chains=c, rng=0).size
            ),
            lambda s=starts, t=steps: peer.simulate_indices(t, s, random_state=0).size,
        )
        work, rate = f"`sample`, GP, {chains} chain(s)", ours.result / ours.seconds / 1e6
        report(work, ours, "QuantEcon", theirs, faster(ours, theirs), f"{rate:.0f}M steps/s")


def stationary(data):
    from deeptime.markov.tools.analysis import stationary_distribution

    chain = selection_chain()
    P = sparse.csr_matrix(chain.P, copy=True)
    (ours,) = side_by_side(lambda: bm.Chain(P).pi, repeats=9)
    (theirs,) = side_by_side(lambda: stationary_distribution(P), repeats=1)
    reached = f"relative error {np.abs(ours.result / chain.pi - 1).max():.0e}"
    report("pi, with all checks", ours, "deeptime", theirs, faster(ours, theirs), reached)


def command(data):
    def process(*words):
        return lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True)

    ours, theirs = side_by_side(
        process("-m", "blockmix", "partition", str(EXAMPLE), "-k", str(K)),
        process("-c", "import numba, scipy.sparse.linalg"),
        repeats=9,
    )
    ratio = f"{ours.seconds / theirs.seconds:.2g}x as long"
    row(
        "the command, small file",
        f"{ours.seconds:.3g} s",
        f"imports: {theirs.seconds:.3g} s",
        ratio,
        "",
    )


SECTIONS = {
    section.__name__: section
    for section in (small, million, indefinite, road, growth, sampling, stationary, command)
}


def run_section(name, data):
    with warnings.catch_warnings(action="ignore"):
        SECTIONS[name](data)


if __name__ == "__main__":
    options = arguments(__doc__, SECTIONS)
    header("Work", "blockmix", "Beside", "Ratio", "Reached")
    for name in options.sections:
        # A process each, so that no section's memory counts against the next.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
            executor.submit(run_section, name, options.data).result()
