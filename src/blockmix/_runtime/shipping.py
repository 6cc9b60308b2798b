"""Getting a large argument to each worker once, by the best route that the executor offers."""

import functools
import pickle
import tempfile
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from blockmix._runtime.errors import InputError
from blockmix._runtime.parcel import Parcel
from blockmix._runtime.termination import temporary


@dataclass(frozen=True)
class _OnDisk(Parcel):
    """A value that processes on this machine load from our private temporary folder."""

    path: Path

    def open(self) -> Any:
        return _load(self.path)


def in_process(executor: Executor | None) -> bool:
    """Whether tasks share our memory."""
    return executor is None or isinstance(executor, ThreadPoolExecutor)


class Courier:
    """Packs shared arguments for one executor, and cleans up after them."""

    def __init__(self, executor: Executor | None) -> None:
        self._executor = executor
        self._in_process = in_process(executor)
        self._on_disk = isinstance(executor, ProcessPoolExecutor)
        is_dask = type(executor).__module__.startswith("distributed.")
        self._cluster = None
        if is_dask and (client := getattr(executor, "_client", None)) is not None:
            from blockmix._runtime.cluster import Cluster

            self._cluster = Cluster(client)
        self._cleanup = ExitStack()
        self._packed: dict[int, tuple[Any, Any]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._packed.clear()
        self._cleanup.close()

    def pack(self, value: Any) -> Any:
        """Return what to submit in place of `value`; `unpack` undoes it on the worker."""
        if id(value) not in self._packed:
            # Holding the value keeps its id from being reused.
            self._packed[id(value)] = (value, self._send(value))
        return self._packed[id(value)][1]

    def batches(self, tasks: Sequence[Any], default_workers: int) -> list[Sequence[Any]]:
        """Split tasks singly, or one batch per worker where arguments travel with each batch."""
        if self._in_process or self._on_disk or self._cluster:
            return [[task] for task in tasks]
        workers = getattr(self._executor, "_max_workers", None) or default_workers
        size = max(1, -(-len(tasks) // workers))
        return [tasks[start : start + size] for start in range(0, len(tasks), size)]

    def explaining_failures(self) -> AbstractContextManager[None]:
        """A context for packing and running tasks, in which a cluster's failure is a refusal."""
        return self._cluster.explaining_failures() if self._cluster else nullcontext()

    def watch(self) -> None:
        """Call while waiting for tasks: it raises if nothing is left to run them."""
        if self._cluster:
            self._cluster.watch()

    def _send(self, value: Any) -> Any:
        if self._cluster:
            return self._cleanup.enter_context(self._cluster.keeping(value))
        return self._write(value) if self._on_disk else value

    def _write(self, value: Any) -> _OnDisk:
        try:
            folder = Path(tempfile.mkdtemp(prefix="blockmix-"))
            path = self._cleanup.enter_context(temporary(folder)) / "value"
            with path.open("wb") as file:
                pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            raise InputError(
                f"Cannot write the temporary file that worker processes read: "
                f"{error.strerror or error}. Set TMPDIR to a folder with room, or use threads."
            ) from error
        return _OnDisk(path)


def unpack(parcel: Any) -> Any:
    """On a worker, recover the value that `Courier.pack` stood in for."""
    return parcel.open() if isinstance(parcel, Parcel) else parcel


@functools.lru_cache(maxsize=8)
def _load(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)
