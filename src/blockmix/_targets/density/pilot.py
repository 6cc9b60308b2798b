"""The pilot for a black-box density, of which nothing is known but what its runs show."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from blockmix._engine.adaptation.support import bridges, pinned, scattered
from blockmix._engine.adaptation.tempering import tempered
from blockmix._engine.adaptation.tuning import (
    DRAWS,
    Survey,
    cure,
    most_different,
    survey,
    surveyed,
    with_blocks,
)
from blockmix._engine.core.driver import Plan
from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.runner import Runner, stacked
from blockmix._engine.moves.flips import Flips, flips_of
from blockmix._engine.moves.sites import all_sites
from blockmix._engine.moves.windows import windows_of
from blockmix._targets.density.sites import PythonSites
from blockmix._targets.density.target import Bits

# Many short runs from scattered states show the pilot modes that no single run could leave.
RUNS = 32
_FIRST_SHARE = 0.02
_WARM_UP_SHARE = 0.1
_BRIDGING_ROUNDS = 3


class Options(NamedTuple):
    """The checked arguments of `sample_binary`."""

    steps: int
    starts: Bits  # One for each chain.
    starts_given: bool
    windows: list[tuple[int, ...]] | None
    exact: bool


def heat_bath(runner: Runner, exact: bool = False) -> Kernel:
    """Single sites, with empty places for windows and flip orbits."""
    target: Any = runner.target
    no_states = np.zeros((0, len(target.cardinalities)), np.uint8)
    windows = windows_of([], no_states, target.cardinalities, exact, runner.rng)
    sites = all_sites(target)
    return Kernel(
        (sites if is_jitted(target.function) else PythonSites(*sites), windows, flips_of())
    )


def plan(options: Options, runner: Runner) -> Plan:
    """Choose the moves, unless the user named windows, and where the kept chains start."""
    (chains, d), warm_up = options.starts.shape, round(_WARM_UP_SHARE * options.steps)
    kernel = heat_bath(runner, options.exact)
    steps = min(int(_FIRST_SHARE * chains * options.steps / RUNS), 16 * DRAWS)
    xs = scattered(runner, options.starts, RUNS)
    if options.starts_given:
        xs[: min(chains, RUNS // 4)] = options.starts[: RUNS // 4]
    found = survey(runner, kernel, runner.place(xs), steps)
    if options.windows is not None:
        if options.windows:
            seen, cardinalities = found.record.draws.reshape(-1, d), runner.target.cardinalities
            kernel = kernel.using(
                windows_of(options.windows, seen, cardinalities, options.exact, runner.rng)
            )
        return Plan(kernel, runner.place(options.starts), warm_up, seen=found.record)

    for _ in range(_BRIDGING_ROUNDS):
        stuck = pinned(runner, found.record.draws)
        if not (sets := bridges(runner, found.walkers.positions[:, 0], stuck)):
            break
        # Once the bridges are in, the differences between the pieces may no longer show.
        kernel = with_blocks(runner, kernel, found)
        kernel = kernel.using(flips_of(kernel.move(Flips).sets() + sets))
        found = survey(runner, kernel, found.walkers, steps)
    if not found.agreed:
        found = _doubled(runner, kernel, found, options.starts)
    kernel, found = cure(runner, kernel, found, max(options.steps // 6, 16 * DRAWS))

    if found.agreed:
        xs = options.starts if options.starts_given else most_different(found, chains).positions
        return Plan(kernel, runner.place(xs), warm_up, seen=found.record)
    # Every rung starts from a state of the pilot, so no one start decides where a chain stays.
    xs = found.walkers.positions[:, 0]
    kernel, walkers = tempered(runner, kernel, xs, chains, max(warm_up, 64))
    return Plan(kernel, walkers, warm_up, seen=found.record)


def _doubled(runner: Runner, kernel: Kernel, found: Survey, starts: Bits) -> Survey:
    """As many runs again: modes that are hard to leave are worth a closer look."""
    walkers = runner.place(scattered(runner, starts, RUNS))
    more = survey(runner, kernel, walkers, 2 * DRAWS * found.thinning)
    walkers, record = stacked(found.walkers, more.walkers), stacked(found.record, more.record)
    return surveyed(runner, walkers, record, found.thinning)
