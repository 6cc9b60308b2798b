"""From a pilot's record to the moves of the averaged sampler. The constants affect only speed."""

import math
from typing import NamedTuple

import numpy as np

from blockmix._engine.kernel import Kernel, Record
from blockmix._engine.modes import persistence
from blockmix._engine.protocols import Positions
from blockmix._engine.tally import SITE
from blockmix._engine.windows import Windows, windows_of
from blockmix._runtime.arrays import Floats, Ints
from blockmix._targets.regression.births import MOST_MEMBERS, Births, births_from
from blockmix._targets.regression.independence import Independence, proposals_from
from blockmix._targets.regression.moves import Toggles
from blockmix._targets.regression.substitutes import swaps_from
from blockmix._targets.regression.target import ModelSpace

_SHORTEST_SCHEDULE = 512
_DEAR_FLIP = 3000  # Operations.
_UNCERTAIN_VARIANCE, _MOST_UNCERTAIN = 0.02, 36
_PAIR_CORRELATION = 0.85
# Swaps are worked out at so many models: about this many entries for each step of the round.
_SWAP_MODELS, _SWAP_ENTRIES_PER_STEP = (16, 256), 40
# From this rate of acceptance on, independence proposals get their most and swaps their least.
_GOOD_ACCEPTANCE, _LEAST_SHARE, _USELESS_ACCEPTANCE = 0.25, 0.2, 0.003
# The shortlist's least and greatest length. A model should have about this many terms beyond it.
_SHORTLIST, _LEFT_OFF = (64, 2048), 0.2
# Beside births and deaths, toggles and swaps each get at least this share of their cost.
_BESIDE_BIRTHS = 0.3
# The moves are slow if, after so many draws, the uncertain terms keep this share of their values.
_LAG, _SLOW = 8, 0.2


class Mix(NamedTuple):
    """The usual updates of each kind in one step of the engine. A 0 switches a move off."""

    toggles: int = 32
    swaps: int = 48
    proposals: int = 20
    pairs: int = 4
    jumps: int = 24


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
    count = np.clip(np.count_nonzero(variances > _UNCERTAIN_VARIANCE), 1, _MOST_UNCERTAIN)
    uncertain = np.argsort(-variances, kind="stable")[:count]
    values = xs[:, uncertain] - frequencies[uncertain]
    covariances = values.T @ values / len(xs)
    order = np.argsort(-(covariances**2).sum(axis=1), kind="stable")
    pip, uncertain = (inclusion_by_run(record).mean(axis=0) + frequencies) / 2, uncertain[order]
    return Findings(pip, xs, uncertain, frequencies[uncertain], covariances[np.ix_(order, order)])


def retuned(
    space: ModelSpace,
    kernel: Kernel,
    record: Record,
    mix: Mix,
    steps: int,
    rng: np.random.Generator,
) -> Kernel:
    """Fit every move to the `record` of so many `steps` of `kernel`."""
    found = findings(record)
    space.typical[0] = k = found.pip[space.owners].sum()
    pairs = pair_windows(found, mix.pairs, rng)
    # Exact draws leave the other moves nothing to do for a pair.
    paired = np.isin(np.arange(len(found.pip)), pairs.variables)
    variances = found.pip * (1 - found.pip)
    unpaired = variances[~paired].sum() / max(variances.sum(), 1e-300)

    tried, changed = record.activity[:, [type(m) for m in kernel.moves].index(Independence)].sum(0)
    acceptance = changed / tried if tried else _GOOD_ACCEPTANCE * _LEAST_SHARE
    success = min(acceptance / _GOOD_ACCEPTANCE, 1.0)
    # Where the state is soon forgotten, it pays to tally more of each one.
    count = round(mix.toggles * (1 + success))
    toggles = toggles_from(space, np.where(paired, 0.02, found.pip), count, rng)
    models = int(
        np.clip(_SWAP_ENTRIES_PER_STEP * steps / (len(space.owners) * (k + 1)), *_SWAP_MODELS)
    )
    count = math.ceil(mix.swaps * _thrift(space) * unpaired * max(1 - success, _LEAST_SHARE))
    swaps = swaps_from(space, found.xs[:: -(-len(found.xs) // models)], count, rng)

    one = proposals_from(len(paired), found.uncertain, found.means, found.covariances, 1)
    affordable = 2 * (toggles.operations(space, 1) + swaps.operations(space, 1))
    count = min(mix.proposals * max(success, _LEAST_SHARE), affordable / one.operations(space, 1))
    useless = acceptance < _USELESS_ACCEPTANCE or paired[found.uncertain].all()
    # An exact draw's tally is far steadier, and would be spoilt by mixing.
    proposals = one._replace(updates=0 if useless else round(count), tallied=~paired[one.window])
    kernel = _with_births(space, kernel, record, found, mix.jumps)
    births = kernel.move(Births)
    effort = 0.0 if births is None else _BESIDE_BIRTHS * births.operations(space, 1)
    for move in (toggles, swaps):
        times = max(effort / max(move.operations(space, 1), 1), 1)
        kernel = kernel.using(move._replace(updates=round(move.updates * times)))
    return kernel.using(proposals, pairs)


def _with_births(
    space: ModelSpace, kernel: Kernel, record: Record, found: Findings, jumps: int
) -> Kernel:
    """Shortlist the likeliest terms, once the other moves have proved slow."""
    births, draws = kernel.move(Births), record.draws[..., found.uncertain]
    if births is None or not jumps or space.typical[0] > MOST_MEMBERS / 2:
        return kernel
    if not len(births.terms) and len(draws) > 1:
        lasting, most = persistence(draws, min(_LAG, draws.shape[1] // 2))
        if lasting.sum() < _SLOW * (most.sum() + 0.1):
            return kernel
    order, prior = np.argsort(-found.pip, kind="stable"), space.data.prior
    beyond = np.cumsum(found.pip[order[::-1]])
    shortlist = order[: np.clip(np.count_nonzero(beyond > _LEFT_OFF), *_SHORTLIST)]
    return kernel.using(births_from(space, shortlist, prior.g or prior.rows, jumps, 20 * jumps))


def toggles_from(space: ModelSpace, pip: Floats, count: int, rng: np.random.Generator) -> Toggles:
    """Share the visits in three equal parts: evenly, by standard deviation and by variance."""
    variances = pip * (1 - pip) + 1e-12
    shares = sum(part / part.mean() for part in (np.ones(len(pip)), variances**0.5, variances))
    times = np.round(shares * max(_SHORTEST_SCHEDULE / (3 * len(pip)), 1)).astype(np.int64)
    terms = np.repeat(np.arange(len(pip)), times)
    # Each term's visits are evenly spaced.
    visit = np.arange(len(terms)) - np.repeat(np.cumsum(times) - times, times)
    when = (visit + rng.random(len(pip))[terms]) / times[terms]
    uncertainty = (variances**0.5).sum() * _thrift(space) ** 2
    return Toggles(terms[np.argsort(when, kind="stable")], max(count, int(uncertainty)))


def _thrift(space: ModelSpace) -> float:
    """Large models get fewer updates in a step, or the default run would last for minutes."""
    return min(_DEAR_FLIP / space.cost(np.zeros(1, np.int64)), 1.0)


def pair_windows(found: Findings, most: int, rng: np.random.Generator) -> Windows:
    """Exact draws for the pairs of terms that depend most on each other."""
    covariances = found.covariances
    spreads = np.sqrt(covariances.diagonal() + 0.004)
    strengths = np.triu(np.abs(covariances) / np.outer(spreads, spreads), 1)
    pairs: list[tuple[int, ...]] = []
    while len(pairs) < most and strengths.max() > _PAIR_CORRELATION:
        pair = list(divmod(int(strengths.argmax()), len(strengths)))
        strengths[pair] = strengths[:, pair] = 0
        pairs.append(tuple(found.uncertain[pair].tolist()))
    return windows_of(pairs, found.xs, np.full(found.xs.shape[1], 2), True, rng)
