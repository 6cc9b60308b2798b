"""`most_probable` at its defaults, and then with small tables beside toulbar2, for the same time.

toulbar2 runs its default branch and bound. Where that proves nothing in time, it also gets a run of
its neighbourhood search, and the better result counts. Every assignment is scored here, from the
model's tables. Times are CPU seconds.
"""

import multiprocessing
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import graph_models
import numpy as np
import pytoulbar2
from harness import arguments, header, present, row

import blockmix as bm

SECONDS, LARGEST_TABLE = 20, 4096


def log_weight(model, assignment):
    if any(assignment[name] != state for name, state in model.evidence.items()):
        return -np.inf
    at = {name: states.index(assignment[name]) for name, states in model.graph.states.items()}
    entries = [table[tuple(at[name] for name in scope)] for scope, table in model.graph.factors]
    with np.errstate(divide="ignore"):
        return np.log(entries).sum()


def ours(model, **options):
    began = time.process_time()
    best = bm.most_probable(model.graph, model.evidence, rng=0, **options)
    seconds = time.process_time() - began
    return log_weight(model, best.assignment), best.exact, seconds


def as_uai(model):
    """With a further table for each observation."""
    counts = [len(states) for states in model.graph.states.values()]
    factors = [*model.graph.factors]
    factors += [((j,), np.eye(counts[j])[state]) for j, state in model.evidence.items()]
    lists = [counts, *(scope for scope, _ in factors), *(t.ravel().tolist() for _, t in factors)]
    first, *rest = (" ".join(map(str, [len(items), *items])) for items in lists)
    return "\n".join(["MARKOV", first, str(len(factors)), *rest, ""])


def solve(path, vns):
    began, states = time.process_time(), None
    problem = pytoulbar2.CFN(vns=vns)
    problem.Read(str(path))
    with suppress(problem.SolverOut):
        problem.Solve(timeLimit=SECONDS)
    if solutions := problem.GetSolutions():
        states = solutions[-1][1]
    proven = problem.GetDDualBound() >= problem.CFN.wcsp.getDPrimalBound()
    return states, proven, time.process_time() - began


def toulbar2(model, vns=None):
    """Its options and its timer are global, so each run has a process of its own."""
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("fork").Pool(1) as pool,
    ):
        (path := Path(folder) / "model.uai").write_text(as_uai(model))
        states, proven, seconds = pool.apply(solve, [path, vns])
    weight = -np.inf if states is None else log_weight(model, dict(enumerate(states)))
    return weight, proven, seconds


def cells(weight, proven, seconds):
    return f"{weight:.5f}{', proven' * proven}", f"{seconds:.2g}"


def main():
    parsed = arguments(__doc__, ("defaults", *graph_models.UAI))
    if not present(parsed.data / "models"):
        return
    for largest_table in (None, 16):  # Load the compiled code.
        ours(graph_models.load("Grids_11", parsed.data), largest_table=largest_table, seconds=1)
    if "defaults" in parsed.sections:
        header("model", "log weight", "seconds")
        for name in graph_models.NAMES:
            row(name, *cells(*ours(graph_models.load(name, parsed.data))))
    header("model", "ours", "seconds", "toulbar2", "its seconds", "ours less its")
    for name in (name for name in parsed.sections if name != "defaults"):
        model = graph_models.load(name, parsed.data)
        mine, peer = ours(model, seconds=SECONDS, largest_table=LARGEST_TABLE), toulbar2(model)
        if not peer[1]:
            peer = max(peer, toulbar2(model, vns=-1))
        row(name, *cells(*mine), *cells(*peer), f"{mine[0] - peer[0]:+.3f}")


if __name__ == "__main__":
    main()
