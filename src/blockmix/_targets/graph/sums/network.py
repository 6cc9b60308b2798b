"""A small autoregressive network (Germain and others, 2015), which corrects a product law.

A *feature* is a state of a held variable, other than its commonest. For each feature the network
adds a term to its log odds under a mixture of one component. That term reads the features of
earlier variables only: directly, and through one layer of rectified units.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._engine.core.budget import Budget
from blockmix._runtime.jit import hot, vectorized
from blockmix._targets.graph.model.factors import Indices
from blockmix._targets.graph.sums.mixture import Mixture
from blockmix._targets.graph.target import Values

Singles = NDArray[np.float32]

MAX_TERM = 25.0
BATCH = 256
_MAX_FEATURES = 512
_LEARNING_RATE = 0.02
_PENALTY = 0.2  # On the weights' absolute values, over the root of the number of labels.


class Network(NamedTuple):
    """`weights` has a row for each feature and then a constant's; and a column for each unit and
    then each feature's term. Each feature has a unit, which reads no later variable."""

    features: Indices  # Of each state, or -1.
    feature_starts: Indices  # For each variable.
    weights: Singles
    outputs: Singles  # (feature, unit)

    def operations(self) -> float:
        """The cost of a step of training."""
        size = self.weights.size + self.outputs.size
        return 1e5 + 2 * size + BATCH * (0.06 * size + 6 * sum(self.weights.shape))


def too_large(counts: Indices) -> bool:
    """Whether variables with so many states have too many features for a network."""
    return bool((counts - 1).sum() > _MAX_FEATURES)


def network_for(mixture: Mixture, labels: Values, rng: np.random.Generator) -> Network:
    """One that changes nothing yet. Where the states are too many, it has no features."""
    starts, counts = mixture.starts, np.diff(mixture.starts)
    seen = np.bincount((labels + starts[:-1]).ravel(), minlength=starts[-1])
    owners = np.repeat(np.arange(len(counts)), counts)
    seen[np.lexsort((-seen, owners))[starts[:-1]]] = -1
    chosen = np.flatnonzero((seen >= 0) & (not too_large(counts)))
    features, owners = np.full(starts[-1], -1), owners[chosen]
    features[chosen] = np.arange(len(chosen))
    weights = np.zeros((len(chosen) + 1, 2 * len(chosen)), np.float32)
    weights[:-1, : len(chosen)] = rng.normal(0, 0.1, (len(chosen), len(chosen)))
    feature_starts = np.searchsorted(owners, np.arange(len(starts)))
    outputs = np.zeros((len(chosen), len(chosen)), np.float32)
    network = Network(features, feature_starts, weights, outputs)
    weights *= _masks(network)[0]
    return network


def trained(
    network: Network,
    mixture: Mixture,
    labels: Values,
    steps: int,
    rng: np.random.Generator,
    budget: Budget,
) -> Network:
    """After so many steps of Adam (Kingma and Ba, 2015) up the likelihood of the `labels`."""
    weights, outputs, masks = network.weights.copy(), network.outputs.copy(), _masks(network)
    count, units = outputs.shape
    inputs, rows = np.ones((BATCH, count + 1), np.float32), np.arange(BATCH)[:, None]
    laws, featured = mixture.laws[:, 0], network.features >= 0
    odds = (laws / np.repeat(laws[~featured], np.diff(mixture.starts)))[featured].astype(np.float32)
    # Centred inputs keep each weight's step from moving the constant too.
    frequencies = np.bincount((labels + mixture.starts[:-1]).ravel(), minlength=len(mixture.laws))
    means = np.append(frequencies[featured] / len(labels), 0).astype(np.float32)
    weights[-1] += means @ weights
    moments = [np.zeros((2, part.size), np.float32) for part in (weights, outputs)]
    penalty = _PENALTY / math.sqrt(len(labels))
    for step in range(steps):
        if budget.late():
            break
        batch = labels[rng.integers(len(labels), size=BATCH)] + mixture.starts[:-1]
        inputs[:, :-1] = 0
        inputs[rows, network.features[batch]] = 1  # States that are no feature go to the constant.
        centred = inputs - means
        sums = centred @ weights
        active = np.maximum(sums[:, :units], 0)
        terms = np.clip(sums[:, units:] + active @ outputs.T, -MAX_TERM, MAX_TERM)
        errors = _errors(network.feature_starts, inputs, odds * np.exp(terms))
        sums[:, :units], sums[:, units:] = (errors @ outputs) * (active > 0), errors
        rate = _LEARNING_RATE * min(1.0, (step + 1) / 10, 2 * (1 - step / steps))
        gradients = centred.T @ sums, errors.T @ active
        for part, *rest in zip((weights, outputs), gradients, masks, moments, strict=True):
            _climb(part.ravel(), rest[0].ravel(), rest[1].ravel(), rest[2], step, rate, penalty)
    weights[-1] -= means @ weights
    return network._replace(weights=weights, outputs=outputs)


def _masks(network: Network) -> tuple[Singles, Singles]:
    """1 for each weight that looks only at earlier variables."""
    variables = np.arange(len(network.feature_starts) - 1)
    owners = np.repeat(variables, np.diff(network.feature_starts))
    weights = np.append(owners, -1)[:, None] <= np.append(owners, owners - 1)
    return weights.astype(np.float32), (owners < owners[:, None]).astype(np.float32)


@vectorized
def _errors(starts: Indices, inputs: Singles, odds: Singles) -> Singles:
    """The gradient of the mean log likelihood in the terms."""
    errors = np.empty_like(odds)
    for row in range(len(odds)):
        for j in range(len(starts) - 1):
            total = 1.0
            for f in range(starts[j], starts[j + 1]):
                total += odds[row, np.uint64(f)]
            for f in range(starts[j], starts[j + 1]):
                at = np.uint64(f)
                errors[row, at] = (inputs[row, at] - odds[row, at] / total) * (1 / BATCH)
    return errors


@hot
def _climb(
    values: Singles,
    gradient: Singles,
    mask: Singles,
    moments: Singles,
    step: int,
    rate: float,
    penalty: float,
) -> None:
    single = np.float32
    memory, pull = single(max(0.01, 1 / (step + 1))), single(penalty)
    for i in range(len(values)):
        slope = gradient[i] - (pull if values[i] > 0 else -pull)
        moments[0, i] += single(0.1) * (slope - moments[0, i])
        moments[1, i] += memory * (slope * slope - moments[1, i])
        values[i] += mask[i] * single(rate) * moments[0, i] / np.sqrt(moments[1, i] + single(1e-12))
