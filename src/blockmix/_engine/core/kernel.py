"""A step: every move at every temperature, then swaps between neighbouring temperatures.

Even and odd pairs are swapped in alternation, which makes tempering non-reversible: a state that
starts down the ladder keeps going (Syed, Bouchard-Cote, Deligiannidis and Doucet, 2022).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll
from numpy.typing import NDArray

from blockmix._engine.core.dispatch import either_way
from blockmix._engine.core.protocols import Move, Positions, Target, Turn, apply, load, log_weight
from blockmix._engine.core.randomness import Source, chance
from blockmix._engine.core.tally import Tally
from blockmix._runtime.arrays import Floats, Ints


class Kernel(NamedTuple):
    """`moves`, at the inverse temperatures `betas`, which fall from 1.

    A move's `rates` say in what share of the steps each of its members is applied; by default, in
    all. The loop is compiled once for each tuple of kinds, so an unwanted move is left in, empty.
    """

    moves: tuple[Any, ...]
    betas: Floats = np.ones(1)
    rates: dict[type, Floats | float] = {}  # noqa: RUF012

    def move(self, kind: type) -> Any:
        """Its move of this class, or None."""
        return next((move for move in self.moves if isinstance(move, kind)), None)

    def using(self, move: Move, rates: Floats | float = 1.0) -> "Kernel":
        """With `move` in place of the one of its class."""
        if type(move) not in map(type, self.moves):
            raise TypeError(f"The kernel has no place for a {type(move).__name__}.")
        moves = tuple(move if type(old) is type(move) else old for old in self.moves)
        return Kernel(moves, self.betas, self.rates | {type(move): rates})

    def idle(self) -> "Kernel":
        """The same places, with no move applied."""
        return self._replace(rates=dict.fromkeys(map(type, self.moves), 0.0))

    def tempered(self, target: Target, betas: Floats) -> "Kernel":
        """The same moves on another ladder."""
        moves = (m.tempered(target, betas) if hasattr(m, "tempered") else m for m in self.moves)
        return Kernel(tuple(moves), betas, self.rates)

    def costs(self, target: Target, rungs: int) -> list[Floats]:
        """For each move, what each member adds to the mean cost of a step on so many rungs."""
        return [
            np.atleast_1d(move.operations(target, rungs)) * self.rates.get(type(move), 1.0)
            for move in self.moves
        ]

    def operations(self, target: Target) -> float:
        """The mean cost of a step."""
        rungs = len(self.betas)
        # A swap needs the log weight at each rung.
        swaps = 0.25 * rungs * target.cost(np.arange(len(target.cardinalities))) if rungs > 1 else 0
        return float(np.concatenate(self.costs(target, rungs)).sum() + swaps)


class Schedule(NamedTuple):
    """A kernel as the loop reads it. Move i has the members from ``starts[i]`` on."""

    moves: tuple[Any, ...]
    betas: Floats
    starts: Ints
    rates: Floats
    phases: Floats  # A member is due when its phase plus steps x rate passes a whole number.


def schedule_of(kernel: Kernel, target: Target) -> Schedule:
    """The phases are spread. So if n members have the rate 1 / n, member i is due at step i."""
    rates = [
        np.full(len(costs), kernel.rates.get(type(move), 1.0))
        for move, costs in zip(kernel.moves, kernel.costs(target, 1), strict=True)
    ]
    phases = [np.arange(len(some) - 0.5, 0, -1) / max(len(some), 1) for some in rates]
    starts = np.cumsum([0, *map(len, rates)])
    return Schedule(kernel.moves, kernel.betas, starts, *map(np.concatenate, (rates, phases)))


class Walkers(NamedTuple):
    """All that several runs need in order to go on. Every array has a row for each run."""

    positions: Positions  # (run, rung, variable)
    counters: NDArray[np.uint64]  # (run, 1): the random streams.
    steps: Ints  # How many each has made.
    descending: Ints  # (run, rung): whether that state met the hottest rung after the coldest.


class Record(NamedTuple):
    """What several runs saw. Every array has a row for each run."""

    sums: Floats  # (run, batch, channel, slot), as in `Tally`.
    visits: Floats  # (run, batch, channel, variable)
    extras: Floats  # (run, batch, extra)
    draws: Positions  # (run, draw, variable): evenly spaced, and ending with the last step.
    log_weights: Floats  # (run, draw)
    activity: Floats  # (run, move, 2): updates tried, and those that changed the state.
    rejections: Floats  # (run, rung): summed over the steps, for the swap with the next rung.
    round_trips: Ints  # States that came to the coldest rung from the hottest.


class Workspace(NamedTuple):
    """The arrays of `Turn` and `Tally` that belong to no run."""

    offsets: Ints
    variables: Ints
    values: Ints
    scratch: Floats
    log_weights: Floats  # One for each rung.
    due: Ints  # Laid out as in `Schedule`: first the members of each move that are due,
    counts: Ints  # and how many those are.


def advance(
    target: Any,
    schedule: Schedule,
    state: Any,
    walkers: Walkers,
    record: Record,
    work: Workspace,
    steps: int,
    first: int,
    end: int,
) -> None:
    """Of the `steps` of each run, counted through all runs, make those from `first` up to `end`."""
    rungs, batches, draws = len(schedule.betas), record.sums.shape[1], record.draws.shape[1]
    for count in range(first, end):
        run, step = count // steps, count % steps
        batch, positions = step * batches // steps, walkers.positions[run]
        tally = Tally(
            work.offsets,
            record.sums[run, batch],
            record.visits[run, batch],
            record.extras[run, batch],
        )
        source, draw = Source(walkers.counters[run]), step * draws // steps
        recorded = (step + 1) * draws // steps > draw
        _list_due(schedule, walkers.steps[run], work)
        for rung in range(rungs):
            if rungs > 1 or step == 0:
                _copy(positions[rung], state.x)
                load(target, state)
            beta = schedule.betas[rung]
            turn = Turn(
                beta, rung, source, tally, work.variables, work.values, work.scratch, work.due
            )
            _apply_all(schedule, target, state, turn, work.counts, record.activity[run])
            if rungs > 1 or recorded or step == steps - 1:
                _copy(state.x, positions[rung])
                work.log_weights[rung] = log_weight(target, state)
        if rungs > 1:
            swap(schedule.betas, work.log_weights, walkers, record, run, source)
        walkers.steps[run] += 1
        if recorded:
            _copy(positions[0], record.draws[run, draw])
            record.log_weights[run, draw] = work.log_weights[0]


@either_way
def _list_due(schedule: Schedule, step: int, work: Workspace) -> None:
    for move in range(len(work.counts)):
        first, count = schedule.starts[move], 0
        for at in range(first, schedule.starts[move + 1]):
            rate, phase = schedule.rates[at], schedule.phases[at]
            work.due[first + count] = at - first
            count += rate == 1 or int(phase + (step + 1) * rate) > int(phase + step * rate)
        work.counts[move] = count


@either_way
def _apply_all(
    schedule: Schedule, target: Any, state: Any, turn: Turn, counts: Ints, activity: Floats
) -> None:
    """Within `advance`, this loop would take more of the stack at every step."""
    beta, rung, source, tally, variables, values, scratch, due = turn
    place, moves = 0, schedule.moves
    for move in literal_unroll(moves):
        if counts[place]:
            members = due[schedule.starts[place] : schedule.starts[place] + counts[place]]
            own = Turn(beta, rung, source, tally, variables, values, scratch, members)
            tried, changed = apply(move, target, state, own)
            if rung == 0:
                activity[place, 0] += tried
                activity[place, 1] += changed
        place += 1  # noqa: SIM113  (Numba cannot unroll `enumerate`.)


@either_way
def swap(
    betas: Floats, log_weights: Floats, walkers: Walkers, record: Record, run: int, source: Source
) -> None:
    """Offer every second pair of neighbouring rungs an exchange of states."""
    positions, descending = walkers.positions[run], walkers.descending[run]
    parity = walkers.steps[run] % 2
    for cold in range(len(betas) - 1):
        hot = cold + 1
        gain = (betas[cold] - betas[hot]) * (log_weights[hot] - log_weights[cold])
        acceptance = math.exp(min(gain, 0.0))
        record.rejections[run, cold] += 1 - acceptance
        if cold % 2 == parity and chance(source, acceptance, 1.0):
            for j in range(positions.shape[1]):
                positions[cold, j], positions[hot, j] = positions[hot, j], positions[cold, j]
            descending[cold], descending[hot] = descending[hot], descending[cold]
            log_weights[cold], log_weights[hot] = log_weights[hot], log_weights[cold]
    record.round_trips[run] += descending[0]
    descending[0], descending[len(betas) - 1] = 0, 1


@either_way
def _copy(source: Positions, destination: Positions) -> None:
    for j in range(len(source)):
        destination[j] = source[j]
