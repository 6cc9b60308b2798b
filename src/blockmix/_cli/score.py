"""`blockmix score`."""

import click

from blockmix._cli.choices import Goal, goal_options
from blockmix._cli.reading import Source, chain_options
from blockmix._cli.results import certificate_fields, print_json, print_rows
from blockmix._cli.running import json_option, running


@click.command("score")
@chain_options
@click.argument("blocks")
@goal_options
@json_option
def command(source: Source, blocks: str, goal: Goal, as_json: bool) -> None:
    """Score and certify the partition in BLOCKS.

    The lower bound covers all partitions into as many blocks, or those within --mass.
    """
    import blockmix as bm
    from blockmix._io.blocks import read_blocks
    from blockmix._listed.partition.labels import block_masses

    with running():
        chain = source.read()
        labels = read_blocks(blocks, chain, encoding=source.encoding)
        certificate = bm.certify(
            chain, labels, goal.objective, mass=goal.band, tighten=goal.tighten
        )
    masses = block_masses(chain.pi, labels)
    if as_json:
        print_json(
            {
                "objective": goal.name,
                "states": len(chain),
                "value": certificate.value,
                "masses": masses,
                "band": goal.band,
                "lower_bound": certificate.lower_bound,
                **certificate_fields(certificate),
            }
        )
    else:
        shown = f"{len(masses)}, with masses from {masses.min():.3g} to {masses.max():.3g}"
        print_rows([("objective", goal.objective._symbol), ("blocks", shown), *certificate._rows()])
