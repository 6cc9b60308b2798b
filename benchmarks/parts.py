"""What each part of the samplers adds, found by switching it off.

    python benchmarks/parts.py [densities] [regressions] [graphs] [--data FOLDER]

Efficiency is 1 / (squared error x CPU seconds), on one core. The variants take turns on each seed.
"""

import warnings
from contextlib import nullcontext
from functools import partial
from unittest import mock

import numpy as np
import parts_cases
from harness import arguments, header, row
from selection_report import rounded
from switches import without
from threadpoolctl import threadpool_limits

import blockmix as bm
from blockmix._engine.adaptation import candidates, choice, functions, rounds
from blockmix._engine.moves.exchanges import Exchanges
from blockmix._engine.moves.flips import Flips
from blockmix._engine.moves.windows import Windows
from blockmix._targets.graph import sampling
from blockmix._targets.graph.exact import holding
from blockmix._targets.graph.moves.clusters import Clusters
from blockmix._targets.graph.moves.submodels import SubModels
from blockmix._targets.regression import proposer
from blockmix._targets.regression.moves.independence import Independence


def setting(owner, name, value):
    return partial(mock.patch.object, owner, name, value)


# Each suite's number of seeds, and its switches.
SUITES = {
    "densities": (
        4,
        {
            "Flip orbits": partial(without, Flips),
            "Flips of correlated sets": setting(candidates, "_correlated_sets", lambda *_: []),
            "Windows": partial(without, Windows),
            "Exchanges": partial(without, Exchanges),
            "Weights on tallies": setting(Flips, "weighted", lambda move, _: move),
            "Credit for steady tallies": setting(choice, "_MAX_STEADYING", 1),
            "Products of slow modes": setting(functions, "_PRODUCTS_WEIGHT", 1e-9),
            "Tempering": setting(rounds.Adaptation, "ladder", lambda *_: None),
            "Tempering a rugged law at once": setting(rounds, "_MAX_MODES_PER_RUN", np.inf),
        },
    ),
    "regressions": (
        3,
        {
            "Windows": partial(without, Windows),
            "Independence proposals": partial(without, Independence),
            "Exchanges": setting(proposer, "Exchanges", lambda _: Exchanges(0)),
        },
    ),
    "graphs": (
        1,
        {
            "Sub-models": partial(without, SubModels),
            "Clusters": partial(without, Clusters),
            "Freeing what the last block held": setting(holding, "_REPEAT_PRICE", 1.0),
            "A short first pilot before sums": setting(sampling, "_HORIZON_SHARES", np.ones(2)),
        },
    ),
}


def runs(known, switches, seeds):
    """Shaped (variant, seed, field of `Run`). The last variant only has other seeds."""
    variants = [(nullcontext, 0), *((switch, 0) for switch in switches), (nullcontext, seeds)]
    found = np.empty((len(variants), seeds, len(parts_cases.Run._fields)))
    parts_cases.run(known, 2 * seeds)  # To compile.
    for seed, which in np.ndindex(seeds, len(variants)):
        switch, first = variants[which]
        with switch():
            found[which, seed] = parts_cases.run(known, first + seed)
    return found


def suite(name, data):
    (seeds, switches), cases = SUITES[name], getattr(parts_cases, name)(data)
    found = np.stack([runs(known, switches.values(), seeds) for known in cases.values()], axis=1)
    squares, seconds, warned, wrong = np.moveaxis(found, -1, 0)
    costs, silent = np.log(squares * seconds).mean(axis=2), (wrong > warned).sum(axis=(1, 2))
    columns = "Efficiency left", "On the model that loses most", "Wrong with no warning"
    header(f"Switched off, in {wrong[0].size} runs on {name}", *columns)
    titles = [*switches, "Nothing, with other seeds"]
    for title, left, count in zip(titles, costs[0] - costs[1:], silent[1:], strict=True):
        worst = f"{rounded(np.exp(left.min()))}, {list(cases)[left.argmin()]}"
        row(title, rounded(np.exp(left.mean())), worst, count)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.InputWarning)
    chosen = arguments(__doc__.splitlines()[0], SUITES)
    with threadpool_limits(1):
        for section in chosen.sections:
            suite(section, chosen.data)
