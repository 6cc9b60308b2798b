"""The numeric arrays in a MATLAB file.

SciPy's reader trusts the file's tags, and a damaged one can crash the interpreter. So the tags
are checked first: each is a type and a size, and an array is a nest of tagged elements.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from blockmix._io.source import damaged, require_bytes
from blockmix._listed.chain.matrices import require_size

_HEADER = 128
_ARRAY, _COMPRESSED = 14, 15
_DATA_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
_CONTAINERS, _TEXT, _SPARSE, _LAST_NUMERIC = (1, 2, 3), 4, 5, 15
_COMPLEX = 0x800


def read_mat(data: bytes) -> dict[str, Any]:
    """Each numeric array, under a name such as ``P``, ``models(2).P`` or ``runs{2}``."""
    from scipy.io import loadmat

    with damaged(".mat file"):
        order, total = "<" if data[126:_HEADER] == b"IM" else ">", 0
        for kind, content in _elements(memoryview(data)[_HEADER:], order):
            if kind == _COMPRESSED:
                opening = zlib.decompressobj().decompress(content[:1000], 8)
                size = struct.unpack(f"{order}II", opening)[1]
                total += size
                require_bytes(total)
                inflated = zlib.decompressobj().decompress(content, 8 + size)
                [(kind, content)] = _elements(memoryview(inflated), order)
            _check_array(content, order)
        return {
            path: array
            for name, value in loadmat(io.BytesIO(data)).items()
            if not name.startswith("__")
            for path, array in _numeric_parts(name, value)
        }


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, at = at + 8, at + 8 + (size if kind == _COMPRESSED else -(-size // 8) * 8)
        if kind >> 16:  # Up to four bytes of data share the eight with their tag.
            kind, size, start, at = kind & 0xFFFF, kind >> 16, start - 4, start
        if start + size > min(at, len(data)) or kind not in _DATA_TYPES | {_ARRAY, _COMPRESSED}:
            raise ValueError("an element has an unknown type or runs past its end")
        yield kind, data[start : start + size]


def _check_array(array: memoryview, order: str) -> None:
    parts = list(_elements(array, order))
    if not parts:
        return
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    form = flags & 0xFF
    nested = [content for kind, content in parts if kind == _ARRAY]
    for content in nested:
        _check_array(content, order)
    if form > _LAST_NUMERIC:
        return
    shape = np.frombuffer(parts[1][1], f"{order}i4").tolist()
    if form == _SPARSE:
        require_size(max(shape), 0)
    else:
        require_bytes(math.prod(shape))
    if form in _CONTAINERS:
        sound = not nested or math.prod(shape) <= len(nested)
    else:
        # Flags, shape and name; a sparse array's two indices; the real and imaginary parts.
        expected = 4 + 2 * (form == _SPARSE) + bool(flags & _COMPLEX and form != _TEXT)
        sound = len(parts) == expected and all(kind in _DATA_TYPES for kind, _ in parts)
    if not sound or len(shape) < 2:
        raise ValueError("an array lacks some of its parts")


def _numeric_parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The numeric arrays in a variable, looking inside structs and cells."""
    if sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
        yield name, value
    elif isinstance(value, np.ndarray) and value.dtype.kind in "OV":
        for place, item in enumerate(value.ravel("F"), 1):  # MATLAB counts down the columns.
            if value.dtype == object:
                yield from _numeric_parts(f"{name}{{{place}}}", item)
            for field in value.dtype.names or ():
                index = f"({place})" if value.size > 1 else ""
                yield from _numeric_parts(f"{name}{index}.{field}", item[field])
