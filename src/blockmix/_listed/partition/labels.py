"""Partitions as arrays of block labels, one per state."""

import numpy as np
from numpy.typing import ArrayLike

from blockmix._listed.algebra.operator import check_chain
from blockmix._listed.chain.chain import Chain
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.errors import InputError


def check_labels(chain: Chain, labels: ArrayLike) -> Ints:
    """Return a fresh int64 copy of labels that use each of 0 to k - 1."""
    n = len(check_chain(chain))
    try:
        given = np.asarray(labels)
    except ValueError as error:
        raise InputError(f"labels must be a flat list of {n} block numbers.") from error
    if given.shape != (n,):
        raise InputError(
            f"labels must give one block for each of the {n:,} states, but has shape "
            f"{given.shape}. From a partition result, pass its .labels."
        )
    if given.dtype.kind not in "biuf":
        raise InputError(
            f"labels must be whole numbers, not values such as {given[:1].tolist()[0]!r}. Number "
            "the blocks with numpy.unique(labels, return_inverse=True)[1]."
        )
    given = given.astype(np.float64)
    wrong = ~((given >= 0) & (given < n) & (given == np.floor(given)))
    if wrong.any():
        at = int(wrong.argmax())
        raise InputError(
            f"State {chain.states[at]} has the label {given[at]:g}. Labels are whole numbers from "
            f"0 to k - 1, and k is at most {n:,} here."
        )
    checked = given.astype(np.int64)
    sizes = np.bincount(checked)
    if not sizes.all():
        raise InputError(
            f"No state has the label {sizes.argmin()}, though labels reach {len(sizes) - 1}. "
            "Number the blocks from 0 without gaps: numpy.unique(labels, return_inverse=True)[1]."
        )
    return checked


def block_masses(pi: Floats, labels: Ints, k: int = 0) -> Floats:
    """The stationary mass of each block."""
    return np.asarray(np.bincount(labels, weights=pi, minlength=k), dtype=np.float64)


def block_members(labels: Ints) -> tuple[Ints, Ints]:
    """`edges` and `members`, such that block i holds members[edges[i] : edges[i + 1]]."""
    return np.append(0, np.cumsum(np.bincount(labels))), np.argsort(labels, kind="stable")


def heaviest_first(pi: Floats, labels: Ints) -> Ints:
    """Renumber blocks by falling mass, and by first state on a tie: one array per partition."""
    masses = block_masses(pi, labels)
    first = np.full(len(masses), len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return np.argsort(np.lexsort((first, -masses))).astype(labels.dtype).take(labels)
