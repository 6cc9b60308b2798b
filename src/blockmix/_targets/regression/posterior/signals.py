"""Sets of terms that stand in for one another: credible sets, and interchangeable groups.

Both grow from a probable term. A set *covers* the models that hold any of its members. The next
member is the term that covers the most further mass, among those that are correlated with every
member so far and that *substitute* for the set: they seldom share a model with
it. That last condition keeps two signals apart even if they are correlated.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.parallel import checkpoint
from blockmix._targets.regression.data.standardized import SINGULAR
from blockmix._targets.regression.posterior.correlations import Correlations
from blockmix._targets.regression.posterior.fits import Sample

COVERAGE = 0.95

_SET_CORRELATION = 0.5  # As in susieR.
_GROUP_CORRELATION = 0.7
_GROUP_PIP = 0.05
# A term's lift is how often it shares a model with the set, over what independence would give.
_MAX_LIFT = 0.5
# A generous prior lets a signal's proxies in together. Once no other set can be found, any lift
# below 1 will therefore do for terms that are this alike.
_LENIENT_CORRELATION = 0.8
_MIN_RESOLVED = 1e-3
_MAX_SEEDS = 512
_SEEDS_AT_ONCE = 32
_MIN_SEED_PIP = 5e-4
_MIN_MASS = 1e-4


class Signal(NamedTuple):
    """Terms, the probability that any is in the model, and their least absolute correlation."""

    terms: Ints
    probability: float
    least_correlation: float


class Signals:
    """Worked out on demand. Inside, terms are counted among those that the sample holds."""

    def __init__(self, sample: Sample, pip: Floats, always: NDArray[np.bool_]) -> None:
        bounds = np.searchsorted(sample.columns, sample.starts)
        self._terms = np.flatnonzero((np.diff(bounds) > 0) & ~always)
        firsts, self._widths = bounds[self._terms], np.diff(bounds)[self._terms]
        self._correlations = Correlations(sample.predictors.vectors, firsts, self._widths)
        self._sample, self._pip = sample, pip[self._terms]

    @cached_property
    def credible_sets(self) -> list[Signal]:
        """Disjoint sets that each cover 95% of the posterior, in order of their best term."""
        found, free = [], np.ones(len(self._pip), bool)
        with one_blas_thread():
            for lenient in (False, True):
                for seed, alike in self._starts(_SET_CORRELATION, COVERAGE, free):
                    if lenient and not self._is_needed(seed, alike):
                        continue
                    members, covered = self._grown(seed, alike, _SET_CORRELATION, COVERAGE, lenient)
                    if covered[-1] >= COVERAGE:
                        found.append(self._with_copies(members, alike))
                        free[found[-1]] = False
            found.sort(key=lambda members: -self._pip[members].max())
            return list(map(self._signal, found))

    def groups(self) -> list[Signal]:
        """Disjoint groups of substitutes, the most probable first.

        They need not cover much, and a credible set of close substitutes lies within one.
        """
        found, free = [], np.ones(len(self._pip), bool)
        with one_blas_thread():
            for seed, alike in self._starts(_GROUP_CORRELATION, 2 * _GROUP_PIP, free):
                members, covered = self._grown(seed, alike, _GROUP_CORRELATION, 1.0, False)
                kept = self._pip[members] >= _GROUP_PIP
                if covered[0] < COVERAGE and covered[-1] >= 0.5:
                    # Many substitutes split a signal so finely that none is probable alone.
                    kept[: np.searchsorted(covered, 0.99 * covered[-1]) + 1] = True
                if kept.sum() > 1:
                    found.append(self._with_copies(members[kept], alike))
                    free[found[-1]] = False
            for terms, _, correlation in self.credible_sets:
                if len(terms) > 1 and correlation >= _GROUP_CORRELATION:
                    found = self._merged(np.searchsorted(self._terms, terms), found)
            found = [members for members in found if len(members) > 1]
            return sorted(map(self._signal, found), key=lambda group: -group.probability)

    def _merged(self, members: Ints, groups: list[Ints]) -> list[Ints]:
        """Move `members` into the group of the most probable of them, or into a new one."""
        best = members[self._pip[members].argmax()]
        home = next((group for group in groups if best in group), members)
        others = [np.setdiff1d(group, members) for group in groups if group is not home]
        return [*others, np.union1d(home, members)]

    def _is_needed(self, seed: int, alike: Ints) -> bool:
        """Whether models lack all of the terms closest to `seed` far less often than by chance.

        Under a generous prior, a block of correlated noise is nearly always in the model too.
        """
        close = alike[self._correlations(np.array([seed]), alike)[0] >= _LENIENT_CORRELATION]
        by_chance = float(np.prod(1 - self._pip[close]))
        return by_chance > _MIN_RESOLVED and 1 - self._coverage(close) < by_chance / 4

    def _coverage(self, members: Ints) -> float:
        models = np.unique(self._holding[:, members].indices)
        return min(float(self._sample.models.weights[models].sum()), 1.0)

    def _starts(
        self, correlation: float, mass: float, free: NDArray[np.bool_]
    ) -> Iterator[tuple[int, Ints]]:
        """Each seed that is still `free`, with the free terms like it, if they have that `mass`."""
        for seed, (alike, strengths) in self._neighbours.items():
            checkpoint()
            alike = alike[(strengths >= correlation) & free[alike]]
            if free[seed] and self._pip[alike].sum() >= mass:
                yield seed, alike

    def _grown(
        self, seed: int, alike: Ints, correlation: float, goal: float, lenient: bool
    ) -> tuple[Ints, Floats]:
        """The members in the order that they joined, and the mass covered after each."""
        members, covered = [seed], [float(self._pip[seed])]
        if covered[0] >= goal or len(alike) == 1:
            return np.array(members), np.array(covered)
        holding, rest = self._holding[:, alike], self._sample.models.weights.copy()
        masses = np.maximum(holding.T @ rest, 1e-300)
        least, newest = np.ones(len(alike)), int(np.searchsorted(alike, seed))
        while True:
            rest[holding.indices[holding.indptr[newest] : holding.indptr[newest + 1]]] = 0
            left = float(rest.sum())
            if len(members) > 1:
                covered.append(1 - left)
            if covered[-1] >= goal or left < _MIN_MASS:
                break
            least = np.minimum(least, self._correlations(alike[[newest]], alike)[0])
            new = holding.T @ rest
            lifts = (1 - new / masses) / max(1 - left, _MIN_MASS)
            # Ranking by `pip`, which is less noisy than the sample, keeps the coverage honest.
            gains = self._pip[alike] * new / masses
            scores = gains * (least >= correlation) * (lifts < _MAX_LIFT)
            if lenient and scores.max() <= _MIN_MASS:
                scores = gains * (least >= _LENIENT_CORRELATION) * (lifts < 1)
            if scores.max() <= _MIN_MASS:
                break
            newest = int(scores.argmax())
            members.append(int(alike[newest]))
        return np.array(members), np.array(covered)

    def _with_copies(self, members: Ints, alike: Ints) -> Ints:
        """Add any exact copies of `members`, which the data can never rule out."""
        same = self._correlations(members, alike).max(axis=0) ** 2 > 1 - SINGULAR
        return np.union1d(members, alike[same & (self._widths[alike] == 1)])

    def _signal(self, members: Ints) -> Signal:
        if len(members) == 1:
            return Signal(self._terms[members], float(self._pip[members[0]]), 1.0)
        least = min(float(self._correlations(members, members).min()), 1.0)
        return Signal(self._terms[members], self._coverage(members), least)

    @cached_property
    def _holding(self) -> csc_array:
        """Which models hold each term."""
        return self._sample.models.terms.tocsc()[:, self._terms].astype(np.float64)

    @cached_property
    def _neighbours(self) -> dict[int, tuple[Ints, Floats]]:
        """For the most probable terms in turn, the terms correlated with each, and how much."""
        seeds = np.argsort(-self._pip, kind="stable")[:_MAX_SEEDS]
        seeds, found = seeds[self._pip[seeds] >= _MIN_SEED_PIP], {}
        for first in range(0, len(seeds), _SEEDS_AT_ONCE):
            some = seeds[first : first + _SEEDS_AT_ONCE]
            for seed, row in zip(some.tolist(), self._correlations(some), strict=True):
                alike = np.flatnonzero(row >= _SET_CORRELATION)
                found[seed] = alike, row[alike]
        return found
