"""A law q on labels, from which many distinct ones can be drawn.

Labels are the leaves of a tree that branches on one held variable after another. A draw *of size* N
walks that tree, and includes each label with the probability min(1, N q(label)). N may be huge,
since the work grows only with the number of labels that are included.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._engine.core.randomness import Source, chance, pick
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import fused, hot
from blockmix._targets.graph.model.factors import Indices
from blockmix._targets.graph.sums.mixture import Mixture
from blockmix._targets.graph.sums.network import MAX_TERM, Network, Singles
from blockmix._targets.graph.target import Values

Keys = NDArray[np.uint64]

# So many variables of a label, on average, take a uniform state. This lets q reach the tails.
_UNIFORM_VARIABLES = 0.15
_u = np.uint64


class Drawn(NamedTuple):
    """The included labels that were not known, with the logs of their chances of inclusion."""

    labels: Values
    log_chances: Floats
    known: float  # How many more were included, but known.
    known_spread: float  # Over those, the sum of 1 less their chances.
    operations: float


class _Walk(NamedTuple):
    """A path from the root. Each array has a row for each depth."""

    label: Values
    levels: Indices  # The row of `sums` that is current.
    sums: Singles  # As the columns of the network's weights.
    active: Singles  # The units that have read all their inputs.
    shares: Floats  # Of the mixture's components.
    laws: Floats  # Of each variable given the earlier ones, by state.
    logs: Floats  # ln N q of the path so far.


class Proposal(NamedTuple):
    mixture: Mixture
    network: Network

    def operations(self) -> float:
        """The cost of a path."""
        network, laws = self.network, self.mixture.laws
        size = 0.02 * network.weights.size + 0.05 * network.outputs.size + 0.4 * laws.size
        return size + 40 * len(self.mixture.starts) + 4 * len(laws) + 10 * len(network.outputs)

    def log_density(self, labels: Values) -> Floats:
        logs = np.empty(len(labels))
        _log_density(self, self._walk(), labels, logs)
        return logs

    def draw(self, log_size: float, known: Keys, most: int, seed: int) -> Drawn | None:
        """Leave out labels whose sorted keys are `known`. None if more than `most` are left."""
        walk, source = self._walk(), Source(np.full(1, seed, np.uint64))
        labels, logs = np.empty((most, len(walk.label)), np.int16), np.empty(most)
        walk.logs[0], tallies = log_size, np.zeros(3)
        count = _draw(self, walk, known, source, labels, logs, tallies)
        operations = tallies[1] * self.operations() / len(walk.label)
        return (
            None
            if count < 0
            else Drawn(labels[:count], logs[:count], tallies[2], tallies[0], operations)
        )

    def _walk(self) -> _Walk:
        depth, weights = len(self.mixture.starts), self.network.weights
        return _Walk(
            np.zeros(depth - 1, np.int16),
            np.zeros(depth, np.int64),
            np.tile(weights[-1], (min(depth, len(weights)), 1)),
            np.zeros(self.network.outputs.shape[1], np.float32),
            np.tile(self.mixture.shares, (depth, 1)),
            np.zeros(len(self.mixture.laws)),
            np.zeros(depth),
        )


def keys_of(labels: Values) -> Keys:
    """Hashes. Two labels that shared one would count as one, so a bound would still hold."""
    keys = np.empty(len(labels), np.uint64)
    _keys(labels, keys)
    return keys


@fused
def _key(label: Values) -> Any:
    key = _u(0)
    for value in label:
        key = (key + _u(value) + _u(1)) * _u(0xBF58476D1CE4E5B9)
        key ^= key >> _u(31)
    return key


@hot
def _keys(labels: Values, keys: Keys) -> None:
    for row in range(len(labels)):
        keys[row] = _key(labels[row])


@fused
def _branch(proposal: Proposal, walk: _Walk, j: int) -> None:
    """Write variable j's law, given the path so far."""
    mixture, network = proposal
    first, end, total = mixture.starts[j], mixture.starts[j + 1], 0.0
    for state in range(first, end):
        mass, f = 0.0, network.features[_u(state)]
        for m in range(len(mixture.shares)):
            mass += walk.shares[_u(j), m] * mixture.laws[_u(state), m]
        if f >= 0:
            term = walk.sums[_u(walk.levels[j]), _u(len(walk.active) + f)]
            for unit in range(network.feature_starts[j]):
                term += walk.active[unit] * network.outputs[_u(f), unit]
            mass *= math.exp(min(max(term, -MAX_TERM), MAX_TERM))
        walk.laws[_u(state)], total = mass, total + mass
    uniform = _UNIFORM_VARIABLES / len(walk.label)
    for state in range(first, end):
        walk.laws[_u(state)] = walk.laws[_u(state)] * ((1 - uniform) / total) + uniform / (
            end - first
        )


@fused
def _follow(proposal: Proposal, walk: _Walk, j: int) -> None:
    """Extend the path by variable j's state in the label."""
    mixture, network = proposal
    state, total = _u(mixture.starts[j] + walk.label[j]), 0.0
    for m in range(len(mixture.shares)):
        walk.shares[_u(j + 1), m] = walk.shares[_u(j), m] * mixture.laws[state, m] + 1e-200
        total += walk.shares[_u(j + 1), m]
    for m in range(len(mixture.shares)):
        walk.shares[_u(j + 1), m] *= 1 / total
    f, level, first = network.features[state], _u(walk.levels[j]), network.feature_starts[j]
    if f >= 0:
        for step in range(walk.sums.shape[1] - first):
            at = _u(first + step)
            walk.sums[level + _u(1), at] = walk.sums[level, at] + network.weights[_u(f), at]
        level += _u(1)
    walk.levels[j + 1] = level
    for unit in range(first, network.feature_starts[j + 1]):
        walk.active[_u(unit)] = max(walk.sums[level, _u(unit)], np.float32(0))


@hot
def _finish(proposal: Proposal, walk: _Walk, depth: int, source: Any, given: bool) -> float:
    """ln q of the variables from `depth` on, whose states are drawn unless they are `given`."""
    starts, total, product = proposal.mixture.starts, 0.0, 1.0
    for j in range(depth, len(walk.label)):
        _branch(proposal, walk, j)
        if not given:
            walk.label[j] = pick(source, walk.laws[starts[j] : starts[j + 1]], 1.0)
        product *= walk.laws[starts[j] + walk.label[j]]
        if product < 1e-200:
            total, product = total + math.log(product), 1.0
        _follow(proposal, walk, j)
    return total + math.log(product)


@hot
def _log_density(proposal: Proposal, walk: _Walk, labels: Values, logs: Floats) -> None:
    unused = Source(logs[:0].view(np.uint64))
    for row in range(len(labels)):
        for j in range(labels.shape[1]):
            walk.label[j] = labels[row, j]
        logs[row] = _finish(proposal, walk, 0, unused, True)


@hot
def _draw(
    proposal: Proposal,
    walk: _Walk,
    known: Keys,
    source: Any,
    labels: Values,
    logs: Floats,
    tallies: Floats,
) -> int:
    """Enter every branch with N q of 1 or more. Of the others choose evenly, by Chromy's (1979)
    sequential method, and draw one label from each that is chosen."""
    starts, label, depth = proposal.mixture.starts, walk.label, len(walk.label)
    j, count, owed, ahead = 0, 0, 0.0, False
    _branch(proposal, walk, 0)
    label[0] = -1
    while j >= 0:
        label[j] += 1
        if starts[j] + label[j] == starts[j + 1]:
            j -= 1
            continue
        log_chance = walk.logs[j] + math.log(walk.laws[starts[j] + label[j]])
        if log_chance < 0:
            before, owed = owed, owed + math.exp(log_chance)
            if owed < 1:
                chosen = not ahead and chance(source, owed - before, 1 - before)
                ahead |= chosen
            else:
                owed -= 1
                chosen = not ahead or chance(source, owed, before)
                ahead &= chosen
            if not chosen:
                continue
        _follow(proposal, walk, j)
        if log_chance >= 0 and j + 1 < depth:
            j += 1
            walk.logs[j], label[j], tallies[1] = log_chance, -1, tallies[1] + 1
            _branch(proposal, walk, j)
            continue
        log_chance = min(log_chance + _finish(proposal, walk, j + 1, source, False), 0.0)
        tallies[1] += depth - j + 1
        if _is_among(_key(label), known):
            tallies[0] -= math.expm1(log_chance)
            tallies[2] += 1
        elif count == len(labels):
            return -1
        else:
            for at in range(depth):
                labels[count, at] = label[at]
            logs[count], count = log_chance, count + 1
    return count


@fused
def _is_among(key: Any, known: Keys) -> bool:
    low, count = 0, len(known)
    while count > 1:
        half = count // 2
        low += half if known[_u(low + half)] <= key else 0
        count -= half
    return count > 0 and known[low] == key
