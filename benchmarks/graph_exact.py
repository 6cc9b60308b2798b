"""`infer` at its defaults on every public model, against the published marginals and two peers.

A time is CPU seconds from a loaded model to all its marginals, planning included, and is the median
of up to five warm runs. Each peer is given the best of several settings for each model. Every
contender runs in a process of its own, with the same limits.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import dimod
import graph_models
import numpy as np
import pyagrum as gum
from contenders import FINDERS, apart, best_of, timed
from dwave.samplers import TreeDecompositionSampler
from dwave.samplers.tree.utilities import elimination_order_width, min_fill_heuristic
from harness import arguments, header, present, row

import blockmix as bm


def ours(model):
    graph_models.forget_plans(model.graph)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.InputWarning)
        result = bm.infer(model.graph, model.evidence, rng=0)
    verdict = "exact" if result.exact else "converged" if result.converged else "not converged"
    return verdict, graph_models.flat(result.marginals)


def lazy_propagation(model, path):
    network = gum.loadBN(str(path))

    def run(finder):
        engine = gum.LazyPropagation(network)
        engine.setNumberOfThreads(1)
        engine.setRelevantTensorsFinderType(finder)
        engine.setEvidence(model.evidence)
        engine.makeInference()
        return np.concatenate([engine.posterior(name).toarray() for name in model.graph.variables])

    return {f"pyAgrum, {name}": partial(run, finder) for name, finder in FINDERS.items()}


def tree_decomposition(model):
    """Its own min-fill order, or the file's order at no cost, whichever is not far wider."""
    quadratic = as_quadratic(model.simplified.factors)
    if quadratic is None:
        return {}

    def run(order):
        found = TreeDecompositionSampler().sample(quadratic, elimination_order=order, seed=0)
        ones = np.array([found.info["variable_marginals"][j] for j in range(len(quadratic))])
        return model.whole(np.column_stack([1 - ones, ones]).ravel())

    listed = list(range(len(quadratic)))
    orders = [
        (min_fill_heuristic(quadratic)[0], "min-fill", None),
        (elimination_order_width(quadratic, listed), "the file's order", listed),
    ]
    orders.sort(key=lambda order: order[0])
    return {
        f"dwave-samplers, {name}": partial(run, order)
        for width, name, order in orders
        if width <= orders[0][0] + 2
    }


def as_quadratic(factors):
    """The same law as a dimod model, or None unless it is binary, pairwise and without zeros."""
    if (factors.cardinalities != 2).any() or np.diff(factors.scope_starts).max() > 2:
        return None
    if np.isinf(factors.log_tables).any():
        return None
    quadratic = dimod.BQM(len(factors.cardinalities), "BINARY")
    scopes = np.split(factors.scopes, factors.scope_starts[1:-1])
    for scope, start in zip(scopes, factors.table_starts, strict=True):
        energy = -factors.log_tables[start : start + 2 ** len(scope)]
        quadratic.add_linear(scope[-1], energy[1] - energy[0])
        if len(scope) == 2:
            quadratic.add_linear(scope[0], energy[2] - energy[0])
            quadratic.add_quadratic(*scope, energy[3] - energy[2] - energy[1] + energy[0])
    return quadratic


def compare(name, data):
    model = graph_models.load(name, data)
    mine = apart(partial(ours, model))
    if isinstance(mine, str):
        return row(name, mine)
    verdict, marginals = mine.result
    with tempfile.TemporaryDirectory() as folder:
        if ".bif" in model.path.suffixes:
            path = Path(folder) / "model.bif"
            path.write_text(model.text())
            settings = lazy_propagation(model, path)
            readers = partial(bm.read_model, path), partial(gum.loadBN, str(path))
            reading = " / ".join(f"{timed(reader).cpu:.3f}" for reader in readers)
        else:
            settings, reading = tree_decomposition(model), ""
    cells = [""] * 4
    if settings:
        peer, setting = best_of(settings)
        cells = [setting, peer, "", ""]
        if not isinstance(peer, str):
            ratio = f"{peer.cpu / mine.cpu:.2f}"
            cells[1:] = f"{peer.cpu:.4f}", error_of(model, peer.result), ratio
    row(name, verdict, error_of(model, marginals), f"{mine.cpu:.4f}", *cells, reading)


def error_of(model, marginals):
    return f"{np.abs(marginals - model.published).max():.1e}"


def main():
    parsed = arguments(__doc__, graph_models.NAMES)
    if not present(parsed.data / "models"):
        return
    for warm in ("asia", "Promedus_24"):  # Children inherit the compiled code.
        ours(graph_models.load(warm, parsed.data))
    header(
        *("model", "verdict", "largest error", "seconds", "peer", "its seconds", "its error"),
        *("its time / ours", "reading: ours / its"),
    )
    for name in parsed.sections:
        compare(name, parsed.data)


if __name__ == "__main__":
    main()
