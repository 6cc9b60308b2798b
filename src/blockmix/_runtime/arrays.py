"""Array and seed types, and limits on arrays, shared by the whole package."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

ENTRIES_AT_ONCE = 2**19  # Larger work on arrays goes in parts, to bound its temporaries.

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """Lock an array that we own, so that results cached from it stay true."""
    array.setflags(write=False)
    return array
