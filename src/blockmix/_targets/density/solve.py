"""From a checked density to its marginals and draws, by listing its states or sampling them."""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.driver import Sampler
from blockmix._engine.core.goal import Goal
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.activity import MoveReport
from blockmix._engine.diagnostics.verdict import Doubt, Fault
from blockmix._engine.moves.flips import Flips
from blockmix._engine.moves.windows import WIDTH, Windows
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import warn
from blockmix._runtime.jit import thread_safe
from blockmix._runtime.parallel import Workers
from blockmix._targets.density.enumeration import MAX_STATES, enumerated
from blockmix._targets.density.proposer import DensityProposer, Options
from blockmix._targets.density.support import pinned, pinned_doubt
from blockmix._targets.density.target import Density

_DOUBTFUL_EFFORT = 32  # A run with doubts gives way to a listing that costs so many times as much.
_ROUND_OFF = 1e-12
_STUCK = Doubt(
    "No chain ever left its state. Unless that state holds nearly all the mass, the moves cannot "
    "reach the rest: give each chain its own start, and name windows.",
    fault=Fault.SUPPORT,
)


class Solution(NamedTuple):
    """`means` and `errors` are by slot, and `draws` by chain, draw and variable."""

    means: Floats
    errors: Floats
    draws: Positions
    moves: tuple[MoveReport, ...]
    windows: tuple[tuple[int, ...], ...] = ()
    doubts: tuple[Doubt, ...] = ()


def solve(
    target: Density, options: Options, rng: np.random.Generator, executor: Executor | None
) -> Solution:
    """Windows that the user names are always sampled with."""
    count = math.prod(target.cardinalities.tolist())
    listable = options.windows is None and count <= MAX_STATES
    effort = count / max(options.evaluations(target), 1) if listable else math.inf
    with Workers(executor) as workers:
        # Threads would only queue for the interpreter, and the function may not be safe on them.
        serial = executor is None and not thread_safe(target.function)
        runner = Runner(target, rng, None if serial else workers)
        proposer = DensityProposer(runner, options)
        if effort <= 1 and (listed := _listed(proposer, options)):
            return listed
        found = _sampled(proposer, options)
    retry = found.doubts and 1 < effort <= _DOUBTFUL_EFFORT and not proposer.failure
    found = (_listed(proposer, options) if retry else None) or found
    if error := proposer.failure:
        cause = " ".join([f"{type(error).__name__}: {error}.", *getattr(error, "__notes__", ())])
        warn(
            f"log_density failed at a state that no chain came near. {cause} If such states have "
            "no mass, return -inf for them."
        )
    return found


def _listed(proposer: DensityProposer, options: Options) -> Solution | None:
    """None if the density fails at some state, which a chain might never come near."""
    try:
        means, draws = enumerated(proposer.runner, len(options.starts), options.steps)
    except Exception as error:
        proposer.failure = error
        return None
    changed = float((draws[:, 1:] != draws[:, :-1]).any(axis=2).mean())
    moves = (MoveReport("enumeration", 1.0, changed),)
    return Solution(means, np.full(len(means), _ROUND_OFF), draws, moves)


def _sampled(proposer: DensityProposer, options: Options) -> Solution:
    goal = Goal(len(options.starts), options.steps, draws=options.steps)
    outcome = Sampler(proposer).run(goal._replace(may_lengthen=proposer.adaptive))
    draws, kernel = outcome.record.draws, outcome.kernel
    doubts = pinned_doubt(pinned(proposer.runner, draws)) + outcome.doubts
    sets = [tuple(one.variables.tolist()) for one in kernel.move(Flips).sets()]
    windows = kernel.move(Windows).groups() + [one for one in sets if len(one) <= WIDTH]
    doubts = (_STUCK,) if (draws == draws[:, :1]).all() else doubts
    means, errors = outcome.estimates[:2]
    return Solution(means, errors, draws, outcome.moves, tuple(dict.fromkeys(windows)), doubts)
