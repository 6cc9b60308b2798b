"""The classical add/delete/swap sampler, with the fits and the estimator of our informed flips.

`sampler="swap"` picks any predictor to flip, so among thousands it seldom tries to delete. This
one tries each of the three kinds equally often.
"""

import math
from typing import NamedTuple

from blockmix._engine.core.protocols import change, commit, share_of
from blockmix._engine.core.randomness import below, chance
from blockmix._engine.core.tally import BLOCK
from blockmix._targets.regression.proposer import PlainProposer

ADD, DELETE, SWAP = range(3)


class AddDeleteSwap(NamedTuple):
    """For terms of one column. Each proposal tallies both models, by their odds."""

    updates: int
    kind = "add/delete/swap"

    def operations(self, target, rungs):
        return rungs * self.updates * target.cost(target.starts[:1])

    def room(self, target):
        return 0

    def apply(self, target, state, turn):
        d, sums, changed = len(state.x), turn.tally.sums[BLOCK], 0
        for _ in range(self.updates):
            k, kind = state.size[0], below(turn.source, 3)
            for member in state.members[:k]:
                sums[member] += 1
            if (kind != ADD and k == 0) or (kind != DELETE and k == d):
                continue
            count = 0
            if kind != ADD:
                turn.variables[0], count = state.members[below(turn.source, k)], 1
            if kind != DELETE:
                new = below(turn.source, d)
                while state.x[new]:
                    new = below(turn.source, d)
                turn.variables[count], count = new, count + 1
            ratio = (d - k) / (k + 1) if kind == ADD else k / (d - k + 1) if kind == DELETE else 1.0
            terms = turn.variables[:count]
            gain = change(target, state, terms, terms) + math.log(ratio)
            for t in terms:
                sums[t] += share_of(gain, 1.0) * (-1.0 if state.x[t] else 1.0)
            if chance(turn.source, math.exp(min(gain, 0.0)), 1.0):
                commit(target, state, terms, terms, gain)
                changed += 1
        for t in range(d):
            turn.tally.visits[BLOCK, t] += self.updates
        return self.updates, changed


class AddDeleteSwapProposer(PlainProposer):
    def __init__(self, runner, fewest):
        super().__init__(runner, fewest, swaps=True)
        self.moves, self.updates = (AddDeleteSwap(64),), 64
