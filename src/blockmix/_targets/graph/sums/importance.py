"""Z and the marginals, by listing the heavy labels and sampling the rest.

A label that has been weighed is *listed*: it counts exactly from then on. Each round draws further
labels from a proposal, and estimates all that is not listed by their weights over their chances of
inclusion (Horvitz and Thompson, 1952). So every round is unbiased for Z, whatever the earlier ones
did to the proposal (Des Raj, 1956), and the listed weight is a lower bound.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from blockmix._engine.core.budget import Budget
from blockmix._runtime.arrays import Floats
from blockmix._runtime.parallel import Workers
from blockmix._targets.graph.pooling import MAX_DEVIATIONS
from blockmix._targets.graph.sums.labels import LabelModel, weigh_all
from blockmix._targets.graph.sums.proposal import Drawn, Keys, Proposal, keys_of
from blockmix._targets.graph.target import Values

_MAX_COPIES = 8  # Of one label, among those that a round offers for fitting.
_MIN_SIZE_STEP = 0.01
_NEGLIGIBLE = 1e-3  # A change in ln Z.


class Estimate(NamedTuple):
    """ln Z and the marginals, with their variances."""

    log_z: float
    log_z_variance: float
    marginals: Floats
    variances: Floats


class Round(NamedTuple):
    estimate: Estimate
    noise: float  # Sum of squared weights that are left to chance, over Z squared.
    thinning: float  # The factor by which that sum grows where only some labels get their laws.
    labels: int
    log_size: float
    log_heaviest: float  # Of a weight over its chance, where the chance was below 1.


class Sample(NamedTuple):
    """A round's new labels, with the logs of their weights and of their chances of inclusion."""

    labels: Values
    logs: Floats
    log_chances: Floats
    known: Keys  # Of the labels that were listed before it.

    def typical(self, rng: np.random.Generator) -> Values:
        """Draws from the law on labels, flattened so that no heavy label counts for many."""
        weights = self.logs - self.log_chances
        left = np.sort(weights[(self.log_chances < 0) & (weights > -math.inf)])
        level = -math.inf
        if len(left):
            level = max(left[-math.isqrt(len(left))], logsumexp(left) - math.log(len(left)))
        with np.errstate(invalid="ignore"):
            copies = np.minimum(
                weights - level, np.minimum(-self.log_chances, math.log(_MAX_COPIES))
            )
        copies = np.where(weights > -math.inf, np.exp(copies), 0) + rng.random(len(weights))
        return np.repeat(self.labels, copies.astype(int), axis=0)


class LabelSum:
    """The listed labels, by their sorted `keys`, the `rounds` so far, and labels that were
    `picks` by the last round's weights."""

    def __init__(
        self,
        model: LabelModel,
        picks: int,
        workers: Workers,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._workers, self._budget, self._rng = model, workers, budget, rng
        self.keys, self.rounds = np.empty(0, np.uint64), list[Round]()
        self.log_lower, self._log_listed = -math.inf, -math.inf
        self._listed_laws = np.zeros(model.states)  # The marginals, given that the label is listed.
        self.picks, self._listed_picks = np.zeros((2, picks, len(model.held)), np.int16)
        self._count = math.prod(model.counts.tolist())
        # Of the last draw: its size, the labels that it included, and those that it would again.
        self._log_size, self._included, self._repeated = 0.0, 1.0, 0.0

    def settled(self) -> bool:
        """Whether the last two rounds agree on ln Z."""
        (old, old_variance), (new, variance) = (one.estimate[:2] for one in self.rounds[-2:])
        return abs(new - old) <= MAX_DEVIATIONS * math.sqrt(old_variance + variance) + _NEGLIGIBLE

    def include(self, labels: Values, most: int) -> None:
        """List these labels; of more than the `most` new ones, those that come oftenest."""
        keys, firsts, counts = np.unique(keys_of(labels), return_index=True, return_counts=True)
        new = ~np.isin(keys, self.keys)
        labels = labels[firsts[new][np.lexsort((firsts[new], -counts[new]))[:most]]]
        logs = self._weigh(labels)[0]
        if (unit := logs.max(initial=self._log_listed)) > -math.inf:
            weights = np.exp(logs - unit)
            sums = self._weigh(labels[weights > 0], weights[weights > 0, None])[1]
            self._list(labels, logs, sums[0], unit)

    def extend(self, proposal: Proposal, count: int, centre: Floats, thrift: float) -> Sample:
        """Make a round with about so many new labels. `centre` is a guess at the marginals.

        With a `thrift` above 1, fewer labels add to the marginals than is best for those.
        """
        labels, log_chances, _, known_spread, _ = self._draw(proposal, count)
        logs = self._weigh(labels)[0]
        unit = (logs - log_chances).max(initial=self._log_listed)
        weights, spreads = np.exp(logs - log_chances - unit), -np.expm1(log_chances)
        listed = math.exp(self._log_listed - unit)
        total, squares = listed + weights.sum(), float(spreads @ weights**2)
        # Hájek's (1964) variance. The labels that were listed already count as weights of 0.
        mean = spreads @ weights / max(spreads.sum() + known_spread, 1e-300)
        variance = spreads @ (weights - mean) ** 2 + known_spread * mean**2
        self.log_lower = max(self.log_lower, logsumexp(np.append(logs, self._log_listed)))

        # Conditional laws are dear, so light labels get them only by chance, and are else not
        # listed. This threshold gives the least variance for the work, if a third are above it.
        weighing, averaging = self._model.operations()
        dearness = averaging / (weighing + proposal.operations() + averaging / 3)
        least = thrift * math.sqrt(squares / max(len(logs), 1) * dearness)
        kept = self._rng.random(len(weights)) * least < weights
        raised, exact = np.maximum(weights[kept], least), np.exp(logs[kept] - unit)
        shares = np.column_stack([exact, raised, raised * np.maximum(raised - exact, 0)])
        sums = self._weigh(labels[kept], shares, centre)[1]
        marginals = self._model.normalised(listed * self._listed_laws + sums[1])
        # A state that is rarer than one label's share of the weight may well have been missed.
        grain = squares / max(spreads @ weights, 1e-300) / total
        estimate = Estimate(
            unit + math.log(total),
            variance / total**2 + grain**2,
            marginals,
            sums[2] / total**2 + grain**2,
        )
        heaviest = (logs - log_chances)[log_chances < 0].max(initial=-math.inf)
        thinning = 1 + weights @ np.maximum(least - weights, 0) / max(squares, 1e-300)
        self.rounds.append(
            Round(estimate, squares / total**2, thinning, len(logs), self._log_size, heaviest)
        )
        sample = Sample(labels, logs, log_chances, self.keys)
        self.picks = self._picked(labels, weights, listed)
        kept |= logs == -math.inf
        self._list(labels[kept], logs[kept], sums[0], unit)
        return sample

    def estimate(self) -> Estimate:
        """The rounds' mean, weighted by how sure each is.

        A round that met no heavy label looks too sure. So none counts as better for its size than
        a later one, or as closer to the last than it is.
        """
        last = self.rounds[-1]
        log_zs, z_variances, marginals, variances = map(
            np.array, zip(*(one.estimate for one in self.rounds), strict=True)
        )
        sizes = np.array([max(one.labels, 1) for one in self.rounds])
        noises = np.array([one.noise for one in self.rounds]) + 1e-300
        fair = np.maximum.accumulate((noises * sizes)[::-1])[::-1] / sizes
        fair = np.maximum(fair, (log_zs - last.estimate.log_z) ** 2 / 9 - last.noise)
        shares = fair.min() / fair / (fair.min() / fair).sum()
        # A round in which fewer labels got their laws counts for less in the marginals.
        by_laws = shares / np.array([one.thinning for one in self.rounds])
        by_laws /= by_laws.sum()
        # Where a round's noise was raised, so are its variances, or else the last round's stand in.
        doubted = fair > 4 * noises
        for own in (z_variances, variances):
            own[doubted] = np.multiply.outer(fair[doubted] / noises[-1], own[-1])
        return Estimate(
            max(float(logsumexp(log_zs, b=shares)), self.log_lower),
            float(shares**2 @ z_variances),
            by_laws @ marginals,
            by_laws**2 @ variances,
        )

    def _draw(self, proposal: Proposal, count: int) -> Drawn:
        """Search for a size of draw that gives from half to twice so many new labels."""
        low, high, boldness = -math.inf, math.inf, 1.0
        size = self._log_size + math.log((count + self._repeated) / self._included)
        while True:
            drawn = proposal.draw(size, self.keys, 2 * count, int(self._rng.integers(2**63)))
            if drawn is None:
                self._budget.charge(2 * count * proposal.operations())
                high, step = size, -math.log(2)
                low = low if high - low > _MIN_SIZE_STEP else -math.inf
            else:
                self._budget.charge(drawn.operations)
                new, everything = (
                    len(drawn.labels),
                    not (drawn.known_spread or drawn.log_chances.any()),
                )
                everything &= new + drawn.known >= self._count
                if (
                    new >= count / 2
                    or everything
                    or high - size < _MIN_SIZE_STEP
                    or self._budget.late()
                ):
                    break
                low, step = size, math.log((count + drawn.known) / (new + drawn.known + 1))
            size = (low + high) / 2 if high - low < math.inf else size + boldness * step
            boldness *= 3
        self._log_size, self._included = size, max(new + drawn.known, 1)
        self._repeated = drawn.known + float(np.exp(drawn.log_chances).sum())
        return drawn

    def _weigh(
        self, labels: Values, shares: Floats | None = None, centre: Floats | None = None
    ) -> tuple[Floats, Floats]:
        return weigh_all(self._model, self._workers, self._budget, labels, shares, centre)

    def _picked(self, labels: Values, weights: Floats, listed: float) -> Values:
        """Independent draws from these labels and the listed ones, which weigh so much in all."""
        picks, totals = self._listed_picks.copy(), np.cumsum(np.append(listed, weights))
        rows = totals.searchsorted(self._rng.random(len(picks)) * totals[-1], "right")
        picks[rows > 0] = labels[rows[rows > 0] - 1]
        return picks

    def _list(self, labels: Values, logs: Floats, sums: Floats, unit: float) -> None:
        """`sums` are the labels' conditional laws times their weights in this `unit`."""
        listed = math.exp(self._log_listed - unit)
        laws = listed * self._listed_laws + sums
        self._listed_picks = self._picked(labels, np.exp(logs - unit), listed)
        self._log_listed = float(logsumexp(np.append(logs, self._log_listed)))
        self._listed_laws = self._model.normalised(laws)
        self.log_lower = max(self.log_lower, self._log_listed)
        self.keys = np.sort(np.append(self.keys, np.sort(keys_of(labels))), kind="stable")
        self._budget.charge(5.0 * len(self.keys) + 300.0 * len(labels))
