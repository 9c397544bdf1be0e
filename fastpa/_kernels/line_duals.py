"""Derivatives of a line, from the codes that `line` leaves.

`sweep` sums weights backwards up the forest, which gives a sum of event times' derivatives in every
input at about the cost of the run. What is left over falls on the state before the block. So memory stays
constant only if the state's own derivatives are known, and `carry` keeps those. It has little to do,
since the state's events soon trace back to one common ancestor, and only their differences matter.
"""

import numpy as np

from fastpa._arrays import Bytes, Floats, Integers
from fastpa._kernels.compiling import inline, kernel
from fastpa._kernels.line import BLOCKED, OWN, Slots, Wiring
from fastpa._kernels.vector import lane, load, multiply_add, repeat, store

LANES = 4

# For each code, in every lane: whether it is blocked, and whether it follows its own station.
_FLAGS = np.repeat([[float(code >> 1), float(code & 1)] for code in range(4)], LANES)
_DEPARTURE_NEEDED, _END_NEEDED = 4, 8


@kernel
def sweep(
    wiring: Wiring,
    first_step: int,
    services: Floats,
    codes: Bytes,
    slots: Slots | None,
    seeds: Floats,
    weights: Floats,
    by_scale: Floats,
    by_shift: Floats,
    given: tuple[Floats, Floats] | None,
    by_service: Floats | None,
) -> None:
    """Differentiate `LANES` sums of times at once. The last axis of every array here is those lanes.

    `weights` is shaped as the ring. It starts with the weights of the final state, and ends with those of
    the first. `seeds` has the weight of each column's blocked times, and then that of the times from entry to
    exit. `given`, unless None, adds a weight to each departure, and receives the first lane's weight of its
    being blocked.

    `by_scale` and `by_shift` have the derivatives in a factor on each column's service times, and in a
    constant added to them, added to them. `by_service`, unless None, receives those in each one.
    """
    shift, mask, room, _, lag = wiring
    steps, columns = codes.shape
    zero, through = repeat(0.0, LANES), load(seeds, LANES * columns, LANES)
    for t in range(steps - 1, -1, -1):
        row = (first_step + t) << shift
        _add(weights, (row - (lag << shift)) & mask, zero - through)
        passed = through
        for j in range(columns - 1, -1, -1):
            node, code = row + j, np.int64(codes[np.uint64(t), np.uint64(j)])
            weight = load(weights, LANES * (node & mask), LANES) + passed
            store(weights, LANES * (node & mask), zero)
            if given is not None:
                weight = weight + load(given[0], LANES * (t * columns + j), LANES)
            held = (weight + load(seeds, LANES * j, LANES)) * load(_FLAGS, 2 * LANES * code, LANES)
            if given is not None:
                given[1][t, j] = lane(held, 0)
            _add(weights, (node - room[np.uint64(j)]) & mask, held)
            weight = weight - held
            if slots is not None:
                slot = np.int64(slots[t, j])
                if slot:
                    pending = load(weights, LANES * slot, LANES)
                    store(weights, LANES * slot, weight)
                    weight = pending
            own = weight * load(_FLAGS, 2 * LANES * code + LANES, LANES)
            _add(weights, (node - (1 << shift)) & mask, own)
            passed = weight - own
            service = services[np.uint64(j), np.uint64(t)]
            store(by_scale, LANES * j, multiply_add(weight, service, load(by_scale, LANES * j, LANES)))
            _add(by_shift, j, weight)
            if by_service is not None:
                store(by_service, LANES * (j * steps + t), weight)


@inline
def _add(array: Floats, row: int, lanes: Floats) -> None:
    store(array, LANES * row, load(array, LANES * row, LANES) + lanes)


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
    inputs: tuple[Floats, Floats, Integers],
    codes: Bytes,
    slots: Slots | None,
    wanted: Bytes,
    tangents: Floats,
) -> None:
    """Bring the derivatives of the `wanted` places of the ring up to date, but for one common term.

    `inputs` holds the service times, their derivatives in shapes, and how many shapes the columns before
    each have. `tangents` has a row for each place and one to spare, with the directions of one column after
    another: a factor, a constant, the shapes. `wanted` and `codes` are overwritten.
    """
    shift, mask, room, _, _ = wiring
    services, shapes, before = inputs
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
                first = 2 * j + before[j]
                tangents[spare, first] += services[j, t]
                tangents[spare, first + 1] += 1.0
                for k in range(before[j + 1] - before[j]):
                    tangents[spare, first + 2 + k] += shapes[before[j] + k, t]
            if code & _DEPARTURE_NEEDED:
                _copy(tangents, node & mask, (node - room[j]) & mask if code & BLOCKED else slot if slot else spare)
            if slot and code & _END_NEEDED:
                _copy(tangents, slot, spare)
