"""Counting the transitions in observed runs."""

import math
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from blockmix._listed.chain import arrow
from blockmix._listed.chain.matrices import Matrix, canonical, require_size
from blockmix._listed.chain.names import Names, name_array, quoted
from blockmix._runtime.arrays import Ints
from blockmix._runtime.errors import InputError, warn

GAP = -1


def ranked(values: Ints) -> tuple[Names, Ints]:
    """The distinct integers in order, and the position of each value among them."""
    # Hashing first takes a fraction of the time that `numpy.unique` needs to sort them all.
    encoded = arrow.dictionary_encode(arrow.from_numpy(values))
    distinct, ranks = np.unique(arrow.to_numpy(encoded.dictionary), return_inverse=True)
    return distinct.astype(np.int64), ranks.astype(np.int32)[arrow.to_numpy(encoded.indices)]


def transition_counts(runs: Any, lag: int) -> tuple[Matrix, Names]:
    """Count the transitions in one sequence of states, or in each of several."""
    arrays = _separate_runs(runs)
    steps = np.concatenate(arrays)
    if steps.dtype.kind == "i":
        distinct, codes = ranked(steps)
        found = distinct.tolist()
    else:
        seen: dict[Any, int] = {}
        try:
            codes = np.array([seen.setdefault(_plain(step), len(seen)) for step in steps.tolist()])
        except TypeError as error:
            raise InputError(
                f"Each step of a run must be a state's name, such as a number or string ({error})."
            ) from error
        found = list(seen)
    return count_pairs(found, codes, np.array([len(array) for array in arrays]), lag)


def count_pairs(
    found: Sequence[Any], codes: Ints, lengths: Ints, lag: int, gap: int | None = GAP
) -> tuple[Matrix, Names]:
    """Count every pair of steps `lag` apart within a run, with no gap between them.

    `codes` index `found`, where `gap` and None mark gaps. They are runs of these `lengths`, joined.
    """
    names = _sorted_states(found, len(codes), gap)
    places = {name: place for place, name in enumerate(names.tolist())}
    steps = np.array([places.get(name, GAP) for name in found], np.int32)[codes]
    steps = np.insert(steps, np.cumsum(lengths), GAP)
    stretches = np.diff(np.flatnonzero(steps == GAP), prepend=-1) - 1
    if stretches.max() <= lag:
        raise InputError(
            f"A lag of {lag:,} needs a run of at least {lag + 1:,} steps without a gap, and the "
            f"longest has {stretches.max():,}. Use a smaller --lag (lag=) or longer runs."
        )
    if short := np.count_nonzero(lengths <= lag):
        warn(f"A lag of {lag:,} is too long for {short:,} of the {len(lengths):,} runs: unused.")
    if len(names) < 2:
        raise InputError(
            f"The trajectory only visits state {quoted(names[0])}, and a chain needs at least 2 "
            f"states. ({GAP} marks a gap; if it is a state, rename it.)"
        )
    if names.tolist() == [0, 1] and GAP in found:
        _warn_of_a_third_state(codes == found.index(GAP))
    tails, heads = steps[:-lag], steps[lag:]
    whole = (tails != GAP) & (heads != GAP)
    if lag > 1:
        gaps_so_far = np.cumsum(steps == GAP)
        whole &= gaps_so_far[lag:] == gaps_so_far[:-lag]
    ends, count = (tails[whole], heads[whole]), len(names)
    require_size(count, 0)
    if count**2 <= len(steps):  # A full table is then the quicker way.
        table = np.bincount(np.ravel_multi_index(ends, (count, count)), minlength=count**2)
        return canonical(sparse.csr_array(table.reshape(count, count), dtype=np.float64)), names
    return canonical(sparse.coo_array((np.ones(len(ends[0])), ends), (count, count))), names


def _warn_of_a_third_state(is_gap: NDArray[np.bool_]) -> None:
    """Runs of -1, 0 and 1 are common, and look like runs of 0 and 1 that are riddled with gaps."""
    gaps = np.count_nonzero(is_gap[1:] & ~is_gap[:-1])
    if gaps >= 10 and is_gap.mean() > 0.1:
        warn(
            f"{GAP} was taken to mark {gaps:,} gaps. If it is a state, renumber the states from 0."
        )


def _sorted_states(found: Sequence[Any], steps: int, gap: int | None) -> Names:
    states = [name for name in dict.fromkeys(found) if name is not None and name != gap]
    try:
        states.sort()
    except TypeError:
        states.sort(key=str)
    if gap == GAP and GAP in found and states and type(states[0]) is int and states[0] < GAP:
        raise InputError(
            f"{GAP} marks a gap, but beside state {states[0]} it may be a state too. Renumber the "
            "states from 0."
        )
    fractional = next((name for name in states if isinstance(name, float)), None)
    if fractional is not None and len(states) > steps / 2:
        raise InputError(
            f"A trajectory must list states, but this holds measurements, such as {fractional:g}, "
            "that hardly repeat. Assign each to a state (a bin) first."
        )
    return name_array(states)


def _plain(step: Any) -> Any:
    """None for a missing value, and 3 for the 3.0 that a column with missing values holds."""
    if isinstance(step, float | np.floating):
        return None if math.isnan(step) else int(step) if step.is_integer() else float(step)
    if isinstance(step, str):
        return {"": None, str(GAP): GAP}.get(step, step)
    return None if type(step).__name__ in ("NAType", "NaTType") else step


def _separate_runs(runs: Any) -> list[Names]:
    """Each run as a flat array, all of one kind."""
    if hasattr(runs, "columns"):
        if len(runs.columns) != 1:
            raise InputError(
                f"The DataFrame has {len(runs.columns)} columns. Pass the one that holds the "
                "states, or a list of such columns."
            )
        runs = runs.iloc[:, 0]
    if isinstance(runs, str | bytes | Mapping | Set) or not np.iterable(runs):
        raise InputError(
            f"runs must be a sequence of states, or a list of them, not {type(runs).__name__}. "
            "To read a file, use read_chain."
        )
    if hasattr(runs, "ndim"):
        runs = np.asanyarray(runs)
        if runs.ndim == 2 and runs.shape[0] > runs.shape[1] == 1:
            runs = runs[:, 0]
    else:
        runs = list(runs)
    # A tuple may be a state's name, so only lists, ranges and arrays count as runs.
    several = len(runs) and (isinstance(runs[0], list | range) or getattr(runs[0], "ndim", 0))
    arrays = [_flat(run) for run in (runs if several else [runs])]
    if not any(map(len, arrays)):
        raise InputError("The trajectory is empty. Give at least one run of states.")
    if all(array.dtype.kind == "i" for array in arrays):
        return arrays
    return [array.astype(object) for array in arrays]


def _flat(run: Any) -> Names:
    if isinstance(run, str) or not np.iterable(run):
        raise InputError(f"Among the runs is {quoted(run)}, which is no sequence of states.")
    if np.ma.is_masked(run):
        run = np.ma.asarray(run).tolist()
    if not hasattr(run, "ndim"):
        return name_array(run)
    array = np.asarray(run)
    if array.ndim != 1 and array.shape[1:] != (1,):
        raise InputError(f"Each run must be one-dimensional, but one has the shape {array.shape}.")
    return array.ravel().astype(np.int64) if np.can_cast(array.dtype, np.int64) else array.ravel()
