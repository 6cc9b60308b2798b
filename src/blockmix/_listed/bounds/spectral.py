"""What the bottom modes say about every partition: the paper's L, g and W, and their bound."""

import math
from typing import NamedTuple

import numpy as np

from blockmix._listed.bounds.tightening import filter_error
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.objectives import TraceObjective
from blockmix._listed.spectrum.cuts import cut_overlaps
from blockmix._listed.spectrum.modes import Modes
from blockmix._runtime.arrays import Floats

_TIE = 1e-9


class SpectralFigures(NamedTuple):
    """All are on the scale of the trace. `bound` is minus infinity unless the modes are verified.

    `least_error` is the least rounding error of any partition for k = 2, and otherwise 0.
    """

    relaxed: float
    eigengap: float
    width: float
    tied: bool
    least_error: float
    bound: float


def spectral_figures(
    chain: Chain, k: int, objective: TraceObjective, modes: Modes
) -> SpectralFigures:
    powers = modes.values**objective._power
    penalties = objective._penalty(np.append(powers, modes.top))
    relaxed = float(penalties[: k - 1].sum())
    eigengap = max(float(penalties[k - 1] - penalties[k - 2]), 0.0)
    width = float(penalties[-1] - penalties[0])
    ordered = powers if objective._power == 1 else np.abs(modes.values)
    tied = k < len(chain) and bool(ordered[k - 1] - ordered[k - 2] <= max(_TIE, modes.error))
    least = _least_two_block_error(chain.pi, modes.vectors[:, 0]) if k == 2 else 0.0
    bound = -math.inf
    if modes.verified:
        margin = (k + 1) * filter_error(chain, objective)
        bound = relaxed + (0.0 if tied else eigengap * least) - margin
    return SpectralFigures(relaxed, eigengap, width, tied, least, bound)


def _least_two_block_error(pi: Floats, vector: Floats) -> float:
    """delta_2, which a threshold cut attains."""
    order = np.argsort(vector / np.sqrt(pi))
    return max(1 - float(cut_overlaps(pi, vector, order).max()), 0.0)
