"""Rounds of label sums, with a proposal that learns from draws and from the labels' weights."""

import math
from contextlib import suppress

import numpy as np
from scipy.special import entr

from blockmix._engine.core.budget import Budget, OutOfTimeError
from blockmix._engine.diagnostics.verdict import MIN_ESS, Doubt
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.lanes import LANES
from blockmix._runtime.parallel import Workers
from blockmix._targets.graph.exact.holding import cheapest_holding
from blockmix._targets.graph.model.adjacency import Adjacency
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.pooling import Finding
from blockmix._targets.graph.sums.bridge import (
    bridge_finding,
    bridged,
    pooled_bridges,
)
from blockmix._targets.graph.sums.importance import LabelSum, Sample
from blockmix._targets.graph.sums.labels import LabelModel, label_model, weigh_all
from blockmix._targets.graph.sums.mixture import MIN_GAIN, mixture_for
from blockmix._targets.graph.sums.network import BATCH, network_for, too_large, trained
from blockmix._targets.graph.sums.proposal import Proposal, keys_of
from blockmix._targets.graph.target import Values

_LEAST_PRICE = 0.02  # In nats: for holding a variable that never seemed to vary.
_MAX_LABEL_OPERATIONS = 6e4
_DRAWING_OPERATIONS = 80  # For each variable of a label.
_SURPRISES = 3
_MAX_EPOCHS = 20
_MAX_EXAMPLES = 2**16
_MAX_ENTRIES = 2**24  # In the labels of a round.
_MIN_LABELS = 256  # Of a round.
_FITTING_SHARE = 0.25
# For ln Z alone, so many times fewer labels get their laws; a label then costs so many weights.
_THRIFT, _THRIFTY_COST = 3.0, 1.5
_MAX_LOG_DEFICIT = 7.0
_BATCHES = 4  # Of each chain's draws, which count as independent.
_UNEVEN = Doubt(
    "A few labels carry most of the sums, so neither the estimates nor their standard errors can "
    "be trusted. Raise seconds or largest_table."
)
_UNSETTLED = Doubt(
    "The last round of sums disagrees with those before it, so more weight may yet be found. "
    "Raise seconds or largest_table."
)


def model_for_sampling(
    factors: Factors,
    graph: Adjacency,
    marginals: Floats,
    draws: Values,
    cap: float,
    operations: float,
    budget: Budget,
    rng: np.random.Generator,
) -> LabelModel | None:
    """Hold variables of low entropy, with the largest tables that leave a label affordable.

    Planning takes about so many `operations`.
    """
    prices = np.add.reduceat(entr(marginals), starts_of(factors.cardinalities)[:-1]) + _LEAST_PRICE
    lowest = min(graph.bits.max(), cap)
    cap = max(min(cap, math.log2(64 * _MAX_LABEL_OPERATIONS / len(prices))), lowest)

    def planned(cap: float, operations: float) -> tuple[LabelModel | None, float]:
        """Also a label's cost."""
        order = cheapest_holding(graph, prices, cap, operations, budget, rng)
        # A label needs one variable at least.
        model = (
            None if order is None else label_model(factors, order[: len(prices) - 1], cap, budget)
        )
        if model is None:
            return None, math.inf
        cost = model.weigh(np.ascontiguousarray(draws[:LANES, model.held])).operations
        return model, (cost - model.overhead()) / LANES + _DRAWING_OPERATIONS * len(model.held)

    model, cost = planned(cap, 0.0)
    while cost > _MAX_LABEL_OPERATIONS and cap > lowest and not budget.late():
        cap = max(cap - min(max(math.log2(cost / _MAX_LABEL_OPERATIONS), 1), 4), lowest)
        model, cost = planned(cap, 0.0)
    return model and planned(cap, operations)[0]


class Summation:
    """Call `learn` first. After `advance`, there are findings of the `marginals` and of `log_z`.

    There may be a second of ln Z, by a `bridge`, which holds only if the chains have converged.
    """

    def __init__(
        self,
        model: LabelModel,
        draws: int,
        workers: Workers,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self.model, self._workers, self._budget, self._rng = model, workers, budget, rng
        self._sum = LabelSum(model, draws, workers, budget, rng)
        self._examples = self._news = self._surprises = np.empty((0, len(model.held)), np.int16)
        self._proposal: Proposal | None = None
        self._label_operations = sum(model.operations())
        self._bridges = [(0.0, math.inf)]
        # By the last check: its round's labels, the share of the mass it missed, and that in ln Z.
        self._checked_size, self._missed, self._shortfall = 0, 0.0, 0.0
        self.marginals: Finding | None = None
        self.log_z: Finding | None = None
        self.bridge: Finding | None = None
        self.work = 0.0

    @property
    def log_lower(self) -> float:
        return self._sum.log_lower

    @property
    def complete(self) -> bool:
        """Whether every label is listed."""
        return len(self._sum.keys) == math.prod(self.model.counts.tolist())

    def learn(self, xs: Values) -> None:
        """Let the proposal reach these states with mass too."""
        self._news = np.concatenate([self._news, self._labels(xs)])

    def advance(
        self, operations: float, draws: Values, centre: Floats, laws_wanted: bool, typical: bool
    ) -> None:
        """Fit the proposal and make a round, in about so many `operations`.

        New `draws`, shaped (run, draw, variable), check the result. If they may be `typical` of the
        target, they also give a bridge. `centre` is a guess at the marginals, which get less work
        unless their `laws_wanted`.
        """
        budget, before = self._budget, self._budget.spent
        self._take_news(operations / 6)
        # At first the exact weights teach more than the chains can, so rounds are short.
        for share in (1.0,) if self._sum.rounds else (0.15, 0.3, 0.55):
            proposal = self._fitted(_FITTING_SHARE * share * operations)
            weighing = (0.85 - _FITTING_SHARE) * share * operations
            sample = self._round(proposal, weighing, centre, laws_wanted)
        # A short round, as at the end of the time, would be blamed for what longer ones cover.
        if draws.size and 2 * len(sample.labels) >= self._checked_size:
            with suppress(OutOfTimeError):
                self._check(proposal, sample, draws, operations / 5, typical)
        self.work += budget.spent - before
        self.learn(draws)

        found = self._sum.estimate()
        variance = found.log_z_variance + self._shortfall**2
        variances = found.variances + self._missed**2 * found.marginals * (1 - found.marginals)
        doubts = (_UNEVEN,) * bool(variance > 1 / MIN_ESS)  # As from too few effective draws.
        doubts += (_UNSETTLED,) * (not doubts and not self._sum.settled())
        self.marginals = Finding(found.marginals, variances, doubts, self.work)
        self.log_z = Finding(np.array([found.log_z]), np.array([variance]), doubts, self.work)
        self.bridge = bridge_finding(*pooled_bridges(self._bridges), self.work)

    def log_weights(self, xs: Values) -> Floats:
        """Of the label of each state, which lies along the last axis."""
        labels = self._labels(xs)
        return weigh_all(self.model, self._workers, self._budget, labels)[0].reshape(xs.shape[:-1])

    def draws(self, count: int) -> Values:
        """States whose labels are picked by their weights; no more than were planned for."""
        return self.model.completed(self._sum.picks[:count], int(self._rng.integers(2**63)))

    def surprises(self) -> Values:
        """States in the last round's labels that counted most. The proposal neglects their kind."""
        return self.model.completed(self._surprises, int(self._rng.integers(2**63)))

    def _labels(self, xs: Values) -> Values:
        return np.ascontiguousarray(xs[..., self.model.held]).reshape(-1, len(self.model.held))

    def _take_news(self, operations: float) -> None:
        """List some of them, and start the proposal afresh if another mixture fits far better."""
        news, self._news, old = self._news, self._news[:0], self._proposal
        if not len(news):
            return
        self._sum.include(news, max(int(operations / 2 / sum(self.model.operations())), 1))
        self._add_examples(news)
        # A network can follow modes by itself, and reaches further between them than a mixture.
        operations *= too_large(self.model.counts)
        with one_blas_thread():
            mixture, work = mixture_for(self.model.counts, self._examples, operations, self._rng)
            self._budget.charge(work)
            some = self._examples[:: len(self._examples) // 2048 + 1]
            if (
                old is None
                or (mixture.log_density(some) - old.mixture.log_density(some)).mean() > MIN_GAIN
            ):
                self._proposal = Proposal(mixture, network_for(mixture, self._examples, self._rng))

    def _round(
        self, proposal: Proposal, operations: float, centre: Floats, laws_wanted: bool
    ) -> Sample:
        each = self._label_operations if laws_wanted else _THRIFTY_COST * self.model.operations()[0]
        count = max(operations / (each + proposal.operations()), _MIN_LABELS)
        count, before = min(count, _MAX_ENTRIES / len(self.model.held)), self._budget.spent
        sample = self._sum.extend(proposal, int(count), centre, 1.0 if laws_wanted else _THRIFT)
        cost = (self._budget.spent - before) / max(len(sample.labels), count / 2)
        if laws_wanted:
            self._label_operations = max(cost - proposal.operations(), cost / 8)
        self._add_examples(sample.typical(self._rng))
        ranked = np.argsort(sample.log_chances - sample.logs, kind="stable")[:_SURPRISES]
        self._surprises = sample.labels[ranked[sample.logs[ranked] > -math.inf]]
        return sample

    def _check(
        self, proposal: Proposal, sample: Sample, draws: Values, operations: float, typical: bool
    ) -> None:
        """Bridge from the chains' `draws`, to which no proposal was fitted, to the last round.

        Those that would have outweighed every label of that round show what it missed.
        """
        last, log_z = self._sum.rounds[-1], self._sum.estimate().log_z
        each = self.model.operations()[0] + proposal.operations()
        count = min(draws.shape[1], max(int(operations / each / len(draws)), _BATCHES))
        length = max(count // _BATCHES, 1) if typical else count  # Of a batch.
        draws = draws[:, np.linspace(0, draws.shape[1] - 1, count // length * length, dtype=int)]
        labels = self._labels(draws)
        keys, log_q = keys_of(labels), proposal.log_density(labels)
        self._budget.charge(len(labels) * proposal.operations())
        known = sample.known[sample.known.searchsorted(keys) % len(sample.known)] == keys
        sampled = ~known & (log_q + last.log_size < 0)
        ratios = np.full(len(labels), math.inf)
        logs = weigh_all(self.model, self._workers, self._budget, labels[sampled])[0]
        ratios[sampled] = logs - log_q[sampled]
        # The target's own draws seldom have a ratio far below Z, but those of a stuck chain may.
        least = max(last.log_heaviest + last.log_size, log_z - _MAX_LOG_DEFICIT)
        beyond = (sampled & (ratios > least)).reshape(-1, length)
        missed, error = beyond.mean(), beyond.mean(axis=1).std() / math.sqrt(len(beyond))
        # About as much as the heaviest label stood for lies beyond it, and the variance has that.
        self._missed = missed * (missed - 2 * error > math.exp(min(last.log_heaviest - log_z, 0)))
        self._shortfall = -math.log1p(-min(self._missed, 0.99))
        if self._missed > 0.5:  # Then ln Z may be as high as the draws' ratios say.
            self._shortfall = max(self._shortfall, ratios[sampled].mean() - log_z)
        if typical and len(beyond) > 1:
            forward = (sample.logs - sample.log_chances)[sample.log_chances < 0] + last.log_size
            self._bridges.append(bridged(forward, last.log_size, ratios.reshape(-1, length)))
        self._checked_size = len(sample.labels) * (not self._missed)

    def _add_examples(self, labels: Values) -> None:
        """Where there are too many, the older ones are thinned, and all keep their order."""
        most = min(_MAX_EXAMPLES, _MAX_ENTRIES // 4 // labels.shape[1])
        self._examples = np.concatenate([self._examples, labels])
        if len(self._examples) > most:
            kept = np.sort(self._rng.choice(len(self._examples), most, replace=False))
            self._examples = self._examples[kept]

    def _fitted(self, operations: float) -> Proposal:
        assert self._proposal is not None
        mixture, network = self._proposal
        with one_blas_thread():
            if (cost := mixture.operations(self._examples)) < operations / 3:
                mixture, operations = mixture.improved(self._examples, 1), operations - cost
                self._budget.charge(cost)
            cost, steps = network.operations(), 0
            if len(network.outputs):
                steps = int(min(operations / cost, _MAX_EPOCHS * len(self._examples) / BATCH))
                network = trained(network, mixture, self._examples, steps, self._rng, self._budget)
        self._budget.charge(steps * cost)
        self._proposal = Proposal(mixture, network)
        return self._proposal
