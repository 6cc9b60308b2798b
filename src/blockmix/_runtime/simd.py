"""A sparse row times four adjacent columns, as one vector operation per entry.

Numba leaves this loop scalar, and it is where large chains spend their time.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from blockmix._runtime.jit import intrinsic

LANES = 4


def _define_row_product(
    typing_context: Any,
    columns: Any,
    entries: Any,
    first: Any,
    end: Any,
    block: Any,
    width: Any,
    column: Any,
) -> Any:
    """The sums over first <= at < end of entries[at] * block[columns[at], column + lane].

    `block` is C-ordered with `width` columns, and `columns` is uint32. Nothing is checked.
    """
    sums = types.UniTuple(types.float64, LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        indices, weights, cells = (
            context.make_array(signature.args[at])(context, builder, values[at]).data
            for at in (0, 1, 4)
        )
        start, stop, stride, offset = (values[at] for at in (2, 3, 5, 6))
        vector, index, lane = ir.VectorType(ir.DoubleType(), LANES), start.type, ir.IntType(32)
        total = cgutils.alloca_once_value(builder, vector([0.0] * LANES))
        with cgutils.for_range_slice(builder, start, stop, index(1)) as (at, _):
            row = builder.zext(builder.load(builder.gep(indices, [at])), index)
            place = builder.gep(cells, [builder.add(builder.mul(row, stride), offset)])
            terms = builder.load(builder.bitcast(place, vector.as_pointer()), align=8)
            weight, spread = builder.load(builder.gep(weights, [at])), vector(ir.Undefined)
            for number in range(LANES):
                spread = builder.insert_element(spread, weight, lane(number))
            builder.store(builder.fadd(builder.load(total), builder.fmul(spread, terms)), total)
        lanes = [builder.extract_element(builder.load(total), lane(i)) for i in range(LANES)]
        return context.make_tuple(builder, sums, lanes)

    return sums(
        columns, entries, types.int64, types.int64, block, types.int64, types.int64
    ), generate


def _row_product(
    columns: Any, entries: Any, first: Any, end: Any, block: Any, width: Any, column: Any
) -> Any:
    return entries[first:end] @ block[columns[first:end], column : column + LANES]


row_product = intrinsic(_define_row_product, _row_product)
