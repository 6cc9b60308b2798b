"""Marginals as CSV or in UAI's MAR format, draws as CSV or .npy, and tables of cases as CSV."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from blockmix._io.graph.cases import CaseTable
from blockmix._io.output import atomic, write_csv
from blockmix._io.source import PathLike
from blockmix._targets.graph.answer import Answer
from blockmix._targets.graph.queries.cases import CaseAnswers

MARGINAL_SUFFIXES = (".csv", ".mar")
DRAW_SUFFIXES = (".csv", ".npy")


def write_marginals(path: PathLike, answer: Answer) -> None:
    """MAR if the name ends so. Otherwise CSV, with a row for each state of each target."""
    naming = answer.naming
    if Path(path).suffix.lower() == ".mar":
        with atomic(path) as file:
            file.write(f"MAR\n{len(naming.variables)}".encode())
            for target in answer.targets():
                law = answer.law(target).probabilities.tolist()
                file.write(" ".join([f" {len(law)}", *(f"{p:.12g}" for p in law)]).encode())
            file.write(b"\n")
        return
    rows = (
        (naming.joint_name(target), naming.joint_state(target, cell), *figures)
        for target in answer.targets()
        for cell, figures in enumerate(np.reshape(answer.law(target), (2, -1)).T.tolist())
    )
    write_csv(path, itertools.chain([("variable", "state", "probability", "mcse")], rows))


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
    rows = (
        (chain, draw, *names[naming.state_starts[:-1] + draws[chain, draw]])
        for chain, draw in np.ndindex(draws.shape[:2])
    )
    write_csv(path, itertools.chain([("chain", "draw", *naming.variables)], rows))


def case_rows(table: CaseTable, answers: CaseAnswers) -> Iterator[list[Any]]:
    """A header, and each row of the `table` with its results. None stands for a blank."""
    naming, (probabilities, errors, log_z, exact, converged) = answers.naming, answers.outcomes
    events = [
        f"({naming.joint_name(target)}={naming.joint_state(target, cell)})"
        for target, law in answers.laws().items()
        for cell in range(law.probabilities[0].size)
    ]
    figures = {"P": probabilities} if exact.all() else {"P": probabilities, "mcse": errors}
    headings = [f"{kind}{event}" for kind in figures for event in events]
    yield [*(heading or None for heading in table.headings), *headings, "log_z", "verdict"]
    verdicts = np.select(
        [np.isneginf(log_z), exact, converged],
        ["impossible", "exact", "converged"],
        "NOT converged",
    )
    numbers = np.column_stack([*figures.values(), log_z])
    for case, given in enumerate(zip(*table.columns, strict=True)):
        results = [None if np.isnan(value) else value for value in numbers[case].tolist()]
        yield [*(cell or None for cell in given), *results, verdicts[case]]
