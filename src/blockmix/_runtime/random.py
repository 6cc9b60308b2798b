"""Random numbers inside compiled loops: SplitMix64 (Steele, Lea and Flood, 2014).

Its whole state is one counter, which stays in a register; a NumPy generator costs a call per draw.
Seeds always come from the caller's NumPy generator.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from blockmix._runtime.jit import inlined, intrinsic


@inlined
def next_bits(counter: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Return the advanced counter and 64 random bits."""
    counter = np.uint64(counter) + np.uint64(0x9E3779B97F4A7C15)
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return counter, bits ^ (bits >> np.uint64(31))


@inlined
def next_uniform(counter: np.uint64) -> tuple[np.uint64, float]:
    """Return the advanced counter and a draw from [0, 1)."""
    counter, bits = next_bits(counter)
    return counter, np.float64(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inlined
def next_spot(counter: np.uint64, length: np.uint64) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Return the advanced counter and a draw from [0, length): its whole part, and 64 bits more."""
    counter, bits = next_bits(counter)
    return counter, _high_product(bits, length), bits * length


def _define_high_product(typing_context: Any, a: Any, b: Any) -> Any:
    """The upper half of a 128-bit product: one instruction, which Numba does not expose."""

    def generate(context: Any, builder: Any, signature: Any, factors: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in factors))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


_high_product = intrinsic(_define_high_product, lambda a, b: np.uint64(int(a) * int(b) >> 64))
