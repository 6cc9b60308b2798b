"""Lower bounds on the largest modulus of the lumped chain, and so on GP's relaxation time.

The lumped chain's k - 1 eigenvalues after the first are those of P restricted to the centred
functions that are constant on blocks.
"""

import numpy as np

from blockmix._listed.algebra.gap import UNRESOLVED_GAP
from blockmix._listed.algebra.operator import DENSE_STATES, operator_of
from blockmix._listed.bounds.analytic import MARGIN, Limits, analytic_bound, mass_range
from blockmix._listed.bounds.spectral import spectral_figures
from blockmix._listed.bounds.tightening import tightened_bound
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.objectives import Mixture
from blockmix._listed.partition.scoring import cost_of
from blockmix._listed.spectrum.dense import is_crowded, spectrum_of
from blockmix._listed.spectrum.modes import bottom_modes
from blockmix._runtime.arrays import Ints

_H = Mixture()


def time_bound(chain: Chain, labels: Ints, limits: Limits, *, tighten: bool = False) -> float:
    """No partition within the limits, into as many blocks as `labels`, has a lower time."""
    k = int(labels.max()) + 1
    modulus, trace = heavy_state_bound(chain, k, limits), analytic_bound(chain, k, _H, limits)
    if len(chain) <= DENSE_STATES or is_crowded(chain):
        # Cauchy's interlacing theorem, at both ends of the spectrum.
        values, _, error = spectrum_of(chain)
        modulus = max(modulus, values[k - 2] - error, -values[-(k - 1)] - error)
        trace = max(trace, spectral_figures(chain, k, _H, bottom_modes(chain, k, 1)).bound)
    if tighten:
        trace = max(trace, tightened_bound(chain, k, _H, limits, cost_of(chain, _H, labels)))
    # H's trace is the sum of the eigenvalues, and the largest is at least their mean.
    return time_of(max(modulus, trace / (k - 1)))


def heavy_state_bound(chain: Chain, k: int, limits: Limits) -> float:
    """A state that is heavy and often stays put makes its whole block do so.

    The indicator of a block of mass m has the Rayleigh quotient 1 - (its chance of leaving) /
    (1 - m). If it holds x, and no state stays put with a chance below h, it stays with a chance of
    at least h + pi(x) (P(x, x) - h) / m. The quotient falls as m rises, so the largest m is safe.
    """
    low, high = mass_range(limits)
    most = min(high, 1 - (k - 1) * low + MARGIN)
    if most > 1 - 1e-6:
        return 0.0
    holding = operator_of(chain).holding
    staying = holding.min() + np.max(chain.pi * (holding - holding.min())) / most
    return float(1 - (1 - staying + MARGIN) / (1 - most))


def time_of(modulus: float) -> float:
    """The bound on the relaxation time that goes with one on the modulus."""
    return float(1 / min(max(1 - modulus, UNRESOLVED_GAP), 1.0))
