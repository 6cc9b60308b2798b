"""Progress on standard error: a bar on a terminal, plain lines in a log, nothing if quick."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from blockmix._runtime import progress

_QUIET_SECONDS = 1.0
_LOG_EVERY_SECONDS = 10.0
_MIN_SHARE = 0.01  # With less done, no time left is shown.
_one_at_a_time = threading.Lock()


class _Stage(threading.Thread):
    """Watches one stage from the side, so that it moves during compiled work."""

    def __init__(self, title: str, total: float | None) -> None:
        super().__init__(daemon=True)
        self.title, self.total, self.done = title, total, 0.0
        self.began = time.perf_counter()
        self.marks: tuple[tuple[float, float], ...] = ()  # (done, when), each time done doubled.
        self.advanced = self.began
        self.finished = threading.Event()

    def advance(self, amount: float) -> None:
        self.done += amount
        self.advanced = time.perf_counter()
        if self.done > 2 * (self.marks[-1][0] if self.marks else 0):
            self.marks += ((self.done, self.advanced),)

    def status(self) -> str:
        """The share done and the time left, as far as they are known."""
        if not self.total:
            return ""
        share, now = min(self.done / self.total, 1.0), time.perf_counter()
        # The first work waits for the compiler, so the pace is that of the last half or more.
        earlier = [mark for mark in self.marks if 2 * mark[0] <= self.done]
        before, since = earlier[-1] if earlier else (0.0, self.began)
        left = 0.0
        if _MIN_SHARE <= share < 1:
            pace = (self.advanced - since) / (self.done - before)
            left = pace * (self.total - self.done) - (now - self.advanced)
        return f"{share:.0%}, about {_duration(left)} left" if left > 0 else f"{share:.0%}"

    def run(self) -> None:
        if self.finished.wait(_QUIET_SECONDS) or not _one_at_a_time.acquire(blocking=False):
            return
        try:
            self._draw() if sys.stderr and sys.stderr.isatty() else self._log()
            progress.note(f"{self.title}: {time.perf_counter() - self.began:.1f} s")
        finally:
            _one_at_a_time.release()

    def _draw(self) -> None:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import BarColumn, Progress

        columns = ("{task.description}", BarColumn(), "{task.fields[status]}")
        console = Console(stderr=True)
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(self.title), total=self.total, status=self.status())
            while not self.finished.wait(0.1):
                bar.update(task, completed=self.done, status=self.status())

    def _log(self) -> None:
        while True:
            progress.note(f"{self.title} ... {self.status()}".rstrip())
            if self.finished.wait(_LOG_EVERY_SECONDS):
                return


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


@contextmanager
def show_stage(title: str, total: float | None) -> Iterator[progress.Advance]:
    """The command's `progress.Display`."""
    stage = _Stage(title, total)
    stage.start()
    try:
        yield stage.advance
    finally:
        stage.finished.set()
        stage.join()
