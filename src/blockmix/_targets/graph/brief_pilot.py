"""The pilot for a factor graph so large that trials would take too much time and memory."""

import math

import numpy as np

from blockmix._engine.adaptation.modes import persistence
from blockmix._engine.core.driver import Plan
from blockmix._engine.core.runner import Runner
from blockmix._targets.graph.moves.clusters import clusters_of
from blockmix._targets.graph.moves.kernels import Kernels
from blockmix._targets.graph.moves.starts import scattered
from blockmix._targets.graph.solution import Request

_RUNS, _STEPS = 4, 16
# Single sites are slow if, over all variables, this much persists for half of those steps.
_SLOW = 0.05
_MOST_ENTRIES = 2e7
_WARM_UP_SHARE, _LONGEST_WARM_UP = 0.1, 100


def brief_plan(kernels: Kernels, request: Request, runner: Runner) -> Plan:
    """Single sites; and if they are slow, clusters or else blocks with small tables."""
    target, budget = kernels.target, request.budget.operations
    bits = 2 * math.log2(target.cardinalities.max()) + 2
    bits = min(bits, math.log2(request.largest_table or math.inf))
    affordable = len(target.cardinalities) * 2**bits < min(_MOST_ENTRIES, budget / 1000)
    starts, doubts = scattered(runner, kernels, _RUNS, bits * affordable, 0.2 * budget)
    kernel = kernels.heat_bath
    walkers, record = runner.run(kernel, runner.place(starts), _STEPS, draws=4)
    lasting, most = persistence(record.draws[:, 1:], 2)
    del record
    slow = lasting.sum() > _SLOW * most.sum()
    if request.method == "averaged" or (request.method == "auto" and slow):
        if clusters := clusters_of(target):
            kernel = kernel.using(clusters)
        elif affordable:
            kernel = kernels.with_submodels(bits, np.maximum(lasting, 0), blocks=2)
    walkers = runner.place(walkers.positions[np.arange(request.chains) % _RUNS])
    steps = budget / (request.chains * kernel.operations(target))
    warm_up = int(min(_WARM_UP_SHARE * steps, _LONGEST_WARM_UP))
    return Plan(kernel, walkers, warm_up, _STEPS, doubts=doubts)
