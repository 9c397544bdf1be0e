"""Histograms of one time per customer, with the sums of those customers' derivatives in each cell.

A customer's *place* is 1 plus their time in the histogram's unit. Its exponent and leading mantissa bits give the cell,
so cells are even near 0 and then grow in proportion. Cell 0 holds the places up to 1, and the last cell all beyond the
top.

A table has a row of `2 * LANES` for each cell: the sums of `LANES` quantities, and the sums of those times the place.
"""

from typing import NamedTuple

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.queue.block import CARRIED
from fastpa._kernels.simd import as_bits, gather, larger, load, multiply_add, pack, repeat, smaller, store, where
from fastpa._util.arrays import Floats, Integers

LANES = CARRIED
WORK, DEPTH, LAG, COUNT = range(LANES)  # a queue's quantities: WORK and DEPTH as in `queue.block`, and minus its SPAN
_ONE = 0x3FF0000000000000
_TILE = 256


class Grid(NamedTuple):
    """A customer's time is `max(slack, floor) + factor * added`, from two arrays."""

    floor: float
    factor: float
    origin: float
    per_unit: float  # 1 / the unit
    top: float  # the highest place
    bits: int  # an octave has 2 ** bits cells


@inline
def _locate(grid: Grid, slacks: Floats, added: Floats, start: int, count: int, cells: Integers, places: Floats) -> None:
    floor, factor, origin, per_unit, top, bits = grid
    shift, first = np.uint64(52 - bits), np.uint64(_ONE - 1) >> np.uint64(52 - bits)
    for k in range(count):
        time = larger(slacks[np.uint64(start + k)], floor) + factor * added[np.uint64(start + k)]
        places[k] = place = smaller(larger((time - origin) * per_unit + 1.0, 1.0), top)
        cells[k] = (((np.uint64(as_bits(place)) - np.uint64(1)) >> shift) - first) * np.uint64(2 * LANES)


@kernel
def locate(grid: Grid, slacks: Floats, added: Floats, cells: Integers, places: Floats) -> None:
    _locate(grid, slacks, added, 0, slacks.size, cells, places)


@inline
def _add(table: Floats, at: int, lanes: Floats, place: float) -> None:
    store(table, at, load(table, at, LANES) + lanes)
    store(table, at + LANES, multiply_add(lanes, place, load(table, at + LANES, LANES)))


@kernel
def add_path(
    grid: Grid,
    slacks: Floats,
    added: Floats,
    services: Floats,
    threshold: float,
    chosen: Integers | None,
    carried: Floats,
    table: Floats,
) -> None:
    """Add a block of a queue, following IPA's derivatives along the way.

    `added` holds the interarrival times if the time is a lead (its floor is negative), and otherwise the service times.

    `carried` is the state before the block, and is overwritten. `chosen` is None for one server.
    """
    cells, places, is_lead, own = np.empty(_TILE, np.int64), np.empty(_TILE), grid.floor < 0.0, grid.factor > 0.0
    carried[:, COUNT] = 1.0
    near, position, fresh = load(carried, 0, LANES), repeat(0.0, LANES), pack((0.0, 0.0, 0.0, 1.0))
    for start in range(0, slacks.size, _TILE):
        count = min(_TILE, slacks.size - start)
        _locate(grid, slacks, added, start, count, cells, places)
        for k in range(count):
            i = np.uint64(start + k)
            if chosen is not None:
                near = load(carried, LANES * chosen[i], LANES) - position
            kept = where(repeat(slacks[i], LANES) > threshold, near, fresh)
            if is_lead:
                _add(table, cells[k], near, places[k])
            elif own:
                _add(table, cells[k], kept + pack((services[i], 1.0, 0.0, 0.0)), places[k])
            else:
                _add(table, cells[k], kept, places[k])
            if chosen is None:
                near = kept + pack((services[i], 1.0, -1.0, 0.0))
            else:
                store(carried, LANES * chosen[i], kept + (pack((services[i], 1.0, 0.0, 0.0)) + position))
                position = position + pack((0.0, 0.0, 1.0, 0.0))


@kernel
def add_rows(rows: Floats, cells: Integers, places: Floats, table: Floats) -> None:
    """Add `LANES` rows that have a column for each customer."""
    for i in range(cells.size):
        _add(table, cells[i], gather(rows, i, rows.shape[1], LANES), places[i])


@kernel
def count_above(slacks: Floats, services: Floats, own: float, threshold: float) -> int:
    """Count the customers whose wait, plus `own` times their service time, is above the threshold."""
    count = 0
    for i in range(slacks.size):
        count += larger(slacks[i], 0.0) + own * services[i] > threshold
    return count
