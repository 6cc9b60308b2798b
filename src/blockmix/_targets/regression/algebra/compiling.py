"""What keeps the regression's first run short, and its calls cheap.

Numba builds each function with a copy of everything that it calls, and it passes a named tuple
field by field. With twenty arrays in play and six moves on top of the linear algebra, that is slow
to compile. So the moves `call` the large functions by address, passing one pointer.
"""

import weakref
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types

from blockmix._runtime.arrays import Ints
from blockmix._runtime.jit import c_function, hot, intrinsic

_PINNED_WORDS = 512
# Where nothing is compiled, what each address stands for.
_OBJECTS: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
# Casts for compiled code, where an unsigned index needs no check for a minus sign.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint32)


def address_of(function: Any, signature: str) -> int:
    """Compile a `hot` function of numbers, and return what `call` takes in this process."""
    if numba.config.DISABLE_JIT:
        _OBJECTS[id(function)] = function
        return id(function)
    return int(c_function(function, signature).address)


def _define_call(typing_context: Any, address: Any, example: Any, arguments: Any) -> Any:
    """Call with a tuple of `arguments`. The result has the type of `example`, perhaps None."""
    result = types.unliteral(example)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[2], i) for i in range(len(arguments))]
        native = ir.FunctionType(values[1].type, [value.type for value in given])
        return builder.call(builder.inttoptr(values[0], native.as_pointer()), given)

    return result(types.int64, result, arguments), generate


call = intrinsic(_define_call, lambda address, example, arguments: _OBJECTS[address](*arguments))


class _Holder(np.ndarray):
    """An array of addresses, which keeps alive what they point to."""

    held: Any


def pinned(value: Any, others: list[int]) -> Ints:
    """The address of a copy of a tuple, and then `others`. Its arrays are not copied.

    The address is good for as long as the array that is returned lives.
    """
    memory = np.zeros(_PINNED_WORDS, np.int64)
    _pin(value, memory.ctypes.data)
    holder = _Holder(1 + len(others), np.int64)
    holder[:], holder.held = [memory.ctypes.data, *others], (value, memory)
    _OBJECTS[memory.ctypes.data] = holder
    return np.asarray(holder.data)


def _define_write(typing_context: Any, value: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assert context.get_abi_sizeof(values[0].type) <= 8 * _PINNED_WORDS
        builder.store(values[0], builder.inttoptr(values[1], values[0].type.as_pointer()))
        return context.get_dummy_value()

    return types.void(value, types.int64), generate


_write = intrinsic(_define_write, lambda value, address: None)


@hot
def _pin(value: Any, address: int) -> None:
    _write(value, address)


def reader(example: Any) -> Callable[[int], Any]:
    """For compiled code: from an address to what is `pinned` there, whose type is `example`'s."""
    kind = numba.typeof(example)

    def define(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            native = context.get_value_type(kind)
            return _read(builder, builder.inttoptr(values[0], native.as_pointer()), native)

        return kind(types.int64), generate

    read = intrinsic(define, lambda address: _OBJECTS[address].held[0][: len(example)])
    return cast(Callable[[int], Any], read)


def _read(builder: Any, pointer: Any, native: Any) -> Any:
    """Field by field, and marked as unchanging, so that each is read only where it is needed."""
    if not isinstance(native, ir.Aggregate):
        field = builder.load(pointer, typ=native)
        field.set_metadata("invariant.load", builder.module.add_metadata([]))
        return field
    whole = native(ir.Undefined)
    for i, part in enumerate(native.elements):
        where = builder.gep(pointer, [ir.IntType(32)(0), ir.IntType(32)(i)], inbounds=True)
        whole = builder.insert_value(whole, _read(builder, where, part), i)
    return whole
