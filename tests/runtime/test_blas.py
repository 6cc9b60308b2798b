import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from blockmix._runtime import blas
from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.parallel import Workers
from blockmix._runtime.waiting import ThreadBound, interruptibly


def limits():
    return {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }


@pytest.fixture
def two_threads():
    """BLAS at two threads, with no thread in control of it."""
    original = {library: library.num_threads for library in blas._libraries()}
    for library in original:
        blas._set_limit(library, 2)
    if limits() != {2}:
        pytest.skip("this BLAS has no adjustable limit")
    yield
    for library, limit in original.items():
        blas._set_limit(library, limit)


@pytest.fixture
def elsewhere():
    """Calls a function on one other thread, which stays alive."""
    with ThreadPoolExecutor(1) as thread:
        yield lambda function, *arguments: thread.submit(function, *arguments).result()


def overlap(elsewhere, read):
    """What each holder sees when the first in is the first out, and what both see afterwards."""
    other = ExitStack()
    with one_blas_thread():
        elsewhere(other.enter_context, one_blas_thread())
        with one_blas_thread():
            pass
        seen = [read()]
    seen.append(elsewhere(read))
    elsewhere(other.close)
    return [*seen, read(), elsewhere(read)]


def test_overlapping_holders_keep_the_limit_and_then_lift_it(two_threads, elsewhere):
    assert overlap(elsewhere, limits) == [{1}, {1}, {2}, {2}]


def test_the_users_limits_on_another_thread_still_work(two_threads, elsewhere):
    def limited():
        with threadpool_limits(3, "blas"):
            return limits()

    with one_blas_thread():
        assert elsewhere(limited) == {3}
    assert elsewhere(limited) == {3}
    assert limits() == {2}


def test_our_limit_works_inside_the_users_on_another_thread(two_threads, elsewhere):
    with threadpool_limits(3, "blas"):
        assert elsewhere(one_blas_thread()(limits)) == {1}
        assert limits() == {3}
    assert limits() == {2}


def test_a_users_limit_that_ends_while_we_hold_is_not_brought_back(two_threads, elsewhere):
    users = ExitStack()
    elsewhere(lambda: users.enter_context(threadpool_limits(3, "blas")))
    with one_blas_thread():
        elsewhere(users.close)
    assert limits() == elsewhere(limits) == {2}


class LimitPerThread(threading.local):
    """Behaves as MKL does."""

    num_threads = 4

    def set_num_threads(self, limit):
        self.num_threads = limit


def test_a_limit_for_each_thread_is_set_and_lifted_on_each(monkeypatch, elsewhere):
    library = LimitPerThread()
    monkeypatch.setattr(blas, "_libraries", lambda: [library])

    def read(*ignored):
        return library.num_threads

    assert overlap(elsewhere, read) == [1, 1, 4, 4]
    assert interruptibly(read) == 4
    with one_blas_thread(), Workers() as workers:
        assert interruptibly(read) == ThreadBound(list).apply(read) == 1
        assert workers.map(read, range(3)) == [1, 1, 1]
