"""The decorators behind every compiled loop. With NUMBA_DISABLE_JIT=1 the loops run as Python.

A function that Python calls must not return a tuple of arrays: Numba turns a Ctrl-C that arrives
while it builds one into a SystemError. Pass the output arrays in.
"""

import functools
import inspect
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core import event

from blockmix._runtime import progress
from blockmix._runtime.cache import load_or_compile

_Function = TypeVar("_Function", bound=Callable[..., Any])
_COMMON: dict[str, Any] = {
    "error_model": "numpy",
    "forceinline": False,  # A callee would otherwise inherit it from its caller.
    "no_cfunc_wrapper": True,
}
_REORDERING = {"contract", "nsz", "reassoc"}
_SCALARS = (float, np.generic)
# Reentrant, since Numba may run Python that calls a compiled function.
_compiling = threading.RLock()


def compiled(function: _Function, **options: Any) -> _Function:
    """Compile on first use, cache on disk and release the GIL. `options` are Numba's."""
    function = inspect.unwrap(function)
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    parameters = inspect.signature(function)
    by_kinds: dict[Any, Any] = {}

    @functools.cache
    def dispatcher(signature: tuple[Any, ...]) -> Any:
        return load_or_compile(numba.njit, signature, function, nogil=True, **_COMMON | options)

    @functools.wraps(function)
    def entry(*arguments: Any, **keywords: Any) -> Any:
        if keywords or function.__defaults__:
            bound = parameters.bind(*arguments, **keywords)
            bound.apply_defaults()
            arguments = bound.args
        kinds = _kinds(arguments)
        if kinds not in by_kinds:
            with _compiling:
                by_kinds[kinds] = dispatcher(tuple(map(numba.typeof, arguments)))
        return by_kinds[kinds](*arguments)

    call_from_compiled(entry, lambda *arguments, **keywords: function, **options)
    return cast(_Function, entry)


def vectorized(function: _Function, **options: Any) -> _Function:
    """As `compiled`, but sums may be reordered and fused. NaN and infinity keep their meaning."""
    return compiled(function, fastmath=_REORDERING, **options)


def hot(function: _Function, **options: Any) -> _Function:
    """As `vectorized`, for loops that allocate nothing. Numba then counts no array references,
    which it would otherwise do atomically at every inlined call."""
    return vectorized(function, _nrt=False, **options)


def fused(function: _Function) -> _Function:
    """As `hot`, but always inlined in its compiled callers."""
    return hot(function, forceinline=True)


def inlined(function: _Function) -> _Function:
    """For small steps that only compiled code calls. Numba pastes them into their callers, so
    they cost no reference counts, and may return a view even to a `hot` function."""
    return cast(_Function, numba.njit(function, inline="always", error_model="numpy"))


@functools.cache
def c_function(function: Any, signature: str) -> Any:
    """A `hot` function of numbers, compiled now, with an `address` at which C could call it."""
    options = _COMMON | {"fastmath": _REORDERING, "_nrt": False}
    with _compiling:
        return load_or_compile(numba.cfunc, signature, function.__wrapped__, **options)


def call_from_compiled(function: Any, find: Callable[..., Any], **options: Any) -> None:
    """For `function`, let compiled code call what `find` gives for the arguments' types.

    Unless `options` say otherwise, that reorders sums if its caller does.
    """
    extending.overload(function, jit_options=_COMMON | options, strict=False)(find)


def intrinsic(define: Callable[..., Any], python: Callable[..., Any]) -> Any:
    """Numba's `intrinsic` of `define`, or its equal `python` where nothing is compiled."""
    return python if numba.config.DISABLE_JIT else extending.intrinsic(define)


def thread_safe(function: Callable[..., Any]) -> bool:
    """Whether several threads may call a user's `function` at once. Plain Python never counts.

    Numba's `workqueue` layer aborts the process when two threads enter parallel loops. Numba
    starts a layer once it has compiled such a loop, so ask after a first call, in the same process.
    """
    if not extending.is_jitted(function):
        return False
    try:
        return bool(numba.threading_layer() != "workqueue")
    except ValueError:  # No layer has started.
        return True


def _kinds(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """What decides their Numba types. It is much quicker than `numba.typeof`."""
    kinds: list[Any] = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            kinds.append((value.dtype, value.ndim, value.flags.num))
        elif isinstance(value, tuple):
            kinds.append((type(value), _kinds(value)))
        elif isinstance(value, int):
            kinds.append((type(value), value >= 2**63))
        else:
            kinds.append(type(value) if isinstance(value, _SCALARS) else numba.typeof(value))
    return tuple(kinds)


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
