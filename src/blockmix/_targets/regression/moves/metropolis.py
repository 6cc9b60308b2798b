"""The samplers "toggle" and "swap": propose to flip a random term or to exchange two.

With `swaps`, each kind takes half of the proposals. The engine's moves suit any regression. Where
every term fits on a shortlist, `ListedMetropolis` is faster and has steadier tallies.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.dispatch import either_way
from blockmix._engine.core.protocols import Turn
from blockmix._engine.core.randomness import below, chance
from blockmix._runtime.arrays import Floats
from blockmix._runtime.lanes import short_loops
from blockmix._targets.regression.algebra.compiling import signed, unsigned
from blockmix._targets.regression.algebra.neighbours import (
    CROSSES,
    MEMBER,
    MEMBERS,
    PIVOTS,
    PRIORS,
    enter,
    exchange_rise,
    leave,
    usable_pivots,
)
from blockmix._targets.regression.algebra.odds import LAWS, SUMS
from blockmix._targets.regression.algebra.paths import (
    Path,
    Setting,
    Weights,
    can_list_all,
    follow,
    misfit,
    refresh,
    weights_on,
)
from blockmix._targets.regression.data.standardized import SINGULAR
from blockmix._targets.regression.target import ModelSpace, State

_OUTSIDERS = SUMS + 1  # A row of the table: the lanes that are not members.
_MAX_UPDATES = 1024  # The proposals in a step of the engine.


class ListedMetropolis(NamedTuple):
    """A path of so many proposals. The two kinds take turns, so an odd number is reversible."""

    weights: Weights
    swaps: bool
    updates: int

    @property
    def kind(self) -> str:
        return "add/delete/swap" if self.swaps else "single flips"

    def operations(self, target: ModelSpace, rungs: int) -> float:
        flips = self.updates / 64 + float(target.typical[0])
        return rungs * (50 * self.updates + flips * self.weights.flip_cost(target))

    def room(self, target: ModelSpace) -> int:
        return self.weights.room()

    def apply(self, target: Any, state: State, turn: Turn) -> tuple[int, int]:
        return follow(self, target, state, turn)

    def walk(self, table: Floats, setting: Setting, k: int, unexplained: float, turn: Turn) -> Path:
        short_loops()
        weights, stale, changes, owed = self.weights, True, 0, 0.0
        width, d, source = weights.gram.shape[1], len(weights.terms), turn.source
        outside = 0
        for lane in range(d if self.swaps else 0):
            table[_OUTSIDERS, unsigned(outside)] = lane
            outside += table[PIVOTS, unsigned(lane)] >= MEMBER
        exchange = self.swaps and chance(source, 0.5, 1.0)
        for _ in range(self.updates):
            exchange = self.swaps and not exchange
            if stale:
                refresh(weights, table, setting, k, unexplained, owed)
                stale, owed = False, 0.0
            owed += 1
            if exchange:
                if outside == 0 or k == setting.fixed:
                    continue
                old = signed(table[MEMBERS, setting.fixed + below(source, k - setting.fixed)])
                new = signed(table[_OUTSIDERS, unsigned(below(source, outside))])
                after = misfit(setting, unexplained + exchange_rise(table, k, old, new))
                ratio = math.sqrt(misfit(setting, unexplained) / after) ** setting.degrees
                priors = table[PRIORS, unsigned(old)] * table[PRIORS, unsigned(new)]
                if not chance(source, ratio * priors, 1.0):
                    continue
            else:
                lane = below(source, d)
                member, law = table[PIVOTS, unsigned(lane)] < MEMBER, table[LAWS, unsigned(lane)]
                if not chance(source, 1 - law if member else law, law if member else 1 - law):
                    continue
                old, new = (lane, -1) if member else (-1, lane)
            _summarize(weights, table, setting, k, turn, owed)
            if old >= 0:
                unexplained += leave(table, width, setting.fixed, k, old)
                k -= 1
                if new >= 0 and not weights.regular:
                    usable = table[usable_pivots(table, width, k), new] > SINGULAR
                    new = new if usable else old
            if new >= 0:
                unexplained -= enter(table, weights.gram, setting.fixed, k, new)
                k += 1
            if self.swaps:
                outside = _relisted(table, outside, old, new)
            stale, changes = True, changes + (new != old)
        _summarize(weights, table, setting, k, turn, 0.0 if stale else owed)
        return Path(k, unexplained, float(self.updates), owed, changes)


@either_way
def _relisted(table: Floats, count: int, old: int, new: int) -> int:
    """Put lane `old` among so many outsiders and take `new` away, unless negative; count again."""
    if old >= 0:
        table[_OUTSIDERS, unsigned(count)], count = old, count + 1
    if new >= 0:
        at = count = count - 1
        while table[_OUTSIDERS, unsigned(at)] != new:
            at -= 1
        table[_OUTSIDERS, unsigned(at)] = table[_OUTSIDERS, unsigned(count)]
    return count


@either_way
def _summarize(
    weights: Weights, table: Floats, setting: Setting, k: int, turn: Turn, stay: float
) -> None:
    """Add the model to the extras, as `Summaries` would in so many steps."""
    if turn.rung == 0:
        extras, shrunk = turn.tally.extras, stay / (1 + setting.floor)
        for a in range(setting.fixed, k):
            lane = unsigned(table[MEMBERS, unsigned(a)])
            extras[unsigned(weights.columns[lane])] += shrunk * table[CROSSES, lane]
        extras[len(weights.lanes) + k - setting.surplus] += stay
        extras[len(extras) - 1] += shrunk


def listed_metropolis(space: ModelSpace, swaps: bool, longest: int) -> ListedMetropolis | None:
    """The move, with an odd number of `updates` up to about `longest`, if it suits this space."""
    d = len(space.cardinalities)
    if can_list_all(space) and (weights := weights_on(space, np.arange(d))).tallied:
        return ListedMetropolis(weights, swaps, min(_MAX_UPDATES, longest) | 1)
    return None
