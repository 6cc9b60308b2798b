"""Two smooth stand-ins for the lumped chain's largest modulus, priced without eigenvalues.

Moving a state, or swapping two, between blocks a and b changes the flows W by d v' + v d', where
d = e_b - e_a and v is the move's *shift*.

- For a few blocks: the power mean of all k - 1 moduli, a Schatten norm, by repeated squaring.
- For many: the barrier -log det(r M - W) - log det(r M + W) + 2 log det M, with the masses in M and
  a radius r just above the largest modulus. Given the two inverses, a move is priced from the
  blocks that it touches, however many others there are.
"""

from typing import Any

import numpy as np

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import fused, inlined

_UNDERFLOW = 1e-100


@fused
def power_mean(
    flows: Floats, masses: Floats, ceiling: float, doublings: int, work: Floats
) -> float:
    """The mean with exponent 2 ** `doublings`, or infinity if it exceeds `ceiling`."""
    k = len(masses)
    for i in range(k):
        work[1, 0, i] = 1 / np.sqrt(masses[i])
    size, scale = 0.0, 1 / ceiling
    for i in range(k):
        for j in range(k):
            entry = (flows[i, j] - masses[i] * masses[j]) * work[1, 0, i] * work[1, 0, j] * scale
            work[0, i, j] = entry
            size += entry * entry
    done = 1
    # The mean only rises with its exponent, so most moves are refused after a squaring or none.
    while done < doublings and _UNDERFLOW < size <= k - 1:
        old, new, size = (done + 1) & 1, done & 1, 0.0
        for i in range(k):
            for j in range(i + 1):
                entry = 0.0
                for inner in range(k):
                    entry += work[old, i, inner] * work[old, j, inner]
                work[new, i, j] = work[new, j, i] = entry
                size += entry * entry * (1 + (i != j))
        done += 1
    return float(ceiling * (size / (k - 1)) ** (1 / (1 << done))) if size <= k - 1 else np.inf


def barrier_inverses(values: Floats, functions: Floats, radius: float) -> Floats:
    """(2, k, k): the inverses of r M - W and r M + W, from all eigenpairs of the lumped chain."""
    return np.array([(functions / (radius + sign * values)) @ functions.T for sign in (-1, 1)])


@inlined
def _pivots(
    inverse: Floats, sign: float, shift: Floats, touched: Ints, lift: float, vector: Floats
) -> tuple[float, float, float]:
    """r M + sign W changes by d w' + w d'. Fill `vector` with w; return d'Rd, 1 + d'Rw and w'Rw.

    `touched` lists a, b and then the other blocks in the shift. `lift` is r / 2 times the mass.
    """
    a, b = touched[0], touched[1]
    for i in range(len(touched)):
        vector[i] = sign * shift[touched[i]] + lift * (i < 2)
    cross, square = 1.0, 0.0
    for i in range(len(touched)):
        row, below = touched[i], 0.0
        cross += vector[i] * (inverse[b, row] - inverse[a, row])
        for j in range(i):
            below += inverse[row, touched[j]] * vector[j]
        square += vector[i] * (2 * below + inverse[row, row] * vector[i])
    return inverse[a, a] + inverse[b, b] - 2 * inverse[a, b], cross, square


@fused
def barrier_ratio(
    inverses: Floats, shift: Floats, touched: Ints, lift: float, work: Floats
) -> float:
    """The factor by which a move changes the two determinants; 0 if it crosses the radius."""
    ratio = 1.0
    for side in range(2):
        apart, cross, square = _pivots(inverses[side], 2 * side - 1, shift, touched, lift, work[0])
        ratio *= max(cross * cross - apart * square, 0.0)
    return ratio


@fused
def update_inverses(
    inverses: Floats, shift: Floats, touched: Ints, lift: Any, work: Floats
) -> None:
    """Woodbury's identity, in k^2 operations."""
    vector, of_d, of_w = work[0], work[1], work[2]
    for side in range(2):
        inverse = inverses[side]
        apart, cross, square = _pivots(inverse, 2 * side - 1, shift, touched, lift, vector)
        for j in range(len(inverse)):
            of_d[j], of_w[j] = inverse[touched[1], j] - inverse[touched[0], j], 0.0
        for i in range(len(touched)):
            for j in range(len(inverse)):
                of_w[j] += vector[i] * inverse[touched[i], j]
        ratio = cross * cross - apart * square
        for i in range(len(inverse)):
            along_d = (square * of_d[i] - cross * of_w[i]) / ratio
            along_w = (apart * of_w[i] - cross * of_d[i]) / ratio
            for j in range(len(inverse)):
                inverse[i, j] += along_d * of_d[j] + along_w * of_w[j]
