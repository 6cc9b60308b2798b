"""Getting a large argument to each worker once, by the best route that the executor offers."""

import functools
import pickle
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from blockmix._runtime.errors import InputError
from blockmix._runtime.termination import temporary


class Handle(functools.partial[Any]):
    """What is submitted in place of a large value. A worker calls it to get the value."""


def in_process(executor: Executor | None) -> bool:
    """Whether tasks share our memory."""
    return executor is None or isinstance(executor, ThreadPoolExecutor)


class SharedValues(ExitStack):
    """A context that sends values to the workers of one executor, and removes them afterwards."""

    def __init__(self, executor: Executor | None) -> None:
        super().__init__()
        self._executor = executor
        self._in_process = in_process(executor)
        self._on_disk = isinstance(executor, ProcessPoolExecutor)
        is_dask = type(executor).__module__.startswith("distributed.")
        self._cluster = None
        if is_dask and (client := getattr(executor, "_client", None)) is not None:
            from blockmix._runtime.cluster import Cluster

            self._cluster = Cluster(client)
        self._sent: dict[int, tuple[Any, Any]] = {}
        self.callback(self._sent.clear)

    def handle(self, value: Any) -> Any:
        """What to submit for `value`: a `Handle`, or else the value itself."""
        if id(value) not in self._sent:
            # Holding the value keeps its id from being reused.
            self._sent[id(value)] = (value, self._send(value))
        return self._sent[id(value)][1]

    def batches(self, tasks: Sequence[Any], default_workers: int) -> list[Sequence[Any]]:
        """Split tasks singly, or one batch per worker where arguments travel with each batch."""
        if self._in_process or self._on_disk or self._cluster:
            return [[task] for task in tasks]
        workers = getattr(self._executor, "_max_workers", None) or default_workers
        size = max(1, -(-len(tasks) // workers))
        return [tasks[start : start + size] for start in range(0, len(tasks), size)]

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        """A context for sending and running tasks, in which the executor's failure is a refusal."""
        try:
            with self._cluster.explaining_failures() if self._cluster else nullcontext():
                yield
        except BrokenExecutor as error:
            raise InputError(
                "A worker of the executor died or could not start, so the executor can run no "
                "more tasks. Each worker must hold the whole problem, and is killed if memory "
                "runs out: make a new executor with fewer workers, or use threads. A compiled "
                "log_density that crashes has the same effect, and so has a script that starts "
                'processes outside `if __name__ == "__main__":`.'
            ) from error

    def watch(self) -> None:
        """Call while waiting for tasks: it raises if nothing is left to run them."""
        if self._cluster:
            self._cluster.watch()

    def _send(self, value: Any) -> Any:
        if self._cluster:
            return Handle(self.enter_context(self._cluster.storing(value)))
        return self._write(value) if self._on_disk else value

    def _write(self, value: Any) -> Handle:
        try:
            folder = Path(tempfile.mkdtemp(prefix="blockmix-"))
            path = self.enter_context(temporary(folder)) / "value"
            with path.open("wb") as file:
                pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            raise InputError(
                f"Cannot write the temporary file that worker processes read: "
                f"{error.strerror or error}. Set TMPDIR to a folder with room, or use threads."
            ) from error
        return Handle(_load, path)


@functools.lru_cache(maxsize=8)
def _load(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)
