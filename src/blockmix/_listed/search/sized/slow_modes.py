"""Shortening the relaxation time over blocks of limited size.

A function survives the draw within blocks to the extent that its block totals are not zero. Each
round takes random mixtures f of the lumped chain's slowest modes, and swaps states until the block
totals of P f nearly cancel. Earlier rounds' functions stay in the sum at fading weights, or they
would come back. After a round that sets no record, the modes are picked more sharply and a swap
must gain more, so the changes become few and aimed.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from blockmix._listed.algebra.lanczos import spectral_ends
from blockmix._listed.algebra.operator import PANEL, inner, operator_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.search.sized.limits import SizeLimits, by_falling_mass
from blockmix._listed.search.sized.lumped_operator import LumpedOperator
from blockmix._listed.search.sized.swaps import cancel_features
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.parallel import checkpoint, seeds

_WORK = 2e7  # Rounds times entries of P, within the limits on the rounds.
_MIN_ROUNDS, _MAX_ROUNDS = 8, 48
_MIN_SWEEPS, _OFFERS = 4, 50_000  # In each round.
_KEPT_ROUNDS, _FADING = 8, 0.9
_FIRST_MIN_GAIN, _CAUTION = 0.01, 1.4  # In blocks' mean terms; and its growth without a record.
_MAX_DEGREE = 100  # Of the polynomial that picks the modes, and of Lanczos's.
_ACCURACY = 0.02


class ModeRun(NamedTuple):
    """`start` is labels, or None for the states cut into blocks by mass.

    With `moves_only`, P f leaves out the chance of staying put, and a block's total is set against
    the flow out of its states and not their mass. That suits chains that often stay put.
    """

    start: Ints | None
    moves_only: bool
    seed: int


def rounds_for(chain: Chain) -> int:
    return int(np.clip(_WORK / chain.P.nnz, _MIN_ROUNDS, _MAX_ROUNDS))


def fastest_met(chain: Chain, limits: SizeLimits, run: ModeRun) -> Ints:
    """The labels with the least estimated modulus that the run meets."""
    rng, operator, n = np.random.default_rng(run.seed), operator_of(chain), len(chain)
    order, rounds = by_falling_mass(chain, rng), rounds_for(chain)
    labels = limits.by_mass(chain, order) if run.start is None else run.start
    staying = operator.holding * run.moves_only
    features = np.zeros((n, PANEL * _KEPT_ROUNDS + 1))
    features[:, -1] = (chain.pi * np.maximum(1 - staying, np.finfo(float).eps))[order]
    best, lowest, caution = labels, np.inf, 1.0
    for number in range(rounds + 1):
        modulus = least_modulus(chain, labels)
        if modulus < lowest:
            best, lowest = labels, modulus
        else:
            caution *= _CAUTION
        if number == rounds or modulus < 1e-6:
            break
        modes = _slow_mixtures(chain, labels, modulus, max(1 / caution, 0.1), rng)
        moved = (operator.step(modes) - staying[:, None] * modes) * operator.root[:, None]
        # Growth in the newest features is fading in the others.
        first = PANEL * (number % _KEPT_ROUNDS)
        features[:, first : first + PANEL] = moved[order] / _FADING**number
        blocks = limits.blocks(chain.pi[order], labels[order])
        sums = sparse.csc_array((np.ones(n), blocks.labels, np.arange(n + 1))) @ features
        mean = float(np.mean(np.einsum("ij,ij->i", sums[:, :-1], sums[:, :-1]) / sums[:, -1]))
        checkpoint()
        effort = max(_MIN_SWEEPS, _OFFERS // n), np.uint64(seeds(rng, 1)[0])
        cancel_features(blocks, features, sums, _FIRST_MIN_GAIN * caution * mean, *effort)
        if np.array_equal(blocks.labels, labels[order]):
            caution /= _CAUTION**3
        labels = np.empty_like(blocks.labels)
        labels[order] = blocks.labels
    return best


def least_modulus(chain: Chain, labels: Ints, enough: float = 1.0) -> float:
    """A Ritz value: close to the lumped chain's modulus, or over `enough`, and never above it."""
    lumped = LumpedOperator.of(chain, labels)
    ends, _ = spectral_ends(
        lumped.product,
        lumped.root,
        _MAX_DEGREE,
        lambda ends: ends.modulus > enough or ends.error <= _ACCURACY * (1 - ends.modulus),
    )
    return ends.modulus


def _slow_mixtures(
    chain: Chain, labels: Ints, modulus: float, width: float, rng: np.random.Generator
) -> Floats:
    """A panel of the lumped chain's modes whose odds are within about 1 + `width` of the slowest's.

    A Chebyshev polynomial damps all the others, until together they are a small part of it.
    """
    lumped = LumpedOperator.of(chain, labels)
    k, ratio = len(lumped.root), 1 + width * max(1 - modulus, 1e-9)
    degree = int(min(np.arccosh(10 * np.sqrt(k)) / np.arccosh(ratio) + 1, _MAX_DEGREE))
    panel = lumped.chebyshev(rng.standard_normal((k, PANEL)), ratio / modulus, degree)
    return lumped.on_states(panel / np.sqrt(inner(panel, panel)), np.empty((len(chain), PANEL)))
