"""Rao-Blackwellisation: a move credits the law that it draws from, not only what it drew.

Estimates are kept by *slot*. A binary variable has one slot, for its state 1; any other variable
has one for each state. There are two channels, since their precision can differ vastly: `SITE` for
laws given all other variables, and `BLOCK` for laws within larger blocks.
"""

from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.dispatch import either_way
from blockmix._runtime.arrays import Floats, Ints

SITE, BLOCK = 0, 1


class Tally(NamedTuple):
    """Sums over one batch of steps. A slot's estimate is its sum over its variable's visits."""

    offsets: Ints  # Variable j has the slots from offsets[j] up to offsets[j + 1].
    sums: Floats  # (channel, slot)
    visits: Floats  # (channel, variable)
    extras: Floats  # Whatever else the target's own moves add up.


def slot_offsets(cardinalities: Ints) -> Ints:
    """Where each variable's slots begin, and where the last one's end."""
    return np.append(0, np.cumsum(np.where(cardinalities == 2, 1, cardinalities)))


def slot_meanings(cardinalities: Ints) -> tuple[Ints, Ints]:
    """The variable and the state of each slot."""
    offsets = slot_offsets(cardinalities)
    variables = np.repeat(np.arange(len(cardinalities)), np.diff(offsets))
    return variables, np.arange(offsets[-1]) - (offsets[1:] - cardinalities)[variables]


@either_way
def credit(tally: Tally, channel: int, j: int, value: Any, probability: float) -> None:
    """Add to variable j's `value`. The probabilities of one visit sum to 1."""
    first = tally.offsets[j]
    if tally.offsets[j + 1] - first > 1:
        tally.sums[channel, first + value] += probability
    elif value == 1:
        tally.sums[channel, first] += probability
    tally.visits[channel, j] += probability
