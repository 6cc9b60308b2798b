"""`blockmix partition`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from blockmix._cli.choices import Goal, goal_options
from blockmix._cli.reading import Source, chain_options
from blockmix._cli.results import print_json, print_rows
from blockmix._cli.running import json_option, run_options, running
from blockmix._io.output import check_output
from blockmix._runtime.display import rounded_down, rounded_up
from blockmix._runtime.errors import InputError

if TYPE_CHECKING:
    from blockmix._listed.kernels.comparison import Comparison, Mixing

_LOOSE = 0.05  # A gap above this share of the value is worth a hint.
_ROUND_OFF = 1e-9


@click.command("partition")
@click.option("-k", "k", type=int, metavar="K", help="The number of blocks.")
@click.option("--size", type=int, metavar="M", help="The most states in a block, in place of -k.")
@click.option("--start", metavar="BLOCKS.csv", help="A partition to improve on.")
@goal_options
@click.option(
    "--method",
    type=click.Choice(["auto", "spectral", "sweep", "random", "exact"]),
    default="auto",
    show_default=True,
    help="How to search.",
)
@click.option("--starts", default=80, show_default=True, metavar="N", help="Runs of k-means.")
@click.option("-o", "--output", metavar="BLOCKS.csv", help="Write each state's block here.")
@click.option("--report", metavar="PAGE.html", help="Write a page of plots here.")
@chain_options
@run_options
@json_option
def command(
    source: Source,
    k: int | None,
    size: int | None,
    start: str | None,
    goal: Goal,
    method: str,
    starts: int,
    output: str | None,
    report: str | None,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Find blocks for the chain in FILE, and say what they gain.

    With -k, each block holds 0.6/K to 1.4/K of the mass, unless --mass or --unbalanced says
    otherwise. With --size, only --mass limits the masses.
    For the blocks that mix fastest, give --objective relaxation.
    """
    import blockmix as bm
    from blockmix._io.blocks import read_blocks, write_blocks
    from blockmix._listed.kernels.comparison import compare

    if k is None and size is None and start is None:
        raise click.UsageError("Missing option '-k' or '--size'.")
    if k is not None and size is not None:
        raise InputError("-k is the number of blocks and --size the most states in one. Give one.")
    if size is not None and goal.tighten:
        raise InputError("--tighten needs -k: there is no tighter bound for --size. Leave it out.")
    for path in filter(None, (output, report)):
        check_output(path, inputs=[*source.paths, *filter(None, [start])])
    if output and report:
        check_output(report, inputs=[output])
    if "" in (output, report):
        raise InputError("An output path is empty. Give a file's name, or leave the flag out.")
    with running(workers, scheduler) as executor:
        chain = source.read()
        labels = None if start is None else read_blocks(start, chain, encoding=source.encoding)
        search = partial(
            bm.partition,
            chain,
            objective=goal.objective,
            size=size,
            mass=goal.mass,
            rng=seed,
            executor=executor,
        )
        best = search(k, method=method, starts=starts, start=labels)
        random = search(None if size else len(best.masses), method="random")
        tightened = None
        if goal.tighten:
            tightened = bm.certify(chain, best.labels, goal.objective, mass=best.band, tighten=True)
        comparison = compare(chain, goal.objective, best, random, tightened)
        if report:
            from blockmix._report.page import write_report

            write_report(report, comparison, title=", ".join(map(str, source.paths)))
        if output:
            write_blocks(output, chain, best.labels)
    if as_json:
        print_json({"objective": goal.name, "method": method, **_fields(comparison)})
    else:
        _print(comparison)


def _kernels(comparison: "Comparison") -> dict[str, "Mixing"]:
    return {
        "chain": comparison.chain_mixing,
        "averaged": comparison.best_mixing,
        "random": comparison.random_mixing,
    }


def _fields(comparison: "Comparison") -> dict[str, Any]:
    best = comparison.best
    return {
        "states": len(comparison.chain),
        "value": best.value,
        "masses": best.masses,
        "band": best.band,
        "size": best._size,
        "lower_bound": comparison.lower_bound,
        "random_value": comparison.random.value,
        "mixing": {
            name: {"relaxation_time": time, "tv": distance.values, "tv_exact": distance.exact}
            for name, (_, time, distance) in _kernels(comparison).items()
        },
    }


def _print(comparison: "Comparison") -> None:
    from blockmix._listed.bounds.tightening import MAX_STATES
    from blockmix._report.mixing import mixing_table, objective_hint, two_step_remark

    best = comparison.best
    rows = dict(best._rows())
    gap = rounded_up(best.value - comparison.lower_bound, 3)
    rows["proven lower bound"] = (
        f"{rounded_down(comparison.lower_bound)} (so at most {gap} above the optimum)"
    )
    print_rows(list(rows.items()))
    click.echo()
    print_rows(mixing_table(comparison))
    click.echo("\nLower is better. Times are in iterations, not seconds.")
    for remark in (*two_step_remark(comparison), *objective_hint(comparison)):
        click.echo(remark)
    loose = best.value - comparison.lower_bound > _LOOSE * best.value + _ROUND_OFF
    if (
        loose
        and not best._size
        and comparison.tightened is None
        and len(comparison.chain) <= MAX_STATES
    ):
        click.echo("Add --tighten to work for a higher lower bound.")
