"""More models with known answers. They were written after the engine's constants were fixed."""

import itertools

import discrete
import graph_models
import networkx as nx
import numba
import numpy as np
import spin_models
import wide_models
from graph_lattices import edges_of
from known_answers import bits, capped, categories, graph, selection
from scipy.special import gammaln, softmax

import blockmix as bm


def pairwise_law(edges, table, unary):
    """A pairwise model as a black box. Elimination gives its marginals."""

    @numba.njit
    def log_density(x):
        total = 0.0
        for j in range(len(x)):
            total += unary[j, x[j]]
        for edge in range(len(edges)):
            total += table[x[edges[edge, 0]], x[edges[edge, 1]]]
        return total

    exact = bm.infer(bm.FactorGraph.pairwise(edges, table, unary), method="exact")
    return discrete.Law(log_density, None, graph_models.flat(exact.marginals).reshape(unary.shape))


def two_phases(seed, d=50):
    """A cubic mean-field magnet near its transition. No symmetry relates its two phases."""
    ones = np.arange(d + 1)
    logs = (0.665 + 0.01 * seed) * d * (2 * ones / d - 1) ** 3
    mean = softmax(logs - gammaln(ones + 1) - gammaln(d - ones + 1)) @ ones / d
    return bits(spin_models.Model(numba.njit(lambda x: logs[x.sum()]), np.full(d, mean)))


def hard_squares(seed, side=6):
    """No two neighbours are both occupied, and the two sublattices compete."""
    unary = np.outer(np.random.default_rng(seed).normal(1.5, 0.2, side**2), [0, 1])
    law = pairwise_law(edges_of(side), np.array([[0, 0], [0, -np.inf]]), unary)
    return bits(spin_models.Model(law.log_density, law.marginals[:, 1]), start=[0] * side**2)


def hidden_states(seed, stay, length=30):
    """The path of a hidden Markov model with three states, given normal observations."""
    rng = np.random.default_rng(seed)
    seen = rng.normal(np.repeat(rng.integers(3, size=5), length // 5), 1.0)
    edges = np.column_stack([np.arange(length - 1), np.arange(1, length)])
    return categories(pairwise_law(edges, stay * np.eye(3), -((seen[:, None] - range(3)) ** 2) / 2))


def diagnosis(seed, diseases=60, findings=50):
    """A noisy-OR network in which every finding was seen, and the diseases compete to explain."""
    rng = np.random.default_rng(seed)
    factors = [
        ([j], [1 - prior, prior]) for j, prior in enumerate(rng.uniform(0.02, 0.1, diseases))
    ]
    present = np.array(list(itertools.product((0, 1), repeat=5)))
    for _ in range(findings):
        absent = 0.999 * (1 - present * rng.uniform(0.3, 0.95, 5)).prod(axis=1)
        factors.append((rng.choice(diseases, 5, False).tolist(), 1 - absent.reshape([2] * 5)))
    return bm.FactorGraph(dict.fromkeys(range(diseases), 2), factors)


def sparse_glass(seed, d=130):
    """Spins on a random graph in which each has three neighbours."""
    rng = np.random.default_rng(seed)
    couplings = np.triu(nx.to_numpy_array(nx.random_regular_graph(3, d, seed)))
    couplings *= rng.choice([-1.3, 1.3], (d, d))
    return bm.FactorGraph.ising(couplings + couplings.T, rng.normal(0, 0.2, d))


def total_and_parts(seed, rows=70, d=22):
    """The response follows the small gap between a total and its four parts, or else one rival."""
    rng = np.random.default_rng(seed)
    X, gap = rng.normal(size=(rows, d)), rng.normal(size=rows)
    X[:, 4], X[:, 5] = X[:, :4].sum(axis=1) + 0.05 * gap, gap + 0.5 * rng.normal(size=rows)
    return selection(X, gap + rng.normal(size=rows), {"g": "hyper-g/n"})


def counts(seed, rows=100, d=14):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, d)) + rng.normal(size=(rows, 1))
    return selection(X, rng.poisson(np.exp(X[:, :3] @ [0.3, -0.2, 0.15])), {"family": "poisson"})


EASY = {
    "loose hidden states": lambda seed: hidden_states(seed, 1.0),
    "Poisson regression": counts,
}
HARD = {
    "two phases": two_phases,
    "hard squares": hard_squares,
    "sticky hidden states": lambda seed: hidden_states(seed, 4.0),
    "diagnosis": lambda seed: capped(diagnosis(seed), 32),
    "sparse spin glass": lambda seed: capped(sparse_glass(seed), 4),
    "critical torus": lambda seed: graph(
        wide_models.critical_torus(12 + 2 * seed), largest_table=16
    ),
    "total and parts": total_and_parts,
}
