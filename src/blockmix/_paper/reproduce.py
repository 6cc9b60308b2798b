"""Run the chosen experiments, and write their figures, results and page into one folder."""

import dataclasses
import json
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from blockmix._io.output import atomic, check_output
from blockmix._paper import (
    dumbbell,
    dumbbell_figures,
    dumbbell_page,
    ising,
    ising_figures,
    ising_page,
    selection,
    selection_figures,
    selection_page,
)
from blockmix._paper.drawing import Picture
from blockmix._paper.page import Section, render
from blockmix._paper.printed import Row
from blockmix._paper.running import Effort, Outcome, Record
from blockmix._report.markup import Markup
from blockmix._report.rendering import house_style, png
from blockmix._runtime import progress
from blockmix._runtime.errors import InputError
from blockmix._runtime.parallel import Workers

FORMAT = 1
EFFORT = Effort()
PAGE, RESULTS, TIMINGS = "index.html", "results.json", "timings.json"


class Experiment(NamedTuple):
    """How one experiment is run, set against the paper, and shown."""

    title: str
    run: Callable[[np.random.Generator, Workers, Effort], Outcome]
    rows: Callable[[Record], list[Row]]
    extras: Callable[[Outcome], list[Markup]]
    pictures: Sequence[Picture]


EXPERIMENTS = {
    "dumbbell": Experiment(
        "Dumbbell",
        dumbbell.run,
        dumbbell_page.rows,
        dumbbell_page.extras,
        dumbbell_figures.PICTURES,
    ),
    "ising": Experiment(
        "Curie-Weiss", ising.run, ising_page.rows, ising_page.extras, ising_figures.PICTURES
    ),
    "selection": Experiment(
        "Variable selection",
        selection.run,
        selection_page.rows,
        selection_page.extras,
        selection_figures.PICTURES,
    ),
}


def prepare(folder: str, names: Sequence[str]) -> None:
    """Create the folder, and refuse it now if any output could not be written later."""
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if os.path.lexists(folder) else error.strerror
        raise InputError(
            f"Cannot create the folder {folder!r}: {cause}. Choose another place."
        ) from error
    images = [picture.file for name in names for picture in EXPERIMENTS[name].pictures]
    for file in (PAGE, RESULTS, TIMINGS, *images):
        check_output(Path(folder, file))


def compute(names: Sequence[str], seed: int, executor: Executor | None) -> dict[str, Outcome]:
    """Each experiment has its own stream, so it gives the same results alone or with the others."""
    streams = dict(
        zip(EXPERIMENTS, np.random.default_rng(seed).spawn(len(EXPERIMENTS)), strict=True)
    )
    outcomes = {}
    with Workers(executor) as workers:
        for number, name in enumerate(names, 1):
            if len(names) > 1:  # The time left that follows is this experiment's alone.
                progress.note(f"Experiment {number} of {len(names)}")
            outcomes[name] = EXPERIMENTS[name].run(streams[name], workers, EFFORT)
    return outcomes


def write(folder: str, outcomes: dict[str, Outcome], seed: int) -> list[Section]:
    """Write every file, once all of them are ready. Return the page's sections."""
    with progress.stage("Drawing the figures"), house_style():
        sections = {name: _section(EXPERIMENTS[name], found) for name, found in outcomes.items()}
    results: Record = {"seed": seed, "repeats": dataclasses.asdict(EFFORT)}
    for name, section in sections.items():
        results[name] = {"comparison": [*map(_stored, section.rows)], **outcomes[name].results}
    timings = {name: found.timings for name, found in outcomes.items() if found.timings}
    files = {
        **{file: image for s in sections.values() for file, (_, image) in s.images.items()},
        RESULTS: _json(results),
        TIMINGS: _json(timings),
        PAGE: render(list(sections.values()), seed, EFFORT),
    }
    for file, content in files.items():
        with atomic(Path(folder, file)) as output:
            output.write(content)
    return list(sections.values())


def _section(experiment: Experiment, outcome: Outcome) -> Section:
    images = {file: (caption, png(draw(outcome))) for file, draw, caption in experiment.pictures}
    rows = experiment.rows(outcome.results)
    return Section(experiment.title, rows, images, experiment.extras(outcome))


def _stored(row: Row) -> Record:
    return {
        "setting": row.setting,
        "quantity": row.quantity,
        "paper": row.printed,
        "exact": row.cause is None,
        "spectral": row.ours,
        "auto": row.auto,
        "verdict": row.verdict,
    }


def _json(fields: Record) -> bytes:
    return (json.dumps({"format": FORMAT, **fields}, allow_nan=False) + "\n").encode()
