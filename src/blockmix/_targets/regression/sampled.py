"""The posterior by the sampling engine. This module only translates between its steps and ours."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from blockmix._engine.core.driver import Outcome, Plan, Rule, sample
from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._runtime.arrays import Floats
from blockmix._runtime.checks import require_memory
from blockmix._targets.regression import pilot
from blockmix._targets.regression.budget import Budget
from blockmix._targets.regression.data.reduced import Reduced
from blockmix._targets.regression.moves.flips import Summaries
from blockmix._targets.regression.moves.metropolis import metropolis
from blockmix._targets.regression.moves.starts import hidden_modes, random_models
from blockmix._targets.regression.posterior.summary import Summary, summarize
from blockmix._targets.regression.target import ModelSpace, model_space

_DEFAULT_STEPS = 250_000
# With a precision to reach: the fewest steps, and the most by default.
_FEWEST_STEPS, _MOST_STEPS = 20_000, 10_000_000
_FEWEST_AVERAGED_STEPS = 8000  # These are flips, not proposals, and a pilot has gone before.
# "toggle" and "swap" record at least about so many models of each chain.
_FEWEST_DRAWS = 512
_ALL_PARTS = pilot.Parts()
_WARM_UP_SHARE = 0.1
_MOST_DRAWS, _DRAW_BYTES = 4096, 1e8


def sampled(
    data: Reduced,
    response: Floats,
    method: str,
    steps: int | None,
    chains: int,
    precision: float | None,
    rng: np.random.Generator,
    executor: Executor | None,
    parts: pilot.Parts = _ALL_PARTS,
) -> Summary:
    """Run the sampler `method`, with arguments as for `solve`. Benchmarks vary the `parts`."""
    space, d = model_space(data), len(data.by_term)
    most = steps or (_MOST_STEPS if precision else _DEFAULT_STEPS)
    fewest = likely = most
    if precision:
        # The pilot is sized for a guess at the steps that will be needed.
        guess = np.clip(max(precision, 1e-9) ** -2, _FEWEST_STEPS, _DEFAULT_STEPS)
        fewest = min(most, _FEWEST_AVERAGED_STEPS if method == "averaged" else _FEWEST_STEPS)
        likely = min(most, int(guess))
    if method == "averaged":
        budget = Budget(space, chains, fewest, likely, max(likely, min(most, _DEFAULT_STEPS)))
        tuner = partial(pilot.plan, budget, response, parts)
    else:
        move = metropolis(space, method == "swap", fewest // _FEWEST_DRAWS)
        tuner = partial(_untuned, Kernel((move, Summaries(len(space.owners)))), chains, fewest)
    draws = int(np.clip(_DRAW_BYTES / (chains * d), 8, min(fewest, _MOST_DRAWS)))
    require_memory(
        chains * (400.0 * (d + space.extras) + 4 * draws * (d + 16)),
        f"The records of {chains:,} chains",
        "Use fewer chains.",
    )
    rule = Rule(most, precision, draws=draws // 2 if precision else draws, unseen=1.0)
    outcome = sample(space, tuner, rule, rng, executor)
    if method != "averaged":
        doubts = _unreached(Runner(space, rng), space, response, outcome)
        outcome = outcome._replace(doubts=outcome.doubts + doubts)
    return summarize(outcome, outcome.steps * outcome.plan.stride)


def _untuned(kernel: Kernel, chains: int, fewest: int, runner: Runner) -> Plan:
    stride = kernel.moves[0].updates
    steps = -(-fewest // stride)
    walkers = runner.place(random_models(runner, chains))
    return Plan(kernel, walkers, round(_WARM_UP_SHARE * steps), steps, stride=stride)


def _unreached(
    runner: Runner, space: ModelSpace, response: Floats, outcome: Outcome
) -> tuple[Doubt, ...]:
    """Doubt chains that never came near a model that the search for hidden modes finds."""
    record = outcome.record
    unseen = ~record.draws.any(axis=(0, 1))
    if unseen.sum() < 2:
        return ()
    best = record.draws[np.unravel_index(record.log_weights.argmax(), record.log_weights.shape)]
    models = hidden_modes(runner, space, response, best)[1]
    log_weights = runner.log_weights(models)
    for row in np.argsort(-log_weights, kind="stable"):
        terms = np.flatnonzero(models[row] & unseen)
        if len(terms) > 1 and log_weights[row] > record.log_weights.max() - 2:
            template = (
                "The chains never tried {variables}, although a model with all of them is among "
                "the best, so the estimates may be far off. Use the sampler 'auto'."
            )
            return (Doubt(template, tuple(terms.tolist())),)
    return ()
