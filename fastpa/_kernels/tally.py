"""Histograms of one number a customer, with the sums of that customer's derivatives in each cell.

A customer's *place* is their number in some unit, plus 1. Its exponent and leading mantissa bits are the cell, so
cells are even near 0 and then grow in proportion. Cell 0 holds places up to 1, and the last all beyond the top.

A table has a row of `2 * LANES` for each cell: the sums of some lanes, and those of the lanes times the place.
"""

import numpy as np

from fastpa._arrays import Floats, Integers
from fastpa._kernels.block import CARRIED
from fastpa._kernels.compiling import inline, kernel
from fastpa._kernels.vector import as_bits, gather, keep, larger, load, multiply_add, pack, repeat, smaller, store

LANES = CARRIED
WORK, DEPTH, LAG, COUNT = range(LANES)  # the first two as in `block`, and then minus its SPAN
_ONE = 0x3FF0000000000000


@kernel
def locate(
    slacks: Floats,
    floor: float,
    added: Floats,
    factor: float,
    origin: float,
    per_unit: float,
    top: float,
    bits: int,
    cells: Integers,
    places: Floats,
) -> None:
    """Place `max(slack, floor) + factor * added`, counted from `origin`. An octave has `2 ** bits` cells."""
    shift, first = np.uint64(52 - bits), np.uint64(_ONE - 1) >> np.uint64(52 - bits)
    for i in range(slacks.size):
        number = larger(slacks[i], floor) + factor * added[i]
        places[i] = place = smaller(larger((number - origin) * per_unit + 1.0, 1.0), top)
        cells[i] = (((np.uint64(as_bits(place)) - np.uint64(1)) >> shift) - first) * np.uint64(2 * LANES)


@inline
def _add(table: Floats, at: int, lanes: Floats, place: float) -> None:
    store(table, at, load(table, at, LANES) + lanes)
    store(table, at + LANES, multiply_add(lanes, place, load(table, at + LANES, LANES)))


@kernel
def add_path(
    slacks: Floats,
    services: Floats,
    threshold: float,
    shown: float,
    own: float,
    chosen: Integers | None,
    carried: Floats,
    cells: Integers,
    places: Floats,
    table: Floats,
) -> None:
    """Add what each customer's server carries, if their slack is above `shown`, and `own` times their service.

    `carried` is the state before the block, and is overwritten. `chosen` is None for one server.
    """
    near, position = load(carried, 0, LANES), repeat(0.0, LANES)
    for i in range(slacks.size):
        if chosen is not None:
            near = load(carried, LANES * chosen[i], LANES) - position
        slack, service = repeat(slacks[i], LANES), pack((services[i], 1.0, 0.0, 0.0))
        _add(
            table,
            cells[i],
            multiply_add(service, own, keep(slack > shown, near) + pack((0.0, 0.0, 0.0, 1.0))),
            places[i],
        )
        if chosen is None:
            near = keep(slack > threshold, near) + (service - pack((0.0, 0.0, 1.0, 0.0)))
        else:
            store(carried, LANES * chosen[i], keep(slack > threshold, near) + (service + position))
            position = position + pack((0.0, 0.0, 1.0, 0.0))


@kernel
def add_rows(rows: Floats, cells: Integers, places: Floats, table: Floats) -> None:
    """Add `LANES` rows that have a column for each customer."""
    for i in range(cells.size):
        _add(table, cells[i], gather(rows, i, rows.shape[1], LANES), places[i])


@kernel
def count_above(slacks: Floats, services: Floats, own: float, threshold: float) -> int:
    """The customers whose wait, plus `own` times their service, is above the threshold."""
    count = 0
    for i in range(slacks.size):
        count += larger(slacks[i], 0.0) + own * services[i] > threshold
    return count
