"""One seed's partitions of a small chain, with every figure that the paper reports of them."""

import numpy as np

import blockmix as bm
from blockmix._listed.bounds.certificate import rounding_error
from blockmix._listed.kernels.averaged import ListedKernel
from blockmix._listed.kernels.comparison import kernel_for
from blockmix._listed.partition.band import Mass
from blockmix._listed.partition.objectives import ONE_STEP, Objective
from blockmix._listed.search.pool import rounding_pool
from blockmix._listed.search.problem import PartitionProblem
from blockmix._listed.spectrum.dense import Spectrum, bottom_vectors, spectrum_of
from blockmix._paper.running import Record
from blockmix._runtime.arrays import Ints
from blockmix._runtime.parallel import Workers

K = 4
STARTS = 80
CURVE_STEPS = 20
OBJECTIVES: dict[str, Objective] = {
    "F": bm.OneStep(),
    "H": bm.Mixture(),
    "F_gamma": bm.Discounted(0.9),
}


def scores(chain: bm.Chain, labels: Ints) -> dict[str, float]:
    """All three objectives."""
    return {name: bm.score(chain, labels, objective) for name, objective in OBJECTIVES.items()}


def mixing(kernel: ListedKernel, steps: int = CURVE_STEPS) -> Record:
    """`tv[t]` is the worst-case distance after t steps."""
    return {
        "tv": bm.worst_case_tv(kernel, steps).values.tolist(),
        "relaxation_time": bm.relaxation_time(kernel),
    }


def measure(chain: bm.Chain, labels: Ints, objective: Objective = ONE_STEP) -> Record:
    """A partition, and the kernel that `objective` designs from it. `lag[t]` is F(P^t)."""
    kernel = kernel_for(chain, labels, objective)
    return {
        **scores(chain, labels),
        **mixing(kernel),
        "lag": bm.lag_profile(chain, labels, range(CURVE_STEPS + 1)).tolist(),
        "masses": kernel.masses.tolist(),
        "labels": labels.tolist(),
    }


def search(
    chain: bm.Chain, name: str, method: str, seed: int, mass: Mass = None, starts: int = STARTS
) -> Ints:
    """Four blocks for the named objective. Under one seed, objectives share a candidate pool."""
    objective = OBJECTIVES[name]
    return bm.partition(
        chain, K, objective, mass=mass, method=method, starts=starts, rng=seed
    ).labels


def trial(
    chain: bm.Chain,
    method: str,
    seed: int,
    names: tuple[str, ...] = ("two_block", *OBJECTIVES),
    mass: Mass = None,
    shuffle: bool = False,
) -> Record:
    """The outputs of Algorithms 1 to 4, or what "auto" makes of the same four problems.

    With `shuffle`, the search sees the states in a random order. Inside a repeated eigenvalue that
    selects another of the equally valid embeddings, which no seed does.
    """
    order = np.random.default_rng(seed).permutation(len(chain))
    searched = bm.Chain(chain.P[order][:, order], chain.pi[order]) if shuffle else chain
    found: dict[str, Ints] = {}
    for name in names:
        if name == "two_block":
            sweep = "sweep" if method == "spectral" else method
            labels = bm.partition(searched, 2, mass=mass, method=sweep, rng=seed).labels
        else:
            labels = search(searched, name, method, seed, mass)
        found[name] = labels[np.argsort(order)] if shuffle else labels
    record = {name: measure(chain, found[name], OBJECTIVES.get(name, ONE_STEP)) for name in names}
    for name in OBJECTIVES.keys() & found.keys():
        record[name]["disagreement_with_F"] = bm.disagreement(chain, found["F"], found[name])
    return record


def top_modes(chain: bm.Chain, seed: int) -> Record:
    """Classical spectral clustering: k-means on the slowest modes, judged by its distortion."""
    values, vectors, error = spectrum_of(chain)
    slowest = bottom_vectors(Spectrum(-values[::-1], vectors[:, ::-1], error), K - 1, 1)
    with Workers() as workers:
        problem, source = PartitionProblem(K, ONE_STEP, None), np.random.default_rng(seed)
        pool = rounding_pool(chain, problem, slowest, STARTS, source, workers)
    best = min(pool, key=lambda candidate: rounding_error(chain, candidate.labels, slowest))
    return measure(chain, best.labels)


def unaveraged(chain: bm.Chain) -> Record:
    """The chain itself, with its rising eigenvalues after the constant mode."""
    return {**mixing(chain), "eigenvalues": spectrum_of(chain).values.tolist()}
