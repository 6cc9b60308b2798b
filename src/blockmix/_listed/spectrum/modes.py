"""The bottom modes of P or P^2, which embed the states.

Small chains get a dense solve. Larger ones get block subspace iteration, which copes with repeated
eigenvalues: with Chebyshev polynomials where the wanted modes are at the end of the spectrum, and
with a sparse factorisation where they are inside it or too crowded.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from blockmix._listed.algebra.factor import can_factor, separator_size, solver
from blockmix._listed.algebra.lanczos import Ends, spectral_ends
from blockmix._listed.algebra.operator import (
    DENSE_STATES,
    PANEL,
    Operator,
    by_panel,
    operator_of,
    per_chain,
)
from blockmix._listed.chain.chain import Chain
from blockmix._listed.spectrum import dense
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import warn

_LANCZOS_STEPS = 48
_DEGREE = 24
_MAX_ROUNDS = 60
_WORK = 4e9  # Entries of P, times panel products, that Chebyshev filtering may spend.
_INVERSE_ROUNDS = 40
_SHIFT = 1.2345e-7  # Singular P is common, so never exactly 0.
_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class Modes:
    """The bottom of the spectrum of S ** power, for k blocks.

    `values` holds the first k eigenvalues of P in that order (n - 1 if k = n), `vectors` the first
    k - 1 eigenvectors of S, and `top` the largest eigenvalue of S ** power. If `verified`, `error`
    bounds the error of each value; otherwise it is the largest residual, and a mode may be missing.
    """

    values: Floats
    vectors: Floats
    top: float
    verified: bool
    error: float


@per_chain
def _found(chain: Chain) -> dict[tuple[int, int], Modes]:
    return {}


def bottom_modes(chain: Chain, k: int, power: int) -> Modes:
    """The modes for k blocks. They depend on no seed, so all callers see the same embedding."""
    largest = max(DENSE_STATES, min(8 * k, dense.MAX_DENSE_STATES))
    if len(chain) <= largest or dense.is_crowded(chain):
        spectrum = dense.spectrum_of(chain)
        # Bounds rest on these, so they go in strict order, with no allowance for round-off.
        values = spectrum.values[np.argsort(spectrum.values**power, kind="stable")]
        vectors = dense.bottom_vectors(spectrum, k - 1, power)
        return Modes(values[:k], vectors, float((values**power).max()), True, spectrum.error)
    found = _found(chain)
    if (k, power) not in found:
        with progress.stage("Finding the bottom modes"), one_blas_thread():
            found[k, power] = _iterate(chain, k, power)
    modes = found[k, power]
    if modes.error > 100 * _tolerance(chain):
        warn(
            f"The eigensolver stopped at a residual of {modes.error:.1g}, so the embedding and the "
            "certificate's spectral figures are rough. The value and lower bound are unaffected."
        )
    return modes


@per_chain
def ends_of(chain: Chain) -> Ends:
    """Rough estimates of the lowest and highest eigenvalue after the constant mode."""
    operator = operator_of(chain)
    return spectral_ends(operator.matrix.dot, operator.root, _LANCZOS_STEPS, lambda _: False)[0]


def _tolerance(chain: Chain) -> float:
    return 1e-8 if len(chain) <= 20_000 else 1e-5


def _iterate(chain: Chain, k: int, power: int) -> Modes:
    operator, ends, tolerance = operator_of(chain), ends_of(chain), _tolerance(chain)
    width = PANEL * -(-(k + 3) // PANEL)
    require_memory(48 * len(chain) * width, f"The embedding for k={k}", "Use fewer blocks.")
    start = np.random.default_rng(0).standard_normal((len(chain), width))
    space = _Subspace(operator, start, k, 1)
    rounds = int(np.clip(_WORK * PANEL / (operator.matrix.nnz * width * _DEGREE), 3, _MAX_ROUNDS))
    thin = separator_size(chain) ** 3 <= 2000 * operator.matrix.nnz

    def inverse_iteration(shift: float) -> None:
        try:
            solve = solver(operator.matrix, shift)
        except (RuntimeError, MemoryError):
            return  # The residual stays high, and `bottom_modes` says so.
        space.refine(lambda: solve(solve(space.vectors)), _INVERSE_ROUNDS, tolerance)

    # A few negative eigenvalues still leave the smallest moduli near the end of the spectrum.
    if power == 1 or ends.lowest > -0.1:
        space.refine(space.chebyshev, min(rounds, 4) if thin else rounds, tolerance)
        if space.error > tolerance and can_factor(chain) and space.values[0] > -_ROUND_OFF:
            inverse_iteration(max(operator.floor, 0) - _SHIFT)
        elif space.error > tolerance and can_factor(chain) and power == 1:
            inverse_iteration(max(operator.floor, space.values[0] - space.error) - _SHIFT)
    if power == 2 and min(ends.lowest, space.values[0]) < -_ROUND_OFF:
        reach = space.values[-1] if ends.lowest > -0.1 else -1.0
        space = _Subspace(operator, space.vectors, k, 2)
        if reach < np.abs(space.values[:k]).max() or space.error > tolerance:
            if can_factor(chain):
                inverse_iteration(_SHIFT)
            else:
                space.refine(space.chebyshev, -(-rounds // 2), tolerance)
    top = max(ends.highest**power, ends.lowest**power, float((space.values**power).max()))
    return Modes(space.values[:k], space.vectors[:, : k - 1].copy(), top, False, space.error)


class _Subspace:
    """Ritz pairs of S ** power on a block of vectors, the wanted k first."""

    def __init__(self, operator: Operator, vectors: Floats, k: int, power: int) -> None:
        self.operator, self.k, self.power = operator, k, power
        self._project(vectors)

    def refine(self, amplify: Callable[[], Floats], rounds: int, tolerance: float) -> None:
        for _ in range(rounds):
            if self.error <= tolerance:
                return
            self._project(amplify())

    def chebyshev(self) -> Floats:
        """Damp the eigenvalues of S ** power between the wanted ones and 1."""
        powers = self.values**self.power
        # Keeping clear of the k-th value stops a large repeated eigenvalue from stalling us.
        edge = min(max(powers[-1], powers[self.k - 1] + (1.5 / _DEGREE) ** 2), 1 - 1e-6)
        middle, half = (1 + edge) / 2, (1 - edge) / 2
        # The block must keep its rank: let no direction outgrow another by more than e^20.
        growth = np.arccosh(max((middle - powers[0]) / half, 1 + 1e-9))
        degree = int(np.clip(20 / growth, 2, _DEGREE))

        def polynomial(panel: Floats) -> Floats:
            previous, factor = panel, 1 / half
            for order in range(degree):
                inside = self.operator.step(panel) if self.power == 2 else panel
                drop = -1.0 if order else 0.0
                following = self.operator.recur(
                    inside, factor, panel, -middle * factor, previous, drop
                )
                previous, panel, factor = panel, following, 2 / half
            return panel

        return by_panel(polynomial, self.vectors)

    def _project(self, vectors: Floats) -> None:
        root = self.operator.root
        basis = np.empty((len(root), vectors.shape[1] + 1), order="F")
        basis[:, 0], basis[:, 1:] = root, vectors
        basis = scipy.linalg.qr(basis, mode="economic", overwrite_a=True, check_finite=False)[0]
        basis = basis[:, 1:]
        image = by_panel(self.operator.step, basis)
        values, rotation = np.linalg.eigh(basis.T @ image)
        if self.power == 2:
            # Ritz values of S itself can be near 0 for a mixture of far-off modes; |S v| cannot.
            rotation = np.linalg.eigh(image.T @ image)[1]
        self.vectors, image = basis @ rotation, image @ rotation
        if self.power == 2:
            self.values = np.sqrt(np.einsum("xj,xj->j", image, image))
            signs = np.sign(np.einsum("xj,xj->j", image, self.vectors))
            image = by_panel(self.operator.step, image)
            values = self.values**2
            self.values *= np.where(signs < 0, -1, 1)
        else:
            self.values = values
        image -= self.vectors * values
        self.error = float(np.sqrt(np.einsum("xj,xj->j", image, image)[: self.k].max()))
