"""`blockmix select`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from blockmix._cli.results import print_json
from blockmix._cli.running import json_option, run_options, running
from blockmix._cli.wording import in_flags
from blockmix._io.output import atomic, check_output, write_csv
from blockmix._runtime import progress
from blockmix._runtime.errors import InputError

if TYPE_CHECKING:
    from blockmix._api.selection import Selection

_FLAGS = {
    r'\bmissing="drop"': "--drop-missing",
    r'\b(g|decimal|family)="([a-z/-]+)"': r"--\1 \2",
    r"\binclusion=\((\d+), (\d+)\)": r"--inclusion \1,\2",
    r"""\b(drop|factor)s?=\[('.*?'|".*?")\]""": r"--\1 \2",
    r"\bname it in always\b": "pass --always",
}


@click.command("select")
@click.argument("path", metavar="DATA", type=click.Path(readable=False))
@click.option("--response", required=True, metavar="COLUMN", help="The column to explain.")
@click.option(
    "--family",
    type=click.Choice(["gaussian", "binomial", "poisson"], case_sensitive=False),
    default="gaussian",
    show_default=True,
    help="binomial is for a response of two values, and poisson for counts.",
)
@click.option(
    "--g",
    metavar="PRIOR|G",
    help="zellner-siow, hyper-g/n or empirical lets the data set the scale of the coefficients; "
    "a number fixes it [default: the number of rows].",
)
@click.option(
    "--inclusion",
    default="0.5",
    show_default=True,
    metavar="A,B|Q",
    help="1,1 lets the data set the model's size, by a Beta(A, B) prior on each predictor's "
    "probability; a number fixes that probability.",
)
@click.option("--always", multiple=True, metavar="COLUMN", help="Keep a column in every model.")
@click.option(
    "--factor", "factors", multiple=True, metavar="COLUMN", help="Take numbers as categories."
)
@click.option("--drop", multiple=True, metavar="COLUMN", help="Leave a column out.")
@click.option("--drop-missing", is_flag=True, help="Leave out the rows that have missing values.")
@click.option(
    "--precision", type=float, metavar="E", help="Stop once every standard error is below E."
)
@click.option(
    "--sampler",
    type=click.Choice(["auto", "exact", "averaged", "toggle", "swap"]),
    default="auto",
    help="[default: auto, which is exact up to 20 predictors and averaged beyond]",
)
@click.option(
    "--steps",
    type=int,
    metavar="N",
    help="Kept steps of each chain [default: 250000]; with --precision, the most to take.",
)
@click.option("--chains", type=int, metavar="C", help="Independent chains [default: 4].")
@click.option("-o", "--output", metavar="FILE", help="Write a row for each coefficient: .csv.")
@click.option("--predict", metavar="TABLE", help="Predict the response for the rows of TABLE.")
@click.option("--predictions-to", metavar="FILE", help="Write those predictions: .csv.")
@click.option("--report", metavar="FILE", help="Write a one-page report: .html.")
@click.option("--plot", metavar="FILE", help="Draw inclusion probabilities: .png, .pdf or .svg.")
@click.option("--dataset", metavar="NAME", help="The sheet of a workbook.")
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark of DATA.")
@click.option("--encoding", metavar="NAME", help="The encoding of text that is not UTF-8.")
@run_options
@json_option
def command(
    path: str,
    response: str,
    g: str | None,
    inclusion: str,
    always: tuple[str, ...],
    drop: tuple[str, ...],
    drop_missing: bool,
    output: str | None,
    predict: str | None,
    predictions_to: str | None,
    report: str | None,
    plot: str | None,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find which columns of DATA explain the response, in a linear, logistic or Poisson model.

    \b
    A safe start:
      blockmix select data.csv --response y --g zellner-siow --inclusion 1,1

    Every other column is a predictor, except row names and those given to --drop. A column of text
    is a factor, whose levels enter or leave the model together. --always, --factor and --drop may
    be repeated.
    """
    from blockmix._api.select import select_variables
    from blockmix._api.selection import write_report
    from blockmix._cli.selection_output import (
        coefficient_rows,
        json_fields,
        prediction_rows,
        print_text,
    )
    from blockmix._io.regression import read_new_rows, read_regression

    reading = {key: options.pop(key) for key in ("decimal", "encoding")}
    chosen = {key: options.pop(key) for key in ("factors", "dataset")} | {
        "family": options["family"]
    }
    given = {name: value for name, value in options.items() if value is not None}
    missing = "drop" if drop_missing else "refuse"
    given |= {"g": _g(g), "inclusion": _inclusion(inclusion), "missing": missing, "rng": seed}
    if (predict is None) != (predictions_to is None):
        raise InputError("--predict and --predictions-to go together. Give both.")
    taken = [path] if predict is None else [path, predict]
    for target, suffixes in (
        (output, (".csv",)),
        (predictions_to, (".csv",)),
        (plot, (".png", ".pdf", ".svg")),
        (report, (".html", ".htm")),
    ):
        if target is not None:
            check_output(target, inputs=taken, suffixes=suffixes)
            taken.append(target)
    with running(workers, scheduler) as executor, in_flags(_FLAGS) as cautions:
        X, y, names = data = read_regression(
            path, response, drop, progress.note, always=always, missing=missing, **chosen, **reading
        )
        new = None if predict is None else read_new_rows(predict, data, missing, **reading)
        forced = [_as_headed(name, names) for name in always]
        fit = select_variables(X, y, names=names, always=forced, executor=executor, **given)
        del X, data
        if output is not None:
            write_csv(output, coefficient_rows(fit))
        if plot is not None:
            _save_plot(fit, plot)
        if report is not None:
            title = f"Predictors of {response} in {os.path.basename(path)}"
            settings = f"{fit.rows:,} rows; --g {g or fit.rows} --inclusion {inclusion}."
            write_report(fit, report, title=title, settings=settings, cautions=tuple(cautions))
        if new is not None and predictions_to is not None:
            write_csv(predictions_to, prediction_rows(fit, new))
    if as_json:
        print_json({**json_fields(fit), "dropped_rows": len(y) - fit.rows, "warnings": cautions})
    else:
        print_text(fit)


def _g(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return str(text).lower()


def _inclusion(text: str) -> float | tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.split(",")))
    except ValueError:
        numbers = ()
    if len(numbers) not in (1, 2) or not min(numbers) > 0:
        raise InputError(
            "--inclusion must be a probability, such as 0.2, or two positive numbers A,B for a "
            f"beta-binomial prior, such as 1,1; not {text!r}."
        )
    return numbers if len(numbers) == 2 else numbers[0]


def _as_headed(name: str, names: list[str]) -> str:
    """The heading that the reader matched `name` to, whatever its case."""
    if (name := name.strip()) in names:
        return name
    return next((own for own in names if own.casefold() == name.casefold()), name)


def _save_plot(fit: "Selection", path: str) -> None:
    from matplotlib.figure import Figure

    from blockmix._report.rendering import house_style

    size = 5.6, 5.0 if len(fit.names) > 10 else 3.2
    with house_style(), atomic(path) as file:
        figure = Figure(figsize=size)
        fit.plot(figure.add_subplot())
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=200)
