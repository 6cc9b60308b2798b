"""Arrow's compute functions, as attributes of this module, and arrays to and from NumPy.

Arrow is imported on use. `pyarrow.array` and `Array.to_numpy` would import pandas too.
"""

import functools
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Ints

Array: TypeAlias = Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    from pyarrow import compute, system_memory_pool

    # Arrow's default allocator reserves a gigabyte of address space, which `ulimit -v` counts.
    return functools.partial(getattr(compute, name), memory_pool=system_memory_pool())


def from_numpy(values: Ints, text: bytes | None = None) -> Array:
    """The integers `values`, or the strings that int64 `values` bound in `text`. No copy."""
    import pyarrow as pa

    if text is not None:
        return pa.LargeStringArray.from_buffers(len(values) - 1, *map(pa.py_buffer, (values, text)))
    values = np.ascontiguousarray(values, np.int32 if values.dtype == np.int32 else np.int64)
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def to_numpy(array: Array) -> NDArray[Any]:
    """A read-only view of numbers, or a copy of truth values."""
    if array.type == "bool":
        return to_numpy(__getattr__("cast")(array, "uint8")).view(bool)
    return np.from_dlpack(array)
