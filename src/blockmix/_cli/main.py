"""The command group, and how refusals, warnings and Ctrl-C reach the user."""

import gc
import importlib
import io
import os
import sys
import traceback
import warnings
from typing import Any

import click

from blockmix import __version__
from blockmix._runtime import progress
from blockmix._runtime.errors import InputError, InputWarning

_COMMANDS = ("partition", "score", "sample", "reproduce", "select", "infer")


class _Commands(click.Group):
    """Each command is the `command` of the module named after it."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"blockmix._cli.{cmd_name}").command
        return command

    def main(self, *arguments: Any, **options: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A name that the terminal or the locale cannot encode is printed as an escape.
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().main(*arguments, **options)
        except OSError as error:
            progress.note(f"error: {_explained(error)}")
            sys.exit(2)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except InputError as error:
                progress.note(f"error: {error}")
            except MemoryError:
                progress.note("error: out of memory. Use a smaller input or a larger machine.")
            except KeyboardInterrupt:
                progress.note("interrupted")
                _flush_or_discard()
                # Files are already cleaned up; do not wait for threads inside LAPACK or LLVM.
                os._exit(130)
            ctx.exit(2)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    progress.note(f"warning: {message}")


def _explained(error: OSError) -> str:
    frames = traceback.walk_tb(error.__traceback__)
    if any(frame.f_code is click.echo.__code__ for frame, _ in frames):
        return f"Cannot write to standard output: {error.strerror or error}. Send it elsewhere."
    return str(error)


def _flush_or_discard() -> None:
    """Output that cannot be written would fail again, noisily, in Python's own flush at exit."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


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
        _flush_or_discard()
        gc.freeze()
