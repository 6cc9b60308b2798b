"""Where runs start: from random models, and from those that no single flip would lead to."""

import numpy as np

from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.moves.flips import FlipSet, flip_set
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._targets.regression.moves.hidden import joint_sets
from blockmix._targets.regression.target import ModelSpace

_LARGEST_START, _LARGEST_FULL_START = 30, 128
_MOST_FLIP_SETS, _SEARCHES = 8, 4
_HOPELESS_GAIN = -8.0


def random_models(runner: Runner, count: int) -> Positions:
    """Models of up to 30 random terms, thinned until they are not singular."""
    d = len(runner.target.cardinalities)
    xs = np.zeros((count, d), np.uint8)
    for x in xs:
        x[runner.rng.choice(d, runner.rng.integers(min(d, _LARGEST_START) + 1), False)] = 1
    while len(singular := np.flatnonzero(np.isinf(runner.log_weights(xs)))):
        xs[singular] &= runner.rng.random((len(singular), d)) < 0.7
    return xs


def scattered_models(runner: Runner, space: ModelSpace, count: int) -> Positions:
    """Random models, and if it is affordable the full one: many weak terms can make it a mode."""
    xs = random_models(runner, count)
    full = np.ones_like(xs[:1])
    if len(space.owners) <= _LARGEST_FULL_START and np.isfinite(runner.log_weights(full)[0]):
        xs[:1] = full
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
