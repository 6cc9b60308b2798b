"""Independent tasks on any `concurrent.futures.Executor`.

Results come back in task order, and each task carries its own seed, so neither the executor nor
the number of workers can change an answer.
"""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Self, TypeVar

import numpy as np

from blockmix._runtime import progress
from blockmix._runtime.blas import with_callers_blas_limit
from blockmix._runtime.errors import InputError
from blockmix._runtime.sharing import Handle, SharedValues, in_process
from blockmix._runtime.waiting import as_finished
from blockmix._runtime.waiting import interruptibly as interruptibly

_Result = TypeVar("_Result")
_current = threading.local()


class _Cancelled(BaseException):
    """Ends a task whose result nobody waits for any more."""


def cores() -> int:
    """The number of cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def seeds(rng: np.random.Generator, count: int) -> list[int]:
    """One seed for each of `count` tasks."""
    return [int(seed) for seed in rng.integers(2**63, size=count)]


def checkpoint() -> None:
    """Call between short compiled stretches: it ends the task after Ctrl-C or another's failure."""
    stop = getattr(_current, "stop", None)
    if stop is not None and stop.is_set():
        raise _Cancelled


class Workers:
    """A context that runs tasks on `executor`, or on threads of its own.

    Each shared argument travels to each worker once, however many calls of `map` use it.
    """

    def __init__(self, executor: Executor | None = None) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise InputError(
                f"executor must be a concurrent.futures.Executor or None, not {executor!r}."
            )
        # A Dask client is what users have at hand; its executor view is what we need.
        view = getattr(executor, "get_executor", None)
        self._executor: Executor | None = view(pure=False) if view else executor
        self._stack = ExitStack()
        self._unfinished: list[Future[Any]] = []
        self._shared = self._stack.enter_context(SharedValues(self._executor))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def map(
        self,
        function: Callable[..., _Result],
        items: Iterable[Any],
        *shared: Any,
        title: str = "Working",
    ) -> list[_Result]:
        """Return `[function(*shared, item) for item in items]`; `function` is module-level."""
        tasks = list(items)
        if self._executor is None and (len(tasks) <= 1 or hasattr(_current, "stop")):
            with progress.stage(title):
                return [function(*shared, item) for item in tasks]
        if self._executor is None:
            self._executor = ThreadPoolExecutor(cores())
            self._stack.callback(self._end_threads, self._executor)
        stop = threading.Event() if in_process(self._executor) else None
        run = with_callers_blas_limit(_run) if stop else _run
        futures: dict[Future[list[_Result]], int] = {}
        try:
            with self._shared.explaining_failures():
                handles = [self._shared.handle(value) for value in shared]
                for batch in self._shared.batches(tasks, cores()):
                    future = self._executor.submit(run, function, batch, stop, *handles)
                    futures[future] = len(batch)
                with progress.stage(title, len(tasks)) as advance:
                    for future in as_finished(futures, self._shared.watch):
                        future.result()
                        advance(futures[future])
            return [result for future in futures for result in future.result()]
        finally:
            if stop is not None:
                stop.set()
            self._unfinished += [f for f in futures if not f.cancel() and not f.done()]

    def _end_threads(self, threads: Executor) -> None:
        """Wait for abandoned tasks to reach a checkpoint, unless Ctrl-C comes again."""
        threads.shutdown(wait=False)
        for _ in as_finished(self._unfinished):
            pass
        threads.shutdown()


def _run(
    function: Callable[..., _Result],
    batch: Sequence[Any],
    stop: threading.Event | None,
    *handles: Any,
) -> list[_Result]:
    shared = [handle() if isinstance(handle, Handle) else handle for handle in handles]
    _current.stop = stop
    try:
        return [function(*shared, item) for item in batch]
    finally:
        del _current.stop
