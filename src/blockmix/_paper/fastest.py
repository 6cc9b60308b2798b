"""Beyond the paper: blocks chosen for the relaxation time, and what a spectral start adds."""

from collections.abc import Sequence
from statistics import median

import numpy as np

import blockmix as bm
from blockmix._listed.kernels.comparison import TV_STEP
from blockmix._listed.partition.band import Mass, resolve_band
from blockmix._listed.search.fastest import FRESH_TEMPERATURES, PENALTIES, effort
from blockmix._listed.search.lumped_annealing import anneal
from blockmix._listed.search.pool import rescore, rounding_pool
from blockmix._listed.search.problem import PartitionProblem, best_of, runs_from
from blockmix._listed.spectrum.modes import bottom_modes
from blockmix._paper.printed import tv
from blockmix._paper.running import Record
from blockmix._paper.tables import ranged
from blockmix._paper.trials import STARTS, K, mixing
from blockmix._report.markup import Markup, table, tag
from blockmix._runtime.parallel import Workers, seeds

_SEARCHES = {
    "random": ("best of 16 random, by F", bm.OneStep(), "random"),
    "spectral": ("Algorithm 2 (F)", bm.OneStep(), "spectral"),
    "auto": ('F, "auto"', bm.OneStep(), "auto"),
    "relaxation": ('relaxation time, "auto"', bm.Relaxation(), "auto"),
}
_RUNS = 4
_EFFORTS = {"no annealing": 0.0, "1% of the effort": 0.01, "full effort": 1.0}


def fastest_trial(chain: bm.Chain, seed: int, mass: Mass = "balanced") -> Record:
    """One seed's four searches within a band, and its comparison of starts."""
    record = {"starts": _compare_starts(chain, seed, mass)}
    for name, (_, objective, method) in _SEARCHES.items():
        labels = bm.partition(chain, K, objective, mass=mass, method=method, rng=seed).labels
        record[name] = {"F": bm.score(chain, labels), **mixing(bm.averaged(chain, labels), TV_STEP)}
    return record


def _compare_starts(chain: bm.Chain, seed: int, mass: Mass) -> Record:
    """The best time of a few runs at each effort. The two kinds differ in their starts alone."""
    problem = PartitionProblem(K, bm.Relaxation(), resolve_band(chain, K, mass))
    source, vectors = np.random.default_rng(seed), bottom_modes(chain, K, 2).vectors
    with Workers() as workers:
        drawn = [problem.at_random(chain, each) for each in seeds(source, STARTS)]
        kinds = {
            "spectral": rounding_pool(chain, problem, vectors, STARTS, source, workers),
            "random": rescore(chain, problem, drawn, workers),
        }
    record: Record = {kind: [] for kind in kinds}
    for kind, pool in kinds.items():
        ranked = [found.labels for found in sorted(pool, key=lambda found: found.cost)]
        starts = (ranked * _RUNS)[:_RUNS]
        for share in _EFFORTS.values():
            work = share * effort(chain, K)[2]
            runs = runs_from(
                starts, FRESH_TEMPERATURES, PENALTIES, work, np.random.default_rng(seed)
            )
            ends = [anneal(chain, problem, None, run) for run in runs] if work else pool
            record[kind].append(best_of(ends).cost)
    return record


def fastest_tables(points: dict[str, Sequence[Record]]) -> list[Markup]:
    """Both comparisons, from the trials of each named chain."""
    searches = [
        (
            title,
            label,
            ranged([trial[name]["relaxation_time"] for trial in trials], 4),
            ranged([tv(trial[name]) for trial in trials], 2),
            ranged([trial[name]["F"] for trial in trials]),
        )
        for title, trials in points.items()
        for name, (label, _, _) in _SEARCHES.items()
    ]
    starts = []
    for title, trials in points.items():
        for at, name in enumerate(_EFFORTS):
            spectral, random = (
                np.array([trial["starts"][kind][at] for trial in trials])
                for kind in ("spectral", "random")
            )
            times = (ranged(side.tolist(), 4) for side in (spectral, random))
            starts.append((title, name, *times, f"{median(random / spectral):.3f}"))
    count = len(next(iter(points.values())))
    first = (
        "The paper's objectives look at one averaging step. This project's objective Relaxation "
        "minimises the relaxation time of GP itself. All four blocks hold 0.15 to 0.35 of the "
        f"mass. Cells show the median and range over {count} seeds or data sets."
    )
    second = (
        f"Each cell is the best relaxation time of {_RUNS} runs of annealing, from the fastest of "
        f"the paper's {STARTS} roundings or of as many random partitions in the band. Seeds "
        "and effort are the same, and the embedding's own cost is not charged. A ratio above 1 "
        "favours the spectral start."
    )
    return [
        tag("h3", "Blocks that mix fastest"),
        tag("p", first),
        table(("chain", "blocks", "relaxation time", f"TV after {TV_STEP} steps", "F"), searches),
        tag("h3", "What the spectral start adds"),
        tag("p", second),
        table(("chain", "annealing", "spectral starts", "random starts", "median ratio"), starts),
    ]
