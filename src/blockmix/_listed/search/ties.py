"""Choosing among partitions that the objective can hardly tell apart."""

import math

import numpy as np

from blockmix._listed.algebra.lanczos import spectral_ends
from blockmix._listed.algebra.operator import operator_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.lumping import Projection, lumped_time
from blockmix._listed.partition.objectives import ONE_STEP, Mixture, Objective
from blockmix._listed.partition.scoring import cost_of
from blockmix._listed.search.problem import Scored, best_of
from blockmix._runtime.arrays import Floats, Ints

_EQUAL = 1e-9  # Figures this close, relatively, differ by round-off alone.
_NEARLY_EQUAL = 5e-4
_WORTHWHILE = 1.01  # For a speed-up of this ratio, a nearly equal objective will do.
_LANCZOS_STEPS = 200
_MIXTURE_ENTRIES = 1e6  # Beyond, timing the mixtures would cost more than the search did.


def equally_fast(found: list[Scored], also_below: float = 0.0) -> list[Scored]:
    """The distinct partitions with the least relaxation time, or with one below `also_below`."""
    return _within(found, max(best_of(found).cost * (1 + _EQUAL), also_below))


def lowest_f(chain: Chain, found: list[Scored], also_below: float = 0.0) -> Scored:
    """Of the `equally_fast`, the first with the lowest F."""
    tied = equally_fast(found, also_below)
    if len(tied) == 1:
        return tied[0]
    values = np.array([cost_of(chain, ONE_STEP, item.labels) for item in tied])
    return tied[int(np.argmax(values <= values.min() * (1 + _EQUAL)))]


def fastest_mixing(
    chain: Chain, objective: Objective, found: list[Scored], ceiling: float
) -> Scored:
    """Of those whose trace is about the least, and at most `ceiling`, the fastest to mix."""
    best = best_of(found)
    tied = _within(found, min(best.cost + _NEARLY_EQUAL * abs(best.cost), ceiling))
    if len(tied) <= 1 or (isinstance(objective, Mixture) and chain.P.nnz > _MIXTURE_ENTRIES):
        return best

    def handicapped_time(item: Scored) -> float:
        handicap = 1.0 if item.cost <= best.cost + _EQUAL * abs(best.cost) else _WORTHWHILE
        if isinstance(objective, Mixture):
            return handicap * _mixture_time(chain, item.labels, objective.weight)
        return handicap * lumped_time(chain, item.labels)

    return min(tied, key=handicapped_time)


def _within(found: list[Scored], limit: float) -> list[Scored]:
    """The distinct ones that cost at most `limit`."""
    return list({item.labels.tobytes(): item for item in found if item.cost <= limit}.values())


def _mixture_time(chain: Chain, labels: Ints, weight: float) -> float:
    """An estimate of the relaxation time of w P + (1 - w) G, good enough to rank by."""
    operator, average = operator_of(chain), Projection.of(chain, labels).apply

    def product(vector: Floats) -> Floats:
        return np.asarray(weight * (operator.matrix @ vector) + (1 - weight) * average(vector))

    ends, _ = spectral_ends(
        product,
        operator.root,
        _LANCZOS_STEPS,
        lambda ends: ends.highest_error <= 1e-3 * (1 - ends.highest),
    )
    gap = 1 - ends.modulus
    return 1 / gap if gap > 0 else math.inf
