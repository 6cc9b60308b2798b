"""The two passes of bucket elimination: up for ln Z, and down for draws and marginals.

Tables and messages are scaled so that their largest entry is 1. We keep a bound on their smallest
positive entries too, and if a product might underflow, the pass is made again in logarithms.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.dispatch import either_way
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.randomness import chance, pick
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import fused, hot
from blockmix._targets.graph.exact.buckets import (
    CHILD,
    COLUMNS,
    CONSTANT,
    CONTIGUOUS,
    END_AXIS,
    END_HELD,
    END_INPUT,
    FIRST_AXIS,
    FIRST_HELD,
    FIRST_INPUT,
    MESSAGE,
    PATTERN,
    PLACES,
    ROW,
    START,
    STATES,
    TABLE,
    VARIABLE,
    Buckets,
)
from blockmix._targets.graph.model.factors import Factors

_SAFE = 1e-290
_u = np.uint64  # Numba makes no allowance for negative indices of this type, so loops vectorise.


class Tables(NamedTuple):
    """The factors' tables at the inverse temperature `beta`, laid out like `log_tables`."""

    weights: Floats  # Each table over its largest entry.
    least: Floats  # For each factor, no more than its smallest positive weight.
    log_tables: Floats  # Scaled too, but at beta = 1.
    beta: float


def scale_tables(factors: Factors) -> tuple[Floats, Floats, Floats]:
    """Log tables whose largest entries are 0; and each factor's shift, and `Tables.least`."""
    scaled, (shifts, depths) = factors.log_tables.copy(), np.empty((2, len(factors.table_starts)))
    _shift(factors, scaled, shifts, depths)
    return scaled, shifts, np.exp(depths, out=depths)


@hot
def _shift(factors: Factors, scaled: Floats, shifts: Floats, depths: Floats) -> None:
    for f in range(len(shifts)):
        size, start, highest, lowest = 1, factors.table_starts[f], -1e308, 1e308
        for at in range(factors.scope_starts[f], factors.scope_starts[f + 1]):
            size *= factors.cardinalities[factors.scopes[at]]
        for value in factors.log_tables[start : start + size]:
            if value > -math.inf:
                highest, lowest = max(highest, value), min(lowest, value)
        for at in range(start, start + size):
            scaled[at] = factors.log_tables[at] - highest
        shifts[f], depths[f] = highest, min(lowest - highest, 0.0)


@hot
def ascend(
    layout: Buckets, tables: Tables, x: Positions, scratch: Floats, first: int, end: int, logs: bool
) -> float:
    """Make the tables and messages of these buckets, given the held variables' values in `x`.

    Return their share of ln Z for the scaled tables: -inf if there is no mass, and NaN if `logs`
    are needed.
    """
    buckets, total, product = layout.buckets, 0.0, 1.0
    for b in range(first, end):
        states, columns = buckets[b, STATES], buckets[b, COLUMNS]
        table, message = _u(buckets[b, TABLE]), _u(buckets[b, MESSAGE])
        if logs:
            add_inputs(layout, tables, x, scratch, b, buckets[b, MESSAGE])
            highest = -math.inf
            for column in range(columns):
                mass = 0.0
                for state in range(states):
                    mass += scratch[table + _u(state * columns + column)]
                scratch[message + _u(column)] += math.log(mass)
                highest = max(highest, scratch[message + _u(column)])
            if highest == -math.inf:
                return highest
            for column in range(columns):
                scratch[message + _u(column)] -= highest
            total += highest
            continue
        if not multiply_inputs(layout, tables, x, scratch, b) > _SAFE:
            return math.nan
        _sum_columns(scratch, table, states, columns, message)
        highest, least = _extremes(scratch, message, columns)
        if highest == 0:
            return -math.inf
        scale = 1 / highest
        for column in range(columns):
            scratch[message + _u(column)] *= scale
        scratch[b] = least * scale
        if 1e-100 < highest < 1e100 and 1e-100 < product < 1e100:
            product *= highest
        else:
            total, product = total + math.log(product) + math.log(highest), 1.0
    return total + math.log(product)


@either_way
def _sum_columns(scratch: Floats, table: Any, states: int, columns: int, sums: Any) -> None:
    second = table + _u(columns)
    for column in range(columns):
        scratch[sums + _u(column)] = scratch[table + _u(column)] + scratch[second + _u(column)]
    for state in range(2, states):
        row = table + _u(state * columns)
        for column in range(columns):
            scratch[sums + _u(column)] += scratch[row + _u(column)]


@fused
def _extremes(scratch: Floats, first: Any, count: int) -> tuple[float, float]:
    """The largest and least positive entries. As integers they keep their order and vectorise."""
    highest, least = _u(0), ~_u(0)
    for at in range(count):
        bits = np.float64(scratch[first + _u(at)]).view(np.uint64)
        highest, least = max(highest, bits), min(least, bits - _u(1))
    return _u(highest).view(np.float64), _u(least + _u(1)).view(np.float64)


@either_way
def input_start(layout: Buckets, i: int, x: Positions) -> int:
    """Where input i begins, once its held variables have their values."""
    start = layout.inputs[i, START]
    for at in range(layout.inputs[i, FIRST_HELD], layout.inputs[i, END_HELD]):
        start += layout.axes[_u(at), 1] * x[_u(layout.axes[_u(at), 0])]
    return int(start)


@either_way
def multiply_inputs(
    layout: Buckets, tables: Tables, x: Positions, scratch: Floats, b: int
) -> float:
    """Make bucket b's table, and return a bound on its smallest positive entry."""
    bucket, inputs, places, least = layout.buckets[b], layout.inputs, layout.places, 1.0
    length, first = bucket[ROW], bucket[FIRST_INPUT]
    size = bucket[STATES] * bucket[COLUMNS]
    rows = 1 if size == length else size // length
    if first == bucket[END_INPUT]:
        for at in range(size):
            scratch[bucket[TABLE] + at] = 1.0
    for row in range(rows):
        out = _u(bucket[TABLE] + row * length)
        for i in range(first, bucket[END_INPUT]):
            child, within = inputs[_u(i), CHILD], _u(inputs[_u(i), PLACES])
            source = scratch if child >= 0 else tables.weights
            start = _u(input_start(layout, i, x)) + places[within + _u(length + row)]
            if row == 0:
                least *= scratch[_u(child)] if child >= 0 else tables.least[_u(-1 - child)]
            if i == first:
                for at in range(length):
                    scratch[out + _u(at)] = source[start + places[within + _u(at)]]
            elif length < 16 or inputs[_u(i), PATTERN] > CONTIGUOUS:
                for at in range(length):
                    scratch[out + _u(at)] *= source[start + places[within + _u(at)]]
            elif inputs[_u(i), PATTERN] == CONSTANT:
                value = source[start]
                for at in range(length):
                    scratch[out + _u(at)] *= value
            else:
                for at in range(length):
                    scratch[out + _u(at)] *= source[start + _u(at)]
    return least


@hot
def sum_logs(layout: Buckets, tables: Tables, x: Positions, scratch: Floats, b: int) -> None:
    """Make bucket b's table in logarithms, from messages in logarithms."""
    bucket, inputs, places = layout.buckets[b], layout.inputs, layout.places
    length = bucket[ROW]
    for row in range(bucket[STATES] * bucket[COLUMNS] // length):
        out = _u(bucket[TABLE] + row * length)
        for at in range(length):
            scratch[out + _u(at)] = 0.0
        for i in range(bucket[FIRST_INPUT], bucket[END_INPUT]):
            within, message = _u(inputs[i, PLACES]), inputs[i, CHILD] >= 0
            source = scratch if message else tables.log_tables
            beta = 1.0 if message else max(tables.beta, 1e-300)  # A zero stays one at beta = 0.
            start = _u(input_start(layout, i, x)) + places[within + _u(length + row)]
            if length < 16 or inputs[i, PATTERN] > CONTIGUOUS:
                for at in range(length):
                    scratch[out + _u(at)] += beta * source[start + places[within + _u(at)]]
            elif inputs[i, PATTERN] == CONSTANT:
                value = beta * source[start]
                for at in range(length):
                    scratch[out + _u(at)] += value
            else:
                for at in range(length):
                    scratch[out + _u(at)] += beta * source[start + _u(at)]


@hot
def add_inputs(
    layout: Buckets, tables: Tables, x: Positions, scratch: Floats, b: int, shifts: int
) -> None:
    """Make bucket b's table from logarithms, each column scaled by the shift that it writes."""
    bucket, columns = layout.buckets[b], layout.buckets[b, COLUMNS]
    table = scratch[bucket[TABLE] : bucket[TABLE] + bucket[STATES] * columns]
    sum_logs(layout, tables, x, scratch, b)
    for column in range(columns):
        highest = -1e308
        for at in range(column, len(table), columns):
            highest = max(highest, table[_u(at)])
        for at in range(column, len(table), columns):
            table[_u(at)] = math.exp(table[_u(at)] - highest) if table[_u(at)] < highest else 1.0
        scratch[shifts + column] = highest


@either_way
def draw(layout: Buckets, x: Positions, scratch: Floats, b: int, source: Any) -> None:
    """Draw bucket b's variable from its table, given the values of its separator in `x`."""
    bucket, total = layout.buckets[b], 0.0
    first, columns = bucket[TABLE], bucket[COLUMNS]
    for at in range(bucket[FIRST_AXIS], bucket[END_AXIS]):
        first += layout.axes[_u(at), 1] * x[_u(layout.axes[_u(at), 0])]
    if bucket[STATES] == 2:
        one = scratch[first + columns]
        x[bucket[VARIABLE]] = chance(source, one, scratch[first] + one)
        return
    weights = scratch[first : first + columns * (bucket[STATES] - 1) + 1 : columns]
    for weight in weights:
        total += weight
    x[bucket[VARIABLE]] = pick(source, weights, total)


@either_way
def descend(layout: Buckets, scratch: Floats, b: int, law: Floats) -> None:
    """Write the marginal `law` of bucket b's variable.

    The place of its message must hold its separator's law, as its parent's descent leaves it. Its
    table becomes its clique's law.
    """
    bucket, inputs, places = layout.buckets[b], layout.inputs, layout.places
    states, columns, length = bucket[STATES], bucket[COLUMNS], bucket[ROW]
    table, message, spare = _u(bucket[TABLE]), _u(bucket[MESSAGE]), _u(len(scratch) - columns)
    if columns == 1:
        scratch[message] = 1.0
    _sum_columns(scratch, table, states, columns, spare)
    for column in range(columns):
        scratch[message + _u(column)] /= max(scratch[spare + _u(column)], 1e-300)
    for state in range(states):
        row, mass = table + _u(state * columns), 0.0
        for column in range(columns):
            scratch[row + _u(column)] *= scratch[message + _u(column)]
            mass += scratch[row + _u(column)]
        law[state] = mass
    rows = 1 if states * columns == length else states * columns // length
    for i in range(bucket[FIRST_INPUT], bucket[END_INPUT]):
        if inputs[i, CHILD] < 0:
            break
        within, first = _u(inputs[i, PLACES]), _u(inputs[i, START])
        for at in range(layout.buckets[inputs[i, CHILD], COLUMNS]):
            scratch[first + _u(at)] = 0.0
        for r in range(rows):
            start, source = first + places[within + _u(length + r)], table + _u(r * length)
            if length < 16 or inputs[i, PATTERN] > CONTIGUOUS:
                for at in range(length):
                    scratch[start + places[within + _u(at)]] += scratch[source + _u(at)]
            elif inputs[i, PATTERN] == CONSTANT:
                mass = 0.0
                for at in range(length):
                    mass += scratch[source + _u(at)]
                scratch[start] += mass
            else:
                for at in range(length):
                    scratch[start + _u(at)] += scratch[source + _u(at)]
