"""Informed flips: exact draws of what, if anything, joins a model, from a whole shortlist.

The members take random *seats*, and most seats stay empty. Each seat in turn is cleared and then
drawn afresh. A term's odds of taking it are the ratio of the weights with and without that term,
against the number of empty seats. So even a needed predictor is dropped, and whichever best fills
the gap comes in, as in tempered Gibbs (Zanella and Roberts, 2019). Going round in order gives all
members the same lifetime, so fewer flips are soon undone than if they left at random times.
"""

from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.protocols import Turn
from blockmix._engine.core.randomness import below, chance, pick
from blockmix._runtime.arrays import Floats
from blockmix._runtime.lanes import LANES, short_loops
from blockmix._targets.regression.algebra.compiling import signed, unsigned
from blockmix._targets.regression.algebra.neighbours import MEMBERS, enter, leave
from blockmix._targets.regression.algebra.odds import ODDS, SUMS, TOTALS
from blockmix._targets.regression.algebra.paths import Path, Setting, Weights, follow, refresh
from blockmix._targets.regression.target import ModelSpace, State

_SEATS = SUMS + 1  # A row of the table: each seat's lane, or -1.
_SPARE_SEATS = 8
_SLOWEST = 0.05


class Informed(NamedTuple):
    """A path of so many draws. There is one seat more than a model can have members.

    A term's factor in `Weights.by_lane` is also the chance that it is cleared from its seat.
    """

    weights: Weights
    updates: int

    @property
    def kind(self) -> str:
        return "informed flips"

    def flips(self, target: ModelSpace) -> float:
        """About how many a path makes."""
        return 2 * (float(target.typical[0]) + 0.5) * self.updates / (self.weights.most + 1)

    def operations(self, target: ModelSpace, rungs: int) -> float:
        flips = self.flips(target) + float(target.typical[0]) + 8 if self.updates else 0.0
        return rungs * flips * self.weights.flip_cost(target)

    def room(self, target: ModelSpace) -> int:
        return self.weights.room()

    def apply(self, target: Any, state: State, turn: Turn) -> tuple[int, int]:
        return follow(self, target, state, turn)

    def walk(self, table: Floats, setting: Setting, k: int, unexplained: float, turn: Turn) -> Path:
        short_loops()
        weights, seats = self.weights, table[_SEATS, : self.weights.most + 1]
        width, source = weights.gram.shape[1], turn.source
        for seat in range(len(seats)):
            seats[seat] = -1
        for a in range(setting.fixed, k):
            end = len(seats) - k + a
            seat = below(source, end + 1)
            seats[end], seats[seat] = seats[seat], table[MEMBERS, a]
        seat, stale, changes = -1, True, 0
        odds = empty = share = weight = owed = 0.0
        for _ in range(self.updates):
            seat = seat + 1 if seat + 1 < len(seats) else 0
            old = signed(seats[unsigned(seat)])
            if old >= 0:
                if not chance(source, weights.by_lane[0, unsigned(old)], 1.0):
                    continue
                unexplained += leave(table, width, setting.fixed, k, old)
                k, stale = k - 1, True
            if stale:
                odds = refresh(weights, table, setting, k, unexplained, owed)
                empty, stale, owed = float(len(seats) - k + setting.fixed), False, 0.0
                # With a seat cleared, a model is met this much less often than its weight says.
                share = len(seats) / (empty + odds)
            new, owed, weight = -1, owed + share, weight + share
            if chance(source, odds, empty + odds):
                new = pick(source, table[TOTALS, :LANES], odds)
                new += LANES * pick(source, table[ODDS, new:width:LANES], table[TOTALS, new])
                unexplained -= enter(table, weights.gram, setting.fixed, k, new)
                k, stale = k + 1, True
            seats[unsigned(seat)] = new
            changes += new != old
        return Path(k, unexplained, weight, owed, changes)


def informed_from(weights: Weights, pip: Floats, largest: int, sweeps: float) -> Informed:
    """Go round the seats so many times. A pilot found `pip`, and models of `largest` columns."""
    by_lane, seats = weights.by_lane.copy(), 2 * largest + _SPARE_SEATS
    # A term that is nearly certain would only come straight back.
    by_lane[0, : len(weights.terms)] = np.clip(3 * (1 - pip[weights.terms]), _SLOWEST, 1)
    weights = weights._replace(by_lane=by_lane, most=seats - 1)
    return Informed(weights, round(sweeps * seats) if len(weights.terms) else 0)
