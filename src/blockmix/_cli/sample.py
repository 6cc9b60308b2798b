"""`blockmix sample`."""

import click

from blockmix._cli.reading import Source, chain_options
from blockmix._cli.results import print_json
from blockmix._cli.running import json_option, run_options, running
from blockmix._io.output import check_output
from blockmix._runtime.errors import InputError


@click.command("sample")
@chain_options
@click.argument("blocks")
@click.option("--steps", type=int, required=True, metavar="N", help="Steps of each chain.")
@click.option("--chains", default=1, show_default=True, metavar="C", help="Independent chains.")
@click.option(
    "--form",
    type=click.Choice(["GP", "PG", "GPG", "mixture"], case_sensitive=False),
    metavar="[GP|PG|GPG|mixture]",
    default="GP",
    show_default=True,
    help="How to combine P with G, the draw within a block.",
)
@click.option("--weight", type=float, metavar="A", help="P's share of the mixture [default: 0.5].")
@click.option(
    "-o", "--output", required=True, metavar="DRAWS", help=".npy for positions, .csv for names."
)
@run_options
@json_option
def command(
    source: Source,
    blocks: str,
    steps: int,
    chains: int,
    form: str,
    weight: float | None,
    output: str,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Run the averaged kernel, starting each chain from pi."""
    import blockmix as bm
    from blockmix._io.blocks import read_blocks, write_draws

    if weight is not None and form != "mixture":
        raise InputError(f"--weight belongs to --form mixture, not {form}.")
    check_output(output, inputs=[*source.paths, blocks], suffixes=(".npy", ".csv"))
    with running(workers, scheduler) as executor:
        chain = source.read()
        labels = read_blocks(blocks, chain, encoding=source.encoding)
        kernel = bm.averaged(chain, labels, form, weight=0.5 if weight is None else weight)
        draws = bm.sample(kernel, steps, chains=chains, rng=seed, executor=executor)
        write_draws(output, chain, draws)
    if as_json:
        print_json({"states": len(chain), "form": form, "chains": chains, "steps": steps})
    else:
        click.echo(f"Drew {chains:,} x {steps:,} steps of {form}.")
