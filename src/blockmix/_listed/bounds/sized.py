"""Lower bounds over all partitions whose blocks have at most `size` states.

There are at least n / size blocks, and perhaps more, so only bounds that rise with their number
carry over. The others here use that a heavy state cannot be diluted by many partners.
"""

import heapq

import numpy as np

from blockmix._listed.algebra.operator import DENSE_STATES, Indices, operator_of, rows_of
from blockmix._listed.bounds.analytic import MARGIN
from blockmix._listed.bounds.certificate import proven_value
from blockmix._listed.bounds.relaxation import time_of
from blockmix._listed.bounds.tightening import filter_error
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import heaviest_states
from blockmix._listed.partition.labels import block_masses
from blockmix._listed.partition.objectives import Objective, TraceObjective
from blockmix._listed.spectrum.cuts import either_side
from blockmix._listed.spectrum.dense import spectrum_of
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import compiled


def sized_bound(chain: Chain, size: int, objective: Objective) -> float:
    """No partition into blocks of at most `size` states has a lower objective."""
    k = -(-len(chain) // size)
    if isinstance(objective, TraceObjective):
        return proven_value(chain, objective, k, _trace_bound(chain, size, k, objective))
    # The eigenvalues after the first sum to Tr(G P) - 1, and the largest is at least their mean.
    traces = np.cumsum(np.sort(operator_of(chain).holding))[k - 1 :]
    modulus = float(np.min((traces - 1) / np.arange(k - 1, len(chain)))) - 2 * MARGIN
    if len(chain) <= DENSE_STATES:
        values, _, error = spectrum_of(chain)
        modulus = max(modulus, values[k - 2] - error, -values[-(k - 1)] - error)
    return time_of(max(modulus, _heavy_set_bound(chain, size)))


def least_cost(chain: Chain, labels: Ints, objective: TraceObjective) -> float:
    """A bound on one partition's cost, from the diagonals of G and B alone."""
    shares = chain.pi / block_masses(chain.pi, labels)[labels]
    return float(shares @ _least_diagonal(chain, objective) - objective._peak)


def _least_diagonal(chain: Chain, objective: TraceObjective) -> Floats:
    """At most B(x, x), by Jensen's inequality."""
    operator = operator_of(chain)
    local = operator.holding if objective._power == 1 else operator.returning
    return objective._penalty(local * (1 - MARGIN))


def _trace_bound(chain: Chain, size: int, k: int, objective: TraceObjective) -> float:
    """Tr(G B) is at least the sum of G(x, x) B(x, x), where G(x, x) is x's share of its block.

    A block's t heaviest states have a share of at least t / size. So the j heaviest of all have
    shares that sum to at least j / size, each at most 1, and all the shares sum to at least k.
    """
    diagonal = _least_diagonal(chain, objective)
    order = np.lexsort((-diagonal, -chain.pi))
    bound = _cheapest_shares(diagonal[order], size) - objective._peak * (1 + k * MARGIN)
    if objective._power == 2 and len(chain) <= DENSE_STATES:
        relaxed = objective._penalty(np.sort(spectrum_of(chain).values ** 2)[: k - 1]).sum()
        bound = max(bound, relaxed - k * filter_error(chain, objective))
    return float(bound)


def _heavy_set_bound(chain: Chain, size: int) -> float:
    """The blocks that hold the j heaviest states have at most the mass of the j * size heaviest.

    Their union keeps the flow among those j, and the least chance of staying put on the rest. Its
    indicator's Rayleigh quotient bounds the modulus, and falls as the union's mass rises.
    """
    order, holding = heaviest_states(chain), operator_of(chain).holding.min()
    count = (len(chain) - 1) // size
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    among = np.cumsum(_flows_to_heavier(*rows_of(chain.P), chain.pi, ranks)[order[:count]])
    inside, outside = either_side(chain.pi[order])
    most, rest = (masses[size - 1 :: size][:count] for masses in (inside, outside))
    staying = holding + (among - holding * inside[:count]) / most
    return float(np.max(1 - (1 - staying + MARGIN) / rest))


@compiled
def _cheapest_shares(costs: Floats, size: int) -> float:
    """Each state in turn needs a share of 1 / size, from the cheapest so far that has one left."""
    heap, total = [(np.inf, 0)], 0.0
    for x in range(-(-len(costs) // size) * size):
        if x < len(costs):
            heapq.heappush(heap, (costs[x], size))
        cost, left = heapq.heappop(heap)
        total += cost / size
        if left > 1:
            heapq.heappush(heap, (cost, left - 1))
    return total


@compiled
def _flows_to_heavier(
    starts: Indices, columns: Indices, entries: Floats, pi: Floats, ranks: Ints
) -> Floats:
    """For each state, the flow to itself, and both ways between it and those ranked before it."""
    flows = np.zeros(len(pi))
    for x in range(len(pi)):
        for at in range(starts[x], starts[x + 1]):
            rank = ranks[columns[at]]
            flows[x] += pi[x] * entries[at] * (2 * (rank < ranks[x]) + (rank == ranks[x]))
    return flows
