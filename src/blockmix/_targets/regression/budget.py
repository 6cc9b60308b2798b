"""How the steps that a user asks for become steps of the averaged sampler's kernel and its pilot.

A user's step is one flip where flips are dear, and a few where they are cheap. A step of the kernel
has dozens of flips, so it stands for many of the user's: its *stride*.
"""

from typing import NamedTuple

import numpy as np

from blockmix._engine.core.kernel import Kernel
from blockmix._targets.regression.moves.flips import Toggles
from blockmix._targets.regression.moves.informed import Informed
from blockmix._targets.regression.target import ModelSpace

FEWEST_RUNS, _MOST_RUNS = 8, 64
# Each of the pilot's runs needs so many steps, and at least one for so many terms.
_STEPS_PER_RUN, _TERMS_PER_STEP = 800, 4
# The pilot's share of the kept steps falls from the first to the second as they pass the third.
_SHORT_PILOT_SHARE, _LONG_PILOT_SHARE, _SHORT_RUN = 0.25, 0.1, 80_000
_STEP_OPERATIONS, _LEAST_STRIDE, _TOGGLES_PER_FLIP = 4000, 16, 4
_FEWEST_STEPS = 64  # Of the kernel, unless the stride is at its least.
# How often informed flips go round the seats in a step: at least, beside blocks, and at most.
_FEWEST_SWEEPS, _SWEEPS, _MOST_SWEEPS = 0.5, 2, 8


class Budget(NamedTuple):
    """The user's steps that each of the `chains` will make: surely, probably, and if need be."""

    space: ModelSpace
    chains: int
    fewest: int
    likely: int
    most: int

    def runs(self) -> int:
        """How many the pilot starts from scattered models."""
        each = max(_STEPS_PER_RUN, len(self.space.cardinalities) / _TERMS_PER_STEP)
        return int(np.clip(self._pilot() / each, FEWEST_RUNS, _MOST_RUNS))

    def pilot_steps(self, kernel: Kernel, share: float) -> int:
        """The kernel's steps, over all runs, in this share of the pilot."""
        return round(share * self._pilot() / self.stride(kernel))

    def affords_a_search(self) -> bool:
        """Whether the kept chains could repay even the shortest search for further blocks."""
        return self.chains * self.most >= _SHORT_RUN

    def stride(self, kernel: Kernel) -> int:
        flips = kernel.move(Informed).flips(self.space)
        flips += kernel.move(Toggles).updates / _TOGGLES_PER_FLIP
        stride = min(kernel.operations(self.space) / _STEP_OPERATIONS, len(kernel.betas) * flips)
        return int(max(min(stride, self.fewest / _FEWEST_STEPS), _LEAST_STRIDE))

    def sweeps(self, size: float) -> float:
        """A short run has no time for whole sweeps of models that have many terms."""
        return float(np.clip(self.fewest / _FEWEST_STEPS / (2 * size + 1), _FEWEST_SWEEPS, _SWEEPS))

    def lengthened(self, kernel: Kernel) -> Kernel:
        """Where there are no blocks to take turns with, longer paths waste less on their ends."""
        spare = self.fewest / self.stride(kernel) / (4 * _FEWEST_STEPS)
        times = np.clip(spare, 1, _MOST_SWEEPS / _SWEEPS)
        moves = kernel.move(Informed), kernel.move(Toggles)
        return kernel.using(*(move._replace(updates=round(move.updates * times)) for move in moves))

    def _pilot(self) -> float:
        kept = self.chains * self.likely
        first = min(kept, _SHORT_RUN)
        return _SHORT_PILOT_SHARE * first + _LONG_PILOT_SHARE * (kept - first)
