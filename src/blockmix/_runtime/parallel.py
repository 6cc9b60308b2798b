"""Independent tasks on any `concurrent.futures.Executor`.

Results come back in task order, and each task carries its own seed, so neither the executor nor
the number of workers can change an answer.
"""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any, Self, TypeVar

import numpy as np

from blockmix._runtime import progress
from blockmix._runtime.errors import InputError
from blockmix._runtime.shipping import Courier, in_process, unpack

_Result = TypeVar("_Result")
_current = threading.local()


class _Abandoned(BaseException):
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
        raise _Abandoned


def interruptibly(work: Callable[[], _Result]) -> _Result:
    """Run one long library call on a side thread, so that Ctrl-C need not wait for it."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result()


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
        self._courier = self._stack.enter_context(Courier(self._executor))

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
            self._executor = self._stack.enter_context(ThreadPoolExecutor(cores()))
        stop = threading.Event() if in_process(self._executor) else None
        parcels = [self._courier.pack(value) for value in shared]
        futures: dict[Future[list[_Result]], int] = {}
        try:
            for batch in self._courier.batches(tasks, cores()):
                futures[self._executor.submit(_run, function, batch, stop, *parcels)] = len(batch)
            with progress.stage(title, len(tasks)) as advance:
                pending = set(futures)
                while pending:
                    done, pending = wait(pending, return_when=FIRST_COMPLETED)
                    for future in done:
                        future.result()
                        advance(futures[future])
            return [result for future in futures for result in future.result()]
        finally:
            if stop is not None:
                stop.set()
            for future in futures:
                future.cancel()


def _run(
    function: Callable[..., _Result],
    batch: Sequence[Any],
    stop: threading.Event | None,
    *parcels: Any,
) -> list[_Result]:
    shared = [unpack(parcel) for parcel in parcels]
    _current.stop = stop
    try:
        return [function(*shared, item) for item in batch]
    finally:
        del _current.stop
