"""From a pilot's record to the moves that belong to selection. The constants affect only speed."""

import math
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.kernel import Kernel, Record
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.tally import SITE
from blockmix._runtime.arrays import Floats
from blockmix._targets.regression.algebra.paths import Weights, weights_on
from blockmix._targets.regression.data.reduced import widths
from blockmix._targets.regression.moves.flips import Summaries, Swaps, Toggles
from blockmix._targets.regression.moves.independence import Independence, proposals_from
from blockmix._targets.regression.moves.informed import Informed, informed_from
from blockmix._targets.regression.moves.substitutes import Flows, flows_at, swaps_from
from blockmix._targets.regression.target import ModelSpace

_SHORTLIST = 1024  # Its length, where it cannot take in every term.
_SHORTEST_SCHEDULE = 512
_FEWEST_TOGGLES, _TOGGLES, _SWAPS = 4, 48, 32
_DEAR_FLIP = 3000  # Operations.
_UNCERTAIN_VARIANCE, _MOST_UNCERTAIN = 0.02, 36
# Swaps are worked out at so many models: about this many entries for each draw of the pilot.
_SWAP_MODELS, _SWAP_ENTRIES_PER_DRAW = (16, 256), 2000


class Findings(NamedTuple):
    """What some runs showed."""

    pip: Floats
    xs: Positions  # Every draw.
    g: float  # A typical value.


def inclusion_by_run(record: Record) -> Floats:
    """Rough inclusion probabilities. Where a run made no visit, its last state stands in."""
    sums, visits = (array[:, :, SITE].sum(axis=1) for array in (record.sums, record.visits))
    return np.where(visits > 0, sums / np.maximum(visits, 1e-300), record.draws[:, -1]).clip(0, 1)


def findings(space: ModelSpace, record: Record) -> Findings:
    """This also tells `space` the size of a typical model."""
    xs = record.draws.reshape(-1, record.draws.shape[2])
    pip = (inclusion_by_run(record).mean(axis=0) + xs.sum(axis=0, dtype=np.int32) / len(xs)) / 2
    space.typical[0] = pip[space.owners].sum()
    shrinkage = Summaries(len(space.owners)).means(record.extras)[2]
    return Findings(pip, xs, max(shrinkage / max(1 - shrinkage, 1e-15), 1.0))


def retuned(
    space: ModelSpace, kernel: Kernel, found: Findings, sweeps: float, rng: np.random.Generator
) -> Kernel:
    """Fit the informed flips. Single flips and swaps get the terms that those cannot take."""
    weights, pip = kernel.move(Informed).weights, found.pip
    if kernel.move(Swaps) is not None:
        weights, swaps = _shortlisted(space, found, rng)
        kernel = kernel.using(swaps)
    elif not len(weights.terms):
        weights = weights_on(space, np.arange(len(pip)))
    largest = int(found.xs.take(space.owners, axis=1).sum(axis=1, dtype=np.int32).max())
    informed = informed_from(
        weights._replace(g=space.data.prior.g or found.g), pip, largest, sweeps
    )
    untallied = np.ones(len(pip), bool)
    untallied[weights.terms] = not weights.tallied
    return kernel.using(informed, toggles_from(space, pip, untallied, rng))


def _shortlisted(
    space: ModelSpace, found: Findings, rng: np.random.Generator
) -> tuple[Weights, Swaps]:
    """The likeliest terms of one column; and swaps for the pairs that are not both among them."""
    pip, xs = found.pip, found.xs
    entries = len(space.owners) * (space.typical[0] + 1)
    models = int(np.clip(_SWAP_ENTRIES_PER_DRAW * len(xs) / entries, *_SWAP_MODELS))
    flows = flows_at(space, xs[:: -(-len(xs) // models)])
    # A term that could stand in for a member may never have been seen to.
    scores = (pip + flows.by_term(len(pip))) * (widths(space.data) == 1)
    weights = weights_on(space, np.argsort(-scores, kind="stable")[:_SHORTLIST])
    unlisted = weights.lanes[space.starts[:-1]] < 0
    left = unlisted[flows.firsts] | unlisted[flows.seconds]
    count = math.ceil(_SWAPS * _thrift(space) * min(flows.chances[left].sum() + 0.1, 1))
    return weights, swaps_from(space, Flows._make(part[left] for part in flows), count, rng)


def toggles_from(
    space: ModelSpace, pip: Floats, untallied: np.ndarray, rng: np.random.Generator
) -> Toggles:
    """Share the visits in three equal parts: evenly, by standard deviation and by variance.

    Terms that another move tallies count as certain.
    """
    variances = pip * (1 - pip) * untallied + 1e-12
    shares = sum(part / part.mean() for part in (np.ones(len(pip)), variances**0.5, variances))
    times = np.round(shares * max(_SHORTEST_SCHEDULE / (3 * len(pip)), 1)).astype(np.int64)
    terms = np.repeat(np.arange(len(pip)), times)
    # Each term's visits are evenly spaced.
    visit = np.arange(len(terms)) - np.repeat(np.cumsum(times) - times, times)
    when = (visit + rng.random(len(pip))[terms]) / times[terms]
    uncertainty = 3 * (variances**0.5).sum() * _thrift(space) ** 2
    count = max(_FEWEST_TOGGLES, min(_TOGGLES, 2 * untallied.sum()), uncertainty)
    return Toggles(terms[np.argsort(when, kind="stable")], int(count))


def _thrift(space: ModelSpace) -> float:
    """Large models get fewer updates in a step, or the default run would last for minutes."""
    return min(_DEAR_FLIP / space.cost(np.zeros(1, np.int64)), 1.0)


def fitted_proposals(xs: Positions, count: int) -> Independence:
    """For the terms that vary most in `xs`, those that load on the leading modes first."""
    frequencies = xs.sum(axis=0, dtype=np.int32) / len(xs)
    variances = frequencies * (1 - frequencies)
    width = np.clip(np.count_nonzero(variances > _UNCERTAIN_VARIANCE), 1, _MOST_UNCERTAIN)
    uncertain = np.argsort(-variances, kind="stable")[:width]
    values = xs[:, uncertain] - frequencies[uncertain]
    covariances = values.T @ values / len(xs)
    order = np.argsort(-(covariances**2).sum(axis=1), kind="stable")
    window, covariances = uncertain[order], covariances[np.ix_(order, order)]
    return proposals_from(xs.shape[1], window, frequencies[window], covariances, count)
