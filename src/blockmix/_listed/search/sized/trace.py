"""Annealing a trace objective over blocks of limited size."""

import numpy as np
from scipy import sparse

from blockmix._listed.algebra.operator import DENSE_STATES, operator_of, rows_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.labels import block_masses
from blockmix._listed.partition.objectives import TraceObjective
from blockmix._listed.search.sized.limits import SizeLimits, by_falling_mass
from blockmix._listed.search.sized.swaps import Couplings, add_crossings, anneal_trace, rings_of
from blockmix._listed.spectrum.dense import filtered, is_crowded
from blockmix._runtime.arrays import Ints
from blockmix._runtime.errors import InputError
from blockmix._runtime.parallel import checkpoint, seeds

_WORK = 5e8  # Entries of B that a run's sweeps may read, within the limits on their number.
_MIN_SWEEPS, _MAX_SWEEPS = 12, 1000
_STAGES = 4  # Totals are updated by subtraction, so each stage works them out afresh.
_FIRST_TEMPERATURE, _COOLING = 0.3, 1e-3
_MAX_PATHS_PER_ENTRY = 64


def check_reach(chain: Chain, objective: TraceObjective) -> None:
    """Refuse an objective that looks far ahead, where its matrix is too large to hold."""
    if not objective._local and len(chain) > DENSE_STATES:
        raise InputError(
            f"With size, {type(objective).__name__} is limited to {DENSE_STATES:,} states, and "
            f"this chain has {len(chain):,}. Use the relaxation or one-step objective."
        )


def lowest_trace(
    chain: Chain, limits: SizeLimits, objective: TraceObjective, run: tuple[Ints | None, int]
) -> Ints:
    """One run from a seed: from given labels, which it only warms, or from random ones."""
    start, seed = run
    rng = np.random.default_rng(seed)
    order = by_falling_mass(chain, rng)
    couplings, work = _couplings(chain, objective, limits.size)
    labels = limits.at_random(chain, rng) if start is None else start
    sweeps = int(np.clip(_WORK / work, _MIN_SWEEPS, min(_MAX_SWEEPS, 4 * len(chain))))
    # A move changes a block's term by about a state's share of it. Short runs have to start cool.
    scale = float(couplings.diagonal.mean() + couplings.diagonal.std()) / limits.size
    first = _FIRST_TEMPERATURE * scale * min(sweeps / 100, 1) ** 2 * (1 if start is None else 0.1)
    temperatures = first * np.geomspace(1, _COOLING, sweeps)
    temperatures[-sweeps // 10 :] = 0.0
    for stage in np.array_split(temperatures, _STAGES):
        blocks = limits.blocks(chain.pi, labels)
        labels, rings, crossings = blocks.labels, rings_of(labels), np.zeros_like(blocks.masses)
        add_crossings(couplings, labels, rings, crossings)
        forms = block_masses(chain.pi * couplings.diagonal, labels) + crossings
        for part in np.array_split(stage, min(len(stage), int(1 + work * len(stage) / _WORK))):
            checkpoint()
            counter = np.uint64(seeds(rng, 1)[0])
            anneal_trace(blocks, rings, couplings, order, forms, crossings, part, counter)
    return labels


def _couplings(chain: Chain, objective: TraceObjective, size: int) -> tuple[Couplings, float]:
    """The cheapest form of B = f(S), and about the most entries that a sweep reads in it."""
    operator, two_step = operator_of(chain), objective._power == 2
    matrix, root = operator.matrix, operator.root
    if not objective._local or (two_step and is_crowded(chain)):
        whole = filtered(chain, objective) + objective._peak * np.outer(root, root)
        matrix, two_step = sparse.csr_array(whole), False
    if not two_step:
        return Couplings(*rows_of(matrix), matrix.diagonal(), root, False, False, 0), matrix.nnz
    # Paths through a hub are too many to follow, and they couple all its neighbours alike.
    degrees = np.sort(np.diff(matrix.indptr)).astype(float)
    paths = np.cumsum(degrees**2)
    last = np.searchsorted(paths, max(_MAX_PATHS_PER_ENTRY * matrix.nnz, _WORK / _MIN_SWEEPS))
    max_degree = len(chain) if last == len(paths) else int(degrees[last]) - 1
    work = matrix.nnz + float(np.sum(degrees[degrees <= max_degree] ** 2))
    # Each state's row is merged with those of its own block and of its partner's.
    by_members = 4 * (size - 1) * matrix.nnz < work and matrix.has_sorted_indices
    return Couplings(*rows_of(matrix), operator.returning, root, True, by_members, max_degree), work
