"""The band of masses that every block must lie in."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from blockmix._listed.algebra.operator import per_chain
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition import packing
from blockmix._listed.partition.labels import block_masses
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.checks import real_number
from blockmix._runtime.errors import InputError, warn

Mass: TypeAlias = Literal["balanced"] | tuple[float, float] | None

SLACK = 1e-12  # A sum of masses is only this exact, so the band's edges are too.
_BALANCED = (6, 14)  # In tenths of an even share.
_RETRIES = 2_000_000
_FRESH_TRIES = 300
_BISECTIONS = 12


@dataclass(frozen=True, eq=False)
class Band:
    """Limits on block masses, with one partition that is known to meet them."""

    low: float
    high: float
    witness: Ints

    @property
    def limits(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def search_limits(self) -> tuple[float, float]:
        """The limits for a search, which leave half the slack for its own round-off."""
        return _widened(self.low, self.high)

    def holds(self, masses: Floats) -> bool:
        return within(self.limits, masses)


def within(limits: tuple[float, float], masses: Floats) -> bool:
    """Whether every block is non-empty and inside the limits."""
    lightest = masses.min()
    return bool(
        lightest > 0 and lightest >= limits[0] - SLACK and masses.max() <= limits[1] + SLACK
    )


@per_chain
def heaviest_states(chain: Chain) -> Ints:
    """The states by falling mass."""
    return np.argsort(-chain.pi, kind="stable")


@per_chain
def mass_scales(chain: Chain) -> tuple[float, float]:
    """The masses of a typical heavy state and of a typical light one.

    Nine tenths of the mass is in states no heavier than the first, and 98% in states no lighter
    than the second. Together they say which temperatures matter to an annealer.
    """
    weights = chain.pi[heaviest_states(chain)]
    heavy, light = weights[np.searchsorted(np.cumsum(weights), [0.1, 0.98])]
    return float(heavy), float(light)


def resolve_band(chain: Chain, k: int, mass: Mass) -> Band | None:
    """Turn the `mass` argument into a band that some partition meets, or refuse it."""
    if mass is None:
        return None
    if isinstance(mass, str) and mass == "balanced":
        low, high = (tenths / (10 * k) for tenths in _BALANCED)
        found = _find(chain, k, low, high, _RETRIES)
        return found if isinstance(found, Band) else _narrowest(chain, k, low, high, found)
    found = _find(chain, k, *as_pair(mass), _RETRIES)
    if isinstance(found, str):
        raise InputError(f"{found} Widen the band, change k, or use the balanced default.")
    return found


def resolve_limits(chain: Chain, k: int, mass: Mass) -> tuple[float, float] | None:
    """The limits that `mass` stands for, with no search for a partition that meets a given pair."""
    if mass is None or isinstance(mass, str):
        band = resolve_band(chain, k, mass)
        return band.limits if band else None
    return as_pair(mass)


def as_pair(mass: object) -> tuple[float, float]:
    """Check a band that is given by its two ends."""
    ends = mass.tolist() if isinstance(mass, np.ndarray) else mass
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"mass must be 'balanced', a pair (low, high) or None, not {mass!r}.")
    low = real_number("The band's low end", ends[0], 0, 1)
    return low, real_number("The band's high end", ends[1], low, 1)


def _widened(low: float, high: float) -> tuple[float, float]:
    return low - SLACK / 2, high + SLACK / 2


def _find(chain: Chain, k: int, low: float, high: float, retries: int) -> Band | str:
    """A band with its witness, or a sentence that says why there is none."""
    order = heaviest_states(chain)
    weights = chain.pi[order]
    band = f"band {low:.6g} to {high:.6g}"
    reason = _obstacle(weights, chain.states[order[0]], k, *_widened(low, high))
    if reason is None:
        limits, offsets, packed = _widened(low, high), np.zeros(k), np.empty(len(chain), np.int16)
        outcome = packing.pack(
            weights, np.empty((0, k)), offsets, *limits, 0.0, retries // k, packed
        )
        # Even filling can dead-end in a tight band where most other fillings succeed.
        rng = np.random.default_rng(0)
        for _ in range(min(_FRESH_TRIES, retries // (k * len(chain)))):
            if outcome == packing.GAVE_UP:
                costs = rng.random((len(chain), k))
                outcome = packing.pack(weights, costs, offsets, *limits, 0.0, len(chain), packed)
        if outcome == packing.FOUND:
            labels = np.empty_like(packed)
            labels[order] = packed
            if within((low, high), block_masses(chain.pi, labels, k)):
                return Band(low, high, labels)
        if outcome != packing.IMPOSSIBLE:
            return f"No partition into {k} blocks was found in the {band}, though one may exist."
        heavy = ", ".join(f"{chain.states[x]} ({chain.pi[x]:.3g})" for x in order[: min(k + 1, 5)])
        reason = f"no way to place the states fits. The heaviest are {heavy}"
    return f"The {band} is impossible for {k} blocks: {reason}."


def _obstacle(weights: Floats, heaviest: object, k: int, low: float, high: float) -> str | None:
    """A simple proof that the band cannot be met, if there is one."""
    if k * low > 1 or k * high < 1:
        return f"they would hold {k * low:.6g} to {k * high:.6g} in all, which excludes 1"
    if weights[0] > high:
        return f"state {heaviest} alone has mass {weights[0]:.6g}"
    if weights[1:].sum() < (k - 1) * low:
        return f"state {heaviest} has mass {weights[0]:.6g}, which leaves too little for the rest"
    fewest = int(np.searchsorted(np.cumsum(weights), low - SLACK)) + 1
    most = int(np.searchsorted(np.cumsum(weights[::-1]), high + SLACK, side="right"))
    if not k * fewest <= len(weights) <= k * most:
        need = f"at least {fewest}" if k * fewest > len(weights) else f"at most {most}"
        return f"each must have {need} of the {len(weights)} states"
    return None


def _narrowest(chain: Chain, k: int, low: float, high: float, reason: str) -> Band:
    """Move the edges of an unreachable band outward, each as little as we can find."""
    best = _find(chain, k, 0.0, 1.0, 0)
    assert isinstance(best, Band)  # Nothing constrains this packing.

    def edges(band: Band) -> list[float]:
        masses = block_masses(chain.pi, band.witness)
        return [min(low, float(masses.min())), max(high, float(masses.max()))]

    for side, goal in ((1, max(high, float(chain.pi.max()))), (0, low)):
        for _ in range(_BISECTIONS):
            trial = edges(best)
            if abs(trial[side] - goal) <= 1e-3 * goal:
                break
            trial[side] = (trial[side] + goal) / 2
            found = _find(chain, k, trial[0], trial[1], _RETRIES // 50)
            best, goal = (found, goal) if isinstance(found, Band) else (best, trial[side])
    # Rounding outward gives the search a little room, and the user a band that can be typed.
    lightest, heaviest = edges(best)
    if lightest < low:
        low = min(low, _three_digits(lightest, upward=False))
    if heaviest > high:
        high = min(1.0, _three_digits(heaviest, upward=True))
    warn(f"{reason} Using the narrowest band found, {low:.6g} to {high:.6g}.")
    return Band(low, high, best.witness)


def _three_digits(value: float, *, upward: bool) -> float:
    exponent = math.floor(math.log10(value)) - 2
    digits = value / 10.0**exponent
    return float(f"{math.ceil(digits) if upward else math.floor(digits)}e{exponent}")
