"""Code that is written once, and runs both as Python and compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

from blockmix._runtime.jit import call_from_compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])


def either_way(function: _Function) -> _Function:
    """Leave `function` to Python, and let compiled code call it too. It must not allocate.

    The engine's loop reorders no sums, so there both ways give the same draws.
    """
    compiled_form(function, lambda *arguments, **keywords: function)
    return function


def compiled_form(function: Any, find: Callable[..., Any], *, inline: bool = True) -> None:
    """For `function`, let compiled code call what `find` gives for the arguments' types.

    That must not allocate. Without `inline`, LLVM decides whether to inline it.
    """
    call_from_compiled(function, find, _nrt=False, forceinline=inline)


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
