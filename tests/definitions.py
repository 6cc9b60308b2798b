"""The paper's definitions, transcribed literally with dense matrices, and chains to try them on."""

import itertools
import warnings

import numpy as np
from hypothesis import strategies as st

import blockmix as bm

OBJECTIVES = [bm.OneStep(), bm.Mixture(0.3), bm.Horizon([0.5, 0, 2]), bm.Discounted(0.9)]
power = np.linalg.matrix_power


def gibbs(pi, labels):
    together = np.equal.outer(labels, labels) * pi
    return together / together.sum(axis=1, keepdims=True)


def frobenius(pi, matrix):
    """The squared pi-weighted Frobenius distance of a kernel from stationarity."""
    return float(np.sum(pi[:, None] / pi * (matrix - pi) ** 2))


def kernel_matrix(chain, labels, form, weight=0.5):
    P, G = chain.P.toarray(), gibbs(chain.pi, labels)
    forms = {"P": P, "GP": G @ P, "PG": P @ G, "GPG": G @ P @ G}
    return forms.get(form, weight * P + (1 - weight) * G)


def objective_value(chain, labels, objective):
    P, pi, G = chain.P.toarray(), chain.pi, gibbs(chain.pi, labels)
    if isinstance(objective, bm.Mixture):
        return frobenius(pi, objective.weight * P + (1 - objective.weight) * G)
    if isinstance(objective, bm.Discounted):
        resolvent = np.linalg.inv(np.eye(len(pi)) - objective.gamma * P @ P)
        return float(np.trace((G - pi) @ P @ P @ resolvent))
    weights = objective.weights if isinstance(objective, bm.Horizon) else [1]
    return sum(w * frobenius(pi, G @ power(P, t)) for t, w in enumerate(weights, 1))


def modulus(chain, labels):
    """The largest modulus among the eigenvalues of GPG, and so of GP, after the first."""
    root = np.sqrt(chain.pi)
    centred = kernel_matrix(chain, labels, "GPG") - chain.pi
    return float(np.abs(np.linalg.eigvalsh(root[:, None] * centred / root)).max())


def eigenpairs(chain):
    """P's eigenvalues after the first, rising, and pi-orthonormal eigenfunctions."""
    root = np.sqrt(chain.pi)
    values, vectors = np.linalg.eigh(root[:, None] * chain.P.toarray() / root)
    return values[:-1], vectors[:, :-1] / root[:, None]


def worst_case_tv(matrix, pi, steps):
    return [np.abs(power(matrix, t) - pi).sum(axis=1).max() / 2 for t in range(steps + 1)]


def asymptotic_variance(matrix, pi, f):
    f = f - pi @ f
    solution = np.linalg.solve(np.eye(len(pi)) - matrix + pi, f)
    return 2 * pi @ (f * solution) - pi @ f**2


def all_partitions(n, k):
    for labels in itertools.product(range(k), repeat=n):
        if list(dict.fromkeys(labels)) == list(range(k)):
            yield np.array(labels)


def allowed_partitions(chain, k, band):
    for labels in all_partitions(len(chain), k):
        masses = np.bincount(labels, chain.pi)
        if band is None or band[0] - 1e-12 <= masses.min() <= masses.max() <= band[1] + 1e-12:
            yield labels


def random_chain(seed, n, density=0.5, spread=1.0, lazy=0.0):
    """An aperiodic walk on a ring with random chords; it has negative eigenvalues unless lazy."""
    rng = np.random.default_rng(seed)
    pattern = (rng.random((n, n)) < density / 2) | np.roll(np.eye(n, dtype=bool), 1, axis=1)
    pattern[0, 0] = True
    weights = pattern * np.exp(spread * rng.standard_normal((n, n)))
    return bm.Chain.from_graph(weights + weights.T, lazy=lazy)


def random_labels(seed, n, k):
    rng = np.random.default_rng(seed)
    return rng.permutation(np.concatenate([np.arange(k), rng.integers(k, size=n - k)]))


@st.composite
def cases(draw, most=12, most_blocks=6):
    """A chain, and a partition of it into 2 <= k < n blocks."""
    seed, n = draw(st.integers(0, 2**32)), draw(st.integers(3, most))
    shape = [draw(st.sampled_from(options)) for options in ([0.1, 1], [0.3, 2], [0, 0, 0.6])]
    k = draw(st.integers(2, min(n - 1, most_blocks)))
    return random_chain(seed, n, *shape), random_labels(seed, n, k)


def quiet_partition(*arguments, **options):
    """`partition`, for tests that are not about a widened band or a collapse."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The partition collapsed|.*narrowest band")
        return bm.partition(*arguments, **options)
