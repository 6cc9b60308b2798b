"""The two ends of a symmetric operator's spectrum, at one product per step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from blockmix._listed.algebra.operator import inner
from blockmix._runtime.arrays import Floats
from blockmix._runtime.parallel import checkpoint


class Ends(NamedTuple):
    """Ritz values: estimates from inside the spectrum, each within its error of an eigenvalue."""

    lowest: float
    highest: float
    lowest_error: float
    highest_error: float

    @property
    def modulus(self) -> float:
        return max(self.highest, -self.lowest)

    @property
    def error(self) -> float:
        """How far beyond `modulus` the errors reach."""
        reach = max(self.highest + self.highest_error, self.lowest_error - self.lowest)
        return reach - self.modulus


def spectral_ends(
    product: Callable[[Floats], Floats],
    root: Floats,
    max_steps: int,
    enough: Callable[[Ends], bool],
) -> tuple[Ends, bool]:
    """Run Lanczos orthogonally to `root` until `enough`; also say whether that happened.

    Only values are wanted, so no basis is kept: lost orthogonality repeats them but moves none.
    """
    vector = np.random.default_rng(0).standard_normal(len(root))
    vector -= inner(root, vector) * root
    vector /= np.sqrt(inner(vector, vector))
    previous, diagonal, beside = np.zeros_like(vector), [], [0.0]
    next_look = 16
    while True:
        checkpoint()
        image = product(vector) - beside[-1] * previous
        diagonal.append(inner(image, vector))
        image -= diagonal[-1] * vector
        image -= inner(root, image) * root
        beside.append(float(np.sqrt(inner(image, image))))
        exhausted = beside[-1] <= 1e-13 * max(abs(diagonal[-1]), beside[-2], 1.0)
        if exhausted or len(diagonal) >= min(next_look, max_steps):
            ends = _ritz(diagonal, beside)
            if exhausted or enough(ends) or len(diagonal) >= max_steps:
                return ends, exhausted or enough(ends)
            next_look += max(8, next_look // 5)
        previous, vector = vector, image / beside[-1]


def _ritz(diagonal: list[float], beside: list[float]) -> Ends:
    (low, below), (high, above) = (
        eigh_tridiagonal(diagonal, beside[1:-1], select="i", select_range=(at, at))
        for at in (0, len(diagonal) - 1)
    )
    errors = (float(abs(beside[-1] * vector[-1, 0])) for vector in (below, above))
    return Ends(float(low[0]), float(high[0]), *errors)
