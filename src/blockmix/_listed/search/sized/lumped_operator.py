"""The lumped chain's symmetric form, applied through P's own rows.

Its own matrix has as many entries as P where blocks are small, and scatters them, so that a product
misses the cache at every entry. This way misses twice for each state.
"""

from typing import NamedTuple, Self

import numpy as np

from blockmix._listed.algebra.operator import PANEL, Indices, Operator, centre, operator_of, rows_of
from blockmix._listed.chain.chain import Chain
from blockmix._listed.partition.labels import block_masses
from blockmix._listed.partition.lumping import Projection
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import vectorized
from blockmix._runtime.parallel import checkpoint
from blockmix._runtime.simd import row_product


class LumpedOperator(NamedTuple):
    """It acts on one value for each block, in an order of its own. `root` is sqrt(masses)."""

    operator: Operator
    labels: Indices
    units: Floats
    root: Floats

    @classmethod
    def of(cls, chain: Chain, labels: Ints) -> Self:
        # Blocks in the order of their first states are met in order more often.
        firsts = np.full(int(labels.max()) + 1, len(labels))
        np.minimum.at(firsts, labels, np.arange(len(labels)))
        ranks = np.cumsum(np.bincount(firsts, minlength=len(labels)))[firsts] - 1
        renumbered = ranks[labels]
        projection = Projection.of(chain, renumbered)
        root = np.sqrt(block_masses(chain.pi, renumbered))
        return cls(operator_of(chain), projection.labels, projection.units, root)

    def on_states(self, values: Floats, result: Floats) -> Floats:
        """Fill `result` with the same vector or panel, in a row for each state."""
        _spread(self.labels, self.units, values, result)
        return result

    def product(self, vector: Floats) -> Floats:
        image = self.operator.matrix @ self.on_states(vector, np.empty(len(self.labels)))
        result = np.zeros_like(vector)
        _collect(self.labels, self.units, image, result)
        return result

    def chebyshev(self, panel: Floats, scale: float, degree: int) -> Floats:
        """T(scale S) @ panel, without the constant mode, for the Chebyshev polynomial T."""
        panel, previous = centre(self.root, panel.copy()), np.zeros_like(panel)
        spread, rows = np.empty((len(self.labels), PANEL)), rows_of(self.operator.matrix)
        for order in range(degree):
            checkpoint()
            previous *= -1
            values, factor = self.on_states(panel, spread), scale * (2 if order else 1)
            _collect_step(*rows, self.labels, self.units, values, factor, previous)
            previous, panel = panel, centre(self.root, previous)
        return panel


@vectorized
def _spread(labels: Indices, units: Floats, values: Floats, result: Floats) -> None:
    for x in range(len(labels)):
        if values.ndim == 1:
            result[x] = units[x] * values[labels[x]]
        else:
            block, unit = labels[x], units[x]
            for column in range(PANEL):
                result[x, column] = unit * values[block, column]


@vectorized
def _collect(labels: Indices, units: Floats, values: Floats, sums: Floats) -> None:
    for x in range(len(labels)):
        sums[labels[x]] += units[x] * values[x]


@vectorized
def _collect_step(
    starts: Indices,
    columns: Indices,
    entries: Floats,
    labels: Indices,
    units: Floats,
    panel: Floats,
    factor: float,
    sums: Floats,
) -> None:
    """Collect S @ panel row by row, so that the product goes on while a block's sum is fetched."""
    for x in range(len(labels)):
        image = row_product(columns, entries, starts[x], starts[x + 1], panel, PANEL, 0)
        block, unit = labels[x], factor * units[x]
        for column in range(PANEL):
            sums[block, column] += unit * image[column]
