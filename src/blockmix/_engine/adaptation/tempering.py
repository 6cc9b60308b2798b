"""Tuning a ladder of temperatures, with no settings (Syed and others, 2022).

The *barrier* is the sum of the swaps' rejection rates. States cross the ladder fastest when those
rates are equal, and most often for the work when there are about twice as many gaps as that sum.
"""

import math

import numpy as np

from blockmix._engine.adaptation.modes import persistence
from blockmix._engine.core.kernel import Kernel, Walkers
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._runtime.arrays import Floats

MOST_RUNGS = 48
_PROBE_STEPS = 12
_COOLING = 0.6
# At the highest temperature, the variables keep no more than this share of their values.
_FORGETFUL = 0.15


def tempered(
    runner: Runner, kernel: Kernel, xs: Positions, runs: int, steps: int, hottest: float = 0.0
) -> tuple[Kernel, Walkers]:
    """Put `kernel` on a tuned ladder, in about `steps` of so many `runs`.

    `xs` are scattered states. The ladder reaches up to a temperature at which the kernel forgets
    them within a few steps, or else to the inverse temperature `hottest`.
    """
    betas, spreads = _probe(runner, kernel, xs, hottest)
    # A normal log weight whose deviation is s has the barrier s / sqrt(pi) for each unit of beta.
    rejections = -np.diff(betas) * (spreads[1:] + spreads[:-1]) / 2 / math.sqrt(math.pi)
    betas = _even(betas, rejections)
    shuffled = runner.rng.permutation(len(xs))
    order = np.resize(shuffled, (runs, len(betas)))
    walkers = runner.place(xs[order], len(betas))
    for share in (0.15, 0.3, 0.55):
        length = max(round(share * steps), 4)
        walkers, record = runner.run(kernel.tempered(runner.target, betas), walkers, length)
        if runner.late():
            break
        rates = np.minimum(record.rejections[:, :-1].mean(axis=0) / length, 0.995)
        old, betas = betas, _even(betas, _barriers(rates))
        nearest = np.abs(betas[:, None] - old).argmin(axis=1)
        walkers = runner.place(walkers.positions[:, nearest], len(betas))
    return kernel.tempered(runner.target, betas), walkers


def _probe(runner: Runner, kernel: Kernel, xs: Positions, hottest: float) -> tuple[Floats, Floats]:
    """Heat some of the states until they are soon forgotten, noting the log weight's spread."""
    betas, spreads, walkers = [], [], runner.place(xs[:8])
    beta = 1.0
    while True:
        heated = kernel.tempered(runner.target, np.array([beta]))
        walkers, record = runner.run(heated, walkers, _PROBE_STEPS, draws=_PROBE_STEPS)
        betas.append(beta)
        spreads.append(record.log_weights[:, _PROBE_STEPS // 3 :].std())
        lasting, most = persistence(record.draws[:, _PROBE_STEPS // 3 :], _PROBE_STEPS // 3)
        # Runs that all sit in one deep mode have nothing to forget, yet are not free.
        stuck = (lasting > 0.6 * (most + 0.05)).any() or most.max() < 0.2
        free = lasting.sum() <= _FORGETFUL * most.sum() and not stuck
        if beta == hottest or (free and beta < 1):
            return np.array(betas), np.array(spreads)
        beta = max(beta * _COOLING if beta > 1e-3 and not runner.late() else 0.0, hottest)


def _barriers(rates: Floats) -> Floats:
    """The barrier across each gap. A rejection rate near 1 understates it."""
    from scipy.special import erfinv

    barriers: Floats = 2 / math.sqrt(math.pi) * erfinv(rates)
    return barriers


def _even(betas: Floats, barriers: Floats) -> Floats:
    """A ladder between the same ends, with equal barriers between its rungs."""
    running = np.append(0, np.cumsum(barriers + 1e-3))
    rungs = int(np.clip(math.ceil(2 * running[-1]) + 1, 2, MOST_RUNGS))
    return np.interp(np.linspace(0, running[-1], rungs), running, betas)
