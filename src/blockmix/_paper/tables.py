"""The tables that more than one experiment shows."""

from collections.abc import Callable, Sequence
from itertools import groupby
from operator import attrgetter, itemgetter
from statistics import median
from typing import NamedTuple

from blockmix._listed.kernels.comparison import TV_STEP
from blockmix._paper.printed import AGREES, Row, span, tv
from blockmix._paper.running import Record
from blockmix._report.markup import Markup, join, table, tag

_NOTICEABLE = 1.01  # Refinement loses on a diagnostic if that rises by more than this ratio.
_TV_HEADER = f"TV after {TV_STEP} steps"


class Case(NamedTuple):
    """One problem, solved by both methods under the same seeds."""

    title: str
    objective: str
    spectral: list[Record]
    auto: list[Record]

    def losses(self, read: Callable[[Record], float], ratio: float = _NOTICEABLE) -> int:
        """On how many seeds "auto" has the higher figure."""
        pairs = zip(self.spectral, self.auto, strict=False)
        return sum(read(after) > ratio * read(before) for before, after in pairs)


def cases(title: str, point: Record) -> list[Case]:
    """A case for each output at one point of an experiment."""
    return [
        Case(
            f"{title}, k = {len(first['masses'])}",
            "F" if name == "two_block" else name,
            *([trial[name] for trial in point[method]] for method in ("spectral", "auto")),
        )
        for name, first in point["auto"][0].items()
    ]


def ranged(values: Sequence[float], digits: int = 3) -> Markup:
    """The median, over the range if there is one."""
    middle, extent = f"{median(values):.{digits}g}", span(values, digits)
    return join([middle, "" if extent == middle else tag("small", extent)])


def against_paper(rows: Sequence[Row]) -> list[Markup]:
    """The paper's numbers beside ours, then a note on each cause of a difference."""
    notes = list(dict.fromkeys(row.cause for row in rows if row.cause and row.verdict != AGREES))

    def cells(row: Row) -> tuple[str, ...]:
        verdict = tag("span", row.verdict, class_="bad" if row.missed else "good")
        if row.cause and row.verdict != AGREES:
            verdict = join([verdict, f" (note {notes.index(row.cause) + 1})"])
        kind, auto = "varies" if row.cause else "exact", row.span(row.auto) if row.auto else ""
        return row.quantity, kind, row.printed, row.span(row.ours), verdict, auto

    header = ("kind", "paper", 'ours, "spectral"', "verdict", 'ours, "auto"')
    return [
        *(
            table((setting, *header), map(cells, group))
            for setting, group in groupby(rows, attrgetter("setting"))
        ),
        tag("ol", *(tag("li", note) for note in notes), class_="aside"),
    ]


def refinement(compared: Sequence[Case]) -> list[Markup]:
    """What "auto" gains on its objective, and what becomes of the kernel's mixing."""
    relaxation = itemgetter("relaxation_time")
    rows = [
        (
            case.title,
            case.objective,
            _change(case, itemgetter(case.objective), 6, 1 + 1e-9),
            _change(case, tv, 3),
            _change(case, relaxation, 3),
            _change(case, lambda record: float(record["masses"][0]), 3, float("inf")),
        )
        for case in compared
    ]
    runs = sum(len(case.auto) for case in compared)
    higher = sum(case.losses(itemgetter(case.objective), 1 + 1e-9) for case in compared)
    on_tv, on_time = (sum(case.losses(read) for case in compared) for read in (tv, relaxation))
    summary = (
        'Each cell goes from "spectral" to "auto", as medians over the same '
        f'{len(compared[0].auto)} runs. Of these {runs} pairs, "auto" has the higher objective in '
        f"{higher}. It loses by more than {_NOTICEABLE - 1:.0%} on TV in {on_tv}, and on "
        f"relaxation time in {on_time}."
    )
    if max(on_tv, on_time) > higher:
        summary += " A lower objective does not always mean faster mixing."
    header = ("problem", "objective", "value", _TV_HEADER, "relaxation time", "heaviest block")
    return [tag("h3", "Refinement"), tag("p", summary), table(header, rows)]


def control(point: Record, banded: Record | None = None) -> list[Markup]:
    """Classical spectral clustering beside Algorithm 2, also in a band where it collapses."""
    groups = {
        "top modes (classical)": point["top_modes"],
        "bottom modes (Algorithm 2)": [trial["F"] for trial in point["spectral"]],
    }
    if banded:
        groups["bottom modes, balanced"] = [trial["F"] for trial in banded["spectral"]]
    reads: tuple[Callable[[Record], float], ...] = (
        itemgetter("F"),
        tv,
        itemgetter("relaxation_time"),
        lambda record: float(record["masses"][0]),
    )
    alone = (
        "none: P alone",
        "",
        f"{tv(point['P']):.3g}",
        f"{point['P']['relaxation_time']:.3g}",
        "",
    )
    rows = [
        (name, *(ranged([read(record) for record in records]) for read in reads))
        for name, records in groups.items()
    ]
    text = (
        "Classical spectral clustering runs the same weighted k-means on the three slowest modes, "
        "and keeps the run with the least distortion. Cells show the median and range over seeds."
    )
    header = ("embedding", "F", _TV_HEADER, "relaxation time", "heaviest block")
    return [tag("h3", "Control: top modes"), tag("p", text), table(header, [alone, *rows])]


def _change(
    case: Case, read: Callable[[Record], float], digits: int, ratio: float = _NOTICEABLE
) -> Markup:
    count = len(case.auto)
    before, after = (median(map(read, side[:count])) for side in (case.spectral, case.auto))
    lost = case.losses(read, ratio)
    flag = tag("small", f"worse in {lost} of {count}", class_="bad") if lost else ""
    return join([f"{before:.{digits}g} → {after:.{digits}g}", flag])
