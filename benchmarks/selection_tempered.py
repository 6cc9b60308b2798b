"""Weighted tempered Gibbs (Zanella and Roberts, 2019), as a peer for the selection benchmark.

Coordinate j is flipped with probability proportional to (p_j + c / d) / P(m_j | the rest), where
p_j = P(m_j = 1 | the rest), and each model is weighted by the reciprocal of the sum of those terms.

It has every estimator of the library's sampler: each predictor's conditional probability, the
exact law of the pairs that its own warm-up finds dependent, the plain indicator of the other
predictors, and the engine's least-variance mixture of these.
"""

import math
from typing import NamedTuple

import numpy as np
from selection_factor import add, factor_of, is_member, remove

from blockmix._engine.adaptation.candidates import window_candidates
from blockmix._engine.adaptation.survey import slow_modes
from blockmix._engine.core.tally import BLOCK, SITE
from blockmix._engine.diagnostics.estimates import estimate
from blockmix._runtime.jit import hot
from blockmix._runtime.lanes import LANES, padded
from blockmix._targets.regression.data.standardized import SINGULAR, standardize

C = 1.0  # The best all round of 0.2, 1 and 5 on ozone35, meats and datafls.
CHAINS, BATCHES = 4, 32
WARM_UP_SHARE, WARM_UP_DRAWS = 0.1, 256
# A pair's law costs a tenth of a step, and changes little from step to step.
PAIRS_EVERY = 3
MOST_PAIRS, PAIR_CORRELATION = 8, 0.75


class Weights(NamedTuple):
    """A model's weight is the product of `odds` up to its size, over misfit^(degrees / 2)."""

    gram: np.ndarray
    odds: np.ndarray
    degrees: int
    floor: float  # The misfit is this plus 1 - R^2.


def tempered_gibbs(regression, steps, seed):
    """Inclusion probabilities and their errors, for a fixed g and predictors of one column."""
    rng, (rows, d) = np.random.default_rng(seed), regression.X.shape
    columns = np.pad(
        standardize(np.column_stack([regression.X, regression.y])).vectors.T.copy(),
        ((0, 0), (0, -(d + 1) % LANES)),
    )
    largest, inclusion = min(d, rows - 1), regression.inclusion
    if isinstance(inclusion, tuple):
        odds = (inclusion.a + np.arange(largest)) / (inclusion.b + d - 1 - np.arange(largest))
    else:
        odds = np.full(largest, inclusion / (1 - inclusion))
    odds = np.concatenate([[np.inf], odds / math.sqrt(1 + regression.g), [0.0, 0.0]])
    weights = Weights((columns.T @ columns)[: d + 1], odds, rows - 1, 1 / regression.g)

    def run(members, steps, pairs, sums, visits, draws, times):
        factor = factor_of(weights.gram, largest, members)  # Afresh, to shed round-off.
        work = np.zeros((2, padded(d + 1)))
        _steps(weights, factor, pairs, rng.random(steps), sums, visits, draws, times, work)
        return factor.order[: factor.size[0]].copy()

    sums, visits = np.zeros((2, CHAINS, BATCHES, 2, padded(d + 1)))
    draws = np.zeros((CHAINS, WARM_UP_DRAWS, d), np.uint8)
    times = np.zeros((CHAINS, WARM_UP_DRAWS))
    warm_up, no_pairs = max(round(WARM_UP_SHARE * steps), WARM_UP_DRAWS), np.zeros((0, 2), int)
    starts = (rng.permutation(d)[: rng.integers(min(d, 30) + 1)] for _ in range(CHAINS))
    models = [
        run(start, warm_up, no_pairs, sums[chain, 0], visits[chain, 0], draws[chain], times[chain])
        for chain, start in enumerate(starts)
    ]
    weighted = rng.choice(times.size, times.shape, p=times.ravel() / times.sum())
    draws = draws.reshape(-1, d)[weighted]
    sizes, no_draws = np.full(d, 2), draws[0, :0]
    modes = slow_modes(draws[:, :: WARM_UP_DRAWS // 8], sizes)[0]
    xs = draws.reshape(-1, d)
    pairs = window_candidates(xs, modes, sizes, 2)[:MOST_PAIRS]
    pairs = disjoint(p for p in pairs if abs(np.corrcoef(xs[:, p].T)[0, 1]) > PAIR_CORRELATION)
    sums[:] = visits[:] = 0
    for chain, batch in np.ndindex(CHAINS, BATCHES):
        tallies = sums[chain, batch], visits[chain, batch]
        models[chain] = run(models[chain], steps // BATCHES, pairs, *tallies, no_draws, times[0])
    scale = CHAINS * steps / visits[:, :, SITE, 0].sum()
    return estimate(scale * sums[..., :d], scale * visits[..., :d], np.arange(d + 1), steps)[:2]


def disjoint(pairs):
    """The first pair that each predictor is in."""
    kept = []
    for pair in pairs:
        if not any(set(pair) & set(other) for other in kept):
            kept.append(pair)
    return np.array(kept, int).reshape(-1, 2)


@hot
def _steps(weights, factor, pairs, uniforms, sums, visits, draws, times, work):
    ratios, rates, pivot, d = work[0], work[1], factor.pivot, len(factor.order)
    spread, elapsed, every = C / d, 0.0, max(len(uniforms) // max(len(draws), 1), 1)
    site, plain = sums[SITE], sums[BLOCK]
    paired_time = 0.0
    for step, uniform in enumerate(uniforms):
        _flip_ratios(weights, factor, ratios, rates)
        total = 0.0
        for j in range(len(rates)):
            leaving = 1 + spread + spread * ratios[j]
            entering = (spread if j < d else 0.0) + (1 + spread) * ratios[j]
            rates[j] = leaving if is_member(pivot[j]) else entering
            total += rates[j]
        time = 1 / total
        elapsed += time
        for j in range(len(ratios)):
            site[j] += time * ((1.0 if is_member(pivot[j]) else ratios[j]) / (1 + ratios[j]))
        for a in range(factor.size[0]):
            plain[factor.order[a]] += time
        if len(pairs) and step % PAIRS_EVERY == 0:
            paired_time += time
            for pair in pairs:
                _tally_pair(weights, factor, pair, ratios, time, visits[BLOCK])
        if len(draws) and step % every == 0 and step // every < len(draws):
            times[step // every] = time
            for a in range(factor.size[0]):
                draws[step // every, factor.order[a]] = 1
        j = _locate(rates, uniform * total)
        if j >= 0 and is_member(pivot[j]):
            remove(factor, j)
        elif j >= 0:
            add(weights.gram, factor, j)
    # The pairs' sums were kept where their visits belong.
    for pair in pairs:
        for j in pair:
            plain[j] = visits[BLOCK, j]
    for j in range(d):
        visits[SITE, j] = visits[BLOCK, j] = elapsed
    for pair in pairs:
        for j in pair:
            visits[BLOCK, j] = paired_time


@hot
def _flip_ratios(weights, factor, ratios, bases):
    """ratios[j] = w(m with j flipped) / w(m). Repeated squaring runs on SIMD vectors."""
    pivot, cross, k, d = factor.pivot, factor.cross, factor.size[0], len(factor.order)
    current, degrees = weights.floor + max(pivot[d], 0.0), weights.degrees
    gain, loss = weights.odds[k + 1], 1 / weights.odds[k]
    for j in range(len(ratios)):
        member = is_member(pivot[j])
        possible = (member | (pivot[j] > SINGULAR)) & (j < d)
        flipped = max(current - cross[j] ** 2 / pivot[j], weights.floor)
        bases[j] = current / flipped if possible else 0.0
        ratios[j] = loss if member else gain
    if degrees & 1:
        for j in range(len(ratios)):
            ratios[j] *= math.sqrt(bases[j])
    degrees >>= 1
    while degrees:
        for j in range(len(ratios)):
            ratio, base = ratios[j], bases[j]
            for bit in range(4):
                ratio *= base if degrees >> bit & 1 else 1.0
                base *= base
            ratios[j], bases[j] = min(ratio, 1e200), base
        degrees >>= 4


@hot
def _tally_pair(weights, factor, pair, ratios, time, sums):
    """Add each one's probability given all outside the pair."""
    (i, j), pivot, cross, k = pair, factor.pivot, factor.cross, factor.size[0]
    if is_member(pivot[j]):
        i, j = j, i
    has_i, has_j = is_member(pivot[i]), is_member(pivot[j])
    between = 0.0 if has_i else weights.gram[i, j]
    for row in range(k):
        between -= factor.rows[row, i] * factor.rows[row, j]
    current, both = weights.floor + max(pivot[len(factor.order)], 0.0), 0.0
    left = pivot[j] - between**2 / pivot[i]
    if has_j or (left > SINGULAR and abs(pivot[i]) > SINGULAR):
        flipped = current - cross[i] ** 2 / pivot[i]
        flipped -= (cross[j] - between * cross[i] / pivot[i]) ** 2 / left
        both = (current / max(flipped, weights.floor)) ** (weights.degrees / 2)
        if has_j:
            both /= weights.odds[k] * weights.odds[k - 1]
        elif not has_i:
            both *= weights.odds[k + 1] * weights.odds[k + 2]
    total = 1 + ratios[i] + ratios[j] + both
    for one, member in ((i, has_i), (j, has_j)):
        share = (ratios[one] + both) / total
        sums[one] += time * (1 - share if member else share)


@hot
def _locate(rates, left):
    """The index at which the running sum passes `left`, or -1 if round-off keeps it short."""
    for start in range(0, len(rates), LANES):
        subtotal = 0.0
        for i in range(LANES):
            subtotal += rates[np.uint64(start + i)]
        if left < subtotal:
            for i in range(LANES):
                left -= rates[start + i]
                if left < 0:
                    return start + i
            break
        left -= subtotal
    return -1
