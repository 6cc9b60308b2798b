"""Spin models as compiled log densities, each with its exact means from sums or quadrature."""

from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.special import gammaln, softmax


class Model(NamedTuple):
    log_density: Any
    means: np.ndarray


def curie_weiss(d, beta=1.5, field=None):
    """The weight is exp(beta M ** 2 / 2d + field M), where M is the sum of the spins."""
    field = 0.5 / d if field is None else field

    @numba.njit
    def log_density(x):
        ones = 0
        for j in range(d):
            ones += x[j]
        total = 2.0 * ones - d
        return beta * total * total / (2 * d) + field * total

    ones = np.arange(d + 1)
    totals = 2 * ones - d
    logs = beta * totals**2 / (2 * d) + field * totals - gammaln(ones + 1) - gammaln(d - ones + 1)
    return Model(log_density, np.full(d, softmax(logs) @ ones / d))


def hopfield(d=100, count=3, beta=2.0, seed=0):
    """Given normal variables for the patterns' overlaps, the spins are independent."""
    rng = np.random.default_rng(seed)
    patterns, fields = rng.choice([-1.0, 1.0], (count, d)), rng.normal(0, 0.03, d)

    @numba.njit(fastmath=True)
    def log_density(x):
        total = 0.0
        for j in range(d):
            total += fields[j] * (2.0 * x[j] - 1)
        for mu in range(count):
            overlap = 0.0
            for j in range(d):
                overlap += patterns[mu, j] * (2.0 * x[j] - 1)
            total += overlap * overlap / (2 * d)
        return beta * total

    axis = np.linspace(-1.4, 1.4, 57)
    overlaps = np.stack(np.meshgrid(*[axis] * count), axis=-1).reshape(-1, count)
    local = beta * (overlaps @ patterns + fields)
    logs = np.logaddexp(local, -local).sum(axis=1) - beta * d * (overlaps**2).sum(axis=1) / 2
    return Model(log_density, softmax(logs) @ (1 + np.tanh(local)) / 2)


def three_spin_glass(seed, d=23, count=70, coupling=1.5):
    """Random triples, each coupled with a random sign. No symmetry relates its modes."""
    rng = np.random.default_rng(seed)
    triples = np.array([rng.choice(d, 3, replace=False) for _ in range(count)])
    couplings = rng.choice([-2 * coupling, 2 * coupling], count)

    @numba.njit
    def log_density(x):
        total = 0.0
        for i in range(count):
            total += couplings[i] * (x[triples[i, 0]] ^ x[triples[i, 1]] ^ x[triples[i, 2]])
        return total

    return Model(log_density, _enumerated(log_density, d))


@numba.njit
def _enumerated(log_density, d):
    x, sums, total = np.zeros(d, np.uint8), np.zeros(d), 0.0
    for number in range(2**d):
        for j in range(d):
            x[j] = number >> j & 1
        weight = np.exp(log_density(x))
        total += weight
        for j in range(d):
            sums[j] += weight * x[j]
    return sums / total


def cliques(size, coupling, field=0.02, seed=0):
    """48 spins in cliques with couplings of mixed sign, weakly joined in a ring."""
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], 48)
    inside = [(i, j) for i in range(48) for j in range(i) if i // size == j // size]
    edges = [(i, j, coupling * signs[i] * signs[j]) for i, j in inside]
    return ising(48, edges + [(i, (i + size) % 48, 0.1) for i in range(0, 48, size)], field, seed)


def lattice(side, coupling, field=0.02, seed=0, glassy=False):
    """A square lattice with free edges: a ferromagnet, or with couplings of random sign."""
    d = side * side
    pairs = [(i, i + 1) for i in range(d) if (i + 1) % side]
    pairs += [(i, i + side) for i in range(d - side)]
    signs = np.random.default_rng(seed).choice([-1.0, 1.0] if glassy else [1.0], len(pairs))
    edges = [(i, j, coupling * sign) for (i, j), sign in zip(pairs, signs, strict=True)]
    return ising(d, edges, field, seed)


def ising(d, edges, field, seed):
    """With normal fields of deviation `field`, so that no symmetry gives the means away."""
    firsts, seconds, couplings = map(np.array, zip(*edges, strict=True))
    fields = np.random.default_rng(seed + 1).normal(0, field, d)

    @numba.njit
    def log_density(x):
        total = 0.0
        for j in range(d):
            total += fields[j] * (2.0 * x[j] - 1.0)
        for edge in range(len(couplings)):
            total += couplings[edge] * (1.0 - 2.0 * (x[firsts[edge]] ^ x[seconds[edge]]))
        return total

    weights = np.exp(np.outer(fields, [-1, 1]))
    ups = [np.where((np.arange(d) == j)[:, None] & [True, False], 0, weights) for j in range(d)]
    return Model(log_density, np.array([_total(w, edges) for w in ups]) / _total(weights, edges))


def _total(weights, edges):
    """The partition function, by adding spins in order and summing out those that are done."""
    table, axes = np.ones(()), []
    for j, weight in enumerate(weights):
        table, axes = np.multiply.outer(table, weight), [*axes, j]
        for a, b, coupling in edges:
            if max(a, b) == j:
                shape = [2 if axis in (a, b) else 1 for axis in axes]
                table = table * np.exp(coupling * np.array([1, -1, -1, 1])).reshape(shape)
        waiting = {min(a, b) for a, b, _ in edges if max(a, b) > j}
        table = table.sum(axis=tuple(at for at, axis in enumerate(axes) if axis not in waiting))
        axes = [axis for axis in axes if axis in waiting]
    return float(table)
