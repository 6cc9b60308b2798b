"""What `partition` returns."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from blockmix._listed.bounds.certificate import Certificate
from blockmix._listed.partition.objectives import Objective, TraceObjective
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.display import Tabular, rounded_down


class Candidate(NamedTuple):
    """One partition of the pool: its objective, and its rounding error delta."""

    value: float
    rounding_error: float


@dataclass(frozen=True, eq=False, repr=False)
class Partition(Tabular):
    """What `partition` found.

    Attributes
    ----------
    labels : numpy.ndarray
        The block of each state, from 0 to k - 1, heaviest block first.
    value : float
        The objective, recomputed from the labels.
    masses : numpy.ndarray
    band : tuple of float or None
        The band that was used.
    lower_bound : float
        Proven: no partition into as many blocks in the band has a lower objective; or with `size`,
        none whose blocks are that small.
    candidates : tuple of (value, rounding_error)
        The distinct roundings of the embedding, best first. Empty where none was rounded.
    embedding : numpy.ndarray or None
        The paper's Phi, (states, k - 1): the bottom eigenfunctions, orthonormal under pi. It is
        None where the search used none: by default above 5,000 states, and with `size`.
    """

    labels: Ints
    value: float
    masses: Floats
    band: tuple[float, float] | None
    lower_bound: float
    candidates: tuple[Candidate, ...]
    embedding: Floats | None = None
    _size: int | None = field(default=None, kw_only=True)
    _objective: Objective = field(kw_only=True)
    _certify: Callable[[], Certificate] | Certificate = field(kw_only=True)

    @functools.cached_property
    def certificate(self) -> Certificate:
        """As from `certify`. Where the search needed no modes, the first use computes them."""
        return self._certify if isinstance(self._certify, Certificate) else self._certify()

    @property
    def pool_guarantee(self) -> float | None:
        """The paper's bound on value - optimum: W times the pool's least rounding error.

        For k = 2 it is less g delta_2. It is an estimate where the certificate's figures are.
        It is None without a pool, and for `Relaxation`.
        """
        if not self.candidates or not isinstance(self._objective, TraceObjective):
            return None
        figures = self.certificate
        assert figures.relaxation is not None  # Every trace objective has the paper's figures.
        assert figures.width is not None
        least = min(candidate.rounding_error for candidate in self.candidates)
        known = figures.two_block[0] - figures.relaxation if figures.two_block else 0.0
        return max(self._objective._scale * figures.width * least - known, 0.0)

    @property
    def _rivals(self) -> str:
        """The partitions that the lower bound covers."""
        if self._size:
            return f"partition into blocks of at most {self._size:,} states"
        return f"partition into {len(self.masses)} blocks{' within the band' if self.band else ''}"

    def _rows(self) -> list[tuple[str, str]]:
        shown = ", ".join(f"{mass:.3g}" for mass in self.masses[:8])
        each = f", at most {self._size:,} in each" if self._size else ""
        return [
            ("blocks", f"{len(self.masses):,}, of {len(self.labels):,} states{each}"),
            ("masses", shown + (f", ..., {self.masses[-1]:.3g}" if len(self.masses) > 8 else "")),
            ("band", f"{self.band[0]:.3g} to {self.band[1]:.3g}" if self.band else "none"),
            (self._objective._symbol, f"{self.value:.6g}"),
            ("proven lower bound", rounded_down(self.lower_bound)),
        ]
