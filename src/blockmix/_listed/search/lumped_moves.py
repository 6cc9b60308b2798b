"""The compiled moves that anneal the relaxation time.

The energy is the log-odds of the lumped chain's largest modulus, smoothed as in `smoothing`. A move
changes that chain's flows in the time of the state's degree, so nothing is rescored.
"""

from typing import Any, NamedTuple

import numpy as np

from blockmix._listed.algebra.operator import Indices
from blockmix._listed.search.moves import SHRINKAGE, band_violation
from blockmix._listed.search.smoothing import barrier_ratio, power_mean, update_inverses
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import fused, hot, inlined
from blockmix._runtime.random import next_uniform

TIE_BREAK = 1e-10  # Where F counts, this much of it decides between equal moduli.
_NEIGHBOURS_BY_MASS = 16
_DECISIVE = 30.0  # A change of energy this large settles a move, whatever else it does.
_ROUND_OFF = 1e-15


class Graph(NamedTuple):
    """The rows of P, the entries of its symmetric form S in the same places, and pi."""

    starts: Indices
    columns: Indices
    entries: Floats
    symmetric: Floats
    pi: Floats


class Blocks(NamedTuple):
    """A partition, with all that is kept up to date as states move.

    `peaks` is the most that each block has held. With u_i = sqrt(pi) 1_i, field[:, i] is S u_i and
    forms[i] its squared length; `field` has no rows unless F counts. `inverses` is empty unless the
    barrier is used. `record`, if not empty, gets the allowed labels with the lowest power mean.
    """

    labels: Ints
    flows: Floats
    masses: Floats
    peaks: Floats
    field: Floats
    forms: Floats
    inverses: Floats
    record: Ints


class Settings(NamedTuple):
    """One stage of annealing, which ends after `work` operations or at a power mean of `goal`.

    A state of mass w moves at the lower of `temperature` and w * `temperature_per_mass`. The energy
    gains `stiffness` times the blocks' squared distances from the band, and `f_weight` times F.
    """

    work: float
    goal: float
    temperature: float
    temperature_per_mass: float
    low: float
    high: float
    stiffness: float
    f_weight: float
    swap_share: float
    doublings: int
    radius: float
    barrier_weight: float


class Scratch(NamedTuple):
    """Room for one move, since the loop allocates nothing."""

    shift: Floats
    touched: Ints
    vectors: Floats
    matrices: Floats


def scratch_for(k: int) -> Scratch:
    return Scratch(np.zeros(k), np.zeros(k + 1, np.int64), np.zeros((3, k)), np.zeros((3, k, k)))


@inlined
def _partner(uniform: float, place: int, count: int) -> int:
    """Another place in a list of states by falling mass: half of the time, a nearby one."""
    span = count if uniform < 0.5 else min(count, _NEIGHBOURS_BY_MASS)
    return min(max(place - span // 2, 0), count - span) + int(2 * uniform % 1 * span)


@fused
def _find_shift(
    graph: Graph, labels: Ints, x: Any, y: Any, other: Any, shift: Floats, touched: Ints
) -> int:
    """Fill in the shift for x going to `other`, and y, unless it is x, the opposite way.

    Returns the number of blocks that it touches, which are listed with x's own and `other` first.
    """
    own, between, count = labels[x], 0.0, 2
    touched[0], touched[1] = own, other
    for i in range(len(shift)):
        shift[i] = 0.0
    for turn in range(1 + (x != y)):
        state, weight = (y, -graph.pi[y]) if turn else (x, graph.pi[x])
        for at in range(graph.starts[state], graph.starts[state + 1]):
            neighbour, flow = graph.columns[at], weight * graph.entries[at]
            shift[np.uint16(labels[neighbour])] += flow
            between += flow if neighbour == x else -flow if neighbour == y else 0.0
    shift[own] -= between / 2
    shift[other] += between / 2
    for i in range(len(shift)):
        touched[count] = i
        count += (shift[i] != 0) & (i != own) & (i != other)
    return count


@inlined
def _apply_shift(flows: Floats, shift: Floats, touched: Ints) -> None:
    for i in touched:
        flows[touched[0], i] -= shift[i]
        flows[i, touched[0]] -= shift[i]
        flows[touched[1], i] += shift[i]
        flows[i, touched[1]] += shift[i]


@inlined
def _form_changes(graph: Graph, field: Floats, x: Any, own: Any, other: Any) -> tuple[float, float]:
    root, lost, gained = np.sqrt(graph.pi[x]), 0.0, 0.0
    for at in range(graph.starts[x], graph.starts[x + 1]):
        step = root * graph.symmetric[at]
        lost += step * (step - 2 * field[graph.columns[at], own])
        gained += step * (step + 2 * field[graph.columns[at], other])
    return lost, gained


@inlined
def _is_inside(masses: Floats, low: float, high: float) -> bool:
    inside = True
    for mass in masses:
        inside &= low <= mass <= high
    return inside


@hot
def lumped_sweeps(
    graph: Graph,
    active: Ints,
    blocks: Blocks,
    scratch: Scratch,
    settings: Settings,
    counter: np.uint64,
) -> None:
    """Offer the active states, in turn, a move or a swap. F may count only without swaps."""
    labels, flows, masses, peaks, field, forms, inverses, record = blocks
    shift, trial, new_masses = scratch.shift, scratch.matrices[2], scratch.vectors[0]
    k, low, high, doublings = len(masses), settings.low, settings.high, settings.doublings
    modulus = lowest = np.inf
    if not len(inverses):
        rough = max(power_mean(flows, masses, 2.0, doublings, scratch.matrices), _ROUND_OFF)
        modulus = max(power_mean(flows, masses, k * rough, doublings, scratch.matrices), rough)
    counter, uniform = next_uniform(counter)
    place, work = int(uniform * len(active)), 0.0
    while work < settings.work and lowest > settings.goal:
        place = place + 1 if place + 1 < len(active) else 0
        x = y = np.int64(active[place])
        work += 30
        counter, uniform = next_uniform(counter)
        own, mass, swapping = np.int64(labels[x]), graph.pi[x], uniform < settings.swap_share
        counter, uniform = next_uniform(counter)
        if swapping:
            y = np.int64(active[_partner(uniform, place, len(active))])
            other, mass = np.int64(labels[y]), mass - graph.pi[y]
        else:
            other = (own + 1 + int(uniform * (k - 1))) % k
        left, joined = masses[own] - mass, masses[other] + mass
        if other == own or left < SHRINKAGE * peaks[own] or joined < SHRINKAGE * peaks[other]:
            continue

        # Metropolis, with the draw made first: the move may add this much to the log-odds.
        counter, uniform = next_uniform(counter)
        temperature = min(settings.temperature, settings.temperature_per_mass * graph.pi[x])
        after = band_violation(left, low, high) + band_violation(joined, low, high)
        before = band_violation(masses[own], low, high) + band_violation(masses[other], low, high)
        allowance = -temperature * np.log(1 - uniform) - settings.stiffness * (after - before)
        lost = gained = 0.0
        if len(field):
            lost, gained = _form_changes(graph, field, x, own, other)
            change = (forms[own] + lost) / left - forms[own] / masses[own]
            change += (forms[other] + gained) / joined - forms[other] / masses[other]
            allowance -= settings.f_weight * change
        work += (1 + swapping + (len(field) > 0)) * 2 * int(graph.starts[x + 1] - graph.starts[x])
        if allowance < -_DECISIVE:
            continue

        count = _find_shift(graph, labels, x, y, other, shift, scratch.touched)
        touched = scratch.touched[:count]
        if len(inverses):
            lift = settings.radius * mass / 2
            work += 400 + 4 * k + 4 * count**2
            ratio = barrier_ratio(inverses, shift, touched, lift, scratch.vectors)
            ratio *= (masses[own] / left * masses[other] / joined) ** 2
            if not -settings.barrier_weight * np.log(ratio) < allowance:
                continue
            work += 400 + 2 * k * k
            update_inverses(inverses, shift, touched, lift, scratch.vectors)
        else:
            work += 100 + 2 * k**3
            for i in range(k):
                new_masses[i] = left if i == own else joined if i == other else masses[i]
                for j in range(k):
                    trial[i, j] = flows[i, j]
            _apply_shift(trial, shift, touched)
            odds = modulus / max(1 - modulus, _ROUND_OFF) * np.exp(min(allowance, _DECISIVE))
            found = power_mean(trial, new_masses, odds / (1 + odds), doublings, scratch.matrices)
            if found == np.inf:
                continue
            modulus = max(found, _ROUND_OFF)

        labels[y], labels[x] = own, other
        _apply_shift(flows, shift, touched)
        masses[own], masses[other] = left, joined
        peaks[own], peaks[other] = max(peaks[own], left), max(peaks[other], joined)
        if len(field):
            forms[own], forms[other] = forms[own] + lost, forms[other] + gained
            for at in range(graph.starts[x], graph.starts[x + 1]):
                field[graph.columns[at], own] -= np.sqrt(mass) * graph.symmetric[at]
                field[graph.columns[at], other] += np.sqrt(mass) * graph.symmetric[at]
        merit = modulus
        for i in range(k if len(field) else 0):
            merit += TIE_BREAK * forms[i] / masses[i]
        if merit < lowest and _is_inside(masses, low, high):
            lowest = merit
            for state in range(len(record)):
                record[state] = labels[state]
