"""Marginals as CSV or in UAI's MAR format, and draws as CSV or .npy."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from blockmix._io.output import atomic
from blockmix._io.source import PathLike
from blockmix._targets.graph.answer import Answer

MARGINAL_SUFFIXES = (".csv", ".mar")
DRAW_SUFFIXES = (".csv", ".npy")


def write_marginals(path: PathLike, answer: Answer) -> None:
    """MAR if the name ends so. Otherwise CSV, with a row for each state of each variable."""
    naming, solution = answer.naming, answer.solution
    if Path(path).suffix.lower() == ".mar":
        with _text(path) as file:
            file.write(f"MAR\n{len(naming.variables)}")
            for j in range(len(naming.variables)):
                marginal = naming.part(solution.marginals, j).tolist()
                file.write(f" {len(marginal)} " + " ".join(f"{p:.12g}" for p in marginal))
            file.write("\n")
        return
    with _table(path) as table:
        table.writerow(["variable", "state", "probability", "mcse"])
        for j, name in enumerate(naming.variables):
            columns = (
                naming.part(part, j).tolist() for part in (solution.marginals, solution.mcse)
            )
            table.writerows((name, *row) for row in zip(naming.states(j), *columns, strict=True))


def write_draws(path: PathLike, answer: Answer) -> None:
    """State positions if the name ends in .npy. Otherwise CSV, with a row of names to a draw."""
    naming, draws = answer.naming, answer.solution.draws
    if Path(path).suffix.lower() == ".npy":
        with atomic(path) as file:
            np.save(file, draws)
        return
    names = np.fromiter(
        (state for j in range(len(naming.variables)) for state in naming.states(j)), dtype=object
    )
    with _table(path) as table:
        table.writerow(["chain", "draw", *naming.variables])
        for chain, draw in np.ndindex(draws.shape[:2]):
            table.writerow([chain, draw, *names[naming.state_starts[:-1] + draws[chain, draw]]])


@contextmanager
def _text(path: PathLike) -> Iterator[io.TextIOWrapper]:
    with atomic(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        try:
            yield text
        finally:
            text.detach()


@contextmanager
def _table(path: PathLike) -> Iterator[Any]:
    with _text(path) as file:
        yield csv.writer(file, lineterminator="\n")
