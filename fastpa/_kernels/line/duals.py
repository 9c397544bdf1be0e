"""Derivatives of a line, from the codes that `line` leaves.

`sweep` sums weights backwards up the forest, which gives a sum of event times' derivatives in every
input at about the cost of the run. What is left over falls on the state before the block. So memory stays
constant only if the state's own derivatives are known, and `carry` keeps those. It has little to do,
since the state's events soon trace back to one common ancestor, and only their differences matter.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.line.recursion import BLOCKED, OWN, Slots, Wiring
from fastpa._kernels.simd import as_float, load, multiply_add, repeat, store
from fastpa._util.arrays import Bytes, Floats, Integers

LANES = 4
# Weights that are counts go two to an integer, the second times this. Each must stay below half of it.
SECOND = 2**32

Weights = NDArray[Any]  # floats, or integers

_DEPARTURE_NEEDED, _END_NEEDED = 4, 8
_WIDE, _TILE = 8, 256
_TWO_52 = 0x4330000000000000
_BIAS = -(2**63) + 2**31  # makes both halves of a pair of counts positive


@inline
def _masked(mask: Any, weight: Any) -> Any:
    """The weight if the mask is -1, and zero if it is 0."""
    return weight * -mask if isinstance(weight, float) else weight & mask


@kernel
def sweep(
    wiring: Wiring,
    first_step: int,
    codes: Bytes,
    slots: Slots | None,
    through: Any,
    of_blocking: Weights | None,
    given: Weights | None,
    state: tuple[Weights, Weights],
    by_service: Weights,
) -> None:
    """Differentiate a weighted sum of times in each service time, which `by_service` has by column and step.

    `through` is the weight of the times from entry to exit, and `of_blocking`, unless None, that of each
    column's blocked times. `given`, unless None, has a further weight for each departure, and receives
    in its place the weight of its being blocked.

    `state` is updated. Its first array has the weight of each column's latest departure. The second is
    shaped as the ring, must start at zero, and ends with the further weights of the state before the block.
    """
    shift, mask, room, _, lag = wiring
    latest, ring = state
    for t in range(len(codes) - 1, -1, -1):
        row, passed, step = (first_step + t) << shift, through, np.uint64(t)
        ring[np.uint64((row - (lag << shift)) & mask)] = -through
        for column in range(len(room) - 1, -1, -1):
            j = np.uint64(column)
            code, weight = np.int64(codes[step, j]), ring[np.uint64((row & mask) + column)] + latest[j] + passed
            if given is not None:
                weight += given[step, j]
            elif not column and room[0]:  # a source that only waits for the first station
                ring[np.uint64((row - room[0]) & mask)] = weight
                continue
            held = _masked((OWN - code) >> 63, weight if of_blocking is None else weight + of_blocking[j])
            ring[np.uint64((row + column - room[j]) & mask)], served = held, weight - held
            if given is not None:
                given[step, j] = held
            if slots is None and of_blocking is None:  # the same, with a shorter chain from node to node
                passed = _masked((code - 1) >> 63, weight)
            else:
                if slots is not None:
                    slot = slots[step, j]
                    if slot:
                        ring[slot], served = served, ring[slot]
                passed = _masked((code & OWN) - 1, served)
            by_service[j, step], latest[j] = served, served - passed


@inline
def _weigh(pairs: Integers, steps: int, values: Floats, start: int, out: Floats) -> None:
    """Add up some values twice, with either count of the `pairs` as their weights."""
    first = second = repeat(0.0, _WIDE)
    whole = steps // _WIDE * _WIDE
    for t in range(0, whole, _WIDE):
        both, some = load(pairs, t, _WIDE) + _BIAS, load(values, start + t, _WIDE)
        first = multiply_add(as_float((both & (SECOND - 1)) | _TWO_52) - (2.0**52 + 2.0**31), some, first)
        second = multiply_add(as_float((both >> 32) | _TWO_52) - (2.0**52 + 2.0**31), some, second)
    store(out, 0, load(out, 0, _WIDE) + first)
    store(out, _WIDE, load(out, _WIDE, _WIDE) + second)
    for t in range(whole, steps):
        upper = (pairs[t] + SECOND // 2) >> 32
        out[0, 0] += (pairs[t] - upper * SECOND) * values[start + t]
        out[1, 0] += upper * values[start + t]


@kernel
def differentiate(
    wiring: Wiring,
    first_step: int,
    codes: Bytes,
    slots: Slots | None,
    through: int,
    of_blocking: Integers | None,
    state: tuple[Integers, Integers],
    directions: tuple[Floats, Integers, Integers],
) -> Floats:
    """Sweep pairs of counts, a tile at a time while it is in the cache, and return both sums' derivatives
    along each direction, each in parts that add up to it.

    `directions` has the derivatives of the service times, and each direction's start in those and its column.
    """
    values, starts, columns = directions
    pairs, sums = np.empty((codes.shape[1], _TILE + 8), np.int64), np.zeros((len(starts), 2, _WIDE))
    for t in range((len(codes) - 1) // _TILE * _TILE, -1, -_TILE):
        some = codes[t : t + _TILE]
        if slots is None:
            sweep(wiring, first_step + t, some, None, through, of_blocking, None, state, pairs)
        else:
            sweep(wiring, first_step + t, some, slots[t : t + _TILE], through, of_blocking, None, state, pairs)
        for k in range(len(starts)):
            _weigh(pairs[columns[k]], len(some), values, starts[k] + t, sums[k])
    return sums


@inline
def _want(wanted: Bytes, place: int) -> int:
    """Ask for a place's derivatives. Returns 1 if they had been asked for already."""
    merged = int(wanted[place])
    wanted[place] = 1
    return merged


@inline
def _copy(tangents: Floats, to: int, source: int) -> None:
    for k in range(0, tangents.shape[1], LANES):
        store(tangents, to * tangents.shape[1] + k, load(tangents, source * tangents.shape[1] + k, LANES))


@kernel
def carry(
    wiring: Wiring,
    first_step: int,
    inputs: tuple[Floats, Integers, Integers],
    codes: Bytes,
    slots: Slots | None,
    wanted: Bytes,
    tangents: Floats,
) -> None:
    """Bring the derivatives of the `wanted` places of the ring up to date, but for one common term.

    `inputs` has the derivatives of the service times, where each direction's row starts, and each column's
    first direction. `tangents` has a row for each place and one to spare. `wanted` and `codes` are overwritten.
    """
    shift, mask, room, _, _ = wiring
    values, starts, firsts = inputs
    steps, columns = codes.shape
    live, start, spare = np.count_nonzero(wanted), steps, len(tangents) - 1
    while start > 0 and live > 1:
        start -= 1
        for j in range(columns - 1, -1, -1):
            node, slot = ((first_step + start) << shift) + j, 0 if slots is None else slots[start, j]
            if not (wanted[node & mask] or (slot and wanted[slot])):
                continue
            code, departure = codes[start, j], wanted[node & mask]
            end, wanted[node & mask] = departure, 0
            if departure and code & BLOCKED:
                live, end = live - _want(wanted, (node - room[j]) & mask), 0
            if slot:
                end, wanted[slot] = wanted[slot], end
            if end:
                live -= _want(wanted, (node - (1 << shift if code & OWN else 1)) & mask)
            codes[start, j] = code + _DEPARTURE_NEEDED * departure + _END_NEEDED * end
    if live == 1:
        tangents[:] = 0.0

    for t in range(start, steps):
        for j in range(columns):
            code = codes[t, j]
            if code < _DEPARTURE_NEEDED:
                continue
            node, slot = ((first_step + t) << shift) + j, 0 if slots is None else slots[t, j]
            if code & _END_NEEDED:
                _copy(tangents, spare, (node - (1 << shift if code & OWN else 1)) & mask)
                for k in range(firsts[j], firsts[j + 1]):
                    tangents[spare, k] += values[starts[k] + t]
            if code & _DEPARTURE_NEEDED:
                _copy(tangents, node & mask, (node - room[j]) & mask if code & BLOCKED else slot if slot else spare)
            if slot and code & _END_NEEDED:
                _copy(tangents, slot, spare)
