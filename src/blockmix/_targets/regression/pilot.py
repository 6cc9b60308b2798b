"""The pilot of the averaged sampler: find the modes, then tune the moves in rounds."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from blockmix._engine.driver import Plan
from blockmix._engine.flips import Flips, FlipSet, flip_set, flips_of
from blockmix._engine.kernel import Kernel, Record, Walkers
from blockmix._engine.protocols import Positions
from blockmix._engine.runner import Runner, rows
from blockmix._engine.windows import windows_of
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._targets.regression import tuning
from blockmix._targets.regression.hidden import joint_sets
from blockmix._targets.regression.independence import no_proposals, proposals_from
from blockmix._targets.regression.moves import Summaries, Toggles
from blockmix._targets.regression.substitutes import no_swaps, swaps_from
from blockmix._targets.regression.target import ModelSpace

# The proposals of each kind in one step of the engine.
TOGGLES, SWAPS, PROPOSALS = 24, 8, 16
_RUNS = 8
_FIRST_SWEEPS = 3
_ROUNDS = (0.1, 0.25, 0.65)  # Their shares of the pilot's steps.
_FEWEST_DRAWS, _MOST_DRAWS, _DRAW_BYTES = 8, 2048, 4e7
_SWAP_OPERATIONS_SHARE, _SWAP_MODELS = 0.0005, (8, 256)
_LARGEST_START = 30
_MOST_FLIP_SETS, _SEARCHES = 8, 4
_HOPELESS_GAIN = -8.0
# A run is given up if the log of its region's estimated mass is this far below the best run's.
_NEGLIGIBLE = 20.0
# The kept chains must come to each term this often in all, on average.
_FEWEST_VISITS = 24


class Request(NamedTuple):
    """The `steps` of the engine that each of the `chains` will make, at the least."""

    response: Floats
    chains: int
    steps: int
    pilot_steps: int  # In all.


def random_models(runner: Runner, count: int) -> Positions:
    """Models of up to 30 random terms, thinned until they are not singular."""
    d = len(runner.target.cardinalities)
    xs = np.zeros((count, d), np.uint8)
    for x in xs:
        x[runner.rng.choice(d, runner.rng.integers(min(d, _LARGEST_START) + 1), False)] = 1
    while len(singular := np.flatnonzero(np.isinf(runner.log_weights(xs)))):
        xs[singular] &= runner.rng.random((len(singular), d)) < 0.7
    return xs


def hidden_modes(
    runner: Runner, space: ModelSpace, response: Floats, x: Positions
) -> tuple[list[FlipSet], Positions]:
    """Sets of terms that are worth adding to the model `x` all at once, and where they lead.

    A set that explains much can hide one that explains less, so each success is searched again.
    """
    found: dict[bytes, FlipSet] = {}
    models = []
    for _ in range(_SEARCHES):
        with one_blas_thread():
            columns = joint_sets(space.data, response, np.flatnonzero(x[space.owners]))
        terms = [np.unique(space.owners[one]) for one in columns]
        sets = [flip_set(new) for one in terms if len(new := one[x[one] == 0]) > 1]
        xs = np.tile(x, (1 + len(sets), 1))
        for row, one in enumerate(sets, 1):
            xs[row, one.variables] = 1
        log_weights = runner.log_weights(xs)
        gains = log_weights[1:] - log_weights[0]
        for which in np.argsort(-gains, kind="stable")[:_MOST_FLIP_SETS]:
            if gains[which] > _HOPELESS_GAIN and sets[which].key() not in found:
                found[sets[which].key()] = sets[which]
                models.append(xs[1 + which])
        if not gains.max(initial=0) > -_HOPELESS_GAIN:
            break
        x = xs[1 + gains.argmax()]
    return list(found.values()), np.array(models, np.uint8).reshape(-1, len(x))


def plan(space: ModelSpace, request: Request, runner: Runner) -> Plan:
    """Tune every move, and start the kept chains where the pilot's runs ended."""
    d, rng = len(space.cardinalities), runner.rng
    starts = random_models(runner, _RUNS)
    nothing = starts[:0]
    kernel = Kernel((
        Toggles(rng.permutation(d), d),
        no_swaps(),
        no_proposals(),
        windows_of([], nothing, space.cardinalities, True, rng),
        flips_of(),
        Summaries(len(space.owners)),
    ))  # fmt: skip
    # Whole sweeps come first, so that every run is offered every term.
    sweeps = max(_FIRST_SWEEPS, 256 // d)
    walkers, record = runner.run(kernel, runner.place(starts), sweeps, draws=1)
    space.typical[0] = record.draws[..., space.owners].sum() / _RUNS
    ends, pip = record.draws[:, -1], tuning.inclusion_by_run(record).mean(axis=0)
    sets, dense = hidden_modes(runner, space, request.response, ends[record.log_weights.argmax()])
    dense = dense[np.argsort(-runner.log_weights(dense), kind="stable")[: _RUNS // 2]]
    xs = np.concatenate([dense, ends[np.argsort(-record.log_weights[:, 0], kind="stable")]])[:_RUNS]
    walkers = runner.place(xs)

    toggles = tuning.toggles_from(pip, TOGGLES, rng)
    count = max(
        TOGGLES, -(-_FEWEST_VISITS * len(toggles.schedule) // request.chains // request.steps)
    )
    effort = _SWAP_OPERATIONS_SHARE * request.pilot_steps * TOGGLES * space.cost(np.zeros(1, int))
    with one_blas_thread():
        kernel = kernel.using(toggles._replace(count=count), flips_of(sets))
        kernel = kernel.using(swaps_from(space, xs, SWAPS, rng))
    for share in _ROUNDS:
        steps = max(round(share * request.pilot_steps / _RUNS), _FEWEST_DRAWS)
        draws = int(np.clip(_DRAW_BYTES / (_RUNS * d), _FEWEST_DRAWS, min(steps, _MOST_DRAWS)))
        walkers, seen = runner.run(kernel, walkers, steps, draws=draws)
        living = _living(seen)
        record, walkers = rows(seen, living), _continued(runner, walkers, living, _RUNS)
        with one_blas_thread():
            kernel = _retuned(space, kernel, record, count, share * effort, rng)
    kernel = kernel.using(_useful(runner, kernel.move(Flips), record))
    walkers = _continued(runner, walkers, np.arange(_RUNS), request.chains)
    warm_up = request.steps // 10 if request.chains > len(living) else 0
    return Plan(kernel, walkers, warm_up, request.steps, seen)


def _retuned(
    space: ModelSpace,
    kernel: Kernel,
    record: Record,
    toggles: int,
    effort: float,
    rng: np.random.Generator,
) -> Kernel:
    found = tuning.findings(record)
    space.typical[0] = k = found.pip[space.owners].sum()
    models = int(np.clip(effort / (len(space.owners) * (k + 1)), *_SWAP_MODELS))
    d, pairs = len(found.pip), tuning.pair_windows(found, rng)
    proposals = proposals_from(d, found.uncertain, found.means, found.covariances, PROPOSALS)
    return kernel.using(
        tuning.toggles_from(found.pip, toggles, rng),
        swaps_from(space, found.xs[:: -(-len(found.xs) // models)], SWAPS, rng),
        # An exact draw's tally is far steadier, and would be spoilt by mixing.
        proposals._replace(tallied=~np.isin(proposals.window, pairs.variables)),
        pairs,
    )


def _living(record: Record) -> np.ndarray:
    """The runs whose regions may have some mass, going by log weight plus the terms' entropies."""
    pip, late = tuning.inclusion_by_run(record), record.log_weights.shape[1] // 2
    masses = record.log_weights[:, late:].mean(axis=1) + (entr(pip) + entr(1 - pip)).sum(axis=1)
    return np.flatnonzero(masses > masses.max() - _NEGLIGIBLE)


def _continued(runner: Runner, walkers: Walkers, runs: np.ndarray, count: int) -> Walkers:
    """So many new runs from the ends of these, each as far as can be from those before it."""
    xs = walkers.positions[runs, 0]
    order, distances = [0], np.full(len(xs), np.inf)
    while len(order) < min(count, len(xs)):
        distances = np.minimum(distances, (xs != xs[order[-1]]).sum(axis=1))
        distances[order[-1]] = -1
        order.append(int(distances.argmax()))
    return runner.place(xs[np.resize(order, count)])


def _useful(runner: Runner, flips: Flips, record: Record) -> Flips:
    """Those flip sets that lead anywhere from some of the pilot's last models."""
    xs = record.draws[:, :: -(-record.draws.shape[1] // 4)].reshape(-1, record.draws.shape[2])
    before, kept = runner.log_weights(xs), []
    for one in flips.sets():
        flipped = xs.copy()
        flipped[:, one.variables] ^= 1
        kept.append(((runner.log_weights(flipped) - before).max(), one))
    kept.sort(key=lambda pair: -pair[0])
    return flips_of([one for gain, one in kept[:_MOST_FLIP_SETS] if gain > _HOPELESS_GAIN])
