"""Marginals of a factor graph by sampling, on the one engine."""

import numpy as np

from blockmix._engine.core.driver import Sampler
from blockmix._engine.core.goal import Goal
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.tally import slot_meanings
from blockmix._engine.diagnostics.verdict import Doubt, Fault
from blockmix._runtime.arrays import Floats
from blockmix._runtime.parallel import Workers
from blockmix._targets.graph.model.adjacency import adjacency
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.moves.submodels import SubModels
from blockmix._targets.graph.proposer import GraphProposer
from blockmix._targets.graph.solution import Request, Solution
from blockmix._targets.graph.target import graph_of

_PINNED = (
    "Zeros in the tables kept single sites from ever offering some states of {variables}, which "
    "may still have mass. Use method='auto', with a larger largest_table or more seconds."
)


def sample_marginals(factors: Factors, request: Request) -> Solution:
    """Sample until the precision is met or the time is up."""
    graph, cardinalities = adjacency(factors), factors.cardinalities
    target = graph_of(factors, graph)
    goal = Goal(request.chains, precision=request.precision, draws=request.draws)
    with Workers(request.executor) as workers:
        runner = Runner(target, request.rng, workers, request.budget)
        outcome = Sampler(GraphProposer(runner, graph, request)).run(goal)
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

    marginals, mcse, rhat = map(by_state, outcome.estimates[:3])
    marginals[firsts] = 1 - marginals[firsts]
    marginals /= np.repeat(np.add.reduceat(marginals, starts), cardinalities)
    blocks, doubts = outcome.kernel.move(SubModels), outcome.doubts
    unseen = np.flatnonzero(np.minimum.reduceat(marginals, starts) == 0)
    if len(unseen) and not len(blocks.costs) and np.isneginf(factors.log_tables).any():
        doubts += (Doubt(_PINNED, tuple(unseen.tolist()), Fault.SUPPORT),)
    draws = outcome.record.draws
    if draws.shape[1] < request.draws:
        template = (
            f"There was time for only {draws.shape[1]:,} draws of each chain, which are repeated "
            f"to make up {request.draws:,}. Raise seconds, or ask for fewer draws."
        )
        doubts += (Doubt(template, fault=Fault.TOO_SHORT),)
    spaced = (np.arange(1, request.draws + 1) * draws.shape[1] - 1) // max(request.draws, 1)
    return Solution(
        marginals=marginals,
        mcse=mcse,
        rhat=np.fmax.reduceat(rhat, starts),
        exact=False,
        log_z=None,
        draws=draws[:, spaced],
        held=blocks.held(target, outcome.kernel.rates.get(SubModels, 1.0)),
        history=outcome.history,
        moves=outcome.moves,
        doubts=doubts,
    )
