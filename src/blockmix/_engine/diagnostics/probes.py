"""Last checks of a run that passed all others, by short runs that look where it could not."""

from collections.abc import Iterator

import numpy as np

from blockmix._engine.adaptation.tuning import DRAWS, survey
from blockmix._engine.core.driver import Outcome
from blockmix._engine.core.kernel import Kernel, Walkers
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.missed import missed_modes
from blockmix._engine.diagnostics.verdict import Doubt

_QUENCHES, _QUENCH_STEPS, _QUENCH_BETA = 4, 8, 8.0
_HOT_RUNS = 32
_BROKEN = (
    "Even at the highest temperature, runs from different states stayed apart. The support may be "
    "in parts that no move joins, and then their weights come from the starts and are wrong."
)


def probe(
    runner: Runner, outcome: Outcome, sites: Kernel, ordered: Positions | None = None
) -> tuple[Doubt, ...]:
    """`sites` is the plain heat bath, and `ordered` are states with mass that are worth a visit."""
    if len(outcome.plan.kernel.betas) > 1:
        return _broken_support(runner, outcome)
    last = outcome.record.draws[:, -1]
    walkers = runner.place(last[np.arange(_QUENCHES) % len(last)])
    with np.errstate(over="ignore"):
        cold = sites.tempered(runner.target, np.array([_QUENCH_BETA]))
        xs = runner.run(cold, walkers, _QUENCH_STEPS)[0].positions[:, 0]
    xs = xs if ordered is None else np.concatenate([xs, ordered])
    return _ordered_phase(runner, outcome, runner.place(xs))


def _ordered_phase(runner: Runner, outcome: Outcome, walkers: Walkers) -> tuple[Doubt, ...]:
    """Past a first-order transition, every random start stays in a phase with almost no mass.

    Runs that start in the ordered phase stay there too, where otherwise they soon join the rest.
    """
    kernel = outcome.plan.kernel
    for steps in _lengths(runner, outcome):
        walkers, seen = runner.run(kernel, walkers, steps, draws=2 * DRAWS)
        seen = seen._replace(draws=seen.draws[:, DRAWS:], log_weights=seen.log_weights[:, DRAWS:])
        doubts = missed_modes(runner, kernel, seen, outcome.record, outcome.estimates.means)
        if not doubts:
            break
    return doubts


def _broken_support(runner: Runner, outcome: Outcome) -> tuple[Doubt, ...]:
    """Swaps pass a ladder's states around, but cannot change how many lie in each part.

    So one chain visits all the parts, and chains with like ladders agree on the wrong weights.
    """
    plan = outcome.plan
    xs = plan.walkers.positions.reshape(-1, plan.walkers.positions.shape[2])
    if plan.seen is not None:
        xs = np.concatenate([xs, plan.seen.draws[:, -1]])
    walkers = runner.place(xs[np.resize(runner.rng.permutation(len(xs)), _HOT_RUNS)])
    hot = plan.kernel.tempered(runner.target, plan.kernel.betas[-1:])
    for steps in _lengths(runner, outcome):
        found = survey(runner, hot, walkers, steps)
        if found.agreed:
            return ()
        walkers = found.walkers
    return (Doubt(_BROKEN),)


def _lengths(runner: Runner, outcome: Outcome) -> Iterator[int]:
    """Ever more steps, up to about as many as a kept chain made."""
    steps = 2 * DRAWS
    yield steps
    while 2 * steps < outcome.steps and not runner.late():
        steps *= 4
        yield steps
