"""The FILE arguments and the flags that say how to read them, for every command with a chain."""

import functools
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, cast

import click

from blockmix._cli.running import Command
from blockmix._runtime import progress

if TYPE_CHECKING:
    from blockmix._listed.chain.chain import Chain

_PARAMETERS = (
    click.argument(
        "paths", metavar="FILE...", nargs=-1, required=True, type=click.Path(readable=False)
    ),
    click.option(
        "--kind",
        type=click.Choice(["transitions", "graph", "counts", "trajectory"]),
        help="What FILE holds [default: what it looks like].",
    ),
    click.option(
        "--lazy", type=float, default=0.0, metavar="A", help="Stay put with probability A first."
    ),
    click.option(
        "--largest-component", is_flag=True, help="Keep only the largest connected set of states."
    ),
    click.option(
        "--reversibilize", is_flag=True, help="Use (P + P*)/2 if the chain is not reversible."
    ),
    click.option(
        "--transpose",
        is_flag=True,
        help="Columns hold the moves from a state; or runs lie the other way.",
    ),
    click.option(
        "--lag", type=int, default=1, metavar="N", help="Count a trajectory's moves N steps apart."
    ),
    click.option(
        "--column",
        metavar="NAME",
        help="The column of a trajectory's states or an edge list's weights (or 1, 2, ...).",
    ),
    click.option("--header/--no-header", default=None, help="Whether the first row holds names."),
    click.option("--dataset", metavar="NAME", help="The sheet, array or variable to read."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="The encoding of text that is not UTF-8."),
)


@dataclass(frozen=True)
class Source:
    """The files that a command was given, and how to read them."""

    paths: tuple[str, ...]
    kind: str | None
    lazy: float
    largest_component: bool
    reversibilize: bool
    transpose: bool
    lag: int
    column: str | None
    header: bool | None
    dataset: str | None
    decimal: str | None
    encoding: str | None

    def read(self) -> "Chain":
        """Read the chain, saying on standard error what the files were taken to be."""
        from blockmix._io.chains import read_and_tell
        from blockmix._io.contents import Hints

        hints = Hints(**{field.name: getattr(self, field.name) for field in fields(Hints)})
        return read_and_tell(self.paths, hints, progress.note)


def chain_options(command: Command) -> Command:
    """Add FILE... and the reading flags, which reach `command` as one `Source` named `source`.

    Put this above any further `click.argument`, so that the files come first.
    """

    @functools.wraps(command)
    def with_source(*arguments: Any, **options: Any) -> Any:
        source = Source(**{field.name: options.pop(field.name) for field in fields(Source)})
        return command(*arguments, source=source, **options)

    for parameter in reversed(_PARAMETERS):
        parameter(with_source)
    return cast(Command, with_source)
