"""A density with so few states that listing them costs less than sampling."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats, Ints

MAX_STATES = 2**24
_AT_ONCE = 2**14


class Listing(NamedTuple):
    """Exact marginals by slot, and independent draws shaped (chain, draw, variable)."""

    means: Floats
    draws: Positions


def enumerated(runner: Runner, chains: int, steps: int) -> Listing:
    """Evaluate every state once."""
    cardinalities = runner.target.cardinalities
    logs = np.empty(math.prod(cardinalities.tolist()))
    with progress.stage("Listing the states", len(logs)) as advance:
        for first in range(0, len(logs), _AT_ONCE):
            numbers = np.arange(first, min(first + _AT_ONCE, len(logs)))
            logs[numbers] = runner.log_weights(_states(numbers, cardinalities, np.int32))
            advance(len(numbers))
    law, laws = softmax(logs), []
    numbers = runner.rng.choice(len(law), (chains, steps), p=law)
    for count in cardinalities:
        table = law.reshape(-1, count)
        laws.append(table.sum(axis=0)[int(count == 2) :])
        law = table.sum(axis=1)
    draws = _states(numbers, cardinalities, runner.target.new_state().x.dtype)
    return Listing(np.concatenate(laws).clip(0, 1), draws)


def _states(numbers: Ints, cardinalities: Ints, dtype: np.typing.DTypeLike) -> Positions:
    """A state's number has the first variable as its lowest digit."""
    xs, rest = np.empty((*numbers.shape, len(cardinalities)), dtype), numbers.astype(np.uint32)
    for j, count in enumerate(cardinalities.tolist()):
        rest, xs[..., j] = np.divmod(rest, count)
    return xs
