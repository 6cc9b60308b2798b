"""What a stretch of any sampler adds up. A model counts by the time that the chain spends in it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import hot
from blockmix._targets.regression.factor import Factor, Posterior, is_member, log_weight


class Tally(NamedTuple):
    """Sums over one batch of steps."""

    sizes: Floats  # Time spent at each model size.
    inclusion: Floats  # Time integral of P(j is in | all other coordinates).
    coefficients: Floats  # Time integral of the least-squares coefficients.
    window_inclusion: Floats  # Sum, over window updates, of P(j is in | all outside the window).
    window_visits: Floats  # The number of terms in that sum.


class Trace(NamedTuple):
    """A thinned record of the models visited."""

    models: NDArray[np.uint8]  # Little-endian packed bits.
    log_weights: Floats
    times: Floats
    thin: int
    cursor: Ints  # The next row, and the steps until it is due.


@hot
def credit(factor: Factor, ratios: Floats, tally: Tally, time: float) -> None:
    """Count `time` spent in the current model, whose `flip_ratios` are `ratios`."""
    pivot, inclusion = factor.pivot, tally.inclusion
    for j in range(len(ratios)):
        ratio = min(ratios[j], 1e100)
        inclusion[j] += time * ((1.0 if is_member(pivot[j]) else ratio) / (1 + ratio))
    for i in range(factor.size[0]):
        tally.coefficients[factor.order[i]] += time * factor.cross[factor.order[i]]
    tally.sizes[factor.size[0]] += time


@hot
def record(posterior: Posterior, factor: Factor, trace: Trace, time: float) -> None:
    """Write the current model into the next row of the trace."""
    row = trace.cursor[0]
    trace.cursor[0] += 1
    for i in range(factor.size[0]):
        trace.models[row, factor.order[i] >> 3] |= 1 << (factor.order[i] & 7)
    trace.log_weights[row] = log_weight(posterior, factor)
    trace.times[row] = time
