"""How far a partition can be from the best one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from blockmix._bounds import tightening
from blockmix._bounds.analytic import Limits, analytic_bound
from blockmix._chain.chain import Chain
from blockmix._partition.band import Mass, resolve_limits, within
from blockmix._partition.labels import block_masses, check_labels
from blockmix._partition.objectives import ONE_STEP, Objective, check_objective
from blockmix._partition.scoring import trace_of, value_of
from blockmix._runtime.arrays import Floats, Ints, read_only
from blockmix._runtime.display import Tabular, rounded_down, rounded_up
from blockmix._runtime.errors import InputError, warn
from blockmix._spectrum.cuts import cut_overlaps
from blockmix._spectrum.dense import block_overlaps
from blockmix._spectrum.modes import Modes, bottom_modes

_TIE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Tabular):
    """A proven lower bound, and the spectral figures of Choi and Wang.

    Attributes
    ----------
    value : float
        The partition's objective.
    lower_bound : float
        Proven: no partition into as many blocks, within the band, has a lower objective.
    relaxation : float
        L, the objective of the bottom k - 1 modes.
    eigengap, width : float
        g and W, of the filtered spectrum. For H they are those of P, and enter the sandwich
        multiplied by 2 w (1 - w).
    rounding_error : float
        delta, the sum of the squared sines of the principal angles.
    sandwich : tuple of float
        L + g delta and L + W delta, which enclose the value.
    principal_angles : numpy.ndarray
        Between the bottom modes and the block functions: rising, in radians.
    two_block : tuple of float or None
        For k = 2, the sandwich at the least possible delta. With no band it encloses both the
        optimum and the sweep's value.
    estimated : bool
        Whether the spectral figures rest on unverified eigenvalues. The lower bound never does.
    tied : bool
        Whether the cutoff splits a repeated eigenvalue, so that the embedding is one of many.
    """

    value: float
    lower_bound: float
    relaxation: float
    eigengap: float
    width: float
    rounding_error: float
    sandwich: tuple[float, float]
    principal_angles: Floats
    two_block: tuple[float, float] | None
    estimated: bool
    tied: bool

    @property
    def gap(self) -> float:
        """The most by which any allowed partition can beat this one."""
        return self.value - self.lower_bound

    def _rows(self) -> list[tuple[str, str]]:
        note = " (estimate)" if self.estimated else ""
        tie = ", inside a repeated eigenvalue" if self.tied else ""
        low, high = self.sandwich
        return [
            ("value", f"{self.value:.6g}"),
            ("proven lower bound", rounded_down(self.lower_bound)),
            ("gap", rounded_up(self.gap, 3)),
            ("relaxation L", f"{rounded_down(self.relaxation)}{note}"),
            ("eigengap g", f"{self.eigengap:.3g}{note}{tie}"),
            ("width W", f"{self.width:.6g}{note}"),
            ("rounding error", f"{self.rounding_error:.6g}{note}"),
            ("sandwich", f"{rounded_down(low)} to {rounded_up(high)}{note}"),
        ]


def certify(
    chain: Chain,
    labels: ArrayLike,
    objective: Objective = ONE_STEP,
    *,
    mass: Mass = None,
    tighten: bool = False,
) -> Certificate:
    """Bound how much better any other partition into as many blocks could be.

    Parameters
    ----------
    chain : Chain
    labels : array_like
        The block of each state, from 0 to k - 1.
    objective : OneStep, Mixture, Horizon or Discounted
    mass : None, "balanced" or (low, high)
        The band that rivals must lie in, as for `partition`. `labels` must lie in it too.
    tighten : bool
        Also solve a semidefinite relaxation, for up to 2,000 states. It can take a minute or two.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> certificate = bm.certify(chain, [0, 1, 1])
    >>> round(certificate.value, 4), round(certificate.lower_bound, 4)
    (0.1667, 0.0)
    """
    checked = check_labels(chain, labels)
    masses = block_masses(chain.pi, checked)
    if len(masses) < 2:
        raise InputError("labels has a single block, so there is nothing to compare. Use k >= 2.")
    check_objective(objective)
    limits = resolve_limits(chain, len(masses), mass)
    if limits and not within(limits, masses):
        raise InputError(
            f"The blocks' masses run from {masses.min():.6g} to {masses.max():.6g}, outside the "
            f"band {limits[0]:.6g} to {limits[1]:.6g}. Widen the band, or pass mass=None."
        )
    modes = bottom_modes(chain, len(masses), objective._power)
    trace = trace_of(chain, objective, checked)
    return certificate_of(chain, checked, objective, limits, modes, trace, tighten=tighten)


def certificate_of(
    chain: Chain,
    labels: Ints,
    objective: Objective,
    limits: Limits,
    modes: Modes,
    trace: float,
    *,
    tighten: bool = False,
) -> Certificate:
    """Assemble the certificate of a partition whose trace and modes are known."""
    k = int(labels.max()) + 1
    powers = modes.values**objective._power
    penalties = objective._penalty(np.append(powers, modes.top))
    relaxed = float(penalties[: k - 1].sum())
    eigengap = max(float(penalties[k - 1] - penalties[k - 2]), 0.0)
    width = float(penalties[-1] - penalties[0])
    ordered = powers if objective._power == 1 else np.abs(modes.values)
    tied = k < len(chain) and bool(ordered[k - 1] - ordered[k - 2] <= max(_TIE, modes.error))
    angles = _principal_angles(chain, labels, modes.vectors)
    rounding = float(np.sum(np.sin(angles) ** 2))
    least = _least_two_block_error(chain.pi, modes.vectors[:, 0]) if k == 2 else 0.0

    bound = analytic_bound(chain, k, objective, limits)
    if modes.verified:
        margin = (k + 1) * tightening.filter_error(chain, objective)
        bound = max(bound, relaxed + (0.0 if tied else eigengap * least) - margin)
    if tighten and len(chain) <= tightening.MAX_STATES:
        bound = max(bound, tightening.tightened_bound(chain, k, objective, limits, trace))
    elif tighten:
        warn(
            f"Tightening is limited to {tightening.MAX_STATES:,} states, and this chain has "
            f"{len(chain):,}. The lower bound is the best of the cheap ones."
        )

    def sandwich(error: float) -> tuple[float, float]:
        low, high = (relaxed + slope * error for slope in (eigengap, width))
        return value_of(chain, objective, k, low), value_of(chain, objective, k, high)

    return Certificate(
        value=value_of(chain, objective, k, trace),
        lower_bound=proven_value(chain, objective, k, bound),
        relaxation=value_of(chain, objective, k, relaxed),
        eigengap=eigengap,
        width=width,
        rounding_error=rounding,
        sandwich=sandwich(rounding),
        principal_angles=read_only(angles),
        two_block=sandwich(least) if k == 2 else None,
        estimated=not modes.verified,
        tied=tied,
    )


def proven_value(chain: Chain, objective: Objective, k: int, bound: float) -> float:
    """Turn a bound on the trace into one on the objective, less the constant's round-off."""
    return max(value_of(chain, objective, k, bound) - 1e-12 * value_of(chain, objective, k, 0), 0.0)


def rounding_error(chain: Chain, labels: Ints, vectors: Floats) -> float:
    """delta: the pi-weighted k-means distortion of the embedding."""
    return max(vectors.shape[1] - float(np.sum(block_overlaps(chain, labels, vectors) ** 2)), 0.0)


def _principal_angles(chain: Chain, labels: Ints, vectors: Floats) -> Floats:
    cosines = np.linalg.svd(block_overlaps(chain, labels, vectors), compute_uv=False)
    return np.asarray(np.arccos(np.minimum(cosines, 1)))


def _least_two_block_error(pi: Floats, vector: Floats) -> float:
    """delta_2, which a threshold cut attains."""
    order = np.argsort(vector / np.sqrt(pi))
    return max(1 - float(cut_overlaps(pi, vector, order).max()), 0.0)
