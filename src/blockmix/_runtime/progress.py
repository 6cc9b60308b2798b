"""Where long work reports its stages. Silent unless a display is installed."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import TypeAlias

Advance: TypeAlias = Callable[[float], None]
Display: TypeAlias = Callable[[str, float | None], AbstractContextManager[Advance]]

# A context variable, so that work nested inside a worker thread stays quiet.
_display: ContextVar[Display | None] = ContextVar("display", default=None)


def stage(title: str, total: float | None = None) -> AbstractContextManager[Advance]:
    """Mark a stage of work. Call the value it yields with each amount done, out of `total`."""
    display = _display.get()
    return display(title, total) if display else nullcontext(lambda amount: None)


def note(message: str) -> None:
    """Tell the user something that is neither a result nor a warning."""
    # A closed or full standard error is no reason to lose the work.
    if sys.stderr is not None:
        with suppress(OSError):
            print(message, file=sys.stderr, flush=True)


def hidden() -> AbstractContextManager[None]:
    """Show no stages, since the one that they belong to is on display already."""
    return showing(lambda title, total: nullcontext(lambda amount: None))


@contextmanager
def showing(display: Display) -> Iterator[None]:
    """Send the stages of this thread to `display`."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
