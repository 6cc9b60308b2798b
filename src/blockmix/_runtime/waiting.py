"""Waiting for other threads in a way that Ctrl-C can end.

On Windows a wait with no timeout ignores Ctrl-C, so every long wait here is a series of short ones.
"""

import threading
import traceback
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeAlias, TypeVar

from blockmix._runtime.blas import with_callers_blas_limit

_Result = TypeVar("_Result")
_Value = TypeVar("_Value")
_Request: TypeAlias = tuple[Callable[[list[Any]], Any], Future[Any]]

_WAKE_SECONDS = 0.1


def as_finished(
    futures: Iterable[Future[_Result]], meanwhile: Callable[[], None] = lambda: None
) -> Iterator[Future[_Result]]:
    """Yield each future once it is done or cancelled. Call `meanwhile` as long as none is."""
    finished: SimpleQueue[Future[_Result]] = SimpleQueue()
    pending = 0
    for future in futures:
        future.add_done_callback(finished.put)
        pending += 1
    while pending:
        try:
            future = finished.get(timeout=_WAKE_SECONDS)
        except Empty:
            pass
        else:
            pending -= 1
            yield future
            continue
        meanwhile()


def interruptibly(
    work: Callable[[], _Result], meanwhile: Callable[[], None] = lambda: None
) -> _Result:
    """Run one long library call on a side thread, so that Ctrl-C need not wait for it."""
    outcome: Future[_Result] = Future()
    arguments = (outcome, with_callers_blas_limit(work))
    threading.Thread(target=_fulfil, args=arguments, daemon=True).start()
    return next(as_finished([outcome], meanwhile)).result()


class ThreadBound(Generic[_Value]):
    """A value that one side thread creates, uses and drops, and that no other thread ever holds.

    The value and its thread last as long as this object does.
    """

    def __init__(self, create: Callable[[], _Value]) -> None:
        self._requests: SimpleQueue[_Request | None] = SimpleQueue()
        self._close = weakref.finalize(self, self._requests.put, None)
        threading.Thread(target=_serve, args=(self._requests,), daemon=True).start()
        try:
            self._ask(lambda held: held.append(create()))
        except BaseException:
            self._close()
            raise

    def apply(self, function: Callable[[_Value], _Result]) -> _Result:
        """Return `function(value)`, which must keep no reference to the value."""
        return self._ask(lambda held: function(held[0]))

    def _ask(self, work: Callable[[list[_Value]], _Result]) -> _Result:
        outcome: Future[_Result] = Future()
        self._requests.put((with_callers_blas_limit(work), outcome))
        return next(as_finished([outcome])).result()


def _serve(requests: SimpleQueue[_Request | None]) -> None:
    held: list[Any] = []
    try:
        while request := requests.get():
            _fulfil(request[1], request[0], held)
            del request  # Its closure may be all that keeps our owner, or a large input, alive.
    finally:
        held.clear()


def _fulfil(outcome: Future[_Result], work: Callable[..., _Result], *arguments: Any) -> None:
    try:
        outcome.set_result(work(*arguments))
    except BaseException as error:
        # The frames of a traceback would carry their variables to the waiting thread.
        traceback.clear_frames(error.__traceback__)
        outcome.set_exception(error)
