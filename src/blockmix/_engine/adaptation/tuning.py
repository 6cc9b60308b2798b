"""The pilot: scattered runs, blocks for whatever they forget slowly, and tempering if need be."""

import math
from typing import NamedTuple

import numpy as np

from blockmix._engine.adaptation.candidates import flip_candidates, window_candidates
from blockmix._engine.adaptation.choice import Judge
from blockmix._engine.adaptation.modes import SLOW, Modes, memory, slow_modes
from blockmix._engine.core.kernel import Kernel, Record, Walkers
from blockmix._engine.core.runner import Runner, rows
from blockmix._engine.moves.flips import Flips, FlipSet, flips_of
from blockmix._engine.moves.window_blocks import MEMBERS
from blockmix._engine.moves.windows import WIDTH, Windows, windows_of
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread

DRAWS = 8
_FEWEST_RUNS = 4


class Limits(NamedTuple):
    """Which candidates a target can afford to try."""

    flip_sets: int = 1024
    flip_size: float = math.inf
    windows: int | None = None
    window_width: int = WIDTH


_NO_LIMITS = Limits()


class Survey(NamedTuple):
    """Runs from scattered states: where they ended, and what their second halves showed."""

    walkers: Walkers
    record: Record
    modes: Modes
    memory: float
    thinning: int  # The steps between two draws of the record.

    @property
    def agreed(self) -> bool:
        return self.memory < SLOW


def survey(runner: Runner, kernel: Kernel, walkers: Walkers, steps: int) -> Survey:
    """Go on for about `steps`, but for at least twice `DRAWS`."""
    thinning = max(steps // (2 * DRAWS), 1)
    walkers, record = runner.run(kernel, walkers, 2 * DRAWS * thinning, draws=2 * DRAWS)
    record = record._replace(
        draws=record.draws[:, DRAWS:], log_weights=record.log_weights[:, DRAWS:]
    )
    return surveyed(runner, walkers, record, thinning)


def surveyed(runner: Runner, walkers: Walkers, record: Record, thinning: int) -> Survey:
    """Analyse a record of at least `DRAWS` states from each run."""
    with one_blas_thread():
        modes = slow_modes(record.draws, runner.target.cardinalities)
        return Survey(walkers, record, modes, memory(record, modes), thinning)


def with_blocks(
    runner: Runner, kernel: Kernel, found: Survey, limits: Limits = _NO_LIMITS
) -> Kernel:
    """Add the flip orbits and windows that pay, of those kinds that `kernel` has a place for."""
    target, modes, record = runner.target, found.modes, found.record
    if not len(modes.gaps):
        return kernel
    flips, windows, cardinalities = kernel.move(Flips), kernel.move(Windows), target.cardinalities
    everything = record.draws.reshape(-1, len(cardinalities))
    with one_blas_thread():
        judge = Judge(runner, record, modes, found.thinning)
        known = {one.key() for one in flips.sets()}
        sets = flip_candidates(
            record.draws, modes, cardinalities, limits.flip_sets, limits.flip_size
        )
        candidates = [judge.flip(one) for one in sets if one.key() not in known]
        if windows is not None:
            exact, groups = bool(windows.blocks.shape[2]), windows.groups()
            offered = window_candidates(everything, modes, cardinalities, limits.window_width)
            new = [window for window in offered if window not in groups][: limits.windows]
            candidates += [judge.window(window, MEMBERS - 1 if exact else 1) for window in new]
        blocks = [one.block for one in judge.choose(candidates, kernel.operations(target))]
    sets = [block for block in blocks if isinstance(block, FlipSet)]
    kernel = kernel.using(flips_of(flips.sets() + sets))
    if windows is not None and len(sets) < len(blocks):
        groups += [block for block in blocks if not isinstance(block, FlipSet | Kernel)]
        kernel = kernel.using(windows_of(groups, everything, cardinalities, exact, runner.rng))
    return kernel


def cure(
    runner: Runner, kernel: Kernel, found: Survey, longest: int, limits: Limits = _NO_LIMITS
) -> tuple[Kernel, Survey]:
    """Add blocks and run on, ever longer, until the runs agree or would pass `longest` steps."""
    steps = 2 * DRAWS * found.thinning
    while True:
        kernel = with_blocks(runner, kernel, found, limits)
        if found.agreed or steps > longest or runner.late():
            return kernel, found
        found = survey(runner, kernel, found.walkers, steps)
        if found.agreed:
            return kernel, found
        steps *= 4
        if steps <= longest:
            runs = len(found.walkers.positions)
            found = found._replace(
                walkers=most_different(found, max(runs // 2, min(runs, _FEWEST_RUNS)))
            )


def most_different(found: Survey, count: int) -> Walkers:
    """So many of the runs, each as far as can be from those before it; again if they run out."""
    centres, weights = found.modes.centres, found.record.log_weights
    places = np.column_stack([centres, weights.mean(axis=1) / (weights.std() + 1)])
    first = int(weights.mean(axis=1).argmax())
    return rows(found.walkers, farthest_first(places, first, count))


def farthest_first(places: Floats, first: int, count: int) -> Ints:
    """So many rows from `first` on, each as far as can be from those before; again if need be."""
    order, distances = [first], np.full(len(places), np.inf)
    while len(order) < min(count, len(places)):
        distances = np.minimum(distances, ((places - places[order[-1]]) ** 2).sum(axis=1))
        distances[order[-1]] = -1
        order.append(int(distances.argmax()))
    return np.resize(order, count)
