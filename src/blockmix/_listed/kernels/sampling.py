"""Running a kernel.

Under GP and GPG the block label is itself a Markov chain, on k states. Where k is small we run
that chain, and then draw each state given its blocks. The law is the same, and the draws from the
large table no longer wait for one another.
"""

import functools
import weakref
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from blockmix._listed.algebra.operator import Indices
from blockmix._listed.kernels.alias import Table, alias_table, draw, draw_among, square_table
from blockmix._listed.kernels.averaged import Averaged, ListedKernel, chain_of
from blockmix._runtime.arrays import Ints, Seed
from blockmix._runtime.checks import MAX_STEPS, generator, require_memory, whole_number
from blockmix._runtime.jit import hot
from blockmix._runtime.parallel import Workers, checkpoint, seeds
from blockmix._runtime.random import next_uniform
from blockmix._runtime.sharing import in_process

_STRETCH = 1 << 21  # Steps between two looks at Ctrl-C, and the least that is worth a task.
_MAX_TABLED_BLOCKS = 256  # Beyond, a table for every pair of blocks outgrows the processor's cache.

_plans: "weakref.WeakKeyDictionary[ListedKernel, _Plan]" = weakref.WeakKeyDictionary()


class _Plan(NamedTuple):
    """The tables behind a kernel. The first is the lumped chain if `by_blocks`, and else P."""

    form: str
    by_blocks: bool
    first: Table
    second: Table
    labels: Indices
    weight: float


def sample(
    kernel: ListedKernel,
    steps: int,
    *,
    chains: int = 1,
    start: int | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Ints:
    """Run a chain or an averaged kernel. A step takes constant time.

    Parameters
    ----------
    kernel : Chain or the result of `averaged`
    steps, chains : int
    start : int, optional
        The index of the state that every chain starts in. By default each draws its own from pi.
    rng : int or numpy.random.Generator, optional
    executor : concurrent.futures.Executor, optional
        Where the chains run; threads by default. It never changes the draws.

    Returns
    -------
    numpy.ndarray
        State indices shaped (chains, steps), without the start.

    Examples
    --------
    >>> import blockmix as bm
    >>> chain = bm.Chain([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
    >>> draws = bm.sample(bm.averaged(chain, [0, 1, 0]), 100_000, chains=2, rng=0)
    >>> draws.shape, (np.bincount(draws.ravel()) / draws.size).round(2)
    ((2, 100000), array([0.25, 0.5 , 0.25]))
    """
    pi = chain_of(kernel).pi
    steps = whole_number("steps", steps, 1, MAX_STEPS)
    chains = whole_number("chains", chains, 1, MAX_STEPS)
    require_memory(
        chains * (steps * (8 if in_process(executor) else 16) + 100),
        f"{chains:,} chain(s) of {steps:,} steps",
        "Ask for fewer steps or chains, or sample in several runs.",
    )
    source = generator(rng)
    if start is None:
        starts = source.choice(len(pi), chains, p=pi)
    else:
        starts = np.full(chains, whole_number("start", start, 0, len(pi) - 1))
    runs = np.column_stack([starts, seeds(source, chains)])
    if kernel not in _plans:
        _plans[kernel] = _plan(kernel)
    draws = np.empty((chains, steps), np.int64)
    size = -(-_STRETCH // steps)
    groups = [slice(first, first + size) for first in range(0, chains, size)]
    # Threads write straight into the result; other workers have to send their part back.
    shared = in_process(executor)
    tasks = [(runs[group], draws[group] if shared else steps) for group in groups]
    with Workers(executor) as workers:
        parts = workers.map(_run, tasks, _plans[kernel], title="Sampling")
    return draws if shared else np.concatenate(parts, out=draws)


def _plan(kernel: ListedKernel) -> _Plan:
    if not isinstance(kernel, Averaged):
        table = alias_table(kernel.P)
        return _Plan("P", False, table, table, np.zeros(0, np.uint32), 1.0)
    labels, k = kernel.labels.astype(np.uint32), len(kernel.masses)
    second = kernel._conditionals
    by_blocks = kernel.form in ("GP", "GPG") and k <= _MAX_TABLED_BLOCKS
    if not by_blocks:
        first = alias_table(kernel.chain.P)
    elif kernel.form == "GP":
        # Row i k + j: the flow from block i into each state of block j.
        entering = kernel._entering.tocoo()
        flows = entering.data * (kernel.chain.pi[entering.row] / kernel.masses[entering.col])
        pairs = (entering.col * k + kernel.labels[entering.row]).astype(np.int32)
        second = sparse.csr_array((flows, (pairs, entering.row)), shape=(k * k, len(kernel)))
        second.eliminate_zeros()
        # Summing these same rows means that no pair of blocks is drawn whose row is empty.
        first = square_table(second.sum(axis=1).reshape(k, k))
    else:
        first = square_table(kernel.lumped.P.toarray())
    return _Plan(kernel.form, by_blocks, first, alias_table(second), labels, kernel.weight)


def _run(plan: _Plan, task: tuple[Ints, Ints | int]) -> Ints:
    runs, room = task
    draws = np.empty((len(runs), room), np.int64) if isinstance(room, int) else room
    if plan.by_blocks:
        stride = len(plan.first.starts) - 1 if plan.form == "GP" else 0
        walk = functools.partial(_walk_blocks, *plan.first, *plan.second, plan.labels, stride)
    elif plan.form == "mixture":
        walk = functools.partial(_walk_mixed, *plan.first, *plan.second, plan.labels, plan.weight)
    else:
        averaging = plan.form.startswith("G"), plan.form.endswith("G")
        walk = functools.partial(_walk_states, *plan.first, *plan.second, plan.labels, *averaging)
    for path, (state, seed) in zip(draws, runs, strict=True):
        counter = seed
        for first in range(0, len(path), _STRETCH):
            checkpoint()
            stretch = path[first : first + _STRETCH]
            counter = walk(np.uint32(state), np.uint64(counter), stretch)
            state = stretch[-1]
    return draws


@hot
def _walk_blocks(
    starts: Indices,
    cells: NDArray[Any],
    state_starts: Indices,
    state_cells: NDArray[Any],
    labels: Indices,
    stride: int,
    state: Any,
    counter: np.uint64,
    path: Ints,
) -> np.uint64:
    block, k = labels[state], len(starts) - 1
    for step in range(len(path)):
        counter, following = draw_among(cells, block, k, k, counter)
        row = np.uint64(block * stride + following)
        counter, path[step] = draw(state_starts, state_cells, row, counter)
        block = following
    return counter


@hot
def _walk_states(
    starts: Indices,
    cells: NDArray[Any],
    block_starts: Indices,
    block_cells: NDArray[Any],
    labels: Indices,
    before: bool,
    after: bool,
    state: Any,
    counter: np.uint64,
    path: Ints,
) -> np.uint64:
    for step in range(len(path)):
        if before:
            counter, state = draw(block_starts, block_cells, labels[state], counter)
        counter, state = draw(starts, cells, state, counter)
        if after:
            counter, state = draw(block_starts, block_cells, labels[state], counter)
        path[step] = state
    return counter


@hot
def _walk_mixed(
    starts: Indices,
    cells: NDArray[Any],
    block_starts: Indices,
    block_cells: NDArray[Any],
    labels: Indices,
    weight: float,
    state: Any,
    counter: np.uint64,
    path: Ints,
) -> np.uint64:
    for step in range(len(path)):
        counter, coin = next_uniform(counter)
        if coin < weight:
            counter, state = draw(starts, cells, state, counter)
        else:
            counter, state = draw(block_starts, block_cells, labels[state], counter)
        path[step] = state
    return counter
