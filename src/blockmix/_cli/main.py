"""The command group, and how refusals, warnings and Ctrl-C reach the user."""

import gc
import importlib
import os
import sys
import warnings
from typing import Any

import click

from blockmix import __version__
from blockmix._runtime.errors import InputError, InputWarning

_COMMANDS = ("partition", "score", "sample", "reproduce", "select")


class _Commands(click.Group):
    """Each command is the `command` of the module named after it."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"blockmix._cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except InputError as error:
                click.echo(f"error: {error}", err=True)
            except MemoryError:
                click.echo(
                    "error: out of memory. Use a smaller input or a larger machine.", err=True
                )
            except KeyboardInterrupt:
                click.echo("interrupted", err=True)
                sys.stdout.flush()
                # Files are already cleaned up; do not wait for threads inside LAPACK or LLVM.
                os._exit(130)
            ctx.exit(2)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="blockmix")
def main() -> None:
    """Make slow Markov chains mix fast by averaging within well-chosen blocks."""


def launch() -> None:
    """The entry point of a process that runs one command."""
    # Numba builds a great many lasting objects. Searching them for garbage, again and again and
    # once more at exit, would be a quarter of a short run.
    gc.set_threshold(200_000)
    try:
        main()
    finally:
        gc.freeze()
