"""Windows: small, possibly overlapping groups of coordinates that a pilot run found dependent."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats, Ints

WIDTH = 6
_CANDIDATES = 2048
# Added to each variance, so that two rare events that once coincided do not look dependent.
_VARIANCE_FLOOR = 0.01


def find_windows(draws: NDArray[Any], weights: Floats, threshold: float) -> list[tuple[int, ...]]:
    """Cover the strongly correlated pairs of coordinates with windows, strongest first.

    Each window starts from the strongest pair that no window holds yet, and grows by the
    coordinate most correlated with its members, while one passes `threshold`.

    Examples
    --------
    >>> a, b = np.random.default_rng(0).integers(2, size=(2, 500))
    >>> find_windows(np.column_stack([a, b, 1 - a]), np.ones(500), 0.3)
    [(0, 2)]
    """
    coordinates, strength = _dependence(draws, weights / weights.sum())
    strength[strength < threshold**2] = 0
    firsts, seconds = np.nonzero(np.triu(strength))
    covered = np.zeros(strength.shape, bool)
    windows: list[tuple[int, ...]] = []
    for pair in np.argsort(-strength[firsts, seconds], kind="stable"):
        window = [int(firsts[pair]), int(seconds[pair])]
        if covered[window[0], window[1]]:
            continue
        if len(windows) == len(coordinates):
            break
        while len(window) < WIDTH:
            pull = strength[window].sum(axis=0)
            pull[window] = 0
            if not pull.any():
                break
            window.append(int(pull.argmax()))
        covered[np.ix_(window, window)] = True
        windows.append(tuple(sorted(coordinates[window].tolist())))
    return windows


def _dependence(draws: NDArray[Any], weights: Floats) -> tuple[Ints, Floats]:
    """The most variable coordinates, and their squared correlations off the diagonal."""
    mean = np.einsum("i,ij->j", weights, draws)
    variance = mean * (1 - mean)
    coordinates = np.argsort(-variance, kind="stable")[:_CANDIDATES]
    coordinates = coordinates[variance[coordinates] > 1e-3]
    scaled = (draws[:, coordinates] - mean[coordinates]) * np.sqrt(weights)[:, None]
    scaled /= np.sqrt(variance[coordinates] + _VARIANCE_FLOOR)
    strength = (scaled.T @ scaled) ** 2
    np.fill_diagonal(strength, 0)
    return coordinates, strength


def padded(windows: Sequence[tuple[int, ...]]) -> Ints:
    """One row for each window, filled out with -1."""
    table = np.full((len(windows), WIDTH), -1, np.int64)
    for row, window in zip(table, windows, strict=True):
        row[: len(window)] = window
    return table
