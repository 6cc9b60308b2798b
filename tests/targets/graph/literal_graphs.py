"""Small factor graphs, and their laws by listing every assignment."""

import itertools
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy.special import logsumexp

import blockmix as bm
from blockmix._targets.graph.model.factor_graph import contents


class Literal(NamedTuple):
    """Variables and states count from 0, and the tables hold weights."""

    counts: list
    factors: list
    evidence: dict

    def graph(self):
        return bm.FactorGraph(dict(enumerate(self.counts)), self.factors)

    def weights(self, evidence=None):
        """An axis for each variable, with no weight against the evidence."""
        evidence = self.evidence if evidence is None else evidence
        weights = np.zeros(self.counts)
        for x in itertools.product(*map(range, self.counts)):
            if all(x[variable] == state for variable, state in evidence.items()):
                terms = [table[tuple(x[j] for j in scope)] for scope, table in self.factors]
                weights[x] = np.prod(terms)
        return weights


def random_graph(seed, variables=6, zeros=0.25, observed=0.2, most_states=3):
    """Unsorted scopes, empty scopes, shared tables, lone variables and variables with one state."""
    rng = np.random.default_rng(seed)
    counts = rng.choice(range(1, most_states + 1), variables, p=_odds(most_states)).tolist()
    factors, by_shape = [], {}
    for _ in range(rng.integers(variables, 2 * variables + 1)):
        arity = min(variables, rng.choice(4, p=[0.05, 0.15, 0.5, 0.3]))
        scope = rng.permutation(variables)[:arity].tolist()
        shape = tuple(counts[j] for j in scope)
        if shape not in by_shape or rng.random() < 0.7:
            # Few distinct values, so that some tables are constant along an axis.
            table = rng.choice([0.5, 1.0, 1.0, 3.0], shape)
            by_shape[shape] = table * (rng.random(shape) >= zeros * (table.size > 2))
        factors.append((scope, by_shape[shape]))
    evidence = {j: int(rng.integers(n)) for j, n in enumerate(counts) if rng.random() < observed}
    return Literal(counts, factors, evidence)


def _odds(most_states):
    odds = np.array([1.0] + [4.0] * (most_states - 1))
    return odds / odds.sum()


small_graphs = st.builds(
    random_graph, st.integers(0, 2**32), st.integers(1, 7), st.sampled_from([0.0, 0.1, 0.2, 0.35])
)


def marginals_of(weights):
    axes = range(weights.ndim)
    return [weights.sum(tuple(a for a in axes if a != j)) / weights.sum() for j in axes]


def log_weights(factors):
    """The log weight of every assignment, from flat `Factors` or a `FactorGraph`."""
    if isinstance(factors, bm.FactorGraph):
        factors = contents(factors).factors
    total = np.zeros(factors.cardinalities)
    x = np.indices(total.shape)
    for f, start in enumerate(factors.table_starts):
        scope = factors.scopes[factors.scope_starts[f] : factors.scope_starts[f + 1]]
        entry = 0
        for variable in scope:
            entry = entry * factors.cardinalities[variable] + x[variable]
        total += factors.log_tables[start + entry]
    return total


def law_of(factors):
    """The probability of every assignment, and ln Z."""
    logs = log_weights(factors)
    log_z = logsumexp(logs)
    return np.exp(logs - log_z), log_z


def lattice(side):
    """The edges of a square grid."""
    sites = np.arange(side * side).reshape(side, side)
    pairs = [(sites[:, :-1], sites[:, 1:]), (sites[:-1], sites[1:])]
    return np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])
