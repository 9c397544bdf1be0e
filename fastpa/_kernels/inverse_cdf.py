"""Evaluate a tabulated function of a uniform number u, such as a quantile function.

The table has one half for u below 1/2, and one for the upper tail in terms of 1 - u. Each half is indexed by the
exponent and the leading mantissa bits of that tail probability. So the cells shrink towards the tail, where quantile
functions are singular, and a shift finds a cell. A cell holds a polynomial in a variable t that runs from -1/2 to 1/2
across it. Cell 0 of each half covers all the tail probabilities below the other cells.
"""

from typing import Any

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.simd import (
    all_bits,
    as_bits,
    as_float,
    lane,
    larger,
    load,
    multiply_add,
    repeat,
    smaller,
    store,
    to_integer,
    transpose,
)
from fastpa._util.arrays import Floats, Words

TERMS = 8
CELL_BITS = 5
OCTAVES = 21
CELLS = (OCTAVES << CELL_BITS) + 1  # in each half

_SHIFT = 52 - CELL_BITS
_BEFORE_FIRST = ((1022 - OCTAVES) << CELL_BITS) - 1
_ONE = 0x3FF0000000000000
_LOWEST_TAIL = 2.0 ** (-1 - OCTAVES) * (1 - 2.0**-53)
_HIGHEST_TAIL = 0.5 - 2.0**-54
_TILE = 256


@inline
def _cubic(table: Floats, cells: Words, fourth: Any, i: int, k: int) -> Any:
    """Lane k's polynomial as a cubic in t, with the coefficients c[j] + c[j + 4] t^4. `fourth` is t^4."""
    start = np.int64(cells[i + k])
    return multiply_add(load(table, start + 4, 4), lane(fourth, k), load(table, start, 4))


@kernel
def evaluate(table: Floats, uniforms: Floats, size: int, factor: float, out: Floats) -> bool:
    """Write `factor` times the function of the first `size` uniform numbers to `out`. Return whether any is NaN.

    `table` is (2 * CELLS, TERMS). `uniforms` and `out` must be padded, with any numbers, to a multiple of four.
    """
    cells = np.empty(_TILE, np.uint64)
    total = repeat(0.0, 4)
    for start in range(0, size, _TILE):
        # Two short loops, since the CPU cannot overlap the iterations of one long one.
        count = min(_TILE, size - start)
        for i in range(0, count, 4):
            u = load(uniforms, start + i, 4)
            bits = as_bits(smaller(larger(smaller(u, 1.0 - u), _LOWEST_TAIL), _HIGHEST_TAIL))
            store(cells, i, ((bits >> _SHIFT) - _BEFORE_FIRST + (all_bits(u > 0.5) & CELLS)) << 3)
            store(out, start + i, as_float(((bits << CELL_BITS) & (2**52 - 1)) | _ONE) - 1.5)
        for i in range(0, count, 4):
            t = load(out, start + i, 4)
            square = t * t
            fourth = square * square
            c0, c1, c2, c3 = transpose(
                (
                    _cubic(table, cells, fourth, i, 0),
                    _cubic(table, cells, fourth, i, 1),
                    _cubic(table, cells, fourth, i, 2),
                    _cubic(table, cells, fourth, i, 3),
                )
            )
            values = multiply_add(multiply_add(c3, t, c2), square, multiply_add(c1, t, c0))
            store(out, start + i, values * factor)
            total = total + values
    return to_integer(total == total) != 15
