"""How far a partition can be from the best one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from blockmix._listed.algebra.gap import warn_if_unresolved
from blockmix._listed.bounds.analytic import Limits, analytic_bound
from blockmix._listed.bounds.relaxation import time_bound
from blockmix._listed.bounds.spectral import spectral_figures
from blockmix._listed.bounds.tightening import tightened_bound
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.band import Mass, resolve_limits, within
from blockmix._listed.partition.labels import block_masses, check_labels
from blockmix._listed.partition.objectives import (
    ONE_STEP,
    Objective,
    TraceObjective,
    check_objective,
)
from blockmix._listed.partition.scoring import cost_of, value_of
from blockmix._listed.spectrum.dense import block_overlaps
from blockmix._listed.spectrum.modes import bottom_modes
from blockmix._runtime.arrays import Floats, Ints, read_only
from blockmix._runtime.checks import MAX_BLOCKS
from blockmix._runtime.display import Tabular, rounded_down, rounded_up
from blockmix._runtime.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Tabular):
    """A proven lower bound, and the spectral figures of Choi and Wang.

    Those figures, from `relaxation` to `two_block`, are None for the objective `Relaxation`,
    for more than 1,024 blocks, and for a partition that was found with `size`.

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
    relaxation: float | None = None
    eigengap: float | None = None
    width: float | None = None
    rounding_error: float | None = None
    sandwich: tuple[float, float] | None = None
    principal_angles: Floats | None = None
    two_block: tuple[float, float] | None = None
    estimated: bool = False
    tied: bool = False

    @property
    def gap(self) -> float:
        """The most by which any allowed partition can beat this one."""
        return self.value - self.lower_bound

    def _rows(self) -> list[tuple[str, str]]:
        proven = [
            ("value", f"{self.value:.6g}"),
            ("proven lower bound", rounded_down(self.lower_bound)),
            ("gap", rounded_up(self.gap, 3)),
        ]
        if self.relaxation is None or self.sandwich is None:
            return proven
        note = " (estimate)" if self.estimated else ""
        tie = ", inside a repeated eigenvalue" if self.tied else ""
        low, high = self.sandwich
        return [
            *proven,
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
    objective : Relaxation, OneStep, Mixture, Horizon or Discounted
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
    cost = cost_of(chain, objective, checked)
    return certificate_of(chain, checked, objective, limits, cost, tighten=tighten)


def certificate_of(
    chain: Chain,
    labels: Ints,
    objective: Objective,
    limits: Limits,
    cost: float,
    *,
    tighten: bool = False,
) -> Certificate:
    """Assemble the certificate of a partition whose cost is known."""
    if not isinstance(objective, TraceObjective):
        if np.isfinite(cost):
            warn_if_unresolved(1 / cost)
        return Certificate(cost, time_bound(chain, labels, limits, tighten=tighten))
    k = int(labels.max()) + 1
    bound = analytic_bound(chain, k, objective, limits)
    if tighten:
        bound = max(bound, tightened_bound(chain, k, objective, limits, cost))
    if k > MAX_BLOCKS:
        return Certificate(
            value_of(chain, objective, k, cost), proven_value(chain, objective, k, bound)
        )
    modes = bottom_modes(chain, k, objective._power)
    figures = spectral_figures(chain, k, objective, modes)
    angles = _principal_angles(chain, labels, modes.vectors)
    rounding = float(np.sum(np.sin(angles) ** 2))

    def sandwich(error: float) -> tuple[float, float]:
        low, high = (figures.relaxed + slope * error for slope in (figures.eigengap, figures.width))
        return value_of(chain, objective, k, low), value_of(chain, objective, k, high)

    return Certificate(
        value=value_of(chain, objective, k, cost),
        lower_bound=proven_value(chain, objective, k, max(bound, figures.bound)),
        relaxation=value_of(chain, objective, k, figures.relaxed),
        eigengap=figures.eigengap,
        width=figures.width,
        rounding_error=rounding,
        sandwich=sandwich(rounding),
        principal_angles=read_only(angles),
        two_block=sandwich(figures.least_error) if k == 2 else None,
        estimated=not modes.verified,
        tied=figures.tied,
    )


def proven_value(chain: Chain, objective: TraceObjective, k: int, bound: float) -> float:
    """Turn a bound on the trace into one on the objective, less the constant's round-off."""
    return max(value_of(chain, objective, k, bound) - 1e-12 * value_of(chain, objective, k, 0), 0.0)


def rounding_error(chain: Chain, labels: Ints, vectors: Floats) -> float:
    """delta: the pi-weighted k-means distortion of the embedding."""
    return max(vectors.shape[1] - float(np.sum(block_overlaps(chain, labels, vectors) ** 2)), 0.0)


def _principal_angles(chain: Chain, labels: Ints, vectors: Floats) -> Floats:
    cosines = np.linalg.svd(block_overlaps(chain, labels, vectors), compute_uv=False)
    return np.asarray(np.arccos(np.minimum(cosines, 1)))
