"""Ratios of posterior probabilities, without a logarithm or an exponential.

Two models' likelihoods are in the ratio (misfit / other misfit)^((n - 1) / 2). Repeated squaring
gives that power as accurately as exp(log) does and, unlike it, runs on SIMD vectors.
"""

import math

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import hot, inlined
from blockmix._targets.regression.factor import (
    Factor,
    Posterior,
    can_add,
    doubtful_pivot,
    is_member,
    misfit,
)
from blockmix._targets.regression.gprior import SINGULAR


@inlined
def half_power(base: float, degrees: int) -> float:
    """base ** (degrees / 2)"""
    power = math.sqrt(base) if degrees & 1 else 1.0
    degrees >>= 1
    while degrees:
        if degrees & 1:
            power *= base
        base *= base
        degrees >>= 1
    return power


@hot
def multiply_by_half_powers(products: Floats, bases: Floats, count: int, degrees: int) -> None:
    """products *= bases ** (degrees / 2), on the first `count` entries. It overwrites `bases`."""
    if degrees & 1:
        for j in range(count):
            products[j] *= math.sqrt(bases[j])
    degrees >>= 1
    while degrees:
        for j in range(count):
            product, base = products[j], bases[j]
            for bit in range(4):
                product *= base if degrees >> bit & 1 else 1.0
                base *= base
            products[j], bases[j] = product, base
        degrees >>= 4


@hot
def flip_ratios(
    posterior: Posterior, factor: Factor, ratios: Floats, work: Floats, reference: float
) -> None:
    """ratios[j] = w(m with j flipped) / w(m), were m's misfit `reference`; 0 in the padding."""
    pivot, cross, k = factor.pivot, factor.cross, factor.size[0]
    d, floor, current = len(factor.order), posterior.floor, misfit(posterior, factor)
    gain = posterior.size_odds[k + 1]
    loss = 1 / posterior.size_odds[k] if k else 0.0
    for j in range(len(ratios)):
        member, usable = is_member(pivot[j]), (pivot[j] > SINGULAR) & (gain > 0)
        possible = (member | usable) & (j < d)
        flipped = max(current - cross[j] ** 2 / pivot[j], floor)
        work[j] = reference / flipped if possible else 0.0
        ratios[j] = loss if member else gain
    if not posterior.regular:
        doubtful, count = doubtful_pivot(factor), 0
        for j in range(d):
            count += (pivot[j] > SINGULAR) & (pivot[j] <= doubtful)
        for j in range(d if count else 0):
            if SINGULAR < pivot[j] <= doubtful and not can_add(posterior, factor, j):
                work[j] = 0.0
    multiply_by_half_powers(ratios, work, len(ratios), posterior.degrees)
