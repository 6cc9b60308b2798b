"""Whether rows sum to 1, and what the matrix may be instead if they do not."""

import numpy as np

from blockmix._listed.chain.balance import TOLERANCE
from blockmix._listed.chain.matrices import Matrix, entry_rows, require_non_negative, row_sums
from blockmix._listed.chain.names import Names, quoted
from blockmix._listed.chain.precision import OPEN, precision_of
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError, warn

# A long row of coarse entries could excuse any sum at all.
_MOST_EXCUSED = 0.05
_CANCELLATION = 1e-14


def rows_sum_to_one(matrix: Matrix) -> bool:
    """Whether every row with an entry sums to 1, as nearly as its rounding allows."""
    return not _unexplained(matrix, row_sums(matrix)).any()


def require_stochastic(matrix: Matrix, names: Names, decimals: int | None) -> None:
    """Refuse anything but probabilities by row. Empty rows are left to the test of connection."""
    if matrix.nnz and matrix.data.min() < 0:
        _refuse_rates(matrix)
        _clear_cancellation(matrix)
        require_non_negative(matrix, names)
    sums = row_sums(matrix)
    if (np.abs(sums - 1) <= TOLERANCE).all():
        return
    faults = _unexplained(matrix, sums, decimals)
    by_column = matrix.T.tocsr()
    column_sums = row_sums(by_column)
    worst = int(np.argmax(faults if faults.any() else np.abs(sums - 1)))
    found = f"the row of state {quoted(names[worst])} sums to {sums[worst]:.10g}"
    # Exact columns outweigh rows that rounding could only excuse.
    if (np.abs(column_sums - 1) <= TOLERANCE).all() or (
        faults.any() and not _unexplained(by_column, column_sums, decimals).any()
    ):
        raise InputError(
            f"The columns sum to 1 but the rows do not: {found}. Each row must hold the moves "
            "out of one state. Pass --transpose, or in Python the transpose P.T."
        )
    if faults.any():
        remedy = (
            "If these are percentages, divide them by 100, or write them with a % sign."
            if np.allclose(sums[sums > 0], 100, rtol=_MOST_EXCUSED)
            else "Correct the row, or for other data pass --kind counts or --kind graph "
            "(Chain.from_counts, Chain.from_graph)."
        )
        raise InputError(
            f"Each row must sum to 1, but {found}, which rounding cannot explain. {remedy}"
        )


def _unexplained(matrix: Matrix, sums: Floats, decimals: int | None = None) -> Floats:
    """How far each row's sum is from 1, or 0 where the row is empty or rounding accounts for it."""
    gaps = np.where(sums > 0, np.abs(sums - 1), 0)
    if not (gaps > TOLERANCE).any():
        return np.zeros(len(sums))
    precision = precision_of(matrix.data, decimals, gaps.max())
    room = np.bincount(entry_rows(matrix), precision.errors(matrix.data), len(sums))
    room += (sums < 1) * precision.hidden * (len(sums) - np.diff(matrix.indptr))
    # Trailing zeros suggest exact entries, so a tie is then no excuse.
    share = OPEN if decimals and decimals > (precision.decimals or decimals) else 1
    return np.where(gaps > np.clip(share * room, TOLERANCE, _MOST_EXCUSED), gaps, 0)


def _clear_cancellation(matrix: Matrix) -> None:
    """A diagonal computed as 1 minus the rest of its row can come out just below 0."""
    negative = matrix.data < 0
    lowest = matrix.data.min()
    if lowest >= -_CANCELLATION and (entry_rows(matrix) == matrix.indices)[negative].all():
        warn(f"Round-off left the diagonal as low as {lowest:.2g}. Such entries were set to 0.")
        matrix.data[negative] = 0
        matrix.eliminate_zeros()


def _refuse_rates(matrix: Matrix) -> None:
    on_diagonal = entry_rows(matrix) == matrix.indices
    if ((matrix.data < 0) != on_diagonal).any():
        return
    scale = _MOST_EXCUSED * np.abs(matrix.diagonal())
    for side, oriented in (("rows", matrix), ("columns", matrix.T)):
        if (np.abs(row_sums(oriented)) <= scale).all():
            raise InputError(
                f"This is a rate matrix (a generator Q): its {side} sum to 0 and its diagonal is "
                "negative. Give transition probabilities by row: scipy.linalg.expm(t * Q) for a "
                "time step t, or I + Q / r with r above every rate of leaving."
            )
