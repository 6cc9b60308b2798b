"""The engine's chains on a factor graph, run a stretch at a time."""

import math
from contextlib import suppress

import numpy as np

from blockmix._engine.adaptation.survey import DRAWS
from blockmix._engine.core.budget import OutOfTimeError
from blockmix._engine.core.driver import Outcome, Sampler
from blockmix._engine.core.goal import Goal
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.tally import slot_meanings
from blockmix._engine.diagnostics.missed import entropies
from blockmix._engine.diagnostics.verdict import MIN_ESS, Doubt, Fault
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._runtime.parallel import Workers
from blockmix._targets.graph.exact.heavy import heavy_states
from blockmix._targets.graph.model.adjacency import Adjacency
from blockmix._targets.graph.model.factors import Factors, Flags
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.model.propagation import table_sizes
from blockmix._targets.graph.moves.submodels import SubModels
from blockmix._targets.graph.pooling import Finding
from blockmix._targets.graph.proposer import GraphProposer
from blockmix._targets.graph.solution import Request, Solution
from blockmix._targets.graph.target import Values, graph_of

_MAX_DRAWS, _MAX_DRAWN_ENTRIES = 2**16, 2**25  # Of all chains, for the sums to learn from.
_MIN_PASSES = 20  # Over all tables: with less work, a search for heavy states finds none.
_MAX_STEPS_AROUND = 128
_REPEATS = 16
_APART_RHAT = 2.0  # The chains then hardly overlap.
_MIN_FRESH_RUNS = 16
_PINNED = (
    "Zeros in the tables kept single sites from ever offering some states of {variables}, which "
    "may still have mass. Use method='auto', with a larger largest_table or more seconds."
)
_RESTARTED = Doubt(
    "Some chains were stuck in modes of next to no mass, and were moved to the heaviest that were "
    "found. The sums have not yet confirmed how those share the mass. Raise seconds."
)


class GraphChains:
    """After `run`, there is the engine's `outcome`, and its `finding` of the marginals."""

    def __init__(
        self, factors: Factors, graph: Adjacency, request: Request, workers: Workers, summed: bool
    ) -> None:
        self._factors, self._request, self._budget = factors, request, request.budget
        self._runner = Runner(graph_of(factors, graph), request.rng, workers, request.budget)
        self._proposer = GraphProposer(self._runner, graph, request)
        self.sampler = Sampler(self._proposer)
        spare = min(_MAX_DRAWS, _MAX_DRAWN_ENTRIES // len(graph.bits)) // request.chains
        self._goal = Goal(
            request.chains, None, request.precision, request.draws, spare_draws=summed * spare
        )
        self.climbing_cost = _MIN_PASSES * (table_sizes(factors).sum() + 100.0 * len(graph.bits))
        self.outcome: Outcome
        self.finding: Finding
        self.restarted = False
        self._fresh_cost = math.inf  # Of one of the last fresh runs.
        self._seen: tuple[object, int] = None, 0

    def least_operations(self) -> float:
        """What single sites would need for the precision, if their draws were independent."""
        sweeps = max(0.25 / max(self._request.precision, 1e-100) ** 2, MIN_ESS)
        return sweeps * self._proposer.kernel().operations(self._runner.target)

    def start_also_from(self, xs: Values) -> None:
        """Call before the first `run`."""
        self._proposer.heavy = xs

    def run(self, operations: float, horizon: float) -> None:
        """Go on for about so many `operations`, planning as if for `horizon` of them."""
        spent, cardinalities = self._budget.spent, self._factors.cardinalities
        goal = self._goal._replace(operations=spent + horizon, pause=spent + operations)
        outcome = self.outcome = self.sampler.run(goal)
        starts = starts_of(cardinalities)[:-1]
        marginals, errors = map(self._by_state, outcome.estimates[:2])
        firsts = starts[cardinalities == 2]
        marginals[firsts] = 1 - marginals[firsts]
        marginals /= np.repeat(np.add.reduceat(marginals, starts), cardinalities)
        doubts = tuple(doubt for doubt in outcome.doubts if doubt.fault is not Fault.IMPRECISE)
        unseen = np.flatnonzero(np.minimum.reduceat(marginals, starts) == 0)
        blocks = outcome.kernel.move(SubModels)
        if len(unseen) and not len(blocks.costs) and np.isneginf(self._factors.log_tables).any():
            doubts += (Doubt(_PINNED, tuple(unseen.tolist()), Fault.SUPPORT),)
        doubts += (_RESTARTED,) * self.restarted
        work = goal.chains * outcome.steps * outcome.kernel.operations(self._runner.target)
        self.finding = Finding(marginals, errors**2, doubts, work)

    def restart(self, runs: Flags, xs: Values) -> None:
        """Move these runs to `xs`, and go on to a first check.

        Their starts are then no longer independent, so their agreement proves little.
        """
        self.sampler.restart(runs, xs)
        self.restarted, self._seen = True, (None, 0)
        self.run(0.0, 0.0)

    def unseen_draws(self) -> Values:
        """Of those made since the last call, a few for each effective draw of a typical variable.

        They are shaped (chain, draw, variable).
        """
        outcome, (kernel, steps) = self.outcome, self._seen
        draws, self._seen = outcome.record.draws, (outcome.kernel, outcome.steps)
        first = steps * draws.shape[1] // outcome.steps if kernel is outcome.kernel else 0
        laws = self.finding.values
        effective = (laws * (1 - laws)).mean() / self.finding.variance
        stride = min(draws[..., 0].size / (_REPEATS * effective + 1), (draws.shape[1] - first) / 16)
        return draws[:, first :: max(int(stride), 1)].copy()

    def walled_in(self) -> bool:
        """Whether zeros seem to keep the chains apart. Neither time nor heat would then help."""
        apart = (self.outcome.estimates.rhat > _APART_RHAT).any()
        return bool(apart) and not self._proposer.positive

    def fresh_draws(self, operations: float) -> Values:
        """Short runs from new starts, shaped (run, draw, variable), for about so much work."""
        runner, before = self._runner, self._budget.spent
        count = max(int(operations / self._fresh_cost), _MIN_FRESH_RUNS)
        try:
            xs = self._proposer.scattered(count, math.inf)[0]
        except InputError:
            raise OutOfTimeError from None
        kernel = self.outcome.kernel.tempered(runner.target, np.ones(1))
        record = runner.run(kernel, runner.place(xs), DRAWS, draws=DRAWS)[1]
        self._fresh_cost = (self._budget.spent - before) / count
        return record.draws[:, DRAWS // 2 :]

    def frequencies(self, xs: Values | None = None) -> Floats:
        """The share of `xs`, or else of the draws, in which each variable takes each state."""
        starts, draws = starts_of(self._factors.cardinalities), self.outcome.record.draws
        slots = (draws[:, :: draws.shape[1] // 256 + 1] if xs is None else xs) + starts[:-1]
        return np.bincount(slots.ravel(), minlength=starts[-1]) / math.prod(slots.shape[:-1])

    def entropies(self) -> Floats:
        """Of each variable's marginal, as each chain alone has found it."""
        return entropies(self.outcome.record, self._factors.cardinalities)

    def heavy_states(self, operations: float) -> Values:
        """Local optima, the heaviest first, from a search of about so many `operations`."""
        if operations < self.climbing_cost:
            return np.empty((0, len(self._factors.cardinalities)), np.int16)
        cap, rng = self._proposer.most_bits, self._request.rng
        return heavy_states(self._factors, cap, operations, self._budget, rng).states

    def around(self, xs: Values, operations: float, beta: float = 1.0) -> Values:
        """These states, and those of short runs from them at this inverse temperature."""
        runner = self._runner
        kernel = self.outcome.kernel.tempered(runner.target, np.array([beta]))
        steps = operations / (max(len(xs), 1) * kernel.operations(runner.target))
        if len(xs) and (steps := int(min(steps, _MAX_STEPS_AROUND))):
            with suppress(OutOfTimeError):
                draws = runner.run(kernel, runner.place(xs), steps, draws=steps)[1].draws
                return np.concatenate([xs, *draws])
        return xs

    def solution(self) -> Solution:
        """What the chains alone say."""
        outcome, wanted, doubts = self.outcome, self._request.draws, self.finding.doubts
        draws, starts = outcome.record.draws, starts_of(self._factors.cardinalities)[:-1]
        if draws.shape[1] < wanted:
            template = (
                f"There was time for only {draws.shape[1]:,} draws of each chain, which are "
                f"repeated to make up {wanted:,}. Raise seconds, or ask for fewer draws."
            )
            doubts += (Doubt(template, fault=Fault.TOO_SHORT),)
        rate = outcome.kernel.rates.get(SubModels, 1.0)
        return Solution(
            marginals=self.finding.values,
            mcse=np.sqrt(self.finding.variances),
            rhat=np.fmax.reduceat(self._by_state(outcome.estimates.rhat), starts),
            exact=False,
            log_z=None,
            draws=draws.take((np.arange(1, wanted + 1) * draws.shape[1] - 1) // max(wanted, 1), 1),
            held=outcome.kernel.move(SubModels).held(self._runner.target, rate),
            history=outcome.history,
            moves=outcome.moves,
            doubts=doubts,
        )

    def _by_state(self, by_slot: Floats) -> Floats:
        """Both states of a binary variable get the value of its one slot."""
        cardinalities = self._factors.cardinalities
        starts, (variables, states) = starts_of(cardinalities), slot_meanings(cardinalities)
        values, firsts = np.empty(starts[-1]), starts[:-1][cardinalities == 2]
        values[starts[variables] + states] = by_slot
        values[firsts] = values[firsts + 1]
        return values
