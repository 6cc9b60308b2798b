"""The paper's dumbbell numbers beside ours."""

from collections.abc import Callable
from operator import itemgetter

from blockmix._paper import tables
from blockmix._paper.dumbbell import CELL_STARTS, SENSITIVE, SIGNED
from blockmix._paper.fastest import fastest_tables
from blockmix._paper.printed import ROUND_OFF, Row, at, lag, output_row, span, tv
from blockmix._paper.running import Outcome, Record
from blockmix._paper.trials import STARTS
from blockmix._report.markup import Markup

# F, F_gamma, the lag profile at 10 and the TV at 10 of the paper's choices at the sensitive point.
_PAPER_CHOICES = {
    "F": ("0.5805", "3.4202", "0.3002", "1.10e-6"),
    "F_gamma": ("0.5903", "1.5517", "0.05818", "3.61e-8"),
}
_CENSUS_FIGURES = ("F", "F_gamma", "lag_10", "tv_10")
_disagreement = itemgetter("disagreement_with_F")


def rows(results: Record) -> list[Row]:
    """In the order of the paper."""
    return [
        *at(f"(alpha, epsilon) = {SIGNED}", _signed(results["signed"])),
        *at("phase diagram", _phase(results["phase_diagrams"])),
        *at(f"(alpha, epsilon) = {SENSITIVE}", _sensitive(results["sensitive"])),
    ]


def extras(outcome: Outcome) -> list[Markup]:
    """What goes beyond the paper."""
    signed, sensitive = outcome.results["signed"], outcome.results["sensitive"]
    compared = [*tables.cases(str(SIGNED), signed), *tables.cases(str(SENSITIVE), sensitive)]
    fastest = {str(SIGNED): signed["fastest"], str(SENSITIVE): sensitive["fastest"]}
    return [*tables.refinement(compared), *fastest_tables(fastest), *tables.control(signed)]


def _signed(point: Record) -> list[Row]:
    eigenvalues, trials = point["P"]["eigenvalues"], point["spectral"]
    least = min(trial["H"]["H"] for trial in trials)
    tied = [tv(trial["H"]) for trial in trials if trial["H"]["H"] <= least + 1e-4]
    shared = (
        f"Partitions with the same H can differ in TV. In {len(tied)} of {len(trials)} seeds H is "
        f"within 1e-4 of our lowest, {least:.5g}, and their TV is {span(tied)}."
    )
    equal = sum(abs(t["F"]["F_gamma"] - t["F_gamma"]["F_gamma"]) < 1e-9 for t in trials)
    mirrored = (
        "The graph is symmetric, so a partition has mirror images with the same scores, and "
        f"round-off chooses among them. In {equal} of {len(trials)} seeds the two outputs have "
        "the same F_gamma."
    )
    quantity = "TV after 10 steps"
    return [
        Row("smallest eigenvalue", "-0.84", eigenvalues[:1]),
        Row("largest eigenvalue below 1", "0.998748", eigenvalues[-1:]),
        Row(f"{quantity}, P", "0.652", [tv(point["P"])]),
        output_row(quantity, "1.01e-11", point, "two_block", tv),
        output_row(quantity, "6.55e-7", point, "F", tv),
        output_row(quantity, "0.129", point, "H", tv, shared),
        output_row(quantity, "6.55e-7", point, "F_gamma", tv),
        output_row(
            "disagreement with F", "0", point, "F_gamma", _disagreement, mirrored, ROUND_OFF
        ),
    ]


def _phase(grids: list[list[Record]]) -> list[Row]:
    def largest(name: str) -> list[float]:
        return [max(cell[name] for cell in grid) for grid in grids]

    peaks = [max(grid, key=itemgetter("horizon_gain")) for grid in grids]
    places = ", ".join(f"({peak['alpha']}, {peak['epsilon']})" for peak in peaks)
    cause = (
        f"These are extremes over {len(grids[0])} cells, each from its own pool of {CELL_STARTS} "
        f"random starts, and we have only {len(grids)} grids. The paper's largest gain is at "
        f"{SENSITIVE}; ours are at {places}."
    )
    quantities = (
        ("largest disagreement of F and H", "0.725", largest("H_disagreement")),
        ("largest disagreement of F and F_gamma", "0.550", largest("F_gamma_disagreement")),
        ("largest horizon gain (1 - 1.5517 / 3.4202)", "0.546", largest("horizon_gain")),
    )
    return [Row(name, printed, ours, cause=cause) for name, printed, ours in quantities]


def _sensitive(point: Record) -> list[Row]:
    cause = explain_pool(point["single_starts"])
    reads: tuple[Callable[[Record], float], ...] = (itemgetter("F"), itemgetter("F_gamma"), lag, tv)
    quantities = ("F", "F_gamma", "F at lag 10", "TV after 10 steps")
    return [
        output_row("disagreement with F", "0.550", point, "F_gamma", _disagreement, cause),
        *(
            output_row(quantity, printed[index], point, name, read, cause)
            for index, (quantity, read) in enumerate(zip(quantities, reads, strict=True))
            for name, printed in _PAPER_CHOICES.items()
        ),
    ]


def explain_pool(census: list[Record]) -> str:
    """How often single runs of k-means end in the paper's two partitions, or beat them."""
    total = sum(kind["count"] for kind in census)
    sentences = [
        f"A pool is a small sample: {total:,} single starts ended in {len(census)} partitions with "
        "different scores."
    ]
    for name, printed in _PAPER_CHOICES.items():
        figures = [
            (Row(figure, text, ()), figure)
            for figure, text in zip(_CENSUS_FIGURES, printed, strict=True)
        ]
        same = [kind for kind in census if all(row.matches(kind[key]) for row, key in figures)]
        if not same:
            sentences.append(f"None has the four figures of the paper's choice for {name}.")
            continue
        value = min(kind[name] for kind in same)
        hits = sum(kind["count"] for kind in same)
        lower = sum(kind["count"] for kind in census if kind[name] < value - 1e-9)
        # The pool's winner is this partition if it holds a hit and nothing lower.
        chances = [
            (1 - lower / total) ** size - (1 - (lower + hits) / total) ** size
            for size in (STARTS, CELL_STARTS)
        ]
        sentences.append(
            f"All four figures of the paper's choice for {name} are met, to their printed digits, "
            f"by {hits} starts, but {lower} reach a lower {name}. So it wins about "
            f"{chances[0]:.1%} of pools of {STARTS} starts, and {chances[1]:.1%} of pools of "
            f"{CELL_STARTS}."
        )
    sentences.append("The paper chose this point for showing the largest gain of its 48 cells.")
    return " ".join(sentences)
