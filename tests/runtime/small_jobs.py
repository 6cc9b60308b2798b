"""A small job for every public function. As a script, it prints their results as JSON."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import blockmix as bm

EXAMPLES = Path(__file__).parents[2] / "examples"


def listed_chains():
    chain, rng = bm.models.curie_weiss(4, 1.0), np.random.default_rng(0)
    labels, f = np.arange(16) % 3, np.arange(16.0)
    kernel, X = bm.averaged(chain, labels), rng.normal(size=(9, 3))
    objectives = [bm.OneStep(), bm.Discounted(0.5), bm.Horizon([0.5, 0.5]), bm.Mixture()]
    yield bm.Chain(bm.models.dumbbell(0.08, 0.03).P).pi
    yield bm.read_chain(EXAMPLES / "four_wells.mtx").pi
    yield bm.models.hypercube(f / 4).pi
    yield bm.models.metropolis(f / 4, chain.P > 0).pi
    yield bm.models.variable_selection(X, X[:, 0] + f[:9] / 9, g=3, inclusion=0.5).pi
    for objective in [*objectives, bm.Relaxation()]:
        yield bm.score(chain, labels, objective)
    small = bm.models.curie_weiss(3, 1.0, 0.1)
    yield bm.partition(small, 2, starts=2, rng=0).value
    yield bm.partition(small, 2, bm.Relaxation(), method="exact").value
    yield bm.partition(small, size=4, rng=0).value
    yield bm.certify(chain, labels, tighten=True).lower_bound
    yield bm.disagreement(chain, labels, labels[::-1])
    yield bm.normalized_cut(chain, labels)
    yield bm.lag_profile(chain, labels, [1, 2])
    yield bm.projection_masses(chain, labels).sum()
    yield bm.relaxation_time(kernel)
    yield bm.worst_case_tv(kernel, 3).values
    yield bm.asymptotic_variance(kernel, f)
    yield bm.sample(kernel, 20, rng=0)


def plots():
    chain = bm.models.curie_weiss(3, 1.0)
    labels, X = np.arange(8) % 2, np.random.default_rng(0).normal(size=(20, 3))
    for draw, *arguments in [
        (bm.plot.certificate, bm.certify(chain, labels)),
        (bm.plot.graph, chain, labels, X[:8, :2]),
        (bm.plot.inclusion, bm.select_variables(X[:, 1:], X[:, 0])),
        (bm.plot.lag_profile, chain, labels),
        (bm.plot.masses, chain, labels),
        (bm.plot.spectrum, chain, 2),
        (bm.plot.worst_case_tv, {"chain": chain}),
    ]:
        yield len(draw(*arguments, ax=Figure().subplots()).get_children())


def graphical_models():
    import pandas as pd

    network, seen = bm.read_model(EXAMPLES / "pump_station.bif"), {"pressure": "low"}
    yield bm.infer(network, seen).marginals["leak"]
    yield bm.infer_cases(network, pd.DataFrame([seen]), ["leak"]).marginals["leak"]
    yield bm.most_probable(network, seen).log_weight
    edges = [(a, b) for a in range(5) for b in range(a)]
    clique = bm.FactorGraph(dict.fromkeys(range(5), 2), [(e, [[5, 4], [4, 6]]) for e in edges])
    options = {"largest_table": 8, "precision": 0.02, "chains": 2, "rng": 0}
    yield bm.infer(clique, method="averaged", **options).marginals[0]


def densities():
    yield bm.sample_binary(lambda x: x[0] / 2 - x[1], 3, rng=0).mean
    yield bm.sample_binary(lambda x: float(x[0]), 24, steps=20, chains=2, rng=0).mean
    yield bm.sample_discrete(lambda x: x[0] / 2, [3] * 16, steps=20, chains=2, rng=0).marginals


def regressions():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 3))
    y = X[:, 0] + rng.normal(size=40)
    responses = {"gaussian": y, "binomial": y > 0, "poisson": rng.poisson(np.exp(X[:, 0] / 2))}
    for family, response in responses.items():
        fit = bm.select_variables(X, response, family=family, g="zellner-siow")
        yield [*fit.pip, *fit.interval()[0], *fit.predict(X[:2]), len(fit.credible_sets)]
    for family, sampler in [
        ("gaussian", "averaged"),
        ("gaussian", "swap"),
        ("poisson", "averaged"),
    ]:
        options = {"sampler": sampler, "steps": 1000, "chains": 2, "rng": 0}
        yield bm.select_variables(X, responses[family], family=family, **options).pip


def results(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.InputWarning)  # Such short runs do not converge.
        return [np.ravel(result).tolist() for result in JOBS[name]()]


JOBS = {
    job.__name__: job for job in (listed_chains, plots, graphical_models, densities, regressions)
}
SAMPLED = {"graphical_models", "densities", "regressions"}

if __name__ == "__main__":
    print(json.dumps(results(sys.argv[1])))
