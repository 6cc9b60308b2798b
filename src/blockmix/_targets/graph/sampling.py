"""Marginals of a factor graph by sampling, on the one engine."""

import numpy as np

from blockmix._engine.core.driver import Plan, Rule, sample
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.tally import slot_meanings
from blockmix._engine.diagnostics.probes import probe
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.brief_pilot import brief_plan
from blockmix._targets.graph.model.adjacency import adjacency
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.moves.kernels import Kernels
from blockmix._targets.graph.moves.submodels import SubModels
from blockmix._targets.graph.pilot import Pilot
from blockmix._targets.graph.solution import Request, Solution
from blockmix._targets.graph.target import Values, graph_of

_MOST_STATES = 100_000  # For the full pilot.
_MOST_ALIGNED = 64
_ENOUGH_CHAINS = 4
_PINNED = (
    "Zeros in the tables kept single sites from ever offering some states of {variables}, which "
    "may still have mass. Use method='auto', with a larger largest_table or more seconds."
)


def sample_marginals(factors: Factors, request: Request) -> Solution:
    """Sample until the precision is met or the time is up."""
    graph, cardinalities = adjacency(factors), factors.cardinalities
    target = graph_of(factors, graph)
    deadline = request.budget.began + request.budget.seconds
    rule = Rule(None, request.precision, deadline, request.draws, unseen=1.0)

    def tuner(runner: Runner) -> Plan:
        kernels = Kernels(target, graph, runner)
        if cardinalities.sum() > _MOST_STATES:
            return brief_plan(kernels, request, runner)
        return Pilot(kernels, request, runner).plan()

    outcome = sample(target, tuner, rule, request.rng, request.executor)
    starts, (variables, states) = (
        np.cumsum(cardinalities) - cardinalities,
        slot_meanings(cardinalities),
    )
    firsts = starts[cardinalities == 2]

    def by_state(by_slot: Floats) -> Floats:
        values = np.empty(cardinalities.sum())
        values[starts[variables] + states] = by_slot
        values[firsts] = values[firsts + 1]
        return values

    marginals, mcse, rhat = map(by_state, outcome.estimates)
    marginals[firsts] = 1 - marginals[firsts]
    marginals /= np.repeat(np.add.reduceat(marginals, starts), cardinalities)
    blocks, doubts = outcome.plan.kernel.move(SubModels), outcome.doubts
    unseen = np.flatnonzero(np.minimum.reduceat(marginals, starts) == 0)
    if len(unseen) and not len(blocks.costs) and np.isneginf(factors.log_tables).any():
        doubts += (Doubt(_PINNED, tuple(unseen.tolist())),)
    # On a huge model the probes cost as much as the run, so they only make up for few chains.
    if not doubts and (cardinalities.sum() <= _MOST_STATES or request.chains < _ENOUGH_CHAINS):
        runner = Runner(target, request.rng, deadline=deadline)
        doubts = probe(runner, outcome, Kernels(target, graph, runner).heat_bath, _aligned(runner))
    draws = outcome.record.draws
    spaced = (np.arange(1, request.draws + 1) * draws.shape[1]) // max(request.draws, 1) - 1
    return Solution(
        marginals=marginals,
        mcse=mcse,
        rhat=np.fmax.reduceat(rhat, starts),
        exact=False,
        log_z=None,
        draws=draws[:, spaced],
        held=blocks.held(target),
        history=outcome.history - [request.budget.began, 0],
        moves=outcome.moves,
        doubts=doubts,
    )


def _aligned(runner: Runner) -> Values:
    """The two heaviest states with mass in which all variables agree as far as they can."""
    highest = runner.target.cardinalities - 1
    xs = np.minimum.outer(np.arange(min(highest.max() + 1, _MOST_ALIGNED)), highest, dtype=np.int16)
    weights = runner.log_weights(xs)
    heaviest = np.argsort(-weights, kind="stable")[:2]
    aligned: Values = xs[heaviest[np.isfinite(weights[heaviest])]]
    return aligned
