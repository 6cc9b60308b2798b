"""One BLAS thread, for linear algebra whose last bits steer a seeded search.

Some libraries have one limit for the whole process (the OpenBLAS of NumPy's wheels), and others one
for each thread (MKL, and OpenBLAS on OpenMP). The first kind is restored by the last holder to
leave, the second by the holder that lowered it.
"""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_lock = threading.Lock()
_holders: set[int] = set()
_is_process_wide: dict[Any, bool] = {}
_process_limits: dict[Any, int] = {}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. Holders may nest, and overlap across threads in any order."""
    holder = threading.get_ident()
    if holder in _holders:
        yield
        return
    thread_limits: dict[Any, int] = {}
    try:
        with _lock:
            _holders.add(holder)
            for library in _libraries():
                if (limit := library.num_threads) not in (1, None):
                    limits = _process_limits if _lower(library) else thread_limits
                    limits[library] = limit
        yield
    finally:
        with _lock:
            _holders.discard(holder)
            _restore(thread_limits)
            if not _holders:
                _restore(_process_limits)


def with_callers_blas_limit(work: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """`work`, for another thread to run: inside `one_blas_thread` if this thread is."""
    return one_blas_thread()(work) if threading.get_ident() in _holders else work


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _lower(library: Any) -> bool:
    """Set the limit to 1, and say whether that reaches other threads."""
    if library in _is_process_wide:
        _set_limit(library, 1)
    else:
        before = _limit_on_a_new_thread(library)
        _set_limit(library, 1)
        _is_process_wide[library] = _limit_on_a_new_thread(library) != before
    return _is_process_wide[library]


def _restore(limits: dict[Any, int]) -> None:
    while limits:
        library, limit = limits.popitem()
        if library.num_threads == 1:  # Otherwise the user has chosen another limit since.
            _set_limit(library, limit)


def _set_limit(library: Any, limit: int) -> None:
    # From threadpoolctl 3.8, `set_num_threads` makes its first caller the owner of OpenBLAS and
    # ignores all other threads. We must neither shut out the user's threads nor be ignored.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(limit)


def _limit_on_a_new_thread(library: Any) -> int:
    seen: list[int] = []
    thread = threading.Thread(target=lambda: seen.append(library.num_threads))
    thread.start()
    thread.join()
    return seen[0]
