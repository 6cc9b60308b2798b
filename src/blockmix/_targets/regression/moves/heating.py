"""Heat flattens the prior too, so models grow. They must stay of a size that we can afford."""

from collections.abc import Iterable

import numpy as np
from scipy.special import expit, logit

from blockmix._engine.adaptation.tempering import tempered
from blockmix._engine.adaptation.tuning import DRAWS, survey
from blockmix._engine.core.kernel import Kernel, Walkers
from blockmix._engine.core.runner import Runner
from blockmix._runtime.arrays import Floats
from blockmix._targets.regression.moves.informed import Informed, informed_from

_MILD_BETAS = (0.6, 0.7, 0.8, 0.9)
_LADDER_ENDS = (0.0, *0.8 ** np.arange(20, 0, -1))
_MOST_GROWTH = 40  # Terms, at the end of a ladder.
_HOT_RUNS = 24  # A few would often seem to disagree by chance.


def mildly_heated(kernel: Kernel, pip: Floats) -> Kernel:
    """Warm enough to pass shallow modes, but not so that the models more than double."""
    return kernel._replace(betas=np.array([_hottest(pip, pip.sum() + 2, _MILD_BETAS)]))


def ladder(
    runner: Runner, kernel: Kernel, stuck: Walkers, pip: Floats, chains: int, steps: int
) -> tuple[Kernel, Walkers] | None:
    """Tempering, tuned in so many `steps`, unless no heat that we can afford frees the runs."""
    hottest = _hottest(pip, _MOST_GROWTH, _LADDER_ENDS)
    weights, largest = kernel.move(Informed).weights, round(_size(pip, hottest))
    kernel = kernel.using(informed_from(weights, np.zeros(len(pip)), largest, 1))
    hot = kernel._replace(betas=np.array([hottest]))
    copies = runner.place(stuck.positions[np.arange(_HOT_RUNS) % len(stuck.positions)])
    if hottest == 1 or not survey(runner, hot, copies, 8 * DRAWS).agreed:
        return None
    return tempered(runner, kernel, stuck.positions[:, 0], chains, steps, hottest)


def _size(pip: Floats, beta: float) -> float:
    """The mean size, if the terms were independent."""
    return float(expit(beta * logit(pip.clip(1e-300, 1 - 1e-12))).sum())


def _hottest(pip: Floats, growth: float, betas: Iterable[float]) -> float:
    """The first of `betas` at which models would grow by no more terms than this, or else 1."""
    return next((beta for beta in betas if _size(pip, beta) <= pip.sum() + growth), 1.0)
