"""Windows and flip sets that might remove a pilot's slow modes."""

import itertools
import math

import numpy as np

from blockmix._engine.adaptation.modes import Modes
from blockmix._engine.core.protocols import Positions
from blockmix._engine.moves.flips import FlipSet, flip_set
from blockmix._engine.moves.windows import PATTERNS, WIDTH
from blockmix._runtime.arrays import Floats, Ints

_MOST_SLOTS = 2048
_CORRELATION = 0.4
_SET_CORRELATIONS = (0.8, 0.5)
_LEADING_MODES = 4
_BASINS = 8
# Added to each variance, so that two rare events that once coincided do not look dependent.
_VARIANCE_FLOOR = 0.01


def window_candidates(
    xs: Positions,
    modes: Modes,
    cardinalities: Ints,
    width: int = WIDTH,
    threshold: float = _CORRELATION,
) -> list[tuple[int, ...]]:
    """Cover the strongly correlated pairs of variables with windows, strongest first.

    Each window starts from the strongest pair that no window holds yet, and grows by the
    variable most correlated with its members, up to `width`, while one passes `threshold`.
    """
    slots = np.sort(np.argsort(-modes.centres.var(axis=0), kind="stable")[:_MOST_SLOTS])
    scaled = _standardized((xs[:, modes.variables[slots]] == modes.states[slots]).astype(float))
    variables, firsts = np.unique(modes.variables[slots], return_index=True)
    strength = (scaled.T @ scaled) ** 2
    if len(variables) < len(slots):
        strength = np.maximum.reduceat(np.maximum.reduceat(strength, firsts), firsts, axis=1)
    np.fill_diagonal(strength, 0)
    strength[strength < threshold**2] = 0
    sizes, pairs = cardinalities[variables], np.argwhere(np.triu(strength))
    covered = sizes[:, None] * sizes > PATTERNS
    windows: list[tuple[int, ...]] = []
    for window in pairs[np.argsort(-strength[tuple(pairs.T)], kind="stable")].tolist():
        if covered[window[0], window[1]]:
            continue
        if len(windows) == len(variables):
            break
        while len(window) < width:
            pull = strength[window].sum(axis=0) * (sizes * math.prod(sizes[window]) <= PATTERNS)
            pull[window] = 0
            if not pull.any():
                break
            window.append(int(pull.argmax()))
        covered[np.ix_(window, window)] = True
        windows.append(tuple(sorted(variables[window].tolist())))
    return windows


def flip_candidates(
    draws: Positions, modes: Modes, cardinalities: Ints, most: int, largest: float = math.inf
) -> list[FlipSet]:
    """Up to `most` sets: all binary variables, the supports of the slowest modes, differences
    between the runs' basins, and groups of variables whose means move together from run to run."""
    found = itertools.chain(
        [flip_set(np.flatnonzero(cardinalities == 2))],
        (
            _support(direction, 0.3 * np.abs(direction).max(), modes, cardinalities)
            for direction in modes.directions.T[:_LEADING_MODES]
        ),
        _basin_differences(draws, modes),
        _correlated_sets(modes, cardinalities, most),
    )
    sets = {one.key(): one for one in found if 1 < len(one.variables) <= largest}
    return list(sets.values())[:most]


def _standardized(values: Floats) -> Floats:
    scaled: Floats = values - values.mean(axis=0)
    scaled /= np.sqrt((scaled.var(axis=0) + _VARIANCE_FLOOR) * len(scaled))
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
    slow = (modes.directions**2 @ modes.variances) > 0.3 * np.maximum(variances, _VARIANCE_FLOOR)
    sets: list[FlipSet] = []
    for threshold in _SET_CORRELATIONS:
        waiting = slow.copy()
        for slot in np.argsort(-variances, kind="stable"):
            if waiting[slot] and len(sets) < most:
                correlations = scaled[:, slot] @ scaled
                least = threshold * correlations[slot]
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
