"""The controlled-spectrum experiment: two 20-cycles joined by a light edge."""

import itertools
from collections import Counter
from functools import partial

import numpy as np

import blockmix as bm
from blockmix._listed.kernels.comparison import TV_STEP
from blockmix._listed.search.kmeans import kmeans
from blockmix._listed.spectrum.modes import bottom_modes
from blockmix._paper.fastest import fastest_trial
from blockmix._paper.running import Effort, Outcome, Record, gather
from blockmix._paper.trials import OBJECTIVES, K, search, top_modes, trial, unaveraged
from blockmix._runtime.parallel import Workers, seeds

SIGNED = (0.08, 0.03)
SENSITIVE = (0.16, 0.006)
ALPHAS = (0.02, 0.08, 0.16, 0.25, 0.34, 0.42, 0.48, 0.50)
EPSILONS = (0.001, 0.006, 0.03, 0.05, 0.15, 0.75)
CELL_STARTS = 40


def run(source: np.random.Generator, workers: Workers, effort: Effort) -> Outcome:
    """Every seed of the signed instance and the sensitive point, and the phase diagrams."""
    signed, sensitive = bm.models.dumbbell(*SIGNED), bm.models.dumbbell(*SENSITIVE)
    chosen = seeds(source, effort.seeds)
    refined, pair = chosen[: effort.refined], ("F", "F_gamma")
    cells = list(itertools.product(range(effort.grids), ALPHAS, EPSILONS))
    found = gather(
        workers,
        "Dumbbell",
        fastest=[partial(fastest_trial, signed, seed) for seed in refined],
        sensitive_fastest=[partial(fastest_trial, sensitive, seed) for seed in refined],
        auto=[partial(trial, signed, "auto", seed) for seed in refined],
        sensitive_auto=[partial(trial, sensitive, "auto", seed, pair) for seed in refined],
        census=[partial(_census, sensitive, seeds(source, effort.single_starts))],
        spectral=[partial(trial, signed, "spectral", seed) for seed in chosen],
        sensitive=[partial(trial, sensitive, "spectral", seed, pair) for seed in chosen],
        top_modes=[partial(top_modes, signed, seed) for seed in chosen],
        cells=[
            partial(_cell, alpha, epsilon, seed)
            for (_, alpha, epsilon), seed in zip(cells, seeds(source, len(cells)), strict=True)
        ],
    )
    size = len(ALPHAS) * len(EPSILONS)
    results = {
        "signed": {
            "P": unaveraged(signed),
            **{name: found[name] for name in ("spectral", "auto", "top_modes", "fastest")},
        },
        "phase_diagrams": [found["cells"][at : at + size] for at in range(0, len(cells), size)],
        "sensitive": {
            "P": unaveraged(sensitive),
            "spectral": found["sensitive"],
            "auto": found["sensitive_auto"],
            "fastest": found["sensitive_fastest"],
            "single_starts": found["census"][0],
        },
    }
    return Outcome(results, {})


def _cell(alpha: float, epsilon: float, seed: int) -> Record:
    chain = bm.models.dumbbell(alpha, epsilon)
    best = {name: search(chain, name, "spectral", seed, starts=CELL_STARTS) for name in OBJECTIVES}
    before, after = (
        bm.score(chain, best[name], OBJECTIVES["F_gamma"]) for name in ("F", "F_gamma")
    )
    return {
        "alpha": alpha,
        "epsilon": epsilon,
        "H_disagreement": bm.disagreement(chain, best["F"], best["H"]),
        "F_gamma_disagreement": bm.disagreement(chain, best["F"], best["F_gamma"]),
        "horizon_gain": 1 - after / before,
    }


def _census(chain: bm.Chain, starts: list[int]) -> list[Record]:
    """Where single runs of k-means end, and how often. A pool is a small sample of this."""
    points = np.ascontiguousarray(bottom_modes(chain, K, 2).vectors.T / np.sqrt(chain.pi))
    weights = chain.pi.copy()
    ends = Counter(tuple(kmeans(points, weights, K, seed).tolist()) for seed in starts)
    kinds: dict[tuple[float, ...], Record] = {}
    for labels, count in ends.items():
        values = {name: bm.score(chain, labels, OBJECTIVES[name]) for name in ("F", "F_gamma")}
        # Mirror images of a partition have the same values, and count as one.
        key = tuple(round(value, 9) for value in values.values())
        if key not in kinds:
            kinds[key] = {
                **values,
                "lag_10": float(bm.lag_profile(chain, labels, [TV_STEP])[0]),
                "tv_10": float(bm.worst_case_tv(bm.averaged(chain, labels), TV_STEP).values[-1]),
                "count": 0,
            }
        kinds[key]["count"] += count
    return [kinds[key] for key in sorted(kinds)]
