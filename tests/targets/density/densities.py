"""Log densities, in a module that another process can import."""

import numpy as np


def ising(x):
    """Two tight triangles of spins in a field, weakly joined, and a free spin."""
    total = 0.3 * x[0] - 0.5 * x[4] + x[6] + 0.2 * (x[2] == x[3])
    for first in (0, 3):
        total += 7.0 * (x[first] == x[first + 1] and x[first] != x[first + 2])
    return total


def at_most_two(x):
    return 0.1 * x[0] if x.sum() <= 2 else -np.inf
