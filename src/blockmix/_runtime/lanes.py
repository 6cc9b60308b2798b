"""Eight floats as one value in compiled code, for loops over very short rows.

A model has about ten columns. On rows that short, the loops that Numba vectorises spend most of
their time on overlap checks and remainders. Rows here are padded with zeros to whole `LANES`.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import fused, inlined, intrinsic

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ("reassoc", "contract", "nsz")


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="blockmix.Lanes")


_LANES_TYPE = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def padded(length: int) -> int:
    """The least multiple of `LANES` that holds `length` entries."""
    return -(-length // LANES) * LANES


@inlined
def aligned(space: Floats, rows: int, width: int) -> Floats:
    """A table in `space`, which has `LANES` entries to spare, so that it begins on a cache line."""
    skip = -np.int64(space.ctypes.data // 8) % LANES
    return space[skip : skip + rows * width].reshape(rows, width)


def _define_short_loops(typing_context: Any) -> Any:
    """Tell LLVM not to unroll the calling function's loops, as `load` and `store` do too."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.void(), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.function.attributes.add("optsize")
    table = context.make_array(signature.args[0])(context, builder, values[0])
    start = builder.mul(values[1], builder.extract_value(table.shape, 1))
    entry = builder.gep(table.data, [builder.add(start, values[2])])
    return builder.bitcast(entry, _VECTOR.as_pointer())


def _is_table(table: Any) -> bool:
    return bool(table.ndim == 2 and table.layout == "C" and table.dtype == types.float64)


def _define_load(typing_context: Any, table: Any, row: Any, column: Any) -> Any:
    """table[row, column : column + LANES], with no check of the bounds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_VECTOR)

    return (_LANES_TYPE(table, types.int64, types.int64), generate) if _is_table(table) else None


def _define_store(typing_context: Any, table: Any, row: Any, column: Any, value: Any) -> Any:
    """The assignment that matches `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    signature = types.void(table, types.int64, types.int64, _LANES_TYPE)
    return (signature, generate) if _is_table(table) else None


def _define_gather(typing_context: Any, array: Any, places: Any, shift: Any) -> Any:
    """In each lane, array[place + shift]. The `places` are whole numbers, and are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        start, found = builder.gep(data, [values[2]]), _VECTOR(ir.Undefined)
        indices = builder.fptosi(values[1], ir.VectorType(ir.IntType(64), LANES))
        for lane in map(ir.IntType(32), range(LANES)):
            entry = builder.load(builder.gep(start, [builder.extract_element(indices, lane)]))
            found = builder.insert_element(found, entry, lane)
        return found

    return _LANES_TYPE(types.float64[::1], _LANES_TYPE, types.int64), generate


def _define_repeat(typing_context: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _picks([0] * LANES))

    return _LANES_TYPE(types.float64), generate


def _define_total(typing_context: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest, half = values[0], LANES // 2
        while half:
            low, high = (_picks(list(range(start, start + half))) for start in (0, half))
            parts = (builder.shuffle_vector(rest, rest, picks) for picks in (low, high))
            rest, half = builder.fadd(*parts), half // 2
        return builder.extract_element(rest, ir.IntType(32)(0))

    return types.float64(_LANES_TYPE), generate


def _define_where_below(typing_context: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
    """In each lane, `yes` if left < right, and otherwise `no`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return _LANES_TYPE(*[_LANES_TYPE] * 4), generate


def _define_root(typing_context: Any, value: Any) -> Any:
    """The square root of each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(builder.module.declare_intrinsic(name, fnty=kind), values)

    return _LANES_TYPE(_LANES_TYPE), generate


def _picks(lanes: list[int]) -> Any:
    return ir.VectorType(ir.IntType(32), len(lanes))(lanes)


def _define_arithmetic(operation: Any, instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _LANES_TYPE if left == right == _LANES_TYPE else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=_FLAGS)

    type_callable(operation)(lambda context: typer)
    lower_builtin(operation, _Lanes, _Lanes)(generate)


def _store(table: Floats, row: int, column: int, value: Floats) -> None:
    table[row, column : column + LANES] = value


short_loops = intrinsic(_define_short_loops, lambda: None)
load = intrinsic(_define_load, lambda table, row, at: table[row, at : at + LANES].copy())
store = intrinsic(_define_store, _store)
gather = intrinsic(_define_gather, lambda array, places, shift: array[places.astype(int) + shift])
repeat = intrinsic(_define_repeat, lambda value: np.full(LANES, value, float))
total = intrinsic(_define_total, np.sum)
root = intrinsic(_define_root, np.sqrt)
where_below = intrinsic(_define_where_below, lambda a, b, yes, no: np.where(a < b, yes, no))
_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")


@fused
def dot(left: Floats, i: int, right: Floats, j: int, length: int) -> float:
    """left[i, :length] @ right[j, :length], where one of the two rows goes on with zeros."""
    products, at = repeat(0.0), 0
    while at < length:
        products = products + load(left, i, at) * load(right, j, at)
        at += LANES
    return float(total(products))
