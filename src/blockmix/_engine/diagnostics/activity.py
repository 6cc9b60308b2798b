"""What each kind of move did."""

from typing import NamedTuple

from blockmix._engine.core.kernel import Kernel, Record
from blockmix._engine.core.protocols import Target


class MoveReport(NamedTuple):
    """A kind of move, its share of all operations, and how often it changed the state."""

    kind: str
    share: float
    changed: float


def move_reports(
    target: Target, kernel: Kernel, record: Record, steps: int
) -> tuple[MoveReport, ...]:
    """The moves that were tried. Work at the higher temperatures counts as tempering."""
    total, (tried, changed) = kernel.operations(target), record.activity.sum(axis=0).T
    shares = [float(costs.sum() / total) for costs in kernel.costs(target, 1)]
    reports = [
        MoveReport(move.kind, shares[i], float(changed[i] / tried[i]))
        for i, move in enumerate(kernel.moves)
        if tried[i]
    ]
    if len(kernel.betas) > 1:
        share = 1 - sum(report.share for report in reports)
        swapped = 1 - record.rejections[:, :-1].mean() / steps
        reports.append(MoveReport("tempering", share, float(swapped)))
    return tuple(reports)
