"""Temporary files that go even when a signal ends the process, which skips every `finally`."""

import os
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
# Each path with the process that owns it: a forked worker inherits this list and the handler.
_temporary: list[tuple[int, Path]] = []


@contextmanager
def temporary(path: Path) -> Iterator[Path]:
    """Remove the file or folder at `path`, if any, when the block or the process ends.

    Python lets only the main thread set a handler, and a program's own handler is left alone.
    """
    entry = (os.getpid(), path)
    on_main_thread = threading.current_thread() is threading.main_thread()
    taken = [s for s in _SIGNALS if on_main_thread and signal.getsignal(s) == signal.SIG_DFL]
    _temporary.append(entry)
    try:
        for number in taken:
            signal.signal(number, _remove_all_and_end)
        yield path
    finally:
        _remove(path)
        _temporary.remove(entry)
        for number in taken:
            if signal.getsignal(number) is _remove_all_and_end:
                signal.signal(number, signal.SIG_DFL)


def _remove_all_and_end(number: int, frame: object) -> None:
    for owner, path in list(_temporary):
        if owner == os.getpid():
            _remove(path)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # A container's first process is immune to default actions.


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()
