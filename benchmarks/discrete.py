"""`sample_discrete` beside PyMC's categorical Gibbs step, on two laws with known marginals.

    python benchmarks/discrete.py [clusters] [potts]

Both make 4 chains of 2,000 kept sweeps on one core, from uniform random starts. The seconds are
CPU seconds, with our adaptation and PyMC's 200 discarded sweeps, and without compilation.
PyMC is not among the extras, so install it first.
"""

import itertools
import logging
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np
from harness import arguments, header, row
from scipy.special import gammaln, softmax
from threadpoolctl import threadpool_limits

import blockmix as bm

STEPS, CHAINS, RUNS, PEER_RUNS = 2000, 4, 6, 2


class Law(NamedTuple):
    log_density: Callable  # Compiled, of the variables' states.
    of_indicators: Callable  # The same in `pymc.math`, of a (variables, states) table of 0s and 1s.
    marginals: np.ndarray


def clusters(seed=0):
    """The labels of 45 points from three unit normal clusters, 30 apart.

    The centres are summed out under N(m, 100) priors. Labellings that split a cluster have
    negligible mass, so the marginals are a sum over the six that do not.
    """
    truth, means = np.repeat(np.arange(3), 15), np.array([-2.0, 0.0, 3.0])
    points = 30.0 * (truth - 1) + np.random.default_rng(seed).normal(size=45)

    @numba.njit
    def log_density(labels):
        total = 0.0
        for label, mean in enumerate(means):
            count = first = second = 0.0
            for j in range(len(points)):
                gap = (points[j] - mean) * (labels[j] == label)
                count, first, second = count + (labels[j] == label), first + gap, second + gap**2
            total += 100 * first**2 / (1 + 100 * count) - second - np.log1p(100 * count)
        return total / 2

    def of_indicators(table, math):
        gaps, spreads = table * (points[:, None] - means), 1 + 100 * table.sum(axis=0)
        terms = 100 * gaps.sum(axis=0) ** 2 / spreads - (gaps**2).sum(axis=0) - math.log(spreads)
        return terms.sum() / 2

    labellings = np.array(list(itertools.permutations(range(3))))[:, truth]
    masses = softmax([log_density(labels.copy()) for labels in labellings])
    return Law(log_density, of_indicators, np.tensordot(masses, np.eye(3)[labellings], 1))


def potts(d=60, coupling=3.4, field=0.01):
    """Four states, `coupling` / d for each equal pair and a `field` on state 0; by their counts."""

    @numba.njit
    def log_density(x):
        total = 0.0
        for state in range(4):
            count = 0
            for value in x:
                count += value == state
            total += coupling / d * count * (count - 1) / 2 + field * count * (state == 0)
        return total

    def of_counts(counts):
        return coupling / d * (counts * (counts - 1) / 2).sum(axis=-1) + field * counts[..., 0]

    counts = np.array([(*c, d - sum(c)) for c in np.ndindex(d + 1, d + 1, d + 1) if sum(c) <= d])
    shares = softmax(of_counts(counts) - gammaln(counts + 1).sum(axis=1)) @ counts / d
    return Law(log_density, lambda table, _: of_counts(table.sum(axis=0)), np.tile(shares, (d, 1)))


def ours(law):
    """A function from a seed to the marginals, those of the draws alone, and the verdict."""
    d, states = law.marginals.shape

    def run(seed, steps=STEPS):
        with ThreadPoolExecutor(1) as core:
            found = bm.sample_discrete(
                law.log_density, [states] * d, steps=steps, rng=seed, executor=core
            )
        return found.marginals, np.eye(states)[found.draws].mean(axis=(0, 1)), found.converged

    return run


def gibbs(law):
    """The same for PyMC, whose verdict is taken to be an R-hat below 1.01 for every variable."""
    import arviz
    import pymc as pm

    logging.getLogger("pymc").setLevel(logging.ERROR)
    d, states = law.marginals.shape
    with pm.Model() as model:
        x = pm.Categorical("x", np.full(states, 1 / states), shape=d)
        table = pm.math.eq(x[:, None], np.arange(states)).astype(float)
        pm.Potential("weight", law.of_indicators(table, pm.math))
        step = pm.CategoricalGibbsMetropolis([x])
    points = np.random.default_rng(0).integers(states, size=(2, d))
    gaps = [model.compile_logp()({"x": point}) - law.log_density(point) for point in points]
    assert np.isclose(*gaps), "The two densities differ."

    def run(seed, steps=STEPS):
        rng, draws = np.random.default_rng(seed), np.empty((CHAINS, steps // 10 + steps, d), int)
        step.set_rng(rng)
        for chain in draws:
            point = {"x": rng.integers(states, size=d)}
            for draw in chain:
                point = step.step(point)[0]
                draw[:] = point["x"]
        kept = draws[:, -steps:]
        marginals = np.eye(states)[kept].mean(axis=(0, 1))
        return marginals, marginals, all(arviz.rhat(one) < 1.01 for one in kept.transpose(2, 0, 1))

    return run


def main():
    laws = {"clusters": clusters, "potts": potts}
    chosen = arguments(__doc__.splitlines()[0], laws).sections
    header("Law", "Sampler", "Largest error", "Worst run", "Draws alone", "Converged", "Seconds")
    for name in chosen:
        law = laws[name]()
        for title, sampler, runs in (("blockmix", ours, RUNS), ("PyMC", gibbs, PEER_RUNS)):
            run = sampler(law)
            run(runs, 100)
            began, results = time.process_time(), [run(seed) for seed in range(runs)]
            seconds = (time.process_time() - began) / runs
            errors = np.abs(np.array([one[:2] for one in results]) - law.marginals).max(axis=(2, 3))
            figures = np.median(errors[:, 0]), errors[:, 0].max(), np.median(errors[:, 1])
            verdicts = f"{sum(one[2] for one in results)} of {runs}"
            row(name, title, *(f"{error:.2g}" for error in figures), verdicts, f"{seconds:.2g}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
