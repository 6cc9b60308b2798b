"""What makes a partition good.

Each of the paper's objectives is `constant + scale * Tr(Q f(P))`, where Q projects onto the centred
functions that are constant on each block. The filter has the form f(x) = penalty(x ** power), with
a penalty that is increasing and convex and has no negative Taylor coefficient. Their search and
their bounds rely on exactly that. `Relaxation` is no trace, and has its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from blockmix._listed.algebra.operator import Operator, conjugate_gradients, inner
from blockmix._runtime.arrays import Floats
from blockmix._runtime.checks import real_number
from blockmix._runtime.errors import InputError, warn

_MAX_ITERATIONS = 100_000


class Objective:
    """The base of the objectives. The bottom modes of P ** `_power` embed the states for it."""

    _symbol: ClassVar[str]
    _power: ClassVar[int] = 2


@dataclass(frozen=True)
class Relaxation(Objective):
    """The relaxation time of GP itself: 1 / (1 - the largest modulus of its other eigenvalues).

    PG and GPG have the same. The least possible is 1, where GP is stationary after two steps.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> round(bm.score(chain, [0, 1, 1], bm.Relaxation()), 6)
    1.5
    """

    _symbol = "relaxation time"


class TraceObjective(Objective, ABC):
    """The base of the paper's objectives. Its methods are internal."""

    @property
    def _scale(self) -> float:
        return 1.0

    def _constant(self, operator: Operator, k: int) -> float:
        return 0.0

    @property
    def _local(self) -> bool:
        """Whether f(P) is P ** power itself, so that a move changes it only nearby."""
        return False

    @property
    def _lags(self) -> tuple[float, ...]:
        """The whole of `_series`, where it is known to end."""
        return ()

    @property
    def _peak(self) -> float:
        """f(1), the filter's largest value."""
        return float(self._penalty(np.ones(1))[0])

    @abstractmethod
    def _penalty(self, powers: Floats) -> Floats: ...

    @abstractmethod
    def _series(self, tolerance: float) -> Floats:
        """The penalty's Taylor coefficients from degree 1, to within a share `tolerance`."""

    def _reduced(self, operator: Operator, panel: Floats, tolerance: float) -> Floats:
        """(f(S) / S) @ panel, which leaves one last step to the caller."""
        coefficients = self._series(tolerance)
        result = coefficients[-1] * panel
        for coefficient in coefficients[-2::-1]:
            result = operator.recur(operator.step(result), 1.0, panel, coefficient, panel, 0.0)
        return operator.step(result) if self._power == 2 else result

    def _trace(self, operator: Operator, panel: Floats) -> float:
        """Tr(panel' f(S) panel) for centred columns, as a sum of squares where it is one."""
        total = 0.0
        for lag, coefficient in enumerate(self._series(0.0)):
            # Round-off feeds the constant mode, which never decays.
            panel = operator.step(operator.centre(panel) if lag else panel)
            total += coefficient * inner(panel, panel)
        return float(total)


class _Local(TraceObjective):
    """An objective whose filter is a plain power of P."""

    @property
    def _local(self) -> bool:
        return True

    @property
    def _lags(self) -> tuple[float, ...]:
        return (1.0,)

    def _penalty(self, powers: Floats) -> Floats:
        return powers

    def _series(self, tolerance: float) -> Floats:
        return np.ones(1)


@dataclass(frozen=True)
class OneStep(_Local):
    """F: the squared Frobenius distance of GP from stationarity, Tr(Q P^2).

    It is the chi-square information that the next state keeps about the current block.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> round(bm.score(chain, [0, 1, 1], bm.OneStep()), 6)
    0.166667
    """

    _symbol = "F"


@dataclass(frozen=True)
class Mixture(_Local):
    """H: the squared Frobenius distance of w P + (1 - w) G from stationarity.

    H = w^2 (Tr P^2 - 1) + (1 - w)^2 (k - 1) + 2 w (1 - w) Tr(Q P).

    Parameters
    ----------
    weight : float
        w, the share of P, in [0, 1].
    """

    weight: float = 0.5
    _symbol = "H"
    _power = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "weight", real_number("weight", self.weight, 0, 1))

    @property
    def _scale(self) -> float:
        return 2 * self.weight * (1 - self.weight)

    def _constant(self, operator: Operator, k: int) -> float:
        squares = float(operator.returning.sum()) - 1
        return self.weight**2 * squares + (1 - self.weight) ** 2 * (k - 1)

    def _trace(self, operator: Operator, panel: Floats) -> float:
        return inner(panel, operator.step(panel))


@dataclass(frozen=True, init=False)
class Horizon(TraceObjective):
    """F_w^T: the sum over t = 1..T of w_t F(P^t).

    Parameters
    ----------
    weights : sequence of float
        w_1 to w_T: none negative, and not all zero.
    """

    weights: tuple[float, ...]
    _symbol = "F_w"

    def __init__(self, weights: Iterable[float]) -> None:
        try:
            given = list(weights)
        except TypeError:
            raise InputError(
                f"weights must hold one weight per lag, such as [1, 1, 1], not {weights!r}."
            ) from None
        checked = [real_number(f"The weight of lag {t}", w, 0) for t, w in enumerate(given, 1)]
        if not any(checked):
            raise InputError(f"weights needs at least one positive weight, not {checked}.")
        if not 1e-100 <= max(checked) <= 1e100:
            raise InputError(f"The largest weight is {max(checked):g}. Scale them all nearer to 1.")
        object.__setattr__(self, "weights", tuple(checked))

    @property
    def _lags(self) -> tuple[float, ...]:
        return tuple(self._series(0.0))

    def _penalty(self, powers: Floats) -> Floats:
        return np.asarray(powers * np.polyval(self.weights[::-1], powers))

    def _series(self, tolerance: float) -> Floats:
        return np.trim_zeros(np.array(self.weights), "b")


@dataclass(frozen=True)
class Discounted(TraceObjective):
    """F_gamma: the sum over t >= 1 of gamma^(t-1) F(P^t), which is Tr(Q P^2 (I - gamma P^2)^-1).

    Parameters
    ----------
    gamma : float
        The discount, in [0, 1). The mean horizon is 1 / (1 - gamma) steps.
    """

    gamma: float
    _symbol = "F_gamma"

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", real_number("gamma", self.gamma, 0, 1, "[)"))
        if self.gamma > 1 - 1e-10:
            raise InputError(f"gamma={self.gamma!r} is 1 to round-off. Use at most 1 - 1e-10.")

    def _penalty(self, powers: Floats) -> Floats:
        return powers / (1 - self.gamma * powers)

    def _series(self, tolerance: float) -> Floats:
        terms = np.log(tolerance) / np.log(self.gamma) if self.gamma else 0
        return np.asarray(self.gamma ** np.arange(min(int(terms) + 1, _MAX_ITERATIONS)))

    def _reduced(self, operator: Operator, panel: Floats, tolerance: float) -> Floats:
        # The slowest modes magnify a residual by 1 / (1 - gamma).
        return self._solve(operator, operator.step(panel), tolerance * min(1, 10 - 10 * self.gamma))

    def _trace(self, operator: Operator, panel: Floats) -> float:
        target = operator.step(panel)
        solution = self._solve(operator, target, 1e-7 * np.sqrt(1 - self.gamma))
        image = operator.step(solution)
        # The variational form squares the solver's relative error.
        return inner(solution, 2 * target - solution) + self.gamma * inner(image, image)

    def _solve(self, operator: Operator, target: Floats, tolerance: float) -> Floats:
        def system(panel: Floats) -> Floats:
            return operator.recur(operator.step(panel), -self.gamma, panel, 1.0, panel, 0.0)

        solution, converged = conjugate_gradients(system, target, tolerance, _MAX_ITERATIONS)
        if not converged:
            warn(f"F_gamma did not converge at gamma={self.gamma}, so it is too low. Lower gamma.")
        return solution


def check_objective(objective: object) -> Objective:
    """Refuse anything but an instance of an objective."""
    if not isinstance(objective, Objective):
        raise InputError(
            "objective must be Relaxation(), OneStep(), Mixture(weight), Horizon(weights) or "
            f"Discounted(gamma), not {objective!r}."
        )
    return objective


ONE_STEP = OneStep()
