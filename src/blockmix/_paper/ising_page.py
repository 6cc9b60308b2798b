"""The paper's Curie-Weiss numbers beside ours."""

from collections.abc import Callable
from operator import itemgetter

import numpy as np

from blockmix._paper import tables
from blockmix._paper.fastest import fastest_tables
from blockmix._paper.ising import COLD
from blockmix._paper.printed import ROUND_OFF, Row, at, lag, output_row, tv
from blockmix._paper.running import Outcome, Record
from blockmix._paper.trials import OBJECTIVES, K
from blockmix._report.markup import Markup

_BASELINES = ("magnetization_bins", "coordinate_blocks", "random_mean")


def rows(results: Record) -> list[Row]:
    """In the order of the paper."""
    wins = Row(
        "objectives, of 30, that beat all three baselines",
        "30",
        [_wins(grid, "spectral") for grid in results["grids"]],
        [_wins(results["grids"][0], "auto")],
        "Each cell has its own pool of starts and its own random assignments.",
    )
    return [*at("grid", [wins]), *at(f"(beta, h) = {COLD}", _cold(results["cold"]))]


def _cold(point: Record) -> list[Row]:
    eigenvalues, bins = np.array(point["P"]["eigenvalues"]), point["magnetization_bins"]
    tie = int(np.sum(np.abs(eigenvalues - eigenvalues[K - 2]) <= ROUND_OFF))
    cause = (
        f"The embedding takes some of the directions of a {tie}-fold eigenvalue, and the paper "
        "does not say which. Each of our seeds has its own directions and its own pool of starts."
    )

    def outputs(quantity: str, read: Callable[[Record], float] | None, *printed: str) -> list[Row]:
        return [
            output_row(quantity, text, point, name, read or itemgetter(name), cause)
            for name, text in zip(OBJECTIVES, printed, strict=True)
        ]

    def baseline(key: str, *printed: str) -> list[Row]:
        return [
            Row(f"{name}, {key.replace('_', ' ')}", text, [point[key][name]])
            for name, text in zip(OBJECTIVES, printed, strict=True)
        ]

    def reduction(name: str, text: str) -> Row:
        quantity = "% below the bins"
        return output_row(
            quantity, text, point, name, lambda r: 100 - 100 * r[name] / bins[name], cause
        )

    apart, disagreement = "disagreement with F", itemgetter("disagreement_with_F")
    return [
        *outputs("objective", None, "0.7454", "19.4566", "1.7356"),
        *baseline("magnetization_bins", "2.4185", "20.1889", "12.9934"),
        *baseline("coordinate_blocks", "2.3616", "20.1833", "11.4684"),
        *map(reduction, OBJECTIVES, ("69.2", "3.63", "86.6")),
        Row(
            "smallest eigenvalue (0 up to round-off)",
            "-6.5e-17",
            [float(eigenvalues[0])],
            tolerance=ROUND_OFF,
        ),
        Row("largest eigenvalue below 1", "0.990077", [float(eigenvalues[-1])]),
        Row("multiplicity of the eigenvalue at the cutoff", "7", [tie]),
        output_row(apart, "0", point, "F_gamma", disagreement, cause, ROUND_OFF),
        output_row(apart, "0.015", point, "H", disagreement, cause),
        *outputs("lightest block", lambda r: min(r["masses"]), "0.0119", "0.0131", "0.0119"),
        output_row("heaviest block", "0.96", point, "F", lambda r: max(r["masses"]), cause),
        *outputs("F at lag 10", lag, "0.04268", "0.04270", "0.04268"),
        Row("F at lag 10, magnetization bins", "0.97483", [lag(bins)]),
        Row("TV after 10 steps, P", "0.5277", [tv(point["P"])]),
        output_row("TV after 10 steps", "1.53e-4", point, "two_block", tv),
        *outputs("TV after 10 steps", tv, "2.46e-4", "0.0820", "2.46e-4"),
    ]


def extras(outcome: Outcome) -> list[Markup]:
    """What goes beyond the paper."""
    cold, balanced = outcome.results["cold"], outcome.results["cold_balanced"]
    compared = [*tables.cases("no band", cold), *tables.cases("band 0.15 to 0.35", balanced)]
    fastest = fastest_tables({str(COLD): balanced["fastest"]})
    return [*tables.refinement(compared), *fastest, *tables.control(cold, balanced)]


def _wins(grid: list[Record], method: str) -> int:
    return sum(
        cell[method][name] < min(cell[baseline][name] for baseline in _BASELINES)
        for cell in grid
        for name in OBJECTIVES
    )
