"""Whether a user's compiled function can share Numba's pool of threads with other callers."""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba.extending import is_jitted


def layer_is_thread_safe() -> bool:
    """The `workqueue` layer aborts the process when two threads enter parallel loops at once."""
    numba.get_num_threads()  # Numba chooses its layer on first use.
    return numba.threading_layer() in ("tbb", "omp")


def has_parallel_loops(function: Any) -> bool:
    """Whether `function`, or anything that it calls, is compiled with `parallel=True`.

    Names reveal the callees of code that is not compiled yet, or was loaded from a cache. The
    compiled code reveals those that no name leads to, such as an `@overload`.
    """
    pending, seen = [function], {}
    while pending:
        value = pending.pop()
        if id(value) in seen:
            continue
        seen[id(value)] = value
        if is_jitted(value):
            if value.targetoptions.get("parallel") or _launches_threads(value):
                return True
            pending.append(value.py_func)
        elif isinstance(value, FunctionType):
            pending += _mentioned_by(value)
        elif isinstance(value, tuple):
            pending += value
    return False


def _launches_threads(dispatcher: Any) -> bool:
    for result in list(dispatcher.overloads.values()):
        # Code from a cache has no metadata and cannot be inspected, but asks for the pool to start.
        inspectable = result.metadata is not None
        if result.reload_init or (
            inspectable and "numba_parallel_for" in result.library.get_llvm_str()
        ):
            return True
    return False


def _mentioned_by(function: FunctionType) -> list[Any]:
    """Its defaults, its closure, the globals that it names, and what it names in their modules."""
    names = set(_names_in(function.__code__))
    values = [function.__defaults__]
    values += [function.__globals__[name] for name in names & function.__globals__.keys()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable is not assigned yet.
            values.append(cell.cell_contents)
    modules: set[ModuleType] = set()
    for value in values:  # The list grows, so `package.module.function` is followed to its end.
        if inspect.ismodule(value) and value not in modules:
            modules.add(value)
            values += [vars(value)[name] for name in names & vars(value).keys()]
    return values


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
