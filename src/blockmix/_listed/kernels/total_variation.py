"""The worst-case total-variation distance from pi after each number of steps.

Everything evolves as its difference from pi, so distances far below 1e-16 keep their digits.
"""

from dataclasses import dataclass

import numpy as np

from blockmix._listed.algebra.operator import DENSE_STATES, PANEL, operator_of
from blockmix._listed.kernels.averaged import (
    Averaged,
    ListedKernel,
    advanced,
    chain_of,
    is_lumpable,
)
from blockmix._listed.partition.scoring import MAX_LAG
from blockmix._listed.spectrum.dense import is_crowded
from blockmix._runtime.arrays import Floats, Ints, read_only
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.checks import require_memory, whole_number
from blockmix._runtime.display import rounded_down
from blockmix._runtime.jit import vectorized
from blockmix._runtime.parallel import Workers, checkpoint

EXACT_STATES = 5000
_STARTS_PER_TASK = 256
_SMOOTHING_STEPS = 12
_CELLS = 1 << 20


@dataclass(frozen=True, eq=False, repr=False)
class TotalVariation:
    """`values[t]` is the distance after t steps: `exact`, or else a lower bound."""

    values: Floats
    exact: bool

    def __repr__(self) -> str:
        return f"<Worst-case TV: {self._text(-1)} after {len(self.values) - 1} steps>"

    def _text(self, step: int) -> str:
        value = float(self.values[step])
        return f"{value:.3g}" if self.exact else f"at least {rounded_down(value, 3)}"


def worst_case_tv(kernel: ListedKernel, steps: int) -> TotalVariation:
    """max over x of the total-variation distance of K^t(x, .) from pi, for t = 0 to `steps`.

    It is exact up to 5,000 states, and for GP, PG and GPG also up to 1,200 blocks. Beyond, the
    maximum is over at most 12 starts that look slow, and `.exact` is false.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> bm.worst_case_tv(chain, 3).values
    array([0.75  , 0.25  , 0.125 , 0.0625])
    """
    chain = chain_of(kernel)
    steps = whole_number("steps", steps, 0, MAX_LAG)
    exact = True
    if isinstance(kernel, Averaged) and is_lumpable(kernel) and len(kernel.masses) <= DENSE_STATES:
        values = _through_blocks(kernel, steps)
    else:
        exact = len(chain) <= EXACT_STATES
        starts = np.arange(len(chain)) if exact else _slow_starts(kernel)
        groups = np.split(starts, range(_STARTS_PER_TASK, len(starts), _STARTS_PER_TASK))
        require_memory(16 * steps * len(groups), f"{steps:,} steps", "Ask for fewer.")
        dense = operator_of(chain).matrix.toarray() if is_crowded(chain) else None
        with Workers() as workers, one_blas_thread():
            shared = (kernel, dense, steps)
            curves = workers.map(_from_starts, groups, *shared, title="Measuring mixing")
        values = np.max(curves, axis=0)
    values[0] = 1 - chain.pi.min()
    return TotalVariation(read_only(np.minimum(values, 1.0)), exact)


def _through_blocks(kernel: Averaged, steps: int) -> Floats:
    """K^t is a power of the lumped chain with a first and a last half-step around it."""
    masses, k = kernel.masses, len(kernel.masses)
    centred = kernel.lumped.P.toarray() - masses
    values = np.zeros(steps + 1)
    power = np.eye(k)
    height = max(1, _CELLS // k)
    pieces = [slice(first, first + height) for first in range(0, len(kernel), height)]
    entering = [] if kernel.form == "GPG" else [kernel._entering[piece] for piece in pieces]
    power -= masses
    for t in range(1, steps + 1):
        checkpoint()
        # Here `power` is L^(t-1) - Pi, and reversibility makes (R @ power)[y, i] / m_i the
        # density of GP^t from block i at y, less 1.
        if kernel.form == "GP":
            parts = zip(entering, pieces, strict=True)
            sums = sum(kernel.chain.pi[piece] @ np.abs(rows @ power) for rows, piece in parts)
            values[t] = np.max(sums / masses) / 2
        elif kernel.form == "PG":
            values[t] = max(np.abs(rows @ power).sum(axis=1).max() for rows in entering) / 2
        power = centred @ power
        if kernel.form == "GPG":
            values[t] = np.abs(power).sum(axis=1).max() / 2
        if not power.any():
            break
    return values


def _from_starts(kernel: ListedKernel, dense: Floats | None, steps: int, starts: Ints) -> Floats:
    """The largest distance from `starts`. `dense` is S, where dense products are the faster."""
    operator = operator_of(chain_of(kernel))
    width, step = (PANEL, operator.step) if dense is None else (len(starts), dense.dot)
    values = np.zeros(steps + 1)
    for first in range(0, len(starts), width):
        states = np.resize(starts[first : first + width], width)
        block = np.zeros((len(operator.root), width))
        block[states, range(width)] = 1 / operator.root[states]
        for t in range(1, steps + 1):
            checkpoint()
            block = advanced(kernel, block, step)
            values[t] = max(values[t], _centre_and_measure(operator.root, block))
    return values


def _slow_starts(kernel: ListedKernel) -> Ints:
    """Extremes of pi and of holding, and of random functions with their fast part damped."""
    chain = chain_of(kernel)
    operator = operator_of(chain)
    root = operator.root[:, None]
    panel = np.random.default_rng(0).standard_normal((len(chain), PANEL)) * root
    for _ in range(_SMOOTHING_STEPS):
        panel = advanced(kernel, panel, operator.step)
    functions = np.column_stack([panel / root, chain.pi, operator.holding])
    return np.unique([functions.argmin(axis=0), functions.argmax(axis=0)])


@vectorized
def _centre_and_measure(root: Floats, block: Floats) -> float:
    """Subtract pi from each column's law, in place, and return the largest distance left."""
    n, width = block.shape
    masses, sums = np.zeros(width), np.zeros(width)
    for x in range(n):
        for column in range(width):
            masses[column] += root[x] * block[x, column]
    for x in range(n):
        for column in range(width):
            block[x, column] -= root[x] * masses[column]
            sums[column] += root[x] * abs(block[x, column])
    return float(sums.max() / 2)
