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
    larger,
    load,
    multiply_add,
    repeat,
    smaller,
    store,
    to_integer,
    transpose,
)
from fastpa._util.arrays import Floats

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


# For each uniform number: the bits of the index at which its cell starts, t, and t^4.
Places = tuple[Floats, Floats, Floats]


@inline
def locate(uniforms: Floats, size: int, places: Places) -> None:
    """Find the places of the first `size` uniform numbers, which serve every table."""
    cells, offsets, fourths = places
    for i in range(0, size, 4):
        u = load(uniforms, i, 4)
        bits = as_bits(smaller(larger(smaller(u, 1.0 - u), _LOWEST_TAIL), _HIGHEST_TAIL))
        t = as_float(((bits << CELL_BITS) & (2**52 - 1)) | _ONE) - 1.5
        store(cells, i, as_float(((bits >> _SHIFT) - _BEFORE_FIRST + (all_bits(u > 0.5) & CELLS)) << 3))
        store(offsets, i, t)
        store(fourths, i, (t * t) * (t * t))


@inline
def _cubic(tables: Floats, first: int, places: Places, i: int) -> Any:
    """The i-th number's polynomial as a cubic in t, with the coefficients c[j] + c[j + 4] t^4."""
    start = first + as_bits(places[0][np.uint64(i)])
    return multiply_add(load(tables, start + 4, 4), places[2][np.uint64(i)], load(tables, start, 4))


@inline
def interpolate(tables: Floats, number: int, places: Places, size: int, factor: float, out: Floats) -> bool:
    """Write `factor` times the function in the table with this `number` to `out`. Return whether any value is NaN."""
    first, total = number * 2 * CELLS * TERMS, repeat(0.0, 4)
    for i in range(0, size, 4):
        t = load(places[1], i, 4)
        c0, c1, c2, c3 = transpose(
            (
                _cubic(tables, first, places, i),
                _cubic(tables, first, places, i + 1),
                _cubic(tables, first, places, i + 2),
                _cubic(tables, first, places, i + 3),
            )
        )
        values = multiply_add(multiply_add(c3, t, c2), t * t, multiply_add(c1, t, c0))
        store(out, i, values * factor)
        total = total + values
    return to_integer(total == total) != 15


@kernel
def evaluate(table: Floats, uniforms: Floats, size: int, factor: float, out: Floats) -> bool:
    """Write `factor` times the function of the first `size` uniform numbers to `out`. Return whether any is NaN.

    `table` is (2 * CELLS, TERMS). `uniforms` and `out` must be padded, with any numbers, to a multiple of four.
    """
    room, has_holes = np.empty((3, _TILE)), False
    places = room[0], room[1], room[2]
    for start in range(0, size, _TILE):  # in two short loops, since the CPU cannot overlap the turns of one long one
        count = min(_TILE, size - start)
        locate(uniforms[start:], count, places)
        has_holes |= interpolate(table, 0, places, count, factor, out[start:])
    return has_holes
