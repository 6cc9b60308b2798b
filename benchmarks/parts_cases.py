"""The models on which parts are switched off. None of the held-out families is among them."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple
from unittest import mock

import graph_models
import known_answers
import numpy as np
import pandas as pd
import selection_cases
import spin_models
import wide_models
from graph_lattices import CRITICAL, ising
from known_answers import Known, bits, graph
from scipy.signal import lfilter

import blockmix as bm
from blockmix._engine.core.budget import OPERATIONS_PER_SECOND, Budget
from blockmix._runtime import clock

FAMILIES = known_answers.EASY | known_answers.HARD
STEPS, SECONDS = 60_000, 4


class Run(NamedTuple):
    """A run is *wrong* if some estimate is off by both 0.03 and five standard errors."""

    squared_error: float
    seconds: float
    warned: bool
    wrong: bool


def run(known, seed):
    """Standard errors are much steadier than errors, and stand in for them unless they are refuted.

    The sampler's clock is its count of work, so a part that is never used changes nothing.
    """
    began = time.process_time()
    with (
        ThreadPoolExecutor(1) as core,
        mock.patch.object(clock, "now", float),
        mock.patch.object(Budget, "elapsed", lambda budget: budget.spent / OPERATIONS_PER_SECOND),
    ):
        result, estimates, errors = known.run(rng=seed, executor=core)
    seconds = time.process_time() - began
    gaps = 0 * errors if known.truth is None else np.abs(estimates - known.truth)
    squares = np.where(gaps > 5 * errors + 1e-6, gaps, errors) ** 2
    wrong = (gaps > np.maximum(0.03, 5 * errors)).any()
    return Run(max(squares.mean(), 1e-12), seconds, not result.converged, wrong)


def densities(data):
    names = "Hopfield", "cold ferromagnet", "cold spin glass", "three-spin glass", "doses"
    names += "cluster labels", "cold Potts model", "warm spin glass"
    return {name: FAMILIES[name](0) for name in names} | {
        "second three-spin glass": FAMILIES["three-spin glass"](1),
        "cliques": bits(spin_models.cliques(4, 1.0)),
        "critical lattice": bits(spin_models.lattice(7, 0.44)),
        "spin glass": bits(spin_models.lattice(8, 1.0, 0.1, glassy=True)),
        "cold Hopfield": bits(spin_models.hopfield(80, 3, 3.0, 1)),
    }


def regressions(data):
    def sampled(X, y, g, inclusion):
        def run(**more):
            found = bm.select_variables(X, y, g=g, inclusion=inclusion, steps=STEPS, **more)
            return found, found.pip, found.mcse

        return Known(run, None)

    loaded = {name: selection_cases.load(name, data) for name in selection_cases.CASES}
    cases = {name: sampled(c.X, c.y, c.g, c.inclusion) for name, c in loaded.items() if c}
    # Informed flips take neither factors nor more than a shortlist of so many columns.
    rng = np.random.default_rng(0)
    X = lfilter([0.3], [1, -0.95], rng.normal(size=(100, 6000)))
    y = X[:, ::1500].sum(axis=1) + rng.normal(size=100)
    factors = pd.DataFrame(np.digitize(X[:, :60], [-0.5, 0.5])).astype("category")
    return cases | {
        "6,000 columns": sampled(X, y, 100, 4 / 6000),
        "factors": sampled(factors, X[:, :60:20].sum(axis=1) + rng.normal(size=100), 100, 0.1),
    }


def graphs(data):
    def sampled(model, truth=None, **options):
        def run(**more):
            found = bm.infer(model, precision=1e-9, seconds=SECONDS, **options, **more)
            return found, graph_models.flat(found.marginals), graph_models.flat(found.mcse)

        return Known(run, truth)

    cases = {name: FAMILIES[name](0) for name in ("warm grid", "cold grid", "pedigree")}
    cases["mean-field Potts graph"] = graph(wide_models.mean_field_potts(40, 4, 3.6))
    cases["looped family"] = sampled(wide_models.pedigree(3), largest_table=4096)
    fields = np.random.default_rng(0).normal(0, 0.02, 32**2)
    cases["critical lattice"] = sampled(ising(32, CRITICAL, fields), largest_table=4096)
    for name in ("Grids_15", "Grids_18", "ObjectDetection_11", "linkage_11", "linkage_24"):
        _, model, evidence, truth, _ = graph_models.load(name, data)
        cases[name] = sampled(model, truth, evidence=evidence, largest_table=4096)
    return cases
