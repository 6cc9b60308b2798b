"""Array and seed types shared by the whole package."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """Lock an array that we own, so that results cached from it stay true."""
    array.setflags(write=False)
    return array
