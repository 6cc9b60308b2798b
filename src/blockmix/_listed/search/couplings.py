"""A sparse stand-in for B = f(S), where the filter reaches too far for B itself to be sparse.

Row x is a walk from x that drops whatever has become too unlikely to sway x's own move. The
annealer corrects its field with exact products, so the error steers the search but never scores.
"""

import numpy as np
from scipy import sparse

from blockmix._listed.algebra.operator import (
    Indices,
    Operator,
    by_panel,
    inner,
    operator_of,
    rows_of,
)
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.objectives import TraceObjective
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import compiled

_CUTOFFS = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)  # As shares of a row's sum, finest first.
_FINEST, _COARSEST = 1e-5, 0.1
_MAX_LAGS = 200
_FEW_LAGS = (1, 3)
_TOLERANCE = 1e-2
_SAMPLE, _PROBES = 200, 8
_ROWS_PER_CALL = 50_000
_BASE_WORK, _WORK_PER_ENTRY = 2e8, 100
_BASE_ENTRIES = 1e7


def pruned_filter(chain: Chain, objective: TraceObjective, typical: float) -> sparse.csr_array:
    """The stand-in, with row y listing the states whose moves y's block affects.

    States heavier than `typical` get finer rows, and lighter ones coarser.
    """
    n, operator = len(chain), operator_of(chain)
    series = objective._series(1e-3)[:_MAX_LAGS]
    work_per_row = (_BASE_WORK + _WORK_PER_ENTRY * chain.P.nnz) / n
    entries_per_row = min(max(_BASE_ENTRIES, chain.P.nnz) / n, n)

    def rows(states: Ints, lags: int, cutoffs: Floats, leeway: int) -> tuple[Ints, Ints, Floats]:
        room = int(leeway * entries_per_row * len(states))
        parts = np.zeros(len(states), np.int32), np.empty(room, np.int32), np.empty(room)
        budget = leeway * work_per_row * len(states)
        walk = (*rows_of(chain.P), series[:lags], operator.root)
        stored = _rows(*walk, states, cutoffs, budget, *parts)
        return parts[0], parts[1][:stored].copy(), parts[2][:stored].copy()

    rng = np.random.default_rng(0)
    sample, probes = rng.integers(n, size=_SAMPLE), rng.choice(n, _PROBES, p=chain.pi)
    exact = np.zeros((n, _PROBES))
    exact[probes, range(_PROBES)] = 1
    exact = apply_filter(operator, objective, exact)

    def affordable(lags: int) -> tuple[float, int, Floats]:
        """The finest cutoffs within budget for these lags, after the error that they leave."""
        for share in _CUTOFFS:
            shares = np.clip(share * np.sqrt(typical / chain.pi), _FINEST, _COARSEST)
            cutoffs = series[:lags].sum() * shares
            if rows(sample, lags, cutoffs, 1)[0][-5:].any():  # The budget lasted to the end.
                break
        errors = by_panel(operator.centre, exact - _as_columns(n, *rows(probes, lags, cutoffs, 30)))
        return inner(errors, errors), lags, cutoffs

    # On a lattice the far lags matter, and few entries do. On an expander it is the reverse.
    first = int(np.flatnonzero(series)[0])
    choices = sorted({len(series), *(min(first + more, len(series)) for more in _FEW_LAGS)})
    _, lags, cutoffs = min(map(affordable, choices), key=lambda choice: choice[0])
    parts = []
    with progress.stage("Mapping the filter's reach", n) as advance:
        for states in np.array_split(np.arange(n), -(-n // _ROWS_PER_CALL)):
            parts.append(rows(states, lags, cutoffs, 3))
            advance(len(states))
    matrix = sparse.csr_array(_as_columns(n, *map(np.concatenate, zip(*parts, strict=True))))
    # Pruning only lowers the diagonal, and Jensen's inequality also bounds it from below.
    lacking = np.maximum(objective._penalty(operator.returning) - matrix.diagonal(), 0)
    return sparse.csr_array(matrix + sparse.diags_array(lacking))


def apply_filter(operator: Operator, objective: TraceObjective, block: Floats) -> Floats:
    """B @ block, accurately enough to steer by."""
    return by_panel(
        lambda panel: operator.step(objective._reduced(operator, panel, _TOLERANCE)), block
    )


def _as_columns(n: int, lengths: Ints, columns: Ints, entries: Floats) -> sparse.csc_array:
    starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
    return sparse.csc_array((entries, columns, starts), shape=(n, len(lengths)))


@compiled
def _rows(
    starts: Indices,
    columns: Indices,
    entries: Floats,
    series: Floats,
    root: Floats,
    states: Ints,
    cutoffs: Floats,
    budget: float,
    lengths: Ints,
    found: Ints,
    amounts: Floats,
) -> int:
    """Write rows `states` of the sum of series[t] P^(2t + 2), in symmetric form.

    Returns the number of entries. Rows stay empty once `budget` work or the room is spent.
    """
    n = len(root)
    spread, row = np.zeros(n), np.zeros(n)
    walk, chances = np.empty(n + 1, np.uint32), np.empty(n + 1)
    touched, held = np.empty(n + 1, np.uint32), np.empty(n + 1, np.uint32)
    stored, work = 0, 0.0
    for number, x in enumerate(states):
        walk[0], chances[0], alive, count = x, 1.0, int(work <= budget), 0
        # A chance counts for as much as the weight of all the lags still to come.
        to_come = series.sum()
        for step in range(2 * len(series)):
            if alive == 0:
                break
            reached = 0
            for j in range(alive):
                first, end = starts[walk[j]], starts[walk[j] + np.uint32(1)]
                work += int(end - first) + 2
                for at in range(first, end):
                    touched[reached] = y = columns[at]
                    reached += spread[y] == 0
                    spread[y] += chances[j] * entries[at] + 1e-300
            alive = 0
            for j in range(reached):
                walk[alive] = y = touched[j]
                chances[alive], spread[y] = spread[y], 0.0
                if step % 2:
                    held[count] = y
                    count += row[y] == 0
                    row[y] += series[step // 2] * chances[alive] + 1e-300
                alive += chances[alive] * to_come >= cutoffs[x]
            to_come -= series[step // 2] * (step % 2)
        for y in held[:count]:
            if (row[y] >= cutoffs[x] or y == x) and stored < len(found):
                found[stored], amounts[stored] = y, row[y] * (root[x] / root[y])
                stored += 1
                lengths[number] += 1
            row[y] = 0.0
    return stored
