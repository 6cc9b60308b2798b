"""Loopy belief propagation: a deterministic baseline for the samplers of factor graphs.

Factors send their messages in turn, each using the newest of the others, forwards and then
backwards. Messages are damped, and more heavily if they do not settle. If they still do not, the
beliefs are averaged over the last third of the time.
"""

import time

import numba
import numpy as np

from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.model.naming import starts_of
from blockmix._targets.graph.model.propagation import table_sizes

SETTLED = 1e-9
FLOOR = 1e-250  # No message is 0, so that its logarithm can be taken out of a sum again.
ENTRIES_BETWEEN_CHECKS = 200_000


def marginals(factors: Factors, seconds: float) -> np.ndarray:
    """The beliefs, for every state of every variable in turn. It stops early at a fixed point."""
    began = time.perf_counter()
    sizes, state_starts = table_sizes(factors), starts_of(factors.cardinalities)
    counts = factors.cardinalities[factors.scopes]
    layout = sizes, state_starts, starts_of(counts)
    weights, messages = _weights(factors, sizes), np.repeat(1 / counts, counts)
    sweeps = 2 * max(1, ENTRIES_BETWEEN_CHECKS // max(1, 2 * int(sizes.sum())))
    beliefs, late = np.empty(state_starts[-1]), np.zeros(state_starts[-1])
    late_checks = 0
    while True:
        spent = (time.perf_counter() - began) / seconds
        damping = 0.5 if spent < 1 / 3 else 0.9
        if _sweep(factors, layout, weights, messages, damping, sweeps, beliefs) < SETTLED:
            return beliefs
        if spent > 2 / 3:
            late, late_checks = late + beliefs, late_checks + 1
        if spent >= 1:
            return late / late_checks


@numba.njit(cache=True)
def _weights(factors, sizes):
    weights = np.zeros(len(factors.log_tables))
    for f, start in enumerate(factors.table_starts):
        table = factors.log_tables[start : start + sizes[f]]
        weights[start : start + sizes[f]] = np.exp(table - table.max())
    return weights


@numba.njit(cache=True, error_model="numpy")
def _sweep(factors, layout, weights, messages, damping, sweeps, mean_beliefs):
    """Return the last sweep's largest undamped change. Beliefs are averaged until they settle."""
    _, state_starts, message_starts = layout
    totals, beliefs = np.empty(len(mean_beliefs)), np.empty(len(mean_beliefs))
    longest = 1 + len(factors.scopes)
    scratch = np.empty(len(messages)), np.empty(len(messages)), np.empty(longest)
    cursors, logs = np.empty(longest, np.int64), np.log(messages)
    count, change = len(factors.table_starts), 0.0
    mean_beliefs[:] = 0
    for sweep in range(sweeps):
        totals[:] = 0  # Summed afresh, so that round-off cannot build up.
        for link, v in enumerate(factors.scopes):
            for k in range(factors.cardinalities[v]):
                totals[state_starts[v] + k] += logs[message_starts[link] + k]
        change = 0.0
        for turn in range(count):
            f = count - 1 - turn if sweep % 2 else turn
            sent = _send(f, factors, layout, weights, totals, logs, scratch, cursors)
            for link in range(factors.scope_starts[f], factors.scope_starts[f + 1]):
                first, last = message_starts[link], message_starts[link + 1]
                mass, shift = sent[first:last].sum(), state_starts[factors.scopes[link]] - first
                for at in range(first, last if mass > 0 else first):
                    step = sent[at] / mass - messages[at]
                    # Relative, since a tiny message can still decide a belief.
                    change = max(change, abs(step) / (messages[at] + 1e-100))
                    messages[at] = max(messages[at] + (1 - damping) * step, FLOOR)
                    log = np.log(messages[at])
                    totals[shift + at] += log - logs[at]
                    logs[at] = log
        for v in range(len(state_starts) - 1):
            first, last = state_starts[v], state_starts[v + 1]
            beliefs[first:last] = totals[first:last]
            _exponentiate(beliefs, first, last)
        if change < SETTLED:
            mean_beliefs[:] = beliefs
            break
        mean_beliefs += beliefs / sweeps
    return change


@numba.njit(cache=True, error_model="numpy", inline="always")
def _send(f, factors, layout, weights, totals, logs, scratch, cursors):
    """Factor f's new messages, unnormalised, at their places in the array that is returned."""
    sizes, state_starts, message_starts = layout
    received, sent, prefixes = scratch
    first, last = factors.scope_starts[f], factors.scope_starts[f + 1]
    for link in range(first, last):
        cursors[link] = message_starts[link]
        shift = state_starts[factors.scopes[link]] - message_starts[link]
        for at in range(message_starts[link], message_starts[link + 1]):
            received[at], sent[at] = totals[shift + at] - logs[at], 0.0
        _exponentiate(received, message_starts[link], message_starts[link + 1])
    for entry in range(factors.table_starts[f], factors.table_starts[f] + sizes[f]):
        product = weights[entry]
        if product > 0:
            for link in range(first, last):
                prefixes[link] = product
                product *= received[cursors[link]]
            product = 1.0
            for link in range(last - 1, first - 1, -1):
                sent[cursors[link]] += prefixes[link] * product
                product *= received[cursors[link]]
        for link in range(last - 1, first - 1, -1):
            cursors[link] += 1
            if cursors[link] < message_starts[link + 1]:
                break
            cursors[link] = message_starts[link]
    return sent


@numba.njit(cache=True, error_model="numpy", inline="always")
def _exponentiate(values, first, last):
    """Turn a run of log weights into probabilities."""
    top, mass = -np.inf, 0.0
    for at in range(first, last):
        top = max(top, values[at])
    for at in range(first, last):
        values[at] = np.exp(values[at] - top)
        mass += values[at]
    for at in range(first, last):
        values[at] /= mass
