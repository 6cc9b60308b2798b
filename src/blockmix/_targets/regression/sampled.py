"""The posterior by the sampling engine. This module only translates between its steps and ours."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from blockmix._engine.adaptation.proposer import Proposer
from blockmix._engine.core.driver import Sampler
from blockmix._engine.core.goal import Goal
from blockmix._engine.core.protocols import Target
from blockmix._engine.core.runner import Runner
from blockmix._runtime.checks import require_memory
from blockmix._runtime.parallel import Workers
from blockmix._targets.regression.posterior.summary import Summary, summarize

_DEFAULT_STEPS = 250_000
# With a precision to reach: the steps that the kernel is sized for, and the most by default.
_FEWEST_STEPS, _MOST_STEPS = 12_000, 10_000_000
_MOST_DRAWS, _DRAW_BYTES = 4096, 1e8


def sampled(
    space: Target,
    propose: Callable[[Runner, int], Proposer],
    steps: int | None,
    chains: int,
    precision: float | None,
    rng: np.random.Generator,
    executor: Executor | None,
) -> Summary:
    """`propose` is told the fewest steps to expect. The other arguments are as for `solve`."""
    d = len(space.cardinalities)
    most = steps or (_MOST_STEPS if precision else _DEFAULT_STEPS)
    fewest = min(most, _FEWEST_STEPS) if precision else most
    draws = int(np.clip(_DRAW_BYTES / (chains * d), 8, min(fewest, _MOST_DRAWS)))
    require_memory(
        chains * (400.0 * (d + getattr(space, "extras", 0)) + 4 * draws * (d + 16)),
        f"The records of {chains:,} chains",
        "Use fewer chains.",
    )
    with Workers(executor) as workers:
        proposer = propose(Runner(space, rng, workers), fewest)
        if precision:
            draws = min(draws, fewest // proposer.stride(proposer.kernel()))
        outcome = Sampler(proposer).run(Goal(chains, most, precision, draws))
    return summarize(outcome, outcome.steps * outcome.stride)
