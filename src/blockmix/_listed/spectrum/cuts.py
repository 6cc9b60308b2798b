"""How well the threshold cuts of an eigenvector stand in for it."""

import numpy as np

from blockmix._runtime.arrays import Floats, Ints


def cut_overlaps(pi: Floats, vector: Floats, order: Ints) -> Floats:
    """1 - delta for each cut of `order`: the share of a centred unit vector that it explains."""
    inside, outside = either_side(pi[order])
    before, after = either_side((vector * np.sqrt(pi))[order])
    return np.asarray(before**2 / inside + after**2 / outside)


def either_side(terms: Floats) -> tuple[Floats, Floats]:
    """The sums before and after each cut, neither taken as the total less the other."""
    return np.cumsum(terms)[:-1], np.cumsum(terms[::-1])[-2::-1]
