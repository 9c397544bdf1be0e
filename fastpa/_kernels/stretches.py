"""Cut a block into `STRETCHES` stretches of equal length, which run side by side in SIMD lanes.

A CPU without 512-bit vectors has too few registers for all of them, and runs `WIDTH` at a time. The cuts are the same
on every CPU.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from fastpa._kernels.jit import kernel
from fastpa._kernels.simd import Vector, primitive, shuffle, strided
from fastpa._kernels.wide import HAS_AVX512

STRETCHES = 8
WIDTH = 8 if HAS_AVX512 else 4

_PAIR = ir.VectorType(ir.DoubleType(), 2)


@kernel
def length(customers: int) -> int:
    """The customers in each stretch of a block.

    They fill an odd number of cache lines, so that the lanes do not compete for the same cache sets.
    """
    return (customers // STRETCHES - 8) // 16 * 16 + 8


@primitive
def load_two(typing: Any, array: Any, index: Any, stride: Any) -> Any:
    """Two vectors at the cost of one `gather`: lane k has `array[index + k * stride]` and the float after it."""
    result = types.UniTuple(Vector(types.float64, WIDTH), 2)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def joined(narrow: list[Any]) -> Any:
            if len(narrow) == 1:
                return narrow[0]
            halves = joined(narrow[: len(narrow) // 2]), joined(narrow[len(narrow) // 2 :])
            return shuffle(builder, *halves, range(2 * len(narrow)))

        addresses = strided(context, builder, array, values, WIDTH)
        pairs = [builder.load(builder.bitcast(address, _PAIR.as_pointer()), align=8) for address in addresses]
        return context.make_tuple(builder, result, _transpose_pairs(builder, joined(pairs[::2]), joined(pairs[1::2])))

    return result(array, types.int64, types.int64), lower


@primitive
def store_two(typing: Any, array: Any, index: Any, stride: Any, vectors: Any) -> Any:
    """The inverse of `load_two`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = _transpose_pairs(builder, *cgutils.unpack_tuple(builder, values[3]))
        for k, address in enumerate(strided(context, builder, array, values, WIDTH)):
            pair = shuffle(builder, rows[k & 1], rows[k & 1], (k & ~1, k | 1))
            builder.store(pair, builder.bitcast(address, _PAIR.as_pointer()), align=8)

    return types.void(array, types.int64, types.int64, vectors), lower


def _transpose_pairs(builder: Any, x: Any, y: Any) -> list[Any]:
    """Transpose each 2 by 2 square of two vectors."""
    return [shuffle(builder, x, y, [(k & ~1) + odd + WIDTH * (k & 1) for k in range(WIDTH)]) for odd in (0, 1)]
