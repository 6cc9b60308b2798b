"""From the batches of the kept chains to estimates of every slot, with their errors."""

import itertools
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.tally import BLOCK, SITE
from blockmix._engine.diagnostics.convergence import indicator_rhat, split_rhat, standard_errors
from blockmix._runtime.arrays import ENTRIES_AT_ONCE, Floats, Ints

# A channel is trusted only for variables that it visited this often, or as often as the other.
_FEWEST_VISITS = 200


class Estimates(NamedTuple):
    """By slot. The diagnostics are NaN for a slot whose estimate is 0 or 1."""

    means: Floats
    errors: Floats
    rhat: Floats  # Split R-hat, as if the slot's indicator had been averaged.
    ess: Floats  # How many independent draws would be as precise.
    batch_rhat: Floats  # Split R-hat of the batches' own means.


def estimate(sums: Floats, visits: Floats, offsets: Ints, steps: int) -> Estimates:
    """Pool batches laid out as in `Record`, an even number for each chain, of `steps` in all."""
    chains, batches = sums.shape[:2]
    result = Estimates(*np.empty((len(Estimates._fields), offsets[-1])))
    cuts = np.searchsorted(
        offsets, range(0, offsets[-1], -(-ENTRIES_AT_ONCE // (chains * batches)))
    )
    for first, end in itertools.pairwise(np.unique(np.append(cuts, len(offsets) - 1))):
        slots = slice(offsets[first], offsets[end])
        means, terms = combined(
            sums[..., slots], visits[..., first:end], offsets[first : end + 1] - offsets[first]
        )
        means, errors = np.clip(means, 0, 1), standard_errors(terms)
        halves = terms.reshape(2 * chains, batches // 2, -1)
        shifts, variances = halves.mean(axis=1), means * (1 - means)
        # However steady the conditional laws, a region of mass 1 / steps could have been missed.
        result.means[slots], result.errors[slots] = means, np.maximum(errors, 1 / (chains * steps))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            diagnostics = (
                indicator_rhat(means + shifts, steps // 2),
                variances / errors**2,
                split_rhat(shifts, halves.var(axis=1), batches // 2),
            )
        for field, values in zip(result[2:], diagnostics, strict=True):
            field[slots] = np.where(variances > 0, values, np.nan)
    return result


def combined(sums: Floats, visits: Floats, offsets: Ints) -> tuple[Floats, Floats]:
    """The mixture of the two channels that varies least, and each batch's term in its error."""
    widths, count = np.diff(offsets), sums.shape[0] * sums.shape[1]
    totals = visits.sum(axis=(0, 1), dtype=float)
    site, site_terms = channel_means(sums[:, :, SITE], visits[:, :, SITE], widths)
    if not totals[BLOCK].any():
        return site, site_terms
    block, block_terms = channel_means(sums[:, :, BLOCK], visits[:, :, BLOCK], widths)

    def by_variable(values: Floats) -> Floats:
        return np.add.reduceat(values, offsets[:-1])

    gaps = block_terms - site_terms
    spread = by_variable((gaps**2).sum(axis=(0, 1))) / count**2
    pull = -by_variable((gaps * site_terms).sum(axis=(0, 1))) / count**2
    # A channel that has not yet met a rare state looks steady, and is too sure. So where the two
    # differ by more than chance allows, and one is much less sure, lean to that one.
    doubts = by_variable(site * (1 - site)), by_variable(block * (1 - block))
    excess = 10 * np.maximum(by_variable((block - site) ** 2) - 4 * spread, 0)
    excess *= np.minimum(*doubts) < 0.9 * np.maximum(*doubts)
    pull += excess * (doubts[BLOCK] > doubts[SITE])
    spread = np.maximum(spread + excess, np.finfo(float).tiny)
    share = np.clip(pull, 0, spread) / spread
    enough = totals >= np.minimum(_FEWEST_VISITS, 0.99 * totals.max(axis=0))
    share = np.repeat(np.where(enough.all(axis=0), share, enough[BLOCK]), widths)
    return site + share * (block - site), site_terms + share * gaps


def channel_means(sums: Floats, visits: Floats, widths: Ints) -> tuple[Floats, Floats]:
    """One channel's ratio of totals, and the batches' terms in its linearised error."""
    counts = np.repeat(visits, widths, axis=-1)
    scale = np.maximum(counts.mean(axis=(0, 1), dtype=float), np.finfo(float).tiny)
    means = sums.mean(axis=(0, 1), dtype=float) / scale
    return means, (sums - means * counts) / scale
