"""Columns that repeat the response, or one another, found without comparing all pairs."""

import numpy as np

from blockmix._runtime.arrays import Floats, Ints
from blockmix._targets.regression.data.standardized import SINGULAR, scaled_chunks, standardize
from blockmix._targets.regression.interface import Regression


def unexplained_alone(regression: Regression) -> Floats:
    """The share of the response's variance that each term's first column leaves unexplained."""
    [response] = standardize(regression.y[:, None]).vectors
    shares = np.empty(len(regression.always))
    for part, (vectors, _, _) in scaled_chunks(regression.X, regression.starts[:-1]):
        shares[part] = np.square(response - (vectors @ response)[:, None] * vectors).sum(axis=1)
    return shares


def duplicates(regression: Regression) -> tuple[Ints, Ints]:
    """Terms that repeat an earlier one, and those earlier ones.

    Standardised copies have the same projections on any directions, up to sign.
    """
    X, terms = regression.X, np.flatnonzero(np.diff(regression.starts) == 1)
    columns = regression.starts[terms]
    directions = np.random.default_rng(0).normal(size=(len(X), 3))
    keys = np.empty((len(terms), 3))
    for part, chunk in scaled_chunks(X, columns):
        keys[part] = np.abs(chunk.vectors @ directions)
    _, firsts, which = np.unique(keys.round(3), axis=0, return_index=True, return_inverse=True)
    originals = firsts[which.ravel()]
    copies = np.flatnonzero(originals < np.arange(len(terms)))
    same = np.zeros(len(copies), bool)
    pairs = (scaled_chunks(X, columns[side]) for side in (copies, originals[copies]))
    for (part, copy), (_, original) in zip(*pairs, strict=True):
        same[part] = np.einsum("ij,ij->i", copy.vectors, original.vectors) ** 2 >= 1 - SINGULAR
    return terms[copies[same]], terms[originals[copies[same]]]
