"""From a pilot's record to the moves of the averaged sampler. The constants affect only speed."""

from typing import NamedTuple

import numpy as np

from blockmix._engine.kernel import Record
from blockmix._engine.protocols import Positions
from blockmix._engine.tally import SITE
from blockmix._engine.windows import Windows, windows_of
from blockmix._runtime.arrays import Floats, Ints
from blockmix._targets.regression.independence import WIDEST
from blockmix._targets.regression.moves import Toggles

_SHORTEST_SCHEDULE = 512
_UNCERTAIN_VARIANCE = 0.005
_PAIR_CORRELATION, _MOST_PAIRS = 0.8, 4


class Findings(NamedTuple):
    """What a round of the pilot showed."""

    pip: Floats
    xs: Positions  # Every draw.
    uncertain: Ints  # The terms that vary most, those that load on the leading modes first,
    means: Floats  # and their moments.
    covariances: Floats


def inclusion_by_run(record: Record) -> Floats:
    """Rough inclusion probabilities. Where a run made no visit, its last state stands in."""
    sums, visits = (array[:, :, SITE].sum(axis=1) for array in (record.sums, record.visits))
    return np.where(visits > 0, sums / np.maximum(visits, 1), record.draws[:, -1]).clip(0, 1)


def findings(record: Record) -> Findings:
    """Single flips move as far in any direction, so those that vary most are the slow modes."""
    xs = record.draws.reshape(-1, record.draws.shape[2])
    frequencies = xs.sum(axis=0, dtype=np.int32) / len(xs)
    variances = frequencies * (1 - frequencies)
    count = np.clip(np.count_nonzero(variances > _UNCERTAIN_VARIANCE), 1, WIDEST)
    uncertain = np.argsort(-variances, kind="stable")[:count]
    values = xs[:, uncertain] - frequencies[uncertain]
    covariances = values.T @ values / len(xs)
    order = np.argsort(-(covariances**2).sum(axis=1), kind="stable")
    pip, uncertain = (inclusion_by_run(record).mean(axis=0) + frequencies) / 2, uncertain[order]
    return Findings(pip, xs, uncertain, frequencies[uncertain], covariances[np.ix_(order, order)])


def toggles_from(pip: Floats, count: int, rng: np.random.Generator) -> Toggles:
    """Share the visits in three equal parts: evenly, by standard deviation and by variance."""
    variances = pip * (1 - pip) + 1e-12
    shares = sum(part / part.mean() for part in (np.ones(len(pip)), variances**0.5, variances))
    times = np.round(shares * max(_SHORTEST_SCHEDULE / (3 * len(pip)), 1)).astype(np.int64)
    terms = np.repeat(np.arange(len(pip)), times)
    # Each term's visits are evenly spaced.
    visit = np.arange(len(terms)) - np.repeat(np.cumsum(times) - times, times)
    when = (visit + rng.random(len(pip))[terms]) / times[terms]
    return Toggles(terms[np.argsort(when, kind="stable")], count)


def pair_windows(found: Findings, rng: np.random.Generator) -> Windows:
    """Exact draws for the pairs of terms that depend most on each other."""
    covariances = found.covariances
    spreads = np.sqrt(covariances.diagonal() + 0.01)
    strengths = np.triu(np.abs(covariances) / np.outer(spreads, spreads), 1)
    pairs = []
    while len(pairs) < _MOST_PAIRS and strengths.max() > _PAIR_CORRELATION:
        pair = list(divmod(int(strengths.argmax()), len(strengths)))
        strengths[pair] = strengths[:, pair] = 0
        pairs.append(tuple(found.uncertain[pair].tolist()))
    return windows_of(pairs, found.xs, np.full(found.xs.shape[1], 2), True, rng)
