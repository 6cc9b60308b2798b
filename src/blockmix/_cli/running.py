"""The flags that say how a command runs, and the executor that they describe."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import click

from blockmix._cli.display import show_stage
from blockmix._runtime import progress
from blockmix._runtime.errors import InputError

Command = TypeVar("Command", bound=Callable[..., Any])

_CONNECT_SECONDS = 3

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def run_options(command: Command) -> Command:
    """Add `seed`, `workers` and `scheduler`."""
    command = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")(
        command
    )
    command = click.option(
        "--workers", type=click.IntRange(1, 1024), metavar="N", help="Threads [default: all cores]."
    )(command)
    return click.option(
        "--seed", type=click.IntRange(0), metavar="N", default=0, show_default=True, help="Seed."
    )(command)


@contextmanager
def running(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor | None]:
    """Show progress on standard error, and yield the executor that the flags ask for."""
    if workers and scheduler:
        raise InputError("--workers counts local threads; with --scheduler, leave it out.")
    with progress.showing(show_stage):
        if scheduler:
            with _cluster(scheduler) as executor:
                yield executor
        elif workers:
            threads = ThreadPoolExecutor(workers)
            try:
                yield threads
            finally:
                threads.shutdown(wait=False, cancel_futures=True)
        else:
            yield None


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask: install blockmix with its dask extra, or run "
            "pip install 'dask[distributed]'."
        ) from error
    from blockmix._runtime.cluster import Cluster
    from blockmix._runtime.waiting import interruptibly

    with _without_dask_logs():
        try:
            client = interruptibly(
                lambda: Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answered at {address} within {_CONNECT_SECONDS} s. Check the "
                "address (such as tcp://HOST:8786), or start one with `dask scheduler`."
            ) from error
        try:
            Cluster(client).require_workers()
            yield client.get_executor(pure=False)
        finally:
            with suppress(Exception):  # A lost scheduler must not hide the result or the refusal.
                interruptibly(client.close)


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs a traceback for each failure that we go on to report in one line."""
    previous = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(previous)
