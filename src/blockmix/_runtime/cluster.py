"""Values kept on every worker of a Dask cluster, and the ways in which a cluster fails.

Imported only when a cluster is in use. A plugin, unlike scattered data, is never dropped to save
memory, survives the death of any worker, and reaches workers that join later.
"""

import asyncio
import functools
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from distributed import KilledWorker, SchedulerPlugin, WorkerPlugin, get_worker

from blockmix import __version__
from blockmix._runtime import progress
from blockmix._runtime.errors import InputError
from blockmix._runtime.waiting import interruptibly

_Result = TypeVar("_Result")

_WORKER_SECONDS = 20.0
_COUNT_EVERY_SECONDS = 1.0
_ATTEMPTS = 3
_INSTALL = f"Install blockmix {__version__} for the scheduler and every worker, and restart them."


class Cluster:
    """One job's use of a Dask client."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._address = getattr(client.scheduler, "address", "its address")
        self._checked = False
        self._had_workers = False
        self._counted_at = time.monotonic()
        self._empty_since: float | None = None

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        """Check the installations once, and turn the cluster's own failures into refusals."""
        try:
            if not self._checked:
                self._check_installations()
                self._checked = True
            yield
        except InputError:
            raise
        except KilledWorker as error:
            raise InputError(
                "Each Dask worker that took one of the tasks died. A worker must hold the whole "
                "problem: see the workers' logs, and give them more memory."
            ) from error
        except Exception as error:
            self._require_scheduler()
            if isinstance(error, CancelledError):
                raise InputError(
                    f"The Dask scheduler at {self._address} cancelled the tasks, as it does when "
                    "it stops or restarts. Check that it is running, and run again."
                ) from error
            self._check_installations()  # A worker may have joined since.
            raise

    @contextmanager
    def storing(self, value: Any) -> Iterator[Callable[[], Any]]:
        """Send `value` to each worker, and remove it afterwards, or when this client dies.

        It yields a function that gives the value on a worker.
        """
        client, name = self._client, f"blockmix-{uuid.uuid4().hex}"
        try:
            self._ask(lambda: client.register_plugin(_Cleanup(name, client.id)))
            self._ask(lambda: client.register_plugin(_StoredValue(name, value)))
            yield functools.partial(_stored, name)
        finally:
            # A lost worker or scheduler has nothing left to free, and must not hide the result.
            # If the first step fails, the `_Cleanup` stays to try again.
            with suppress(Exception):
                self._ask(client.unregister_worker_plugin, name)
                self._ask(client.unregister_scheduler_plugin, name)

    def require_workers(self) -> None:
        """Refuse a cluster that stays without workers, or that cannot run our tasks."""
        deadline = time.monotonic() + _WORKER_SECONDS
        while not self._ask(self._client.nthreads):
            if time.monotonic() > deadline:
                raise InputError(
                    f"The scheduler at {self._address} has no workers. "
                    f"Start one: dask worker {self._address}"
                )
            time.sleep(0.2)
        self._check_installations()

    def watch(self) -> None:
        """Call while waiting for tasks. Refuses to wait for what will not come."""
        self._require_scheduler()
        now = time.monotonic()
        if now - self._counted_at < _COUNT_EVERY_SECONDS:
            return
        self._counted_at = now
        if self._ask(self._client.nthreads):
            self._had_workers, self._empty_since = True, None
        elif self._empty_since is None:
            self._empty_since = now
            progress.note(f"The Dask scheduler at {self._address} has no workers; waiting for one.")
        elif now - self._empty_since > _WORKER_SECONDS and not self._expects_workers():
            raise InputError(
                f"The Dask scheduler at {self._address} lost its last worker, and none joined in "
                f"{_WORKER_SECONDS:g} s. Start one and run again: dask worker {self._address}"
            )

    def _expects_workers(self) -> bool:
        """A batch queue may take hours over its first worker, or an adaptive cluster's next."""
        adaptive = getattr(self._client.cluster, "_adaptive", None)
        return not self._had_workers or adaptive is not None

    def _ask(self, request: Callable[..., _Result], *arguments: Any) -> _Result:
        """Make a request of the client, without waiting out its attempts to reconnect."""
        for attempt in range(_ATTEMPTS):
            self._require_scheduler()
            try:
                return interruptibly(lambda: request(*arguments), self._require_scheduler)
            except OSError as error:  # Most likely, a worker died during a broadcast.
                failure = error
                time.sleep(0.1 * attempt)
        raise InputError(
            f"The Dask cluster at {self._address} does not answer ({failure}). Check that its "
            "scheduler and workers are running and can reach each other, and run again."
        ) from failure

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise InputError(
                f"The connection to the Dask scheduler at {self._address} is lost. Check that the "
                "scheduler is running, and run again."
            )

    def _check_installations(self) -> None:
        def installed() -> str:  # A local function travels whole, and so needs no blockmix there.
            try:
                import blockmix
            except ImportError:
                return "no blockmix"
            return f"blockmix {getattr(blockmix, '__version__', 'of no version')}"

        answers = self._ask(lambda: self._client.run(installed, on_error="ignore"))
        self._had_workers |= bool(answers)
        found = {f"worker at {address}": answer for address, answer in answers.items()}
        found[f"scheduler at {self._address}"] = self._ask(self._client.run_on_scheduler, installed)
        for where, answer in found.items():
            if answer != f"blockmix {__version__}":
                raise InputError(f"The Dask {where} has {answer}. {_INSTALL}")


def _stored(name: str) -> Any:
    return get_worker().plugins[name].value


class _StoredValue(WorkerPlugin):  # type: ignore[misc]
    """Each worker holds its own, even where several share a process."""

    idempotent = False

    def __init__(self, name: str, value: Any) -> None:
        self.name, self.value = name, value


class _Cleanup(SchedulerPlugin):  # type: ignore[misc]
    """Removes the `_StoredValue` of the same name when its client goes, however it ended."""

    idempotent = True

    def __init__(self, name: str, client: str) -> None:
        self.name, self.client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client:
            scheduler.remove_plugin(self.name)
            scheduler.loop.add_callback(self._remove_value, scheduler)

    async def _remove_value(self, scheduler: Any) -> None:
        await asyncio.sleep(1)  # The value may still be on its way to the workers.
        with suppress(OSError, ValueError):
            await scheduler.unregister_worker_plugin(None, self.name)
