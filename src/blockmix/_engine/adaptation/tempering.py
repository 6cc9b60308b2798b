"""Tuning a ladder of temperatures, with no settings (Syed and others, 2022).

The *barrier* is the sum of the swaps' rejection rates. States cross the ladder fastest when those
rates are equal, and most often for the work when there are about twice as many gaps as that sum.
"""

import math

import numpy as np
from scipy.special import erfinv

from blockmix._engine.adaptation.survey import DRAWS, Survey, persistence, survey
from blockmix._engine.core.kernel import Kernel, Walkers
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._runtime.arrays import Floats

_MAX_RUNGS = 48
_HEATING = 0.6  # Each inverse temperature that is tried, over the one before.
# At the highest temperature, the variables keep no more than this share of their values.
_MAX_HOT_PERSISTENCE = 0.15
_HOT_RUNS = 32  # A few would often seem to disagree by chance.


def first_ladder(
    runner: Runner, kernel: Kernel, xs: Positions, hottest: float, steps: int
) -> Floats | None:
    """Heat `xs` until `kernel` soon forgets them, or to the inverse temperature `hottest`.

    Return None if runs of so many `steps` disagree even there. Swaps would then only pass the
    states around, and chains with like ladders would agree on the wrong weights.
    """
    if hottest == 1:
        return None
    betas, spreads, walkers, beta = [], [], runner.place(xs[:DRAWS]), 1.0
    while True:
        hot = kernel.tempered(runner.target, np.array([beta]))
        walkers = runner.run(hot, walkers, DRAWS // 2)[0]
        walkers, record = runner.run(hot, walkers, DRAWS, draws=DRAWS)
        betas.append(beta)
        spreads.append(record.log_weights.std())
        if beta == hottest or (beta < 1 and _forgetful(record.draws)):
            copies = runner.place(xs[np.arange(max(len(xs), _HOT_RUNS)) % len(xs)])
            if survey(runner, hot, copies, steps).agreed:
                break
            if beta == hottest:
                return None
            steps //= 2  # So that all tries together cost at most twice the first.
        beta = max(beta * _HEATING if beta > 1e-3 else 0.0, hottest)
    # A normal log weight whose deviation is s has the barrier s / sqrt(pi) for each unit of beta.
    middles = np.add(spreads[1:], spreads[:-1]) / 2
    return (
        _even(np.array(betas), -np.diff(betas) * middles / math.sqrt(math.pi)) if beta < 1 else None
    )


def retuned(runner: Runner, betas: Floats, found: Survey) -> tuple[Floats, Walkers]:
    """The ladder on which a round's swaps would be rejected equally often, and its runs there."""
    rates = found.record.rejections[:, :-1].mean(axis=0) / (DRAWS * found.thinning)
    # A rejection rate near 1 understates the barrier across its gap.
    new = _even(betas, 2 / math.sqrt(math.pi) * erfinv(np.minimum(rates, 0.995)))
    nearest = np.abs(new[:, None] - betas).argmin(axis=1)
    return new, runner.place(found.walkers.positions[:, nearest], len(new))


def _forgetful(draws: Positions) -> bool:
    lasting, most = persistence(draws, DRAWS // 2)
    # Runs that all sit in one deep mode have nothing to forget, yet are not free.
    stuck = (lasting > 0.6 * (most + 0.05)).any() or most.max() < 0.2
    return bool(lasting.sum() <= _MAX_HOT_PERSISTENCE * most.sum() and not stuck)


def _even(betas: Floats, barriers: Floats) -> Floats:
    """A ladder between the same ends, with equal barriers between its rungs."""
    running = np.append(0, np.cumsum(barriers + 1e-3))
    rungs = int(np.clip(math.ceil(2 * running[-1]) + 1, 2, _MAX_RUNGS))
    return np.interp(np.linspace(0, running[-1], rungs), running, betas)
