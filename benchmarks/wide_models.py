"""Models that are too wide to eliminate, made here, each with a truth from elsewhere."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logsumexp, softmax

import blockmix as bm


class Wide(NamedTuple):
    """`marginals` lists every state of every variable. A truth that is not known is None."""

    graph: bm.FactorGraph
    log_z: float | None
    marginals: np.ndarray | None


def torus_edges(side):
    sites = np.arange(side * side).reshape(side, side)
    pairs = [np.column_stack([sites.ravel(), np.roll(sites, 1, k).ravel()]) for k in (0, 1)]
    return np.concatenate(pairs).tolist()


def critical_torus(side=32):
    """The Ising ferromagnet at its critical point, with ln Z by Kaufman's (1949) formula."""
    coupling = math.log(1 + math.sqrt(2)) / 2
    table = np.exp(coupling * np.array([[1, -1], [-1, 1]]))
    graph = bm.FactorGraph(
        dict.fromkeys(range(side**2), 2), [(edge, table) for edge in torus_edges(side)]
    )
    # At this point cosh(2K) coth(2K) is 2.
    halves = side / 2 * np.arccosh(2 - np.cos(np.pi * np.arange(2 * side) / side))
    with np.errstate(divide="ignore"):
        terms = [np.log(2 * f(halves[k::2])).sum() for f in (np.cosh, np.sinh) for k in (0, 1)]
    log_z = logsumexp(terms) - math.log(2) + side**2 / 2 * math.log(2 * math.sinh(2 * coupling))
    return Wide(graph, float(log_z), np.full(2 * side**2, 0.5))


def machine_weights(hidden, seed=0, visible=784, epochs=30):
    """A restricted Boltzmann machine, trained by contrastive divergence on pictures of strokes."""
    rng, side = np.random.default_rng(seed), math.isqrt(visible)
    pixels = np.indices((side, side)).reshape(2, -1).T / side
    ends = rng.uniform(0.15, 0.85, (10, 4, 2))[rng.integers(10, size=1000)]
    ends += rng.normal(0, 0.04, ends.shape)
    along = np.linspace(0, 1, 8)[:, None, None, None]
    points = (along * ends[:, 1:] + (1 - along) * ends[:, :-1]).transpose(1, 0, 2, 3)
    data = np.array(
        [(((pixels[:, None] - one.reshape(-1, 2)) ** 2).sum(2).min(1) < 0.003) for one in points]
    ).astype(float)
    weights, biases = rng.normal(0, 0.01, (visible, hidden)), np.zeros(hidden)
    fields = np.log((data.mean(0) + 0.01) / (1.01 - data.mean(0)))
    for batch in np.split(data, 20) * epochs:
        up = expit(batch @ weights + biases)
        dream = expit((rng.random(up.shape) < up) @ weights.T + fields) > rng.random(batch.shape)
        down = expit(dream @ weights + biases)
        weights += 0.05 * (batch.T @ up - dream.T @ down) / len(batch)
        fields += 0.05 * (batch - dream).mean(0)
        biases += 0.05 * (up - down).mean(0)
    return weights, fields, biases


def machine_log_z(weights, fields, biases):
    """The direct sum over the hidden units, in two halves."""
    low, high = (
        (np.arange(2**k)[:, None] >> np.arange(k) & 1).astype(float)
        for k in (len(biases) // 2, len(biases) - len(biases) // 2)
    )
    cut = low.shape[1]
    odds, totals = np.exp(low @ weights[:, :cut].T + fields), []
    for units in high:
        terms = (1 + odds * np.exp(weights[:, cut:] @ units)).reshape(len(low), 8, -1)
        logs = np.log(terms.prod(axis=1)).sum(axis=1)
        totals.append(logsumexp(logs + low @ biases[:cut]) + units @ biases[cut:])
    return float(logsumexp(totals))


def machine_graph(weights, fields, biases):
    visible = len(fields)
    factors = [([j], np.exp([0, field])) for j, field in enumerate([*fields, *biases])]
    factors += [
        ([i, visible + k], np.exp([[0, 0], [0, w]])) for (i, k), w in np.ndenumerate(weights)
    ]
    return bm.FactorGraph(dict.fromkeys(range(visible + len(biases)), 2), factors)


def shuffled_potts(side=16, states=100, coupling=2.45, field=0.05, seed=0):
    """Also each site's name for colour 0."""
    rng = np.random.default_rng(seed)
    colours = np.array([rng.permutation(states) for _ in range(side**2)])
    factors = [([j], np.exp(field * (row == 0))) for j, row in enumerate(colours)]
    factors += [
        ([i, j], np.exp(coupling * np.equal.outer(colours[i], colours[j])))
        for i, j in torus_edges(side)
    ]
    return bm.FactorGraph(dict.fromkeys(range(side**2), states), factors), colours.argmin(axis=1)


def mean_field_potts(size=150, states=10, coupling=5.0, field=0.01):
    """The weight depends only on the states' counts, so the truth is a convolution."""
    counts = np.arange(size + 1)
    each = coupling / size * counts * (counts - 1) / 2 - gammaln(counts + 1)
    others = each
    for _ in range(states - 2):
        others = np.array([logsumexp(others[: n + 1] + each[n::-1]) for n in counts])
    logs = each + field * counts + others[::-1] + gammaln(size + 1)
    first = softmax(logs) @ counts / size
    law = np.append(first, np.full(states - 1, (1 - first) / (states - 1)))
    table = np.exp(coupling / size * np.eye(states))
    factors = [([j], np.exp(field * (np.arange(states) == 0))) for j in range(size)]
    factors += [(pair, table) for pair in itertools.combinations(range(size), 2)]
    return Wide(
        bm.FactorGraph(dict.fromkeys(range(size), states), factors),
        float(logsumexp(logs)),
        np.tile(law, size),
    )


def pedigree(seed, width=8, generations=4, loci=5, alleles=3, typed=0.6, recombination=0.08):
    """A looped family with simulated genotypes at linked markers, as in linkage analysis.

    Each generation's parents are drawn from the one before, so relatives mate. A person has two
    alleles at each locus, and a bit for each that tells which of the parent's it copies.
    """
    rng, sizes, factors, truth = np.random.default_rng(seed), [], [], []

    def variable(law):
        sizes.append(len(law))
        truth.append(rng.choice(len(law), p=law))
        return len(sizes) - 1

    same, frequencies = np.eye(alleles), rng.dirichlet(np.full(alleles, 4.0), loci)
    copying = np.stack(np.broadcast_arrays(same[:, None], same[None]))
    linked = np.array([[1 - recombination, recombination], [recombination, 1 - recombination]])

    def gamete(parent):
        genes, bit = [], None
        for locus in range(loci):
            if parent is None:
                genes.append(variable(frequencies[locus]))
                factors.append((genes[-1:], frequencies[locus]))
                continue
            last, bit = bit, variable([0.5, 0.5] if bit is None else linked[truth[bit]])
            factors.append(([bit], [0.5, 0.5]) if last is None else ([last, bit], linked))
            genes.append(variable(same[truth[parent[truth[bit]][locus]]]))
            factors.append(([bit, parent[0][locus], parent[1][locus], genes[-1]], copying))
        return genes

    people = [(gamete(None), gamete(None)) for _ in range(width)]
    for _ in range(generations - 1):
        couples = rng.permutation(width)[: width // 2 * 2].reshape(-1, 2)
        parents = couples[rng.integers(len(couples), size=width)]
        people = [(gamete(people[a]), gamete(people[b])) for a, b in parents]
        for person in people:
            for a, b in zip(*person, strict=True) if rng.random() < typed else ():
                seen = np.outer(same[truth[a]], same[truth[b]])
                factors.append(([a, b], np.maximum(seen, seen.T)))
    return bm.FactorGraph(dict(enumerate(sizes)), factors)
