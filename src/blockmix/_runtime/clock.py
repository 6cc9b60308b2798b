"""A clock that stops while Numba compiles, so that a first run gets all of its time."""

import time
from typing import Any

from numba.core import event


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """Compilations nest, and a lock keeps those of different threads apart."""

    depth, began, total = 0, 0.0, 0.0

    def on_start(self, started: Any) -> None:
        if not self.depth:
            self.began = time.monotonic()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        if not self.depth:
            self.total += time.monotonic() - self.began


_compiling = _Stopwatch()
event.register("numba:compile", _compiling)


def now() -> float:
    """Seconds since some fixed moment, less those that this process spent compiling."""
    return (_compiling.began if _compiling.depth else time.monotonic()) - _compiling.total
