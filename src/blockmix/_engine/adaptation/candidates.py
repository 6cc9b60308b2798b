"""Windows and flip sets that might remove a pilot's slow modes."""

import itertools
import math

import numpy as np

from blockmix._engine.adaptation.survey import VARIANCE_FLOOR, Modes
from blockmix._engine.core.protocols import Positions
from blockmix._engine.moves.flips import FlipSet, flip_set
from blockmix._engine.moves.windows import PATTERNS, WIDTH
from blockmix._runtime.arrays import Floats, Ints

_MIN_CORRELATION = 0.4
_MAX_STATES = 512  # That correlations are taken over.
_SET_CORRELATION = 0.8
_LEADING_MODES = 4
_BASINS = 8


def window_candidates(
    xs: Positions, modes: Modes, cardinalities: Ints, width: int = WIDTH
) -> list[tuple[int, ...]]:
    """Cover the strongly correlated pairs of variables with windows, strongest first.

    Each window starts from the strongest pair of which one is in no window yet, and grows by the
    variable most correlated with its members, up to `width`.
    """
    values = xs[:: -(-len(xs) // _MAX_STATES), modes.variables] == modes.states
    # A slot that is nearly constant cannot pass, because of the floor on its variance.
    slots = np.flatnonzero(values.var(axis=0) > _MIN_CORRELATION**2 * VARIANCE_FLOOR)
    scaled = _standardized(values[:, slots].astype(float))
    variables, firsts = np.unique(modes.variables[slots], return_index=True)
    strength = (scaled.T @ scaled) ** 2
    if len(variables) < len(slots):
        strength = np.maximum.reduceat(np.maximum.reduceat(strength, firsts), firsts, axis=1)
    np.fill_diagonal(strength, 0)
    strength[strength < _MIN_CORRELATION**2] = 0
    sizes = cardinalities[variables]
    strength[np.outer(sizes, sizes) > PATTERNS] = 0
    strongest = strength.max(axis=1, initial=0)
    covered = strongest == 0
    windows: list[tuple[int, ...]] = []
    for first in np.argsort(-strongest, kind="stable").tolist():
        if covered[first]:
            continue
        window = [first, int(strength[first].argmax())]
        while len(window) < width:
            pull = strength[window].sum(axis=0) * (sizes * math.prod(sizes[window]) <= PATTERNS)
            pull[covered] /= 2
            pull[window] = 0
            if not pull.any():
                break
            window.append(int(pull.argmax()))
        covered[window] = True
        windows.append(tuple(sorted(variables[window].tolist())))
    return windows


def flip_candidates(
    draws: Positions, modes: Modes, cardinalities: Ints, most: int
) -> list[FlipSet]:
    """Up to `most` sets: relabellings, the supports of the slowest modes, differences between
    the runs' basins, and groups of variables whose means move together from run to run."""
    found = itertools.chain(
        _relabellings(draws, cardinalities)[: max(most // 2, 1)],
        (
            _support(direction, 0.3 * np.abs(direction).max(), modes, cardinalities)
            for direction in modes.directions.T[:_LEADING_MODES]
        ),
        _basin_differences(draws, modes),
        _correlated_sets(modes, cardinalities, most),
    )
    sets = {one.key(): one for one in found if len(one.variables) > 1}
    return list(sets.values())[:most]


def _relabellings(draws: Positions, cardinalities: Ints) -> list[FlipSet]:
    """Exchange two values in all the variables that have equally many, the commonest first.

    The exchanges of one value with each other already generate all permutations.
    """
    sizes, counts = np.unique(cardinalities, return_counts=True)
    sets = []
    for size in sizes[np.argsort(-counts, kind="stable")]:
        variables = np.flatnonzero(cardinalities == size)
        seen = np.bincount(draws[:, -1, variables].ravel(), minlength=size)
        pairs = itertools.combinations(np.argsort(-seen, kind="stable"), 2)
        sets += [flip_set(variables, a, b) for a, b in itertools.islice(pairs, 2 * size)]
    return sets


def _standardized(values: Floats) -> Floats:
    scaled: Floats = values - values.mean(axis=0)
    scaled /= np.sqrt((scaled.var(axis=0) + VARIANCE_FLOOR) * len(scaled))
    return scaled


def _support(loadings: Floats, least: float, modes: Modes, cardinalities: Ints) -> FlipSet:
    """The variables that load heavily, each exchanging its two states that load most unlike."""
    order = np.lexsort((loadings, modes.variables))
    variables, firsts = np.unique(modes.variables[order], return_index=True)
    lowest, highest = order[firsts], order[np.append(firsts[1:], len(order)) - 1]
    binary = cardinalities[variables] == 2
    lows, highs = np.where(binary, 0, modes.states[lowest]), modes.states[highest]
    heavy = (np.maximum(-loadings[lowest], loadings[highest]) >= least) & (lows != highs)
    return flip_set(variables[heavy], lows[heavy], highs[heavy])


def _correlated_sets(modes: Modes, cardinalities: Ints, most: int) -> list[FlipSet]:
    scaled, variances = _standardized(modes.centres), modes.centres.var(axis=0)
    # The share of each slot's variance between runs that the slow modes explain.
    waiting = (modes.directions**2 @ modes.variances) > 0.3 * np.maximum(variances, VARIANCE_FLOOR)
    sets: list[FlipSet] = []
    for slot in np.argsort(-variances, kind="stable"):
        if waiting[slot] and len(sets) < most:
            correlations = scaled[:, slot] @ scaled
            least = _SET_CORRELATION * correlations[slot]
            waiting &= np.abs(correlations) < least
            sets.append(_support(correlations, least, modes, cardinalities))
    return sets


def _basin_differences(draws: Positions, modes: Modes) -> list[FlipSet]:
    """Group the runs around the most distant ones, and compare the groups' commonest values."""
    places = modes.centres @ modes.directions
    distances = ((places[:, None] - places) ** 2).sum(axis=2)
    near = distances <= 0.1 * distances.max()
    waiting = np.ones(len(draws), bool)
    basins: list[Positions] = []
    while waiting.any() and len(basins) < _BASINS:
        members = near[np.where(waiting, (near & waiting).sum(axis=1), -1).argmax()] & waiting
        waiting &= ~members
        basins.append(_commonest(draws[members].reshape(-1, draws.shape[2])))
    return [
        flip_set(np.flatnonzero(a != b), a[a != b], b[a != b])
        for a, b in itertools.combinations(basins, 2)
    ]


def _commonest(xs: Positions) -> Positions:
    best: Positions = xs[0].copy()
    most = np.zeros(xs.shape[1], int)
    for value in range(int(xs.max()) + 1):
        count = (xs == value).sum(axis=0)
        best[count > most] = value
        most = np.maximum(most, count)
    return best
