"""Detailed balance, pi(x) P(x, y) = pi(y) P(y, x): finding pi from it, testing it, enforcing it.

Along a spanning tree the ratios P(x, y) / P(y, x) fix pi with no subtraction, so every state's
mass is right to relative round-off however light it is. The edges outside the tree are the test.
"""

import math
from dataclasses import dataclass

import numpy as np

from blockmix._listed.chain.matrices import Matrix, divide_rows, row_sums
from blockmix._listed.chain.names import Names, quoted
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError
from blockmix._runtime.jit import compiled

TOLERANCE = 1e-8
"""Row sums and opposite flows that agree to this, relatively, need no remark."""

ROUND_OFF = 2e-15
_LIGHTEST = 1e-300


@dataclass(frozen=True)
class TreeWeights:
    """Weights proportional to pi, as mantissa * 2**exponent so that none overflows."""

    mantissas: Floats
    exponents: Ints
    imbalance: float
    """The largest relative gap between opposite flows; 1 if some move has no reverse."""

    def logs(self) -> Floats:
        """The natural logarithm of each weight."""
        return np.asarray(np.log(self.mantissas) + math.log(2) * self.exponents)

    def scaled(self) -> Floats:
        """The weights as plain numbers, the largest near 1."""
        shifts = np.maximum(self.exponents - self.exponents.max(), -2000)
        return np.asarray(np.ldexp(self.mantissas, shifts.astype(np.int32)))


def tree_weights(P: Matrix) -> TreeWeights:
    """Solve detailed balance on a spanning tree of an irreducible `P`, and test every edge."""
    mantissas, exponents = np.zeros(P.shape[0]), np.zeros(P.shape[0], np.int64)
    imbalance = _solve_and_test(P.indptr, P.indices, P.data, mantissas, exponents)
    return TreeWeights(mantissas, exponents, imbalance)


def distribution(weights: Floats, names: Names) -> Floats:
    """Normalize `weights`, refusing a state too light for floating point."""
    pi: Floats = weights / weights.max()
    pi /= pi.sum()
    if not pi.min() >= _LIGHTEST:
        raise InputError(
            f"The stationary probability of state {quoted(names[pi.argmin()])} underflows: it is "
            f"below {_LIGHTEST:g}. Remove or merge the states that are this unlikely."
        )
    return pi


def enforce_balance(P: Matrix, pi: Floats, names: Names) -> Floats:
    """Average the opposite flows of a nearly balanced `P` in place; return the pi that fits."""
    _average_flows(P.indptr, P.indices, P.data, pi)
    sums = row_sums(P)
    divide_rows(P, sums)
    return distribution(pi * sums, names)


def walk_on(flows: Matrix, names: Names) -> tuple[Matrix, Floats]:
    """Turn symmetric `flows`, in place, into their random walk; return it with its pi."""
    _, exponent = math.frexp(flows.data.max())
    if abs(exponent) > 900:  # Row sums would overflow, or lose digits among subnormal numbers.
        flows.data = np.ldexp(flows.data, -exponent)
    degrees = row_sums(flows)
    pi = distribution(degrees, names)
    divide_rows(flows, degrees)
    if not flows.data.all():
        raise InputError(
            "The weights span so many decades that a transition probability underflows to 0. "
            "Remove the lightest edges."
        )
    return flows, pi


@compiled
def _solve_and_test(
    indptr: Ints, indices: Ints, data: Floats, mantissas: Floats, exponents: Ints
) -> float:
    count = len(indptr) - 1
    queue = np.zeros(count, np.int32)
    mantissas[0], done, found = 1.0, 0, 1
    while done < found:
        state = queue[done]
        done += 1
        for entry in range(indptr[state], indptr[state + 1]):
            other = indices[entry]
            if mantissas[other] != 0:
                continue
            back, end = indptr[other], indptr[other + 1]
            while back < end and indices[back] != state:
                back += 1
            if back == end:
                return 1.0
            there, there_exponent = math.frexp(data[entry])
            home, home_exponent = math.frexp(data[back])
            mantissas[other], carry = math.frexp(mantissas[state] * there / home)
            exponents[other] = exponents[state] + there_exponent - home_exponent + carry
            queue[found] = other
            found += 1

    # With sorted rows, the reverses of the entries below the diagonal come up in storage order.
    worst = 0.0
    cursor = indptr[:-1].copy()
    for state in range(count):
        for entry in range(cursor[state], indptr[state + 1]):
            other = indices[entry]
            if other == state:
                continue
            back = cursor[other]
            if other < state or back == indptr[other + 1] or indices[back] != state:
                return 1.0
            cursor[other] += 1
            shift = max(-2000, min(2000, exponents[state] - exponents[other]))
            there = np.ldexp(data[entry], shift) * mantissas[state]
            home = data[back] * mantissas[other]
            worst = max(worst, 1 - min(there, home) / max(there, home))
    return worst


@compiled
def _average_flows(indptr: Ints, indices: Ints, data: Floats, pi: Floats) -> None:
    cursor = indptr[:-1].copy()
    for state in range(len(pi)):
        for entry in range(cursor[state], indptr[state + 1]):
            other = indices[entry]
            if other != state:
                back = cursor[other]
                cursor[other] += 1
                # Only ratios are formed: a flow itself may underflow.
                ratio = (pi[state] / pi[other]) * data[entry] / data[back]
                data[entry] *= (1 + 1 / ratio) / 2
                data[back] *= (1 + ratio) / 2
