"""Correlations between terms, worked out only for those that are asked about."""

from functools import cached_property

import numpy as np

from blockmix._runtime.arrays import Floats, Ints


class Correlations:
    """Term t has `widths[t]` of the standardised `vectors`, from row `firsts[t]` on."""

    def __init__(self, vectors: Floats, firsts: Ints, widths: Ints) -> None:
        self._vectors, self._firsts, self._widths = vectors, firsts, widths

    def __call__(self, some: Ints, others: Ints | None = None) -> Floats:
        """Absolute correlations. For a factor, that of its best combination of levels."""
        vectors = self._vectors
        left = vectors[self._firsts[some]]
        if others is None:
            others = np.arange(len(self._firsts))
            found: Floats = np.abs(left @ vectors.T)[:, self._firsts]
        else:
            found = np.abs(left @ vectors[self._firsts[others]].T)
        for i in np.flatnonzero(self._widths[some] > 1):
            found[i] = self._canonical(int(some[i]), others)
        for j in np.flatnonzero(self._widths[others] > 1):
            found[:, j] = self._canonical(int(others[j]), some)
        return found

    def _canonical(self, factor: int, others: Ints) -> Floats:
        basis, vectors = self._bases[factor], self._vectors
        found: Floats = np.linalg.norm(vectors[self._firsts[others]] @ basis, axis=1)
        for j in np.flatnonzero(self._widths[others] > 1):
            found[j] = np.linalg.norm(basis.T @ self._bases[int(others[j])], 2)
        return found

    @cached_property
    def _bases(self) -> dict[int, Floats]:
        """Orthonormal columns that span each term of several columns."""
        vectors = self._vectors
        return {
            term: np.linalg.qr(vectors[self._firsts[term] :][: self._widths[term]].T)[0]
            for term in np.flatnonzero(self._widths > 1).tolist()
        }
