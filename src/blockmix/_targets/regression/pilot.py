"""The pilot of the averaged sampler: find the modes, then tune the moves in rounds."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr, expit, logit

from blockmix._engine.driver import Plan
from blockmix._engine.flips import Flips, flips_of
from blockmix._engine.kernel import Kernel, Record, Walkers
from blockmix._engine.runner import Runner, rows
from blockmix._engine.tuning import farthest_first
from blockmix._engine.windows import windows_of
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._targets.regression import tuning
from blockmix._targets.regression.births import births_from
from blockmix._targets.regression.independence import no_proposals
from blockmix._targets.regression.moves import Summaries, Toggles
from blockmix._targets.regression.starts import hidden_modes, random_models, useful_flips
from blockmix._targets.regression.substitutes import no_swaps, swaps_from
from blockmix._targets.regression.target import ModelSpace

_RUNS = 8
_MANY = 256  # With no more terms than this, single flips come to each of them often enough.
_FIRST_SWEEPS = 3
_FIRST_BETAS = (0.6, 0.7, 0.8, 0.9)
_ROUNDS = (0.25, 0.3, 0.45)  # Their shares of the pilot's steps.
_FEWEST_DRAWS, _MOST_DRAWS, _DRAW_BYTES = 8, 2048, 4e7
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
    mix: tuning.Mix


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
    if d > _MANY:
        births = births_from(space, np.zeros(0, np.int64), 1.0, 1, 0)
        kernel = Kernel((*kernel.moves, births))
    # Whole sweeps come first, so that every run is offered every term.
    sweeps = max(_FIRST_SWEEPS, 256 // d)
    walkers, record = runner.run(kernel, runner.place(starts), sweeps, draws=1)
    space.typical[0] = record.draws[..., space.owners].sum() / _RUNS
    ends, pip = record.draws[:, -1], tuning.inclusion_by_run(record).mean(axis=0)
    sets, dense = hidden_modes(runner, space, request.response, ends[record.log_weights.argmax()])
    dense = dense[np.argsort(-runner.log_weights(dense), kind="stable")[: _RUNS // 2]]
    xs = np.concatenate([dense, ends[np.argsort(-record.log_weights[:, 0], kind="stable")]])[:_RUNS]
    walkers = runner.place(xs)

    mix, toggles = request.mix, tuning.toggles_from(space, pip, 0, rng)
    needed = -(-_FEWEST_VISITS * len(toggles.schedule) // (request.chains * request.steps))
    mix = mix._replace(toggles=max(mix.toggles, needed))
    with one_blas_thread():
        swaps = swaps_from(space, xs, mix.swaps, rng)
    kernel = kernel.using(
        toggles._replace(updates=max(mix.toggles, toggles.updates)), swaps, flips_of(sets)
    )
    beta = _first_beta(pip)
    for share in _ROUNDS:
        steps = max(round(share * request.pilot_steps / _RUNS), _FEWEST_DRAWS)
        draws = int(np.clip(_DRAW_BYTES / (_RUNS * d), _FEWEST_DRAWS, min(steps, _MOST_DRAWS)))
        walkers, seen = runner.run(
            kernel._replace(betas=np.array([beta])), walkers, steps, draws=draws
        )
        beta = 1.0
        living = _living(seen)
        record, walkers = rows(seen, living), _continued(runner, walkers, living, _RUNS)
        with one_blas_thread():
            kernel = tuning.retuned(space, kernel, record, mix, steps * _RUNS, rng)
    kernel = kernel.using(useful_flips(runner, kernel.move(Flips), record))
    walkers = _continued(runner, walkers, np.arange(_RUNS), request.chains)
    warm_up = request.steps // 10 if request.chains > len(living) else 0
    return Plan(kernel, walkers, warm_up, request.steps, seen)


def _first_beta(pip: Floats) -> float:
    """The first round is heated to pass shallow modes, but not so that the models grow much."""
    logits = logit(pip.clip(1e-300, 1))
    return next(b for b in (*_FIRST_BETAS, 1.0) if expit(b * logits).sum() <= 2 * pip.sum() + 2)


def _living(record: Record) -> np.ndarray:
    """The runs whose regions may have some mass, going by log weight plus the terms' entropies."""
    pip, late = tuning.inclusion_by_run(record), record.log_weights.shape[1] // 2
    masses = record.log_weights[:, late:].mean(axis=1) + (entr(pip) + entr(1 - pip)).sum(axis=1)
    return np.flatnonzero(masses > masses.max() - _NEGLIGIBLE)


def _continued(runner: Runner, walkers: Walkers, runs: np.ndarray, count: int) -> Walkers:
    """So many new runs from the ends of these, each as far as can be from those before it."""
    xs = walkers.positions[runs, 0]
    return runner.place(xs[farthest_first(xs.astype(float), 0, count)])
