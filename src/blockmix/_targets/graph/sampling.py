"""Marginals of a factor graph by sampling, on the one engine."""

import functools

import numpy as np

from blockmix._engine.driver import Rule, sample
from blockmix._engine.tally import slot_meanings
from blockmix._runtime.arrays import Floats
from blockmix._targets.graph.factors import Factors
from blockmix._targets.graph.pilot import plan
from blockmix._targets.graph.solution import Request, Solution
from blockmix._targets.graph.submodels import SubModels
from blockmix._targets.graph.target import graph_of


def sample_marginals(factors: Factors, request: Request) -> Solution:
    """Sample until the precision is met or the time is up."""
    target, cardinalities = graph_of(factors), factors.cardinalities
    rule = Rule(None, request.precision, request.began + request.seconds, request.draws)
    tuner = functools.partial(plan, target, request)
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
    draws = outcome.record.draws
    spaced = (np.arange(1, request.draws + 1) * draws.shape[1]) // max(request.draws, 1) - 1
    return Solution(
        marginals=marginals,
        mcse=mcse,
        rhat=np.fmax.reduceat(rhat, starts),
        log_z=None,
        draws=draws[:, spaced],
        held=outcome.plan.kernel.move(SubModels).held(target),
        history=outcome.history - [request.began, 0],
        moves=outcome.moves,
        doubts=outcome.doubts,
    )
