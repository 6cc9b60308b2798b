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
    """The integers `values`, or the strings that they bound in `text`, without a copy."""
    import pyarrow as pa

    numbers = pa.py_buffer(np.ascontiguousarray(values, np.int64))
    if text is None:
        return pa.Array.from_buffers(pa.int64(), len(values), [None, numbers])
    return pa.LargeStringArray.from_buffers(len(values) - 1, numbers, pa.py_buffer(text))


def to_numpy(array: Array) -> NDArray[Any]:
    """A read-only view of numbers, or a copy of truth values."""
    if array.type == "bool":
        return to_numpy(__getattr__("cast")(array, "uint8")).view(bool)
    return np.from_dlpack(array)
