"""The posterior of a generalised linear model, by the sampling engine."""

from concurrent.futures import Executor

import numpy as np

from blockmix._engine.core.driver import Plan, Rule, sample
from blockmix._engine.core.kernel import Kernel
from blockmix._targets.regression.glm.informed import informed_flips
from blockmix._targets.regression.glm.target import GlmSpace
from blockmix._targets.regression.moves.metropolis import Metropolis
from blockmix._targets.regression.moves.starts import random_models
from blockmix._targets.regression.posterior.summary import Summary, summarize


def sampled_glm(
    space: GlmSpace,
    method: str,
    steps: int | None,
    chains: int,
    precision: float | None,
    rng: np.random.Generator,
    executor: Executor | None,
) -> Summary:
    """Arguments are as for `solve`."""
    most = steps or (10_000_000 if precision else 250_000)
    fewest = min(most, 20_000) if precision else most
    stride = max(11, min(fewest // 2048, 128))
    kernel = Kernel((Metropolis(method != "toggle", stride),))
    if method == "averaged":
        kernel = Kernel((informed_flips(space),))
        stride = min(1 + kernel.moves[0].proposals, fewest // 32)
    least = -(-fewest // stride)
    outcome = sample(
        space,
        lambda runner: Plan(
            kernel, runner.place(random_models(runner, chains)), least // 10, least, stride=stride
        ),
        Rule(most, precision, draws=2048, unseen=1.0),
        rng,
        executor,
    )
    return summarize(outcome, outcome.steps * stride)
