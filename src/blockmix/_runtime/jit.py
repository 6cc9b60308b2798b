"""The decorators behind every compiled loop.

A function that Python calls must not return a tuple of arrays: Numba turns a Ctrl-C that arrives
while it builds one into a SystemError. Pass the output arrays in.
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted, overload

from blockmix._runtime import progress
from blockmix._runtime.cache import CheckedCache
from blockmix._runtime.pipeline import Pipeline
from blockmix._runtime.threading_layer import has_parallel_loops, layer_is_thread_safe

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REORDERING = {"reassoc", "contract", "nsz"}
_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": Pipeline}


def _compile(function: _Function, **options: Any) -> _Function:
    dispatcher = numba.njit(nogil=True, **_COMMON, **options)(function)
    # If neither the install nor the user's cache folder is writable, each process compiles.
    with suppress(RuntimeError):
        dispatcher._cache = CheckedCache(function)
    return cast(_Function, dispatcher)


def compiled(function: _Function) -> _Function:
    """Compile on first use, cache on disk and release the GIL."""
    return _compile(function)


def vectorized(function: _Function) -> _Function:
    """As `compiled`, but sums may be reordered and fused. NaN and infinity keep their meaning."""
    return _compile(function, fastmath=_REORDERING)


def hot(function: _Function) -> _Function:
    """As `vectorized`, for loops that allocate nothing. Numba then counts no array references,
    which it would otherwise do atomically at every inlined call."""
    return _compile(function, fastmath=_REORDERING, _nrt=False)


def define_part(function: Any, find: Callable[..., Any], **options: Any) -> None:
    """For `function`, let compiled code call what `find` gives for the arguments' types.

    That must not allocate. Unless `options` say otherwise, it reorders sums if its caller does.
    """
    function.compiled_form = find  # For `sources` to follow.
    overload(function, jit_options=_COMMON | {"_nrt": False} | options, strict=False)(find)


def subroutine(function: _Function) -> _Function:
    """As `hot`, if only compiled code calls it. With no way in from Python, it compiles sooner."""
    define_part(function, lambda *arguments, **keywords: function, fastmath=_REORDERING)
    return function


def fused(function: _Function) -> _Function:
    """As `subroutine`, but merged into its callers. Python may call it, and then compiles it."""
    for_python = functools.cache(lambda: hot(function))

    @functools.wraps(function)
    def either(*arguments: Any) -> Any:
        return for_python()(*arguments)

    define_part(either, lambda *arguments: function, fastmath=_REORDERING, forceinline=True)
    return cast(_Function, either)


def inlined(function: _Function) -> _Function:
    """For small steps of a compiled loop, where a call would cost more than the step."""
    return _compile(function, inline="always")


def thread_safe(function: Callable[..., Any]) -> bool:
    """Whether several threads may call a user's `function` at once. Plain Python never counts.

    Ask in the process that will call it, and after a first call: a parallel callee that is hidden
    behind an `@overload` or in a jitclass shows only in the compiled code.
    """
    return is_jitted(function) and (not has_parallel_loops(function) or layer_is_thread_safe())


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Say once that we are compiling. Loading from the cache raises no such event."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("blockmix."):
            self.said = True
            progress.note("blockmix is compiling its inner loops; later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
