"""Informed flips alternating at random with block averaging, as one jump process.

From model m, with R_j = w(m with j flipped) / w(m), predictor j

- enters at rate ``balanced[j] * sqrt(R_j) + tempered[j] * R_j``,
- leaves at rate ``balanced[j] * sqrt(R_j) + tempered[j]``,

and each window is updated at a constant rate. The first terms are locally balanced (Zanella,
2020). The second, from weighted tempered Gibbs (Zanella and Roberts, 2019), drop even a needed
predictor, so that a substitute can enter. Every kind of jump is reversible for the posterior,
whatever the rates. We simulate the jumps and weigh each model by its expected holding time.
"""

import math
from typing import NamedTuple

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import hot
from blockmix._targets.regression.factor import Factor, Posterior, can_add, flip, is_member, misfit
from blockmix._targets.regression.flips import Scratch, make_flips, new_scratch
from blockmix._targets.regression.leap import Leaps, propose_leap
from blockmix._targets.regression.ratios import flip_ratios, half_power
from blockmix._targets.regression.tally import Tally, Trace, credit, record
from blockmix._targets.regression.window import draw_pattern

_OVERFLOW = 1e200


class Informed(NamedTuple):
    """The frozen tuning. `balanced` and `tempered` are padded with zeros like `Posterior.gram`."""

    balanced: Floats
    tempered: Floats
    windows: Ints  # Narrow ones, a row each, padded with -1.
    leaps: Leaps
    window_rates: Floats  # Of the narrow windows, then of the wide ones.

    def advance(
        self, posterior: Posterior, factor: Factor, uniforms: Floats, tally: Tally, trace: Trace
    ) -> None:
        """Make one jump for each uniform number."""
        _steps(posterior, factor, self, new_scratch(), uniforms, tally, trace)


@hot
def _steps(
    posterior: Posterior,
    factor: Factor,
    rates: Informed,
    scratch: Scratch,
    uniforms: Floats,
    tally: Tally,
    trace: Trace,
) -> None:
    ratios, flips = factor.work[0], factor.work[1]
    averaging = rates.window_rates.sum()
    moved, stay, total, unit = True, 0.0, 0.0, 1.0
    due = trace.cursor[1]
    for uniform in uniforms:
        if moved:
            flip_ratios(posterior, factor, ratios, flips, misfit(posterior, factor))
            total, unit = _flip_rates(factor, rates, ratios, flips, 1.0), 1.0
            if not total < _OVERFLOW:
                # Some neighbour is vastly better, so measure the rates against the best fit.
                least = _least_misfit(posterior, factor)
                unit = half_power(least / misfit(posterior, factor), posterior.degrees)
                flip_ratios(posterior, factor, ratios, flips, least)
                total = _flip_rates(factor, rates, ratios, flips, unit)
        everything = total + averaging * unit
        time = 1 / everything if unit == 1 else 0.0
        stay += time
        if due == 0:
            record(posterior, factor, trace, time)
            due = trace.thin
        due -= 1

        left = uniform * everything
        if left < total:
            credit(factor, ratios, tally, stay)
            j = locate(flips, left)
            stay, moved = 0.0, j >= 0 and flip(posterior, factor, j)
            continue
        left, moved = (left - total) / unit, False
        for which, rate in enumerate(rates.window_rates):
            if left < rate:
                wide, uniform = which - len(rates.windows), left / rate
                if wide < 0:
                    pattern = draw_pattern(
                        posterior, factor, rates.windows[which], uniform, scratch, tally
                    )
                else:
                    pattern = propose_leap(posterior, factor, rates.leaps, wide, uniform, scratch)
                if pattern:
                    credit(factor, ratios, tally, stay)
                    make_flips(posterior, factor, scratch, pattern)
                    stay, moved = 0.0, True
                break
            left -= rate
    credit(factor, ratios, tally, stay)
    trace.cursor[1] = due


@hot
def _flip_rates(
    factor: Factor, rates: Informed, ratios: Floats, flips: Floats, unit: float
) -> float:
    """Fill in each coordinate's rate and return the sum. Like `ratios`, they are times `unit`."""
    pivot, balanced, tempered = factor.pivot, rates.balanced, rates.tempered
    total = 0.0
    for j in range(len(flips)):
        pull = unit if is_member(pivot[j]) else ratios[j]
        flips[j] = balanced[j] * math.sqrt(ratios[j] * unit) + tempered[j] * pull
        total += flips[j]
    return total


@hot
def _least_misfit(posterior: Posterior, factor: Factor) -> float:
    least = current = misfit(posterior, factor)
    for j in range(len(factor.order)):
        if can_add(posterior, factor, j):
            least = min(least, current - factor.cross[j] ** 2 / factor.pivot[j])
    return max(least, posterior.floor)


@hot
def locate(rates: Floats, left: float) -> int:
    """The index at which the running sum passes `left`, or -1 if round-off keeps it short."""
    for eighth in range(len(rates) // 8):
        subtotal = 0.0
        for i in range(8):
            subtotal += rates[8 * eighth + i]
        if left < subtotal:
            for i in range(8):
                left -= rates[8 * eighth + i]
                if left < 0:
                    return 8 * eighth + i
            break
        left -= subtotal
    return -1
