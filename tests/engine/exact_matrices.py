"""A kernel's exact transition matrix, by following every random choice that it can make."""

import itertools

import numpy as np

from blockmix._engine.core.protocols import Turn
from blockmix._engine.core.tally import Tally, slot_offsets


class Scripted:
    """Stands in for `Source`: it follows `script`, then takes first outcomes and notes the rest."""

    def __init__(self, script):
        self.script, self.taken, self.others, self.probability = script, [], [], 1.0

    def _choose(self, law):
        assert abs(sum(law) - 1) < 1e-9
        if len(self.taken) < len(self.script):
            outcome = self.script[len(self.taken)]
        else:
            outcome, *rest = np.flatnonzero(law).tolist()
            self.others += [[*self.taken, other] for other in rest]
        self.taken.append(outcome)
        self.probability *= law[outcome]
        return outcome

    def chance(self, weight, total):
        share = min(weight / total, 1.0)
        return bool(self._choose([1 - share, share]))

    def below(self, count):
        return self._choose([1 / count] * count)

    def pick(self, weights, total):
        return self._choose(weights / total)

    def search(self, bounds):
        return self._choose(np.diff(bounds))


def outcomes(experiment):
    """Each result of ``experiment(source)``, with its probability."""
    waiting = [[]]
    while waiting:
        source = Scripted(waiting.pop())
        yield experiment(source), source.probability
        waiting += source.others


def all_states(target):
    return np.array(list(itertools.product(*map(range, target.cardinalities))))


def loaded(target, x):
    state = target.new_state()
    state.x[:] = x
    target.load(state)
    return state


def exact_matrix(target, move, log_weights, beta=1.0, rung=0):
    """The matrix on `all_states`, and from each state the expected sums and visits."""
    states, offsets = all_states(target), slot_offsets(target.cardinalities)
    d, count = states.shape[1], len(states)
    P, sums, visits = np.eye(count), np.zeros((count, 2, offsets[-1])), np.zeros((count, 2, d))

    members = np.arange(np.size(move.operations(target, 1)))

    def experiment(source, row):
        state, extras = loaded(target, states[row]), np.zeros(getattr(target, "extras", 0))
        tally = Tally(offsets, np.zeros(sums.shape[1:]), np.zeros((2, d)), extras)
        scratch = np.full(move.room(target), np.nan)
        turn = Turn(beta, rung, source, tally, np.zeros(d, int), np.zeros(d, int), scratch, members)
        before = target.log_weight(state)
        _, changed = move.apply(target, state, turn)
        column = np.ravel_multi_index(state.x, target.cardinalities)
        assert changed or column == row
        gain = target.log_weight(state) - before
        assert abs(gain - (log_weights[column] - log_weights[row])) < 1e-8
        return column, tally

    for row in np.flatnonzero(log_weights > -np.inf):
        P[row] = 0
        for (column, tally), probability in outcomes(lambda s, row=row: experiment(s, row)):
            P[row, column] += probability
            sums[row] += probability * tally.sums
            visits[row] += probability * tally.visits
    return P, sums, visits
