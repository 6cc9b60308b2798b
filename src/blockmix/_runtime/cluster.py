"""Values kept on every worker of a Dask cluster. Imported only when a cluster is in use.

A plugin, unlike scattered data, is never dropped to save memory, survives the death of any worker,
and reaches workers that join later.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from distributed import WorkerPlugin

from blockmix._runtime.parcel import Parcel

_ATTEMPTS = 3
_kept: dict[str, Any] = {}


@dataclass(frozen=True)
class _OnWorker(Parcel):
    name: str

    def open(self) -> Any:
        return _kept[self.name]


class _Keeper(WorkerPlugin):  # type: ignore[misc]
    idempotent = False

    def __init__(self, name: str, value: Any) -> None:
        self.name, self.value = name, value

    def setup(self, worker: Any) -> None:
        _kept[self.name] = self.value

    def teardown(self, worker: Any) -> None:
        _kept.pop(self.name, None)


@contextmanager
def kept_on_workers(client: Any, value: Any) -> Iterator[Parcel]:
    """Send `value` to each worker, and remove it again afterwards."""
    name = f"blockmix-{uuid.uuid4().hex}"
    try:
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                client.register_plugin(_Keeper(name, value))
                break
            except OSError:  # A worker died during the broadcast.
                if attempt == _ATTEMPTS:
                    raise
        yield _OnWorker(name)
    finally:
        # A lost worker or scheduler has nothing left to free, and must not hide the result.
        with suppress(OSError, ValueError):
            client.unregister_worker_plugin(name)
