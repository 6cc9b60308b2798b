"""Exact inference: the whole space is one block."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.budget import Budget
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.randomness import Source
from blockmix._runtime import progress
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import hot
from blockmix._targets.graph.exact.buckets import COLUMNS, STATES, VARIABLE, Buckets, lay_out
from blockmix._targets.graph.exact.elimination import (
    Tables,
    add_inputs,
    ascend,
    descend,
    draw,
    multiply_inputs,
    scale_tables,
)
from blockmix._targets.graph.model.factors import Factors, Flags, Indices
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.model.timing import in_time, scratch_array, stretches
from blockmix._targets.graph.solution import ImpossibleError

# Tables are kept for the way down if they have no more entries than this, and else made again.
_KEPT_ENTRIES = 2**18


class Exact(NamedTuple):
    marginals: Floats
    log_z: float
    draws: Positions  # (draw, variable)
    joints: list[Floats]


def solve_exactly(
    factors: Factors,
    order: Indices,
    entries: float,
    draws: int,
    rng: np.random.Generator,
    budget: Budget,
    joints: Sequence[Sequence[int]] = (),
    wanted: Sequence[int] | None = None,
) -> Exact:
    """Eliminate every variable in `order`, whose tables have so many `entries` in all.

    The variables of each of the `joints` must share a factor. If only some variables are `wanted`,
    theirs among them, the others' marginals mean nothing. Raise `OutOfTimeError` if the clock cuts
    the work short.
    """
    kept = entries <= _KEPT_ENTRIES
    layout = lay_out(factors, order, keep_tables=kept)
    scaled, shifts, least = scale_tables(factors)
    tables = Tables(np.exp(scaled), least, scaled, 1.0)
    scratch, xs = scratch_array(layout.room, budget), np.zeros((draws + 1, len(order)), np.int16)
    up, down = layout.costs()
    visited = np.ones(len(order), bool) if wanted is None or draws else _on_the_way(layout, wanted)
    down = visited * (down + 20.0 * draws + (0 if kept else up))
    homes = [layout.home(joint) for joint in joints]
    starts, laws = starts_of(factors.cardinalities), {}
    marginals, source = np.ones(starts[-1]), Source(rng.integers(2**64, size=1, dtype=np.uint64))
    with progress.stage("Eliminating", float(up.sum() + down.sum())) as advance:
        for logs in (False, True):
            log_z = float(shifts.sum())
            for first, end, cost in in_time(stretches(up), budget, float(down.sum())):
                log_z += _go_up(layout, tables, xs[0], scratch, first, end, logs)
                if not math.isfinite(log_z):
                    break
                advance(0 if logs else cost)
            if log_z == -math.inf:
                raise ImpossibleError(_without_mass(layout, tables, xs[0], scratch, logs))
            if not math.isnan(log_z):
                break
        for first, end, cost in in_time(stretches(down, homes)[::-1], budget):
            part = first + np.flatnonzero(visited[first:end])
            _go_down(layout, tables, scratch, part, kept, logs, xs, source, starts, marginals)
            for i in (i for i, home in enumerate(homes) if home == first):
                laws[i] = layout.law(scratch, first, joints[i])
            advance(cost)
    marginals /= np.repeat(np.add.reduceat(marginals, starts[:-1]), factors.cardinalities)
    return Exact(marginals, log_z, xs[1:], [laws[i] for i in range(len(joints))])


def _on_the_way(layout: Buckets, wanted: Sequence[int]) -> Flags:
    """The buckets of the `wanted` variables, and all that the descent must pass to reach them."""
    parents, visited = layout.parents(), np.zeros(len(layout.buckets), bool)
    for b in np.flatnonzero(np.isin(layout.buckets[:, VARIABLE], wanted)):
        while b >= 0 and not visited[b]:
            visited[b], b = True, parents[b]
    return visited


def _without_mass(
    layout: Buckets, tables: Tables, x: Positions, scratch: Floats, logs: bool
) -> list[int]:
    """The variables that were eliminated into the first bucket with no mass, the nearest first."""
    for b in range(len(layout.buckets)):
        if _go_up(layout, tables, x, scratch, b, b + 1, logs) == -math.inf:
            break
    return layout.below(b)


_go_up = hot(ascend)


@hot
def _go_down(
    layout: Buckets,
    tables: Tables,
    scratch: Floats,
    part: Indices,
    kept: bool,
    logs: bool,
    xs: Positions,
    source: Any,
    starts: Indices,
    marginals: Floats,
) -> None:
    for b in part[::-1]:
        bucket = layout.buckets[b]
        if not kept and logs:
            add_inputs(layout, tables, xs[0], scratch, b, len(scratch) - bucket[COLUMNS])
        elif not kept:
            multiply_inputs(layout, tables, xs[0], scratch, b)
        for row in range(1, len(xs)):
            draw(layout, xs[row], scratch, b, source)
        start = starts[bucket[VARIABLE]]
        descend(layout, scratch, b, marginals[start : start + bucket[STATES]])
