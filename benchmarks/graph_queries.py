"""Targeted queries and tables of cases, beside pyAgrum's `LazyPropagation` with the same target.

Evidence is drawn from the network itself, and changes from one query to the next. pyAgrum gets the
fastest of its settings for each row, among them an engine that is kept between queries.
"""

import itertools
import tempfile
from functools import partial
from pathlib import Path

import graph_models
import numpy as np
import pandas as pd
import pyagrum as gum
from contenders import FINDERS, apart, best_of
from harness import arguments, header, present, row

import blockmix as bm

TARGETS, QUERIES_PER_TARGET, CASES = 5, 2, 10_000


def both(name, data):
    """A public model, and pyAgrum's reading of it."""
    model = graph_models.load(name, data)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.bif"
        path.write_text(model.text())
        return model, gum.loadBN(str(path))


def drawn(graph, count):
    """Independent assignments, by name."""
    draws = bm.infer(graph, chains=1, draws=count, rng=0).draws[0]
    return [
        {name: states[k] for (name, states), k in zip(graph.states.items(), draw, strict=True)}
        for draw in draws
    ]


def ours(graph, queries):
    laws = [bm.infer(graph, seen, targets=[target]).marginals[target] for seen, target in queries]
    return np.concatenate(laws)


def lazy_propagation(network, queries):
    """Each setting's way to answer the `queries`."""
    engines = {}

    def run(finder, keep):
        laws = []
        for evidence, target in queries:
            if not keep or target not in engines:
                engines[target] = gum.LazyPropagation(network)
                engines[target].setNumberOfThreads(1)
                engines[target].setRelevantTensorsFinderType(finder)
                engines[target].setTargets({target})
            engine = engines[target]
            if keep == "updated":  # It keeps its junction tree if the same variables are observed.
                for node in engine.hardEvidenceNodes():
                    if network.variable(node).name() not in evidence:
                        engine.eraseEvidence(node)
                engine.updateEvidence(evidence)
            else:
                engine.setEvidence(evidence)
            engine.makeInference()
            laws.append(engine.posterior(target).toarray().copy())
        return np.concatenate(laws)

    return {
        f"{name}, {keep or 'new'} engine": partial(run, FINDERS[name], keep)
        for keep, name in itertools.product(["updated", "kept", None], FINDERS)
        if queries[0][0] or not keep
    }


def compare(cells, work, settings, unit, fewest=2, seconds=10):
    """A row of times, in that `unit` of seconds."""
    mine = apart(work, fewest=2)
    peer, setting = best_of(settings, fewest, seconds)
    if isinstance(peer, str):
        return row(*cells, f"{mine.cpu / unit:.3g}", peer, "", "", "")
    times = f"{mine.cpu / unit:.3g}", f"{peer.cpu / unit:.3g}", f"{peer.cpu / mine.cpu:.1f}"
    row(*cells, *times, f"{np.abs(mine.result - peer.result).max():.0e}", setting)


def targets(data, names, observed):
    """The variables `observed` are the "same" as in the published evidence, as many "others" in
    each query, or "none". With none, a kept engine would only repeat its last answer."""
    header("network", "our ms", "pyAgrum's", "its time / ours", "largest difference", "its setting")
    for name in names:
        (model, network), rng = both(name, data), np.random.default_rng(0)
        free = [variable for variable in model.graph.variables if variable not in model.evidence]
        wanted = np.repeat(rng.choice(free, TARGETS, replace=False), QUERIES_PER_TARGET).tolist()
        queries = []
        for target, draw in zip(wanted, drawn(model.graph, len(wanted)), strict=True):
            others = rng.permutation([variable for variable in draw if variable != target])
            choices = {"same": model.evidence, "others": others[: len(model.evidence)].tolist()}
            seen = choices.get(observed, [])
            queries.append(({variable: draw[variable] for variable in seen}, target))
        ours(model.graph, queries)

        def work(graph=model.graph, queries=queries):
            if observed == "others":  # Or else a repeat would find the plans of these very queries.
                graph_models.forget_plans(graph)
            return ours(graph, queries)

        compare([name], work, lazy_propagation(network, queries), 1e-3 * len(queries))


def cases(data):
    """Each variable but the target, which is the first, has a column. A cell may be a gap."""
    header("network", "gaps", "our s", "pyAgrum's", "its time / ours", "difference", "its setting")
    for name, gaps in itertools.product(["alarm", "win95pts"], [0.3, 0.8]):
        model, network = both(name, data)
        target = model.graph.variables[0]
        frame = pd.DataFrame(drawn(model.graph, CASES)).drop(columns=target)
        frame = frame.mask(np.random.default_rng(0).random(frame.shape) < gaps)
        queries = [(case.dropna().to_dict(), target) for _, case in frame.iterrows()]

        def work(graph=model.graph, frame=frame, target=target):
            graph_models.forget_plans(graph)
            return bm.infer_cases(graph, frame, [target]).marginals[target].ravel()

        work()
        _, setting = best_of(lazy_propagation(network, queries[:100]))
        chosen = {setting: lazy_propagation(network, queries)[setting]}
        compare([name, f"{gaps:.0%}"], work, chosen, 1, fewest=1, seconds=100)


def dense(data):
    """400 binary nodes with up to six parents each, too wide to eliminate whole."""
    rng, network = np.random.default_rng(0), gum.BayesNet()
    for j in range(400):
        network.add(f"v{j}", 2)
        for parent in rng.permutation(j)[:6].tolist():
            network.addArc(parent, j)
        network.cpt(j).fillWith(rng.dirichlet([1, 1], network.cpt(j).domainSize() // 2).ravel())
    graph = bm.FactorGraph.from_model(network)
    queries = [({"v10": a, "v25": b}, "v30") for a, b in itertools.product("01", repeat=2)]
    ours(graph, queries)
    header("network", "our ms", "pyAgrum's", "its time / ours", "largest difference", "its setting")
    compare(["dense"], partial(ours, graph, queries), lazy_propagation(network, queries), 4e-3)


def main():
    sections = {
        observed: partial(targets, names=graph_models.BIF[1:], observed=observed)
        for observed in ("same", "others", "none")
    } | {"dense": dense, "cases": cases}
    parsed = arguments(__doc__, sections)
    if present(parsed.data / "models"):
        for section in parsed.sections:
            sections[section](parsed.data)


if __name__ == "__main__":
    main()
