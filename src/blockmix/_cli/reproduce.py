"""`blockmix reproduce`."""

import os
import textwrap

import click

from blockmix._cli.results import print_rows
from blockmix._cli.running import run_options, running

_EXPERIMENTS = ("dumbbell", "ising", "selection")
_FAULT = "This number depends on no seed, so a difference points to a fault in this installation."


@click.command("reproduce")
@click.argument("experiment", type=click.Choice([*_EXPERIMENTS, "all"]))
@click.option("-o", "--output", required=True, metavar="DIR", help="Write into this folder.")
@run_options
def command(
    experiment: str, output: str, seed: int, workers: int | None, scheduler: str | None
) -> None:
    """Recompute the experiments of Choi and Wang's paper.

    DIR gets the figures, results.json, timings.json, and index.html, which sets each number
    printed in the paper beside ours. No input file is needed. All three experiments together take
    about three minutes of CPU time.
    """
    from blockmix._paper import reproduce
    from blockmix._paper.page import tally

    names = _EXPERIMENTS if experiment == "all" else (experiment,)
    with running(workers, scheduler) as executor:
        reproduce.prepare(output, names)
        sections = reproduce.write(output, reproduce.compute(names, seed, executor), seed)
    for index, section in enumerate(sections):
        if index:
            click.echo()
        click.echo(f"{section.title}: {tally(section.rows)}")
        missed = [row for row in section.rows if row.missed]
        for cause in dict.fromkeys(row.cause for row in missed):
            rows = [row for row in missed if row.cause == cause]
            lines = [(f"  {r.setting}: {r.quantity}", r.printed, r.span(r.ours)) for r in rows]
            click.echo()
            print_rows([("  not met", "paper", "ours"), *lines])
            click.echo(textwrap.indent(textwrap.fill(f"Why: {cause or _FAULT}", 94), "    "))
    click.echo(f"Wrote {os.path.join(output, reproduce.PAGE)}", err=True)
