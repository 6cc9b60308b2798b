"""Large lattices: the rate of single-site updates, growth with size, and the critical point.

python benchmarks/graph_lattices.py [rate] [size] [critical]
"""

import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
from harness import arguments, header, measure, row, side_by_side
from scipy import sparse
from selection_report import ratio_cell
from switches import Unadapted, without

import blockmix as bm
from blockmix._engine.core import driver
from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.runner import Runner
from blockmix._runtime import clock
from blockmix._runtime.parallel import cores
from blockmix._targets.graph.model.adjacency import adjacency
from blockmix._targets.graph.model.factor_graph import contents
from blockmix._targets.graph.moves.clusters import Clusters, clusters_of
from blockmix._targets.graph.moves.sites import graph_sites
from blockmix._targets.graph.target import graph_of

CRITICAL = np.log(1 + np.sqrt(2)) / 2


def edges_of(side):
    names = np.arange(side * side).reshape(side, side)
    across = np.column_stack([names[:, :-1].ravel(), names[:, 1:].ravel()])
    return np.concatenate([across, np.column_stack([names[:-1].ravel(), names[1:].ravel()])])


def ising(side, couplings, fields):
    edges = edges_of(side)
    J = sparse.coo_array((np.broadcast_to(couplings, len(edges)), edges.T), (side**2, side**2))
    return bm.FactorGraph.ising(J + J.T, fields)


def noisy_image(side, rng):
    """Stripes of 8 grey levels, seen through normal noise, under a Potts prior."""
    truth = np.add.outer(np.arange(side), np.arange(side)).ravel() // 32 % 8
    unary = -0.5 * (rng.normal(truth, 1.0)[:, None] - np.arange(8)) ** 2
    return bm.FactorGraph.pairwise(edges_of(side), 0.8 * np.eye(8), unary)


def rate():
    """Both make the same sweeps at one temperature. Ours also tallies every conditional law."""
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    header("100 x 100 spin glass", "dwave-samplers, million a second", "blockmix", "Ratio")
    rng, side, sweeps = np.random.default_rng(0), 100, 3000
    signs, fields = rng.choice([-1.0, 1.0], 2 * side * (side - 1)), rng.normal(0, 0.1, side**2)
    for beta in (0.3, 1.0):
        factors = contents(ising(side, beta * signs, beta * fields)).factors
        target = graph_of(factors, adjacency(factors))
        runner = Runner(target, rng)
        kernel, walkers = Kernel((graph_sites(target),)), runner.place(np.zeros((1, side**2)))
        quadratic = (*edges_of(side).T, -signs)
        model = dimod.BinaryQuadraticModel.from_numpy_vectors(-fields, quadratic, 0, "SPIN")

        def theirs(rule, model=model, beta=beta):
            return lambda: SimulatedAnnealingSampler().sample(
                model,
                beta_schedule_type="custom",
                beta_schedule=[beta],
                num_sweeps_per_beta=sweeps,
                num_sweeps=sweeps,
                proposal_acceptance_criteria=rule,
            )

        def ours(runner=runner, kernel=kernel, walkers=walkers):
            return runner.run(kernel, walkers, sweeps)

        runs = side_by_side(theirs("Metropolis"), theirs("Gibbs"), ours)
        metropolis, gibbs, own = (sweeps * side**2 / run.seconds / 1e6 for run in runs)
        best = max(metropolis, gibbs)
        row(f"beta = {beta}", f"{best:.0f}", f"{own:.0f}", f"{own / best:.2f}")


def one_size(kind, side):
    """In a process of its own, so that the peak is this model's."""
    warnings.simplefilter("ignore", bm.InputWarning)

    def work(side):
        rng = np.random.default_rng(0)
        image = kind == "Potts"
        model = noisy_image(side, rng) if image else ising(side, 0.3, rng.normal(0, 0.3, side**2))
        return bm.infer(model, precision=0.05 if image else 0.03, seconds=600, rng=0)

    work(30)
    run = measure(lambda: work(side))
    moves = ", ".join(move.kind for move in run.result.moves)
    return f"{run.seconds:.1f}", f"{run.gigabytes:.2f}", moves, run.result.converged


def size():
    header("Model", f"Seconds, on {cores()} cores", "Peak GB", "Moves", "Converged")
    for kind, side in (("Ising", 316), ("Ising", 1000), ("Potts", 81), ("Potts", 256)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            row(f"{side} x {side} {kind}", *process.submit(one_size, kind, side).result())


class SwendsenWang(Unadapted):
    @property
    def base(self):
        return super().base.using(clusters_of(self._runner.target))


def critical(side=64, seconds=3, seeds=6):
    """No truth is known here, so the error is the variance of the marginals between seeds."""
    model = ising(side, CRITICAL, np.random.default_rng(0).normal(0, 0.02, side**2))
    costs, cpu_clock = {}, mock.patch.object(clock, "now", time.process_time)
    bm.infer(model, seconds=1)  # To compile.
    for name, (method, switch) in {
        "single sites": ("gibbs", without),
        "Swendsen-Wang": ("gibbs", partial(mock.patch.object, driver, "Adaptation", SwendsenWang)),
        "blockmix without clusters": ("auto", partial(without, Clusters)),
        "blockmix": ("auto", without),
    }.items():
        options = {"method": method, "precision": 1e-9, "seconds": seconds}
        means, times = [], []
        for seed in range(seeds):
            began = time.process_time()
            with switch(), cpu_clock, ThreadPoolExecutor(1) as core:
                result = bm.infer(model, rng=seed, executor=core, **options)
            means.append([law[1] for law in result.marginals.values()])
            times.append(time.process_time() - began)
        costs[name] = ((means - np.mean(means, axis=0)) ** 2).sum(axis=1), np.array(times)
    header(f"{side} x {side} critical ferromagnet", "Efficiency over Swendsen-Wang")
    for name, cost in costs.items():
        row(name, 1 if name == "Swendsen-Wang" else ratio_cell(cost, costs["Swendsen-Wang"]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.InputWarning)
    sections = {"rate": rate, "size": size, "critical": critical}
    for section in arguments(__doc__.splitlines()[0], sections).sections:
        sections[section]()
