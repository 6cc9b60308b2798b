"""What can end up in a compiled function, found by following the names in its code.

Numba notices an edit only in the function's own file, but it compiles callees and constants from
other files into it too.
"""

import numbers
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_CONSTANTS = (numbers.Number, str, bytes, np.generic, np.dtype, types.Type)


def fingerprint(roots: Iterable[Any]) -> bytes:
    """The files and the constants that these functions and classes lead to."""
    parts = {_SOURCES["blockmix._runtime.jit"]}  # It has the options of callees.
    for value in reachable(roots):
        if _is_ours(value):
            parts.add(_source(value))
            parts.add(repr((value.__qualname__, _frozen(tuple(_next_to(value))))).encode())
    return b"\0".join(sorted(parts))


def reachable(roots: Iterable[Any]) -> list[Any]:
    """All that `roots` lead to. That includes each method of a class whose name is a string met."""
    pending, seen = list(roots), {}
    while pending:
        value = pending.pop()
        if id(value) not in seen:
            seen[id(value)] = value
            pending += _next_to(value)
        if not pending:
            names = [name for name in seen.values() if isinstance(name, str)]
            classes = [kind for kind in seen.values() if isinstance(kind, type) and _is_ours(kind)]
            methods = (getattr(kind, name, None) for kind in classes for name in names)
            pending = [method for method in methods if _is_ours(method) and id(method) not in seen]
    return list(seen.values())


def _is_ours(value: Any) -> bool:
    if not isinstance(value, FunctionType | type):
        return False
    return (value.__module__ or "").partition(".")[0] not in _LIBRARIES


def _next_to(value: Any) -> list[Any]:
    if isinstance(value, tuple):
        return [type(value), *value]
    if isinstance(value, types.BaseTuple):
        return [getattr(value, "instance_class", None), *value.types]
    if isinstance(value, FunctionType) and _is_ours(value):
        return _mentioned_by(getattr(value, "compiled_form", value))
    # Numba's dispatchers and intrinsics keep their Python function here.
    return [value.__wrapped__] if callable(value) and hasattr(value, "__wrapped__") else []


def _mentioned_by(function: FunctionType) -> list[Any]:
    """Its defaults, its closure, the globals that it names, and what it names in their modules."""
    names = sorted(set(_names_in(function.__code__)))
    values = [function.__defaults__]
    values += [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable is not assigned yet.
            values.append(cell.cell_contents)
    modules: set[ModuleType] = set()
    for value in values:  # The list grows, so `package.module.function` is followed to its end.
        if isinstance(value, ModuleType) and value not in modules:
            modules.add(value)
            if value.__name__.partition(".")[0] not in _LIBRARIES:
                values += [vars(value)[name] for name in names if name in vars(value)]
    return values


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _frozen(value: Any) -> Any:
    """What Numba would compile in as a constant."""
    if isinstance(value, tuple):
        return [_frozen(entry) for entry in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return value if isinstance(value, _CONSTANTS) else getattr(value, "__qualname__", None)


def _source(value: Any) -> bytes:
    if value.__module__ in _SOURCES:
        return _SOURCES[value.__module__]
    # A class from elsewhere counts through the methods that are reached.
    path = Path(value.__code__.co_filename if isinstance(value, FunctionType) else "")
    return path.read_bytes() if path.is_file() else b""


def _read(folder: Traversable, package: str) -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.name.endswith(".py") and entry.is_file():
            yield f"{package}.{entry.name[:-3]}".removesuffix(".__init__"), entry.read_bytes()
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _read(entry, f"{package}.{entry.name}")


# Read on import, so that a later edit is not taken for the source of the code that is running.
_SOURCES = dict(_read(resources.files("blockmix"), "blockmix"))
