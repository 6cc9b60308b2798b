"""Huge log weights, such as a penalty of -1e16, beside which ordinary ones are lost to round-off.

If the huge ones are all multiples of some *unit* that outweighs everything smaller, then only the
assignments with the most units have any mass. A far smaller unit then gives the same law.
"""

import math
from typing import NamedTuple

import numpy as np

from blockmix._runtime.errors import warn
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.model.propagation import table_sizes

# Below this, a sum keeps its ordinary terms to about 1e-9.
_HUGE = 2.0**24
# Beside 1, the exponential of minus this is 0.
_UNDERFLOW = 750.0


class Compressed(NamedTuple):
    """`units` are pairs (as given, as in `factors`), the smallest first."""

    factors: Factors
    units: tuple[tuple[float, float], ...] = ()

    def expanded(self, log_weight: float) -> float:
        """A log weight or ln Z of `factors`, as one of the given model."""
        terms = []
        for given, used in reversed(self.units):
            count = round(log_weight / used)
            log_weight -= count * used
            terms.append(count * given)
        return math.fsum([*terms, log_weight])


def has_huge(factors: Factors) -> bool:
    """Whether any finite log weight is huge."""
    sizes = np.abs(factors.log_tables)
    return bool(((sizes >= _HUGE) & (sizes < math.inf)).any())


def compress(factors: Factors) -> Compressed:
    """The same law, with smaller units where that is possible."""
    if not has_huge(factors):
        return Compressed(factors)
    logs, count = factors.log_tables.copy(), len(factors.table_starts)
    sizes = np.abs(logs)
    distinct = np.unique(sizes[(sizes >= _HUGE) & (sizes < math.inf)])
    # The most that all smaller terms can add to ln Z, as given and as compressed.
    given = count * sizes.max(where=sizes < _HUGE, initial=0) + np.log(factors.cardinalities).sum()
    given = used = float(given) + _UNDERFLOW
    units = []
    for level in np.split(distinct, 1 + np.flatnonzero(distinct[1:] > 8 * count * distinct[:-1])):
        whole = (level == np.floor(level)).all()
        unit = float(math.gcd(*map(int, level.tolist()))) if whole else 0.0
        smaller = 2.0 ** math.ceil(math.log2(4 * used))
        if unit < max(4 * given, smaller):
            return Compressed(factors)
        where = (sizes >= level[0]) & (sizes <= level[-1])
        logs[where] = logs[where] / unit * smaller
        given, used = given + count * level[-1], used + count * level[-1] / unit * smaller
        units.append((unit, smaller))
    return Compressed(factors._replace(log_tables=logs), tuple(units))


def warn_of_round_off(factors: Factors, log_weight: float) -> None:
    """Warn if the mass, of about this `log_weight`, lies where huge terms are still being added."""
    if not has_huge(factors):
        return
    spans = np.column_stack([factors.table_starts, factors.table_starts + table_sizes(factors)])
    spans, uses = np.unique(spans, axis=0, return_counts=True)
    highest = np.maximum.reduceat(np.append(factors.log_tables, 0), spans.ravel())[::2]
    if (error := float(uses @ highest - log_weight) * 2.0**-52) > 1e-6:
        warn(
            f"Even the heaviest assignments have huge negative log weights, so round-off may "
            f"change the log of a probability by about {error:.1g}. Use smaller log weights, or "
            "-inf for no mass."
        )
