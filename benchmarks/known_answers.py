"""Models for the calibration benchmark. Each truth comes from a sum, never from a sampler."""

import math
from collections.abc import Callable
from typing import NamedTuple

import discrete
import graph_models
import known_glms
import numba
import numpy as np
import spin_models
import wide_models
from graph_lattices import ising, noisy_image

import blockmix as bm
from blockmix._paper.recipe import proxy_pairs


class Known(NamedTuple):
    """`run` takes keywords of the sampler, and gives its result, estimates and standard errors."""

    run: Callable
    truth: np.ndarray
    log_z: float | None = None


def bits(model, **options):
    def run(**more):
        found = bm.sample_binary(model.log_density, len(model.means), **options, **more)
        return found, found.mean, found.mcse

    return Known(run, model.means)


def categories(law):
    def run(**more):
        d, states = law.marginals.shape
        found = bm.sample_discrete(law.log_density, [states] * d, **more)
        return found, found.marginals.ravel(), found.mcse.ravel()

    return Known(run, law.marginals.ravel())


def graph(model, **options):
    """ln Z is asked for too."""

    def run(**more):
        found = bm.infer(model.graph, log_z=True, **options, **more)
        return found, graph_models.flat(found.marginals), graph_models.flat(found.mcse)

    return Known(run, model.marginals, model.log_z)


def capped(model, largest_table):
    """Elimination gives the truth, and small tables then force sampling."""
    exact = bm.infer(model, method="exact")
    known = wide_models.Wide(model, exact.log_z, graph_models.flat(exact.marginals))
    return graph(known, largest_table=largest_table)


def selection(X, y, options, pip=None):
    def run(**more):
        found = bm.select_variables(X, y, sampler="averaged", **options, **more)
        return found, found.pip, found.mcse

    exact = bm.select_variables(X, y, sampler="exact", **options).pip if pip is None else pip
    return Known(run, exact)


def doses(each=7, ones=8, total=11):
    """Uniform on the states with so many ones and this total dose: a support in pieces."""
    dose = np.repeat([0, 1, 5], each)

    @numba.njit
    def log_density(x):
        return 0.0 if x.sum() == ones and (dose * x).sum() == total else -np.inf

    counts = np.array([(ones - total + 4 * c, total - 5 * c, c) for c in range(total // 5 + 1)])
    masses = [math.prod(math.comb(each, n) if n >= 0 else 0 for n in row) for row in counts]
    means = np.repeat(np.average(counts, axis=0, weights=masses) / each, each)
    return bits(
        spin_models.Model(log_density, means), start=np.ravel(np.arange(each) < counts[1:2].T)
    )


def spin_glass(seed, side, coupling, field):
    rng = np.random.default_rng(seed)
    couplings = rng.uniform(-coupling, coupling, 2 * side * (side - 1))
    return ising(side, couplings, rng.normal(0, field, side**2))


def correlated_regression(seed, d=22, rows=60, correlation=0.9):
    rng = np.random.default_rng(seed)
    covariance = correlation ** np.abs(np.subtract.outer(range(d), range(d)))
    X = rng.multivariate_normal(np.zeros(d), covariance, rows)
    return X, X[:, ::7].sum(axis=1) / 2 + rng.normal(size=rows)


# Each takes a seed. *Easy* models are those on which single-site sweeps would mix.
EASY = {
    "warm Curie-Weiss": lambda seed: bits(spin_models.curie_weiss(40 + 30 * seed, 0.7)),
    "warm spin glass": lambda seed: bits(spin_models.lattice(7, 0.5, 0.5, seed, glassy=True)),
    "warm Potts model": lambda seed: categories(discrete.potts(24, 1.5, 0.2 + seed / 10)),
    "warm grid": lambda seed: capped(spin_glass(seed, 16, 0.6, 0.5), 16),
    "noisy image": lambda seed: capped(noisy_image(6, np.random.default_rng(seed)), 64),
    "regression": lambda seed: selection(*correlated_regression(seed, correlation=0.5), {}),
}
HARD = {
    "Hopfield": lambda seed: bits(spin_models.hopfield(seed=seed)),
    "cold ferromagnet": lambda seed: bits(spin_models.lattice(8, 0.8, 0.05, seed)),
    "cold spin glass": lambda seed: bits(spin_models.lattice(7, 2.0, 0.3, seed, glassy=True)),
    "three-spin glass": lambda seed: bits(spin_models.three_spin_glass(seed)),
    "doses": lambda seed: doses(7 + seed),
    "cluster labels": lambda seed: categories(discrete.clusters(seed)),
    "cold Potts model": lambda seed: categories(discrete.potts(60, 3.4 + seed / 10)),
    "cold grid": lambda seed: capped(spin_glass(seed, 16, 2.0, 0.5), 64),
    "pedigree": lambda seed: capped(wide_models.pedigree(seed, 6, 3, 8, alleles=2), 64),
    "mean-field Potts graph": lambda seed: graph(wide_models.mean_field_potts(40 + seed, 4, 3.6)),
    "pairs of proxies": lambda seed: selection(*proxy_pairs(seed, pairs=11)[:2], {"g": 80}),
    "logistic proxies": lambda seed: selection(*known_glms.logistic_proxies(seed)),
}
