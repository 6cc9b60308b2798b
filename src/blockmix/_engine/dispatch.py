"""Code that is written once, and runs both as Python and compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import overload, register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
# No fast mathematics, so that both ways give the same draws; no allocation, so no counting of
# references.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def either_way(function: _Function) -> _Function:
    """Leave `function` to Python, and let compiled code call it too. It must not allocate."""
    return cast(_Function, register_jitable(**_OPTIONS, forceinline=True)(function))


def compiled_form(function: Any, find: Callable[..., Any], *, inline: bool = True) -> None:
    """For `function`, let compiled code call what `find` gives for the arguments' types."""
    overload(function, jit_options=_OPTIONS | {"forceinline": inline}, strict=False)(find)


def method(name: str, *, inline: bool = True) -> Callable[..., Any]:
    """A function that calls this method of its first argument, which is a named tuple.

    Compiled code finds the method when it is compiled, so the call costs nothing at run time.
    """

    def call(owner: Any, *arguments: Any) -> Any:
        return getattr(owner, name)(*arguments)

    def find(owner: Any, *arguments: Any) -> Any:
        return getattr(owner.instance_class, name)

    call.__name__ = call.__qualname__ = name
    compiled_form(call, find, inline=inline)
    return call
