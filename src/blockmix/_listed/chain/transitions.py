"""From a matrix of transition probabilities to an exactly reversible chain and its pi."""

from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from blockmix._listed.chain.balance import (
    ROUND_OFF,
    TOLERANCE,
    distribution,
    enforce_balance,
    tree_weights,
    walk_on,
)
from blockmix._listed.chain.connectivity import connected_part
from blockmix._listed.chain.matrices import Matrix, canonical, divide_rows, entry_rows, row_sums
from blockmix._listed.chain.names import Names, column_order, quoted
from blockmix._listed.chain.precision import Precision, precision_of
from blockmix._listed.chain.stochastic import require_stochastic
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError, warn

_PI_TOLERANCE = 1e-6
_EFFORT_FOR_A_MESSAGE = 2e9


def reversible_chain(
    matrix: Matrix,
    names: Names,
    pi: Any,
    *,
    reversibilize: bool,
    largest_component: bool,
    decimals: int | None = None,
) -> tuple[Matrix, Floats, Names]:
    """Check `matrix`, which this may overwrite, and return P, pi and the names that remain.

    `decimals` is how many every entry was printed with, where that is known.
    """
    require_stochastic(matrix, names, decimals)
    claimed = None if pi is None else _claimed_weights(pi, names)
    sums = row_sums(matrix)
    matrix, names, kept = connected_part(matrix, names, largest_component)
    if kept is not None:
        sums, claimed = sums[kept], None if claimed is None else claimed[kept]
    if claimed is not None and not claimed.all():
        raise InputError(
            f"pi is 0 at state {quoted(names[claimed.argmin()])}, but every state of an "
            "irreducible chain has some mass. Leave pi out, and it will be computed."
        )
    row_error = float(np.abs(sums - 1).max())
    # Scaling a row changes no product around a cycle, so this test can precede normalization.
    tree = tree_weights(matrix)
    balanced = tree.imbalance <= TOLERANCE
    hint = None if claimed is None else distribution(claimed, names)
    fits = balanced and (
        claimed is None or _worst_misfit(claimed, distribution(tree.scaled(), names)) is None
    )
    if not (fits or reversibilize):
        precision = precision_of(matrix.data, decimals, row_error)
        if precision and (repaired := _unrounded(matrix, sums, precision, names, claimed)):
            return *repaired, names
        if not balanced:
            _refuse_irreversible(matrix, precision, names)

    if row_error > TOLERANCE:
        _warn_of_rescaling(_with_sums(matrix, sums), sums, row_error)
    sums = row_sums(matrix)
    if balanced:
        found = distribution(tree.scaled(), names)
        if max(tree.imbalance, np.abs(sums - 1).max()) > ROUND_OFF:
            found = enforce_balance(matrix, found, names)
    else:
        divide_rows(matrix, sums)
        matrix, found = _reversibilized(matrix, names, hint)
    if claimed is not None and not fits:
        _require_agreement(claimed, found, names)
    return matrix, found, names


def _unrounded(
    printed: Matrix, sums: Floats, precision: Precision, names: Names, claimed: Floats | None
) -> tuple[Matrix, Floats] | None:
    """The reversible chain that `printed` was rounded from, if there can have been one."""
    from blockmix._listed.chain.rounding import RoundedMatrix

    rounded = RoundedMatrix(printed, precision)
    pi = None if claimed is None else distribution(claimed, names)
    if pi is None or not rounded.admits(pi):
        pi = rounded.likeliest_pi(names)
        if pi is None:
            return None
        if claimed is not None:
            _require_agreement(claimed, pi, names)
    P, pi = rounded.reversible(pi, names)
    given = "" if claimed is None else " with the given pi"
    warn(
        f"The matrix is reversible{given} only to within its rounding ({precision}). It was made "
        f"exactly reversible, with rows that sum to 1; {_change(_with_sums(printed, sums), P)}."
    )
    return P, pi


def _with_sums(matrix: Matrix, sums: Floats) -> Matrix:
    """Rows at the `sums` they had before states were dropped, which is no fault of rounding."""
    return canonical(sparse.diags_array(sums / row_sums(matrix)) @ matrix)


def _warn_of_rescaling(matrix: Matrix, sums: Floats, row_error: float) -> None:
    change = np.abs(matrix.data / sums[entry_rows(matrix)] - matrix.data).max()
    warn(
        f"Rows sum to 1 only to within {row_error:.2g}, which rounding explains. They were "
        f"rescaled; no entry changed by more than {change:.2g}."
    )


def _change(before: Matrix, after: Matrix) -> str:
    return f"no entry changed by more than {abs(after - before).max():.2g}"


def _reversibilized(P: Matrix, names: Names, hint: Floats | None) -> tuple[Matrix, Floats]:
    from blockmix._listed.chain.stationary import stationary_weights

    stationary = hint is not None and np.allclose(hint @ P, hint, rtol=1e-12, atol=0)
    weights = hint if stationary else stationary_weights(P)
    if weights is None:
        raise InputError(
            "Reversibilizing needs the stationary distribution, and this chain is too large and "
            "mixes too slowly to find it accurately. In Python, give it: Chain(P, pi, "
            "reversibilize=True)."
        )
    flows = _flows(P, distribution(weights, names))
    averaged, pi = walk_on(canonical(flows + flows.T), names)
    warn(
        "The chain is not reversible. It was replaced by (P + P*)/2, which has the same pi; "
        f"{_change(P, averaged)}."
    )
    return averaged, pi


def _flows(P: Matrix, pi: Floats) -> Matrix:
    """pi(x) P(x, y), times a constant that keeps the lightest from underflowing."""
    return sparse.diags_array(pi * 2.0**500) @ P


def _refuse_irreversible(P: Matrix, precision: Precision, names: Names) -> NoReturn:
    from blockmix._listed.chain.stationary import stationary_weights

    divide_rows(P, row_sums(P))
    pattern = canonical(P + P.T)
    rows, columns = entry_rows(pattern), pattern.indices
    there, back = P[rows, columns], P[columns, rows]
    if not back.all():
        worst = int(np.argmax(np.where(back == 0, there, 0)))
        fault = f"has probability {there[worst]:.4g}, and the move back has none"
    else:
        weights = stationary_weights(P, _EFFORT_FOR_A_MESSAGE)
        logs = np.log(weights) if weights is not None and weights.all() else None
        potentials = tree_weights(P).logs() if logs is None else logs
        excess = potentials[rows] + np.log(there) - potentials[columns] - np.log(back)
        worst = int(np.argmax(excess))
        ratio = np.exp(min(excess[worst], 700))
        size = f"{ratio:.3g} times" if ratio >= 2 else f"{100 * (ratio - 1):.3g}% more than"
        # Without the true pi, the excess belongs to the cycle that this edge closes in the tree.
        fault = (
            f"closes a cycle that has {size} the probability of its reverse"
            if logs is None
            else f"carries {size} the flow of the move back"
        )
    rounding = f", which rounding to {precision} cannot explain" if precision else ""
    raise InputError(
        f"The chain is not reversible: the move from state {quoted(names[rows[worst]])} to state "
        f"{quoted(names[columns[worst]])} {fault}{rounding}. Pass --reversibilize "
        "(reversibilize=True) to use (P + P*)/2, which keeps pi."
    )


def _claimed_weights(pi: Any, names: Names) -> Floats:
    try:
        if np.iscomplexobj(pi):
            raise TypeError("it is complex")
        weights = np.array(pi, dtype=np.float64).squeeze()
    except (TypeError, ValueError) as error:
        raise InputError(f"pi must be an array of real numbers ({error}).") from error
    if weights.shape != names.shape:
        raise InputError(
            f"pi must have one entry for each of the {len(names):,} states, but its shape is "
            f"{weights.shape}."
        )
    if hasattr(pi, "iloc"):
        order = column_order(names.tolist(), list(pi.index))
        weights = weights if order is None else weights[order]
    faulty = ~(np.isfinite(weights) & (weights >= 0))
    if faulty.any():
        raise InputError(
            f"pi is {weights[faulty][0]:g} at state {quoted(names[faulty][0])}. "
            "It must be positive and finite."
        )
    return weights


def _worst_misfit(claimed: Floats, pi: Floats) -> int | None:
    """The state at which `claimed` is furthest from `pi`, unless its rounding explains them all."""
    errors = precision_of(claimed).errors(claimed)
    room = errors / claimed + errors.sum() / claimed.sum() + _PI_TOLERANCE
    excess = np.abs(pi / (claimed / claimed.sum()) - 1) / room
    return int(excess.argmax()) if excess.max() > 1 else None


def _require_agreement(claimed: Floats, pi: Floats, names: Names) -> None:
    worst = _worst_misfit(claimed, pi)
    if worst is not None:
        given = claimed / claimed.sum()
        raise InputError(
            f"pi is not the stationary distribution of P: it gives state {quoted(names[worst])} "
            f"the probability {given[worst]:.8g}, where P implies {pi[worst]:.8g}. Leave pi out, "
            "and it will be computed."
        )
