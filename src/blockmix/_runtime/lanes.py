"""Eight floats as one value in compiled code, for loops over very short rows.

A model has about ten columns. On rows that short, the loops that Numba vectorises spend most of
their time on overlap checks and remainders. Rows here are padded with zeros to whole `LANES`.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import fused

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


def aligned(space: Floats, rows: int, width: int) -> Floats:
    """A table in `space`, which has `LANES` entries to spare, so that it begins on a cache line."""
    skip = -(space.ctypes.data // 8) % LANES
    return space[skip : skip + rows * width].reshape(rows, width)


@type_callable(aligned)  # type: ignore[untyped-decorator]
def _type_aligned(context: Any) -> Any:
    return lambda space, rows, width: types.float64[:, ::1]


@lower_builtin(aligned, types.Array, types.Integer, types.Integer)  # type: ignore[untyped-decorator]
def _lower_aligned(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Without counted references, compiled code cannot return a view of its own making."""
    space, number = (
        context.make_array(signature.args[0])(context, builder, values[0]),
        values[1].type,
    )
    end = builder.add(builder.ptrtoint(space.data, number), number(8 * LANES - 1))
    start = builder.inttoptr(builder.and_(end, number(-8 * LANES)), space.data.type)
    table, strides = context.make_array(signature.return_type)(context, builder), [number(8)] * 2
    strides[0] = builder.mul(values[2], number(8))
    context.populate_array(
        table, data=start, shape=values[1:], strides=strides, itemsize=number(8), meminfo=None
    )
    return table._getvalue()


def short_loops() -> None:
    """Tell LLVM not to unroll the calling function's loops, as `load` and `store` do too."""


@type_callable(short_loops)  # type: ignore[untyped-decorator]
def _type_short_loops(context: Any) -> Any:
    return lambda: types.void


@lower_builtin(short_loops)  # type: ignore[untyped-decorator]
def _lower_short_loops(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()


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
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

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


load = intrinsic(_define_load)
store = intrinsic(_define_store)
repeat = intrinsic(_define_repeat)
total = intrinsic(_define_total)
root = intrinsic(_define_root)
where_below = intrinsic(_define_where_below)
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
