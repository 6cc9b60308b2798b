"""A step: every move at every temperature, then swaps between neighbouring temperatures.

Even and odd pairs are swapped in alternation, which makes tempering non-reversible: a state that
starts down the ladder keeps going (Syed, Bouchard-Cote, Deligiannidis and Doucet, 2022).
"""

import math
from typing import Any, NamedTuple, Self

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

    The loop is compiled once for each tuple of kinds, so an unwanted move is left in, empty.
    """

    moves: tuple[Any, ...]
    betas: Floats = np.ones(1)

    def move(self, kind: type) -> Any:
        """Its move of this class, or None."""
        return next((move for move in self.moves if isinstance(move, kind)), None)

    def using(self, *moves: Move) -> Self:
        """With each of `moves` in place of the one of its class."""
        new = {type(move): move for move in moves}
        return self._replace(moves=tuple(new.get(type(move), move) for move in self.moves))

    def tempered(self, target: Target, betas: Floats) -> "Kernel":
        """The same moves on another ladder."""
        moves = (m.tempered(target, betas) if hasattr(m, "tempered") else m for m in self.moves)
        return Kernel(tuple(moves), betas)

    def operations(self, target: Target) -> float:
        """The cost of a step."""
        rungs = len(self.betas)
        # A swap needs the log weight at each rung.
        swaps = 0.25 * rungs * target.cost(np.arange(len(target.cardinalities))) if rungs > 1 else 0
        return float(sum(move.operations(target, rungs) for move in self.moves) + swaps)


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


def advance(
    target: Any,
    kernel: Kernel,
    state: Any,
    walkers: Walkers,
    record: Record,
    work: Workspace,
    steps: int,
    first: int,
    end: int,
) -> None:
    """Of the `steps` of each run, counted through all runs, make those from `first` up to `end`."""
    rungs, batches, draws = len(kernel.betas), record.sums.shape[1], record.draws.shape[1]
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
        for rung in range(rungs):
            if rungs > 1 or step == 0:
                _copy(positions[rung], state.x)
                load(target, state)
            beta = kernel.betas[rung]
            turn = Turn(
                beta,
                rung,
                source,
                tally,
                work.variables,
                work.values,
                work.scratch,
                walkers.steps[run],
            )
            _apply_all(kernel.moves, target, state, turn, record.activity[run])
            if rungs > 1 or recorded or step == steps - 1:
                _copy(state.x, positions[rung])
                work.log_weights[rung] = log_weight(target, state)
        if rungs > 1:
            swap(kernel.betas, work.log_weights, walkers, record, run, source)
        walkers.steps[run] += 1
        if recorded:
            _copy(positions[0], record.draws[run, draw])
            record.log_weights[run, draw] = work.log_weights[0]


@either_way
def _apply_all(moves: Any, target: Any, state: Any, turn: Turn, activity: Floats) -> None:
    """Within `advance`, this loop would take more of the stack at every step."""
    place = 0
    for move in literal_unroll(moves):
        tried, changed = apply(move, target, state, turn)
        if turn.rung == 0:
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
