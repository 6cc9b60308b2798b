"""Weighted tempered Gibbs (Zanella and Roberts, 2019), as a peer for the selection benchmark.

Coordinate j is flipped with probability proportional to (p_j + c / d) / P(m_j | the rest), where
p_j = P(m_j = 1 | the rest), and each model is weighted by the reciprocal of the sum of those
terms. It shares the library's factor updates, vectorised ratios and Rao-Blackwellised tallies.
"""

from typing import NamedTuple

from blockmix._runtime.jit import hot
from blockmix._targets.regression.factor import flip, is_member, misfit
from blockmix._targets.regression.informed import locate
from blockmix._targets.regression.ratios import flip_ratios
from blockmix._targets.regression.tally import credit, record


class TemperedGibbs(NamedTuple):
    c: float = 1.0  # The best all round of 0.2, 1 and 5 on the benchmark's data.

    def advance(self, posterior, factor, uniforms, tally, trace):
        _steps(posterior, factor, self.c / len(factor.order), uniforms, tally, trace)


@hot
def _steps(posterior, factor, spread, uniforms, tally, trace):
    ratios, rates, pivot, d = factor.work[0], factor.work[1], factor.pivot, len(factor.order)
    due = trace.cursor[1]
    for uniform in uniforms:
        flip_ratios(posterior, factor, ratios, rates, misfit(posterior, factor))
        total = 0.0
        for j in range(len(rates)):
            leaving = 1 + spread + spread * ratios[j]
            entering = (spread if j < d else 0.0) + (1 + spread) * ratios[j]
            rates[j] = leaving if is_member(pivot[j]) else entering
            total += rates[j]
        credit(factor, ratios, tally, 1 / total)
        if due == 0:
            record(posterior, factor, trace, 1 / total)
            due = trace.thin
        due -= 1
        j = locate(rates, uniform * total)
        if j >= 0:
            flip(posterior, factor, j)
    trace.cursor[1] = due
