"""Figures of the whole spectrum, estimated from random probes where it cannot be computed.

For a vector z of independent signs, z' f(S) z has the mean Tr f(S) (Hutchinson's estimator).
"""

from collections.abc import Iterator

import numpy as np

from blockmix._listed.algebra.operator import DENSE_STATES, PANEL, inner, operator_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.spectrum.dense import spectrum_of
from blockmix._listed.spectrum.modes import ends_of
from blockmix._runtime.arrays import Floats

_PROBED_ENTRIES = 1 << 19  # The noise falls with probes times states, so large chains need few.
_MOST_PANELS = 8
_PRODUCTS = 60
_GRID = 600


def unaveraged_profile(chain: Chain, steps: int) -> tuple[Floats, bool]:
    """Tr P^2t - 1 for t = 1 to `steps`, and whether that is exact."""
    if len(chain) <= DENSE_STATES:
        squares = spectrum_of(chain).values ** 2
        return np.array([np.sum(squares**t) for t in range(1, steps + 1)]), True
    operator, profiles = operator_of(chain), []
    for panel in _probes(chain):
        profile = np.empty(steps)
        for t in range(steps):
            panel = operator.centre(operator.step(panel))
            profile[t] = inner(panel, panel) / PANEL
        profiles.append(profile)
    return np.mean(profiles, axis=0), False


def eigenvalue_counts(chain: Chain) -> tuple[Floats, Floats]:
    """Rising levels, and about how many of the n - 1 eigenvalues lie below each.

    This is the kernel polynomial method: Chebyshev moments, damped by Jackson's kernel. It blurs
    the spectrum over a width of about 0.03.
    """
    moments = np.mean([_moments(chain, panel) for panel in _probes(chain)], axis=0)
    orders, step = np.arange(1, len(moments)), np.pi / (len(moments) + 1)
    damping = (np.pi - step * orders) * np.cos(step * orders)
    damping = (damping + step * np.sin(step * orders) / np.tan(step)) / np.pi
    ends = ends_of(chain)
    levels = np.clip(np.linspace(ends.lowest, ends.highest, _GRID), -1, 1)
    angles = np.arccos(levels)
    waves = np.sin(np.outer(angles, orders)) * (damping * moments[1:] / moments[0] / orders)
    shares = np.clip(1 - (angles + 2 * waves.sum(axis=1)) / np.pi, 0, 1)
    # What the blur spread beyond the ends belongs at the ends.
    shares[0], shares[-1] = 0, 1
    return levels, (len(chain) - 1) * np.maximum.accumulate(shares)


def _probes(chain: Chain) -> Iterator[Floats]:
    source = np.random.default_rng(0)
    for _ in range(int(np.clip(_PROBED_ENTRIES // (PANEL * len(chain)), 1, _MOST_PANELS))):
        yield operator_of(chain).centre(source.choice([-1.0, 1.0], (len(chain), PANEL)))


def _moments(chain: Chain, panel: Floats) -> Floats:
    """z' T_j(S) z. Each product gives two, since 2 T_i T_j = T_(i+j) + T_|i-j|."""
    operator = operator_of(chain)
    previous, current = panel, operator.step(panel)
    moments = [inner(previous, previous), inner(previous, current)]
    for _ in range(_PRODUCTS):
        previous, current = current, operator.recur(current, 2.0, previous, -1.0, previous, 0.0)
        moments.append(2 * inner(previous, previous) - moments[0])
        moments.append(2 * inner(previous, current) - moments[1])
    return np.array(moments)
