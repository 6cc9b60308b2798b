import _thread
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from blockmix._runtime.parallel import Workers
from blockmix._runtime.waiting import ThreadBound, interruptibly


def on_given_threads(block):
    threads = ThreadPoolExecutor(2)
    Workers(threads).map(block, range(2))


def on_own_threads(block):
    with Workers() as workers:
        workers.map(block, range(2))


@pytest.fixture
def _ctrl_c_heeded():
    """A shell's background job starts with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_ctrl_c_heeded")
@pytest.mark.parametrize(
    ("wait", "presses"),
    [
        (interruptibly, 1),
        (ThreadBound, 1),
        (lambda block: ThreadBound(list).apply(block), 1),
        (on_given_threads, 1),
        (on_own_threads, 2),  # The first only asks the tasks to end at their next checkpoint.
    ],
)
def test_a_wait_notices_ctrl_c_that_does_not_wake_it(wait, presses):
    """As on Windows, `interrupt_main` marks the signal as pending and interrupts no system call."""
    first, release, ran_out = threading.Lock(), threading.Event(), threading.Event()

    def block(*ignored):
        for _ in range(presses if first.acquire(blocking=False) else 0):
            time.sleep(0.4)
            _thread.interrupt_main()
        if not release.wait(10):
            ran_out.set()

    with pytest.raises(KeyboardInterrupt):
        wait(block)
    release.set()
    assert not ran_out.is_set()


def test_a_side_threads_exception_of_any_kind_reaches_the_caller():
    def leave():
        raise SystemExit(3)

    for wait in (interruptibly, ThreadBound):
        with pytest.raises(SystemExit):
            wait(leave)
