"""`blockmix select`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from blockmix._cli.results import print_json, print_rows
from blockmix._cli.running import json_option, run_options, running
from blockmix._io.output import atomic, check_output
from blockmix._runtime import progress
from blockmix._runtime.errors import InputError

if TYPE_CHECKING:
    from blockmix._targets.regression.result import Selection, Subset

_SHOWN_PREDICTORS = 50
_SHOWN_MODELS = 5
_LEAST_SIZE_PROBABILITY = 0.005


@click.command("select")
@click.argument("path", metavar="DATA", type=click.Path(readable=False))
@click.option("--response", required=True, metavar="COLUMN", help="The column to explain.")
@click.option(
    "--drop", multiple=True, metavar="COLUMN", help="Leave a column out; may be repeated."
)
@click.option("--g", type=float, metavar="G", help="The g-prior's multiplier [default: the rows].")
@click.option(
    "--inclusion",
    default="0.5",
    show_default=True,
    metavar="Q|A,B",
    help="Each predictor's prior probability, or a Beta(A, B) prior on it.",
)
@click.option(
    "--sampler",
    type=click.Choice(["auto", "exact", "averaged", "toggle", "swap"]),
    default="auto",
    help="[default: auto, which is exact up to 20 predictors and averaged beyond]",
)
@click.option("--steps", type=int, metavar="N", help="Kept steps of each chain [default: 250000].")
@click.option("--chains", type=int, metavar="C", help="Independent chains [default: 4].")
@click.option("--plot", metavar="FILE", help="Draw inclusion probabilities: .png, .pdf or .svg.")
@click.option("--dataset", metavar="NAME", help="The sheet of a workbook.")
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark of DATA.")
@click.option("--encoding", metavar="NAME", help="The encoding of text that is not UTF-8.")
@run_options
@json_option
def command(
    path: str,
    response: str,
    drop: tuple[str, ...],
    inclusion: str,
    plot: str | None,
    dataset: str | None,
    decimal: str | None,
    encoding: str | None,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find which columns of DATA explain the response, under a g-prior.

    Every other column is a predictor, except row names and those given to --drop.
    """
    import blockmix as bm
    from blockmix._io.regression import read_regression

    given = {name: value for name, value in options.items() if value is not None}
    given["inclusion"] = _prior(inclusion)
    if plot is not None:
        check_output(plot, inputs=[path], suffixes=(".png", ".pdf", ".svg"))
    with running(workers, scheduler) as executor:
        X, y, names = read_regression(
            path, response, drop, progress.note, encoding=encoding, decimal=decimal, dataset=dataset
        )
        fit = bm.select_variables(X, y, names=names, rng=seed, executor=executor, **given)
        if plot is not None:
            _save_plot(fit, plot)
    if as_json:
        print_json({"rows": len(y), **_fields(fit)})
    else:
        _print_text(fit, len(y))


def _prior(text: str) -> float | tuple[float, ...]:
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


def _fields(fit: "Selection") -> dict[str, Any]:
    by_name = ("pip", "mcse", "rhat", "coefficients")
    return {
        "sampler": fit.sampler,
        **{key: dict(zip(fit.names, getattr(fit, key), strict=True)) for key in by_name},
        "intercept": fit.intercept,
        "size_probabilities": fit.size_probabilities,
        "top_models": [model._asdict() for model in fit.top_models],
        "groups": [group._asdict() for group in fit.groups],
    }


def _print_text(fit: "Selection", rows: int) -> None:
    print_rows([("rows", f"{rows:,}"), *fit._overview()])
    ranked = sorted(range(len(fit.names)), key=lambda j: -fit.pip[j])
    table = [["predictor", "inclusion", "std. error", "coefficient"]]
    for j in ranked[:_SHOWN_PREDICTORS]:
        figures = f"{fit.pip[j]:.4f}", f"{fit.mcse[j]:.5f}", f"{fit.coefficients[j]: .5g}"
        table.append([_shown(fit.names[j]), *figures])
    table.append(["(intercept)", "", "", f"{fit.intercept: .5g}"])
    click.echo()
    print_rows([row[:2] + row[3:] for row in table] if fit.sampler == "exact" else table)
    if len(ranked) > _SHOWN_PREDICTORS:
        click.echo(f"--json also lists the other {len(ranked) - _SHOWN_PREDICTORS:,} predictors.")

    sizes = [(k, p) for k, p in enumerate(fit.size_probabilities) if p >= _LEAST_SIZE_PROBABILITY]
    if sizes:
        click.echo()
        print_rows([("model size", "probability"), *((str(k), f"{p:.4f}") for k, p in sizes)])
    _print_subsets(("probability", "best models"), fit.top_models[:_SHOWN_MODELS])
    _print_subsets(("any of them", "interchangeable predictors"), fit.groups)


def _print_subsets(header: tuple[str, str], subsets: "tuple[Subset, ...]") -> None:
    rows = [
        (
            "unknown" if math.isnan(probability) else f"{probability:#.3g}",
            ", ".join(map(_shown, names)) or "(intercept only)",
        )
        for names, probability in subsets
    ]
    if rows:
        click.echo()
        print_rows([header, *rows])


def _shown(name: str) -> str:
    """A line break or an escape code in a heading must not reach the terminal."""
    return name if name.isprintable() else repr(name)


def _save_plot(fit: "Selection", path: str) -> None:
    from matplotlib.figure import Figure

    from blockmix._report.rendering import house_style

    size = 5.6, 5.0 if len(fit.names) > 10 else 3.2
    with house_style(), atomic(path) as file:
        figure = Figure(figsize=size)
        fit.plot(figure.add_subplot())
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=200)
