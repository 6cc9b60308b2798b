"""The random choices that a move may make.

Each has finitely many outcomes, so a test can follow them all and write down a move's exact matrix.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._engine.core.dispatch import method
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import hot
from blockmix._runtime.random import next_uniform


class Source(NamedTuple):
    """A stream of random numbers, whose whole state is ``counter[0]``."""

    counter: NDArray[np.uint64]

    def chance(self, weight: float, total: float) -> bool:
        """True with probability ``weight / total``, or surely if that exceeds 1."""
        return _uniform(self.counter) * total < weight

    def below(self, count: int) -> int:
        """One of 0 to ``count - 1``, all equally likely."""
        return int(_uniform(self.counter) * count)

    def pick(self, weights: Floats, total: float) -> int:
        """An index with probability ``weights[index] / total``; never one of weight 0."""
        left, last = _uniform(self.counter) * total, 0
        for index in range(len(weights)):
            if weights[index] > 0:
                left, last = left - weights[index], index
                if left < 0:
                    break
        return last

    def search(self, bounds: Floats) -> int:
        """An index with probability ``bounds[index + 1] - bounds[index]``, from 0 up to 1."""
        uniform, low, count = _uniform(self.counter), 0, len(bounds) - 1
        while count > 1:
            half = count // 2
            low += half if bounds[low + half] <= uniform else 0
            count -= half
        return low


@hot
def _uniform(counter: NDArray[np.uint64]) -> float:
    counter[0], uniform = next_uniform(counter[0])
    return uniform


chance = method("chance")
below = method("below")
pick = method("pick")
search = method("search")
