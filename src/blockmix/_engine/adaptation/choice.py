"""The paper's rule, where states cannot be listed: keep blocks whose label is soon forgotten.

An exact draw within blocks erases whatever their label does not tell. Of a slow function f it
removes the share E Var(f | label) / Var f, which is half the mean square of the jump that it makes
f take; the rest is how much of f persists in the label, f's term in the paper's F. We measure that
share on the pilot's states, add it to f's gap, and keep a candidate if the variance of the
estimates would fall by a larger factor than the cost of a step would rise.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from blockmix._engine.adaptation.modes import SLOW, Modes
from blockmix._engine.core.kernel import Kernel, Record
from blockmix._engine.core.protocols import Positions, Target
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.tally import BLOCK, SITE, slot_offsets
from blockmix._engine.diagnostics.estimates import channel_means
from blockmix._engine.moves.flips import FlipSet
from blockmix._engine.moves.window_blocks import MEMBERS
from blockmix._engine.moves.windows import Windows, patterns_of
from blockmix._runtime.arrays import Floats, Ints

_TRIALS = 64
_MULTIPLIED_MODES = 4
# Products of modes, all together, count for this share of the modes' own variance.
_PRODUCTS_WEIGHT = 0.3
# The measured gains are noisy, so a block must promise this many times its cost.
_MARGIN = 2.0
_CURED = 0.6  # To remove this share of a function at every step is as good as all of it.


class Candidate(NamedTuple):
    """A window, flip set or move. An update removes ``jumps.T @ jumps`` of the slow functions."""

    block: tuple[int, ...] | FlipSet | Kernel
    size: int
    jumps: Floats  # (trial, function)
    cost: float

    def cures(self) -> bool:
        """Whether it alone does away with some slow function."""
        return bool((self.jumps**2).sum() > _CURED and np.linalg.norm(self.jumps, 2) ** 2 > _CURED)


class Judge:
    """Tries candidates at a pilot's states, and chooses among them.

    The slow functions are the `modes` and slow products of the leading ones. Without the
    products, flipping everything at once would seem to cure any model that is nearly symmetric.
    """

    def __init__(self, runner: Runner, record: Record, modes: Modes, thinning: int) -> None:
        self._runner, self._modes = runner, modes
        runs, draws, d = record.draws.shape
        leading = range(min(len(modes.gaps), _MULTIPLIED_MODES))
        self._pairs = np.array(list(itertools.combinations_with_replacement(leading, 2))).T
        slots = record.draws[..., modes.variables] == modes.states
        self._centre = slots.mean(axis=(0, 1)) @ modes.directions
        self._mixtures = np.eye(self._pairs.shape[1])
        products = self._functions(record.draws)[:, draws // 2 :, len(modes.gaps) :]
        # Uncorrelated mixtures of the products, with unit variance.
        flat = products.reshape(-1, len(self._mixtures))
        variances, mixtures = np.linalg.eigh(np.atleast_2d(np.cov(flat, rowvar=False)))
        mixtures = mixtures[:, variances > 0.05] / np.sqrt(variances[variances > 0.05])
        gaps = (np.diff(products @ mixtures, axis=1) ** 2).mean(axis=(0, 1)) / 2
        slow = gaps < 1 - SLOW
        self._mixtures = mixtures[:, slow]
        self._gaps = np.append(modes.gaps, np.maximum(gaps[slow], 0.25 / draws)) / thinning
        share = _PRODUCTS_WEIGHT * modes.variances.sum() / max(slow.sum(), 1)
        self._weights = np.append(modes.variances, np.full(slow.sum(), share))
        latest = np.arange(runs * draws).reshape(runs, draws).T[::-1].ravel()[:_TRIALS]
        self._xs = record.draws.reshape(-1, d)[latest]
        self._log_weights = record.log_weights.ravel()[latest]
        self._values = self._functions(self._xs)

    def flip(self, one: FlipSet) -> Candidate:
        """Measure the exact draw within a flip orbit."""
        gains, jumps = self._trial(one.variables, one.image(self._xs))
        odds = np.exp(-np.abs(gains))
        jumps *= np.sqrt(odds / len(odds))[:, None] / (1 + odds)[:, None]
        return Candidate(one, len(one.variables), jumps, self._runner.target.cost(one.variables))

    def window(self, window: tuple[int, ...], evaluations: int) -> Candidate:
        """Measure a window, by offering each state another's pattern."""
        target, variables = self._runner.target, np.array(window)
        others = self._runner.rng.permutation(len(self._xs))
        patterns, frequencies = patterns_of(self._xs, window, target.cardinalities)
        gains, jumps = self._trial(variables, self._xs[others][:, variables])
        gains += np.log(frequencies[patterns] / frequencies[patterns[others]])
        jumps *= np.sqrt(np.exp(np.minimum(gains, 0)) / (2 * len(gains)))[:, None]
        return Candidate(window, len(window), jumps, evaluations * target.cost(variables))

    def move(self, alone: Kernel, size: int, share: float = 1.0) -> Candidate:
        """Measure a `share` of a step of a reversible kernel on `size` variables, by running it."""
        runner = self._runner
        ys = runner.run(alone, runner.place(self._xs), 1)[0].positions[:, 0]
        jumps = (self._functions(ys) - self._values) * np.sqrt(share / (2 * len(ys)))
        return Candidate(alone, size, jumps, share * alone.operations(runner.target))

    def choose(self, candidates: Sequence[Candidate], step_cost: float) -> list[Candidate]:
        """Take cures and small blocks first, as each pays; then drop those that no longer do."""
        gaps = np.diag(self._gaps)
        variance, chosen = self._variance(gaps), []
        least = self._variance(np.eye(len(gaps)))
        for one in sorted(candidates, key=lambda one: (not one.cures(), one.size, one.cost)):
            removed = one.jumps.T @ one.jumps / _CURED
            if removed.trace() > 1e-3 * self._gaps.min():
                lower = self._variance(gaps + removed)
                # Of many like bottlenecks, none is worth much until the others are gone.
                if variance - lower > _MARGIN * one.cost / step_cost * (least * lower) ** 0.5:
                    gaps, variance, step_cost = gaps + removed, lower, step_cost + one.cost
                    chosen.append(one)
        kept = []
        for one in sorted(chosen, key=lambda one: (one.jumps**2).sum() / one.size**1.5):
            without = gaps - one.jumps.T @ one.jumps / _CURED
            higher = self._variance(without)
            # What covers for a block that cures a mode alone may leave some product slow.
            if one.cures() or higher - variance > _MARGIN * one.cost / step_cost * variance:
                kept.append(one)
            else:
                gaps, variance, step_cost = without, higher, step_cost - one.cost
        return sorted(kept, key=lambda one: one.size)

    def _variance(self, gaps: Floats) -> float:
        """The summed asymptotic variance, if each eigenvalue of `gaps` is that of a mode."""
        values, vectors = np.linalg.eigh(gaps)
        times = 2 / np.clip(values, 1e-9, 1) - 1
        return float(self._weights @ vectors**2 @ times + self._modes.fast_variance)

    def _functions(self, xs: Positions) -> Floats:
        modes = self._modes
        linear = (xs[..., modes.variables] == modes.states) @ modes.directions - self._centre
        linear /= np.sqrt(modes.variances)
        products = linear[..., self._pairs[0]] * linear[..., self._pairs[1]]
        return np.concatenate([linear, products @ self._mixtures], axis=-1)

    def _trial(self, variables: Ints, values: Positions) -> tuple[Floats, Floats]:
        """The gain in log weight at each state, and each function's jump in its own deviations."""
        ys = self._xs.copy()
        ys[:, variables] = values
        gains = self._runner.log_weights(ys) - self._log_weights
        return gains, self._functions(ys) - self._values


def steadying(target: Target, kernel: Kernel, record: Record) -> list[tuple[int, ...]]:
    """Those of the kernel's exact windows whose tallies save more variance than they cost.

    Even of a function that is not slow, only what persists in the label is left in the tally.
    """
    windows, offsets = kernel.move(Windows).groups(), slot_offsets(target.cardinalities)
    terms = (
        channel_means(record.sums[:, :, channel], record.visits[:, :, channel], np.diff(offsets))[1]
        for channel in (SITE, BLOCK)
    )
    site, block = (np.add.reduceat((one**2).mean(axis=(0, 1)), offsets[:-1]) for one in terms)
    saved = np.where(record.visits[:, :, BLOCK].any(axis=(0, 1)), np.maximum(site - block, 0), 0)
    price = _MARGIN * (site - saved).sum() * (MEMBERS - 1) / kernel.operations(target)
    return [one for one in windows if saved[list(one)].sum() > price * target.cost(np.array(one))]
