"""Exact values of a given partition, from sparse products alone."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from blockmix._listed.algebra.gap import warn_if_unresolved
from blockmix._listed.algebra.operator import PANEL, Operator, inner, operator_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.labels import block_masses, check_labels
from blockmix._listed.partition.lumping import lumped_time
from blockmix._listed.partition.matching import heaviest_matching
from blockmix._listed.partition.objectives import (
    ONE_STEP,
    Objective,
    TraceObjective,
    check_objective,
)
from blockmix._listed.partition.walks import walked_profile
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import whole_number
from blockmix._runtime.errors import InputError

MAX_LAG = 10**7


def score(chain: Chain, labels: ArrayLike, objective: Objective = ONE_STEP) -> float:
    """The objective of a partition, H's constant included. Lower is better.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> round(bm.score(chain, [0, 1, 1], bm.Discounted(0.8)), 6)
    0.208333
    """
    checked = check_labels(chain, labels)
    cost = cost_of(chain, check_objective(objective), checked)
    if not isinstance(objective, TraceObjective) and np.isfinite(cost):
        warn_if_unresolved(1 / cost)
    return value_of(chain, objective, int(checked.max()) + 1, cost)


def cost_of(chain: Chain, objective: Objective, labels: Ints) -> float:
    """The part of the objective that depends on the blocks: Tr(Q f(P)), or the relaxation time."""
    if not isinstance(objective, TraceObjective):
        return lumped_time(chain, labels)
    lags = objective._lags
    if lags and (walked := walked_profile(chain, labels, len(lags))):
        if objective._power == 1:
            return float(walked.f[0] - walked.cut[1])
        return float(np.sum(lags * walked.f[1:]))
    operator = operator_of(chain)
    return sum(objective._trace(operator, panel) for panel in _contrasts(chain, operator, labels))


def value_of(chain: Chain, objective: Objective, k: int, cost: float) -> float:
    """The objective that goes with a cost."""
    if not isinstance(objective, TraceObjective):
        return cost
    return max(float(objective._constant(operator_of(chain), k) + objective._scale * cost), 0.0)


def lag_profile(chain: Chain, labels: ArrayLike, lags: Iterable[int]) -> Floats:
    """F(P^t) for each t in `lags`: what the state after t steps still says about the first block.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> bm.lag_profile(chain, [0, 1, 1], [0, 1, 2]).round(4)
    array([1.    , 0.1667, 0.0417])
    """
    checked = check_labels(chain, labels)
    if not np.iterable(lags):
        raise InputError(f"lags must be a list of lags, such as range(1, 11), not {lags!r}.")
    wanted = [whole_number("Each lag", lag, 0, MAX_LAG) for lag in lags]
    if walked := walked_profile(chain, checked, max(wanted, default=0)):
        return walked.f[wanted]
    operator = operator_of(chain)
    profile = np.zeros(max(wanted, default=0) + 1)
    for panel in _contrasts(chain, operator, checked):
        profile[0] += inner(panel, panel)
        for lag in range(1, len(profile)):
            # Round-off feeds the constant mode, which never decays.
            panel = operator.centre(operator.step(panel))
            profile[lag] += inner(panel, panel)
    return profile[wanted]


def normalized_cut(chain: Chain, labels: ArrayLike, lag: int = 1) -> float:
    """Ncut of P^lag: the sum over blocks of the chance of being elsewhere after `lag` steps.

    F = k - 1 - Ncut at lag 2.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> round(bm.normalized_cut(chain, [0, 1, 1], lag=2), 6)
    0.833333
    """
    checked = check_labels(chain, labels)
    steps = whole_number("lag", lag, 1, MAX_LAG)
    if walked := walked_profile(chain, checked, steps):
        return float(walked.cut[steps])
    operator = operator_of(chain)
    masses = block_masses(chain.pi, checked)
    total = 0.0
    for first in range(0, len(masses), PANEL):
        # Summing the flow that leaves keeps a tiny cut accurate.
        inside = checked[:, None] == np.arange(first, first + PANEL)
        start = inside * (operator.root / masses[checked])[:, None]
        for _ in range(steps):
            start = operator.step(start)
        total += inner(start, ~inside * operator.root[:, None])
    return total


def disagreement(chain: Chain, a: ArrayLike, b: ArrayLike) -> float:
    """d_pi: the mass on which two partitions differ, once their blocks are best matched.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> round(bm.disagreement(chain, [0, 1, 1], [1, 0, 1]), 6)
    0.25
    """
    first, second = check_labels(chain, a), check_labels(chain, b)
    partners = heaviest_matching(sparse.csr_array((chain.pi, (first, second))))
    return float(chain.pi[partners[first] != second].sum())


def _contrasts(chain: Chain, operator: Operator, labels: Ints) -> Iterator[Floats]:
    masses = block_masses(chain.pi, labels)
    for first in range(0, len(masses), PANEL):
        yield operator.contrasts(labels, masses, first)
