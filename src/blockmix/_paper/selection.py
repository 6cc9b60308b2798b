"""The variable-selection experiment: do faster kernels give better estimates?

The paper gives no seed for its data, so the whole experiment is repeated on several data sets.
"""

import time
from functools import partial

import numpy as np
from scipy import sparse

import blockmix as bm
from blockmix._listed.kernels.averaged import Averaged, ListedKernel
from blockmix._listed.kernels.comparison import TV_STEP, kernel_for
from blockmix._paper.estimands import estimands, mean_errors
from blockmix._paper.fastest import fastest_trial
from blockmix._paper.recipe import ProxyData, proxy_pairs
from blockmix._paper.running import Effort, Outcome, Record, gather
from blockmix._paper.trials import OBJECTIVES, K, mixing, scores, search
from blockmix._runtime.parallel import Workers, seeds

BAND = (0.15, 0.35)
RUNS = 160
BUDGETS = (1000, 5000)
KERNEL_NAMES = {
    "P": "P (single toggle)",
    "add_delete_swap": "add/delete/swap",
    "random": "random blocks",
    **{name: f"balanced {name}" for name in OBJECTIVES},
    **{f"auto_{name}": f"balanced {name}, auto" for name in OBJECTIVES},
    "relaxation": "balanced relaxation, auto",
    "unconstrained": "unconstrained F",
    "independent": "independent draws",
}
_REFINED = tuple(f"auto_{name}" for name in OBJECTIVES)
_G = 80
_INCLUSION = 0.16
_SIGNAL_PAIRS = 3
_TIMED_SECONDS = 0.04  # Sampling is repeated for this long, to outlast a coarse clock's tick.


def run(source: np.random.Generator, workers: Workers, effort: Effort) -> Outcome:
    """Under each kernel's name, a list with one entry for each data set."""
    chosen, skipped = _data_sets(source, effort.data_sets)
    tasks = {
        name: [
            partial(_try_kernel, data, name, seed, index < effort.refined)
            for index, (data, seed) in enumerate(chosen)
            if name not in _REFINED or index < effort.refined
        ]
        for name in KERNEL_NAMES
    }
    exact = [partial(_exact_sums, data) for data, _ in chosen]
    fastest = [partial(_try_fastest, data, seed) for data, seed in chosen[: effort.refined]]
    found = gather(workers, "Variable selection", fastest=fastest, **tasks, exact=exact)
    results, timings = (
        {name: [both[side] for both in found[name]] for name in ("exact", *KERNEL_NAMES)}
        for side in (0, 1)
    )
    return Outcome({"skipped_data_sets": skipped, **results, "fastest": found["fastest"]}, timings)


def add_delete_swap(chain: bm.Chain) -> bm.Chain:
    """Metropolis that proposes, with equal chances, one toggle or one swap of an in for an out.

    The paper does not spell its version out. Both of our proposals are symmetric.
    """
    n, d = len(chain), len(chain).bit_length() - 1
    models, bits = np.arange(n), 1 << np.arange(d)
    present = (models[:, None] & bits) > 0
    swapping, leaving, joining = np.nonzero(present[:, :, None] & ~present[:, None, :])
    size = present.sum(axis=1)[swapping]
    origins = np.concatenate([models.repeat(d), swapping])
    targets = origins ^ np.concatenate([np.tile(bits, n), bits[leaving] | bits[joining]])
    proposed = np.concatenate([np.full(n * d, 0.5 / d), 0.5 / (size * (d - size))])
    accepted = proposed * np.minimum(1, chain.pi[targets] / chain.pi[origins])
    moves = sparse.csr_array((accepted, (origins, targets)), shape=(n, n))
    return bm.Chain(moves + sparse.diags_array(np.maximum(1 - moves.sum(axis=1), 0)), chain.pi)


def _posterior(data: ProxyData) -> bm.Chain:
    return bm.models.variable_selection(data.X, data.y, g=_G, inclusion=_INCLUSION)


def _data_sets(source: np.random.Generator, count: int) -> tuple[list[tuple[ProxyData, int]], int]:
    """Data sets with a seed each, and how many were passed over because the band cannot be met."""
    chosen: list[tuple[ProxyData, int]] = []
    skipped = 0
    while len(chosen) < count:
        data, (seed,) = proxy_pairs(source), seeds(source, 1)
        try:
            search(_posterior(data), "F", "random", seed, BAND)
        except bm.InputError:
            skipped += 1
        else:
            chosen.append((data, seed))
    return chosen, skipped


def _try_fastest(data: ProxyData, seed: int) -> Record:
    return fastest_trial(_posterior(data), seed, BAND)


def _exact_sums(data: ProxyData) -> tuple[Record, Record]:
    began = time.thread_time()
    pi = _posterior(data).pi
    included, patterns, _, _ = (pi @ values for values in estimands(data, _G))
    seconds = time.thread_time() - began
    record = {
        "pip": included.tolist(),
        "patterns": patterns.reshape(-1, 4)[:_SIGNAL_PAIRS].tolist(),
        "heaviest_model": float(pi.max()),
    }
    return record, {"seconds": seconds}


def _kernel(chain: bm.Chain, name: str, seed: int) -> ListedKernel:
    if name == "P":
        return chain
    if name == "add_delete_swap":
        return add_delete_swap(chain)
    if name == "independent":
        return bm.averaged(chain, np.zeros(len(chain)), "GPG")
    if name == "random":
        return bm.averaged(chain, search(chain, "F", "random", seed, BAND))
    if name == "relaxation":
        best = bm.partition(chain, K, bm.Relaxation(), mass=BAND, rng=seed)
        return bm.averaged(chain, best.labels)
    if name == "unconstrained":
        return bm.averaged(chain, search(chain, "F", "spectral", seed))
    goal, method = name.removeprefix("auto_"), "auto" if name in _REFINED else "spectral"
    return kernel_for(chain, search(chain, goal, method, seed, BAND), OBJECTIVES[goal])


def _try_kernel(data: ProxyData, name: str, seed: int, compared: bool) -> tuple[Record, Record]:
    """A task keeps to its own thread, so that thread's CPU time is the whole cost."""
    began = time.thread_time()
    # A fresh chain, so that no kernel's set-up profits from another's cached embedding.
    chain = _posterior(data)
    kernel = _kernel(chain, name, seed)
    bm.sample(kernel, 1, rng=seed)  # The first call builds the tables.
    ready = time.thread_time()
    start, repeats, seconds = int(chain.pi.argmax()), 0, 0.0
    while seconds < _TIMED_SECONDS:
        draws = bm.sample(kernel, max(BUDGETS), chains=RUNS, start=start, rng=seed)
        repeats, seconds = repeats + 1, time.thread_time() - ready

    functions = estimands(data, _G)
    record: Record = {
        "errors": {str(T): mean_errors(functions, chain.pi, draws[:, :T]) for T in BUDGETS}
    }
    if isinstance(kernel, Averaged) and len(kernel.masses) == K:
        record |= {"masses": kernel.masses.tolist(), **scores(chain, kernel.labels)}
    if compared and (name in OBJECTIVES or name in _REFINED):
        record |= mixing(kernel, TV_STEP)
    timing = {"setup_seconds": ready - began, "steps_per_second": repeats * draws.size / seconds}
    return record, timing
