"""Derivatives of a line, from the codes that `line` leaves.

`sweep` sums weights backwards up the forest, which gives a sum of event times' derivatives in every
input at about the cost of the run. What is left over falls on the state before the block. So memory stays
constant only if the state's own derivatives are known, and `carry` keeps those. It has little to do,
since the state's events soon trace back to one common ancestor, and only their differences matter.
"""

import numpy as np

from fastpa._arrays import Bytes, Floats, Integers
from fastpa._kernels.compiling import inline, kernel
from fastpa._kernels.line import BLOCKED, OWN, Rows, Slots, Wiring
from fastpa._kernels.vector import lane, load, multiply_add, store

LANES = 4

# For each code, in every lane: whether a departure's weight goes downstream, to its own station or upstream.
_WAYS = np.repeat([[code >= BLOCKED, code == OWN, code == 0] for code in range(4)], LANES).astype(np.float64)
_DEPARTURE_NEEDED, _END_NEEDED = 4, 8


@kernel
def sweep(
    wiring: Wiring,
    first_step: int,
    services: Rows,
    codes: Bytes,
    slots: Slots | None,
    through: Floats,
    of_blocking: Floats | None,
    weights: Floats,
    columns: Floats,
    by_shift: Floats | None,
    given: tuple[Floats, Floats] | None,
    by_service: Floats | None,
) -> None:
    """Differentiate `LANES` sums of times at once. The last axis of every array here is those lanes.

    `through` is the weight of the times from entry to exit, and `of_blocking`, unless None, that of each
    column's blocked times. `given`, unless None, adds a weight to each departure, and receives the first
    lane's weight of its being blocked.

    `columns[j]` is updated. It has the weight of column j's latest departure, and the derivative in a factor on
    its service times. `weights` is shaped as the ring, and must start at zero. It ends with the further weights
    of the state before the block. Unless they are None, `by_shift` has the derivatives in a constant added to
    each column's service times added to it, and `by_service` receives those in each service time.
    """
    shift, mask, room, _, lag = wiring
    steps, width, (values, starts) = len(codes), len(room), services
    leaving = load(through, 0, LANES)
    for t in range(steps - 1, -1, -1):
        row, passed = (first_step + t) << shift, leaving
        store(weights, LANES * ((row - (lag << shift)) & mask), 0.0 - leaving)
        for j in range(width - 1, -1, -1):
            node, column, ways = row + j, 2 * LANES * j, 3 * LANES * np.int64(codes[np.uint64(t), np.uint64(j)])
            rest = load(weights, LANES * ((row & mask) + j), LANES) + load(columns, column, LANES)
            if given is not None:
                rest = rest + load(given[0], LANES * (t * width + j), LANES)
            weight = rest + passed
            if of_blocking is None:
                held = weight * load(_WAYS, ways, LANES)
            else:
                held = (weight + load(of_blocking, LANES * j, LANES)) * load(_WAYS, ways, LANES)
            if room[np.uint64(j)] != 1 << shift:
                store(weights, LANES * ((node - room[np.uint64(j)]) & mask), held)
            if given is not None:
                given[1][t, j] = lane(held, 0)
            served = weight - held
            if slots is None and of_blocking is None:  # a shorter chain from one node to the next
                own, upward = weight * load(_WAYS, ways + LANES, LANES), load(_WAYS, ways + 2 * LANES, LANES)
                passed = multiply_add(passed, upward, rest * upward)
            else:
                if slots is not None:
                    slot = np.int64(slots[np.uint64(t), np.uint64(j)])
                    if slot:
                        pending = load(weights, LANES * slot, LANES)
                        store(weights, LANES * slot, served)
                        served = pending
                own = served * load(_WAYS, ways % (6 * LANES) + LANES, LANES)
                passed = served - own
            service = values[np.uint64(starts[np.uint64(j)] + t)]
            store(columns, column, own)
            store(columns, column + LANES, multiply_add(served, service, load(columns, column + LANES, LANES)))
            if by_shift is not None:
                store(by_shift, LANES * j, load(by_shift, LANES * j, LANES) + served)
            if by_service is not None:
                store(by_service, LANES * (j * steps + t), served)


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
    inputs: tuple[Rows, Floats, Integers],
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
    (values, starts), shapes, before = inputs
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
                tangents[spare, first] += values[starts[j] + t]
                tangents[spare, first + 1] += 1.0
                for k in range(before[j + 1] - before[j]):
                    tangents[spare, first + 2 + k] += shapes[before[j] + k, t]
            if code & _DEPARTURE_NEEDED:
                _copy(tangents, node & mask, (node - room[j]) & mask if code & BLOCKED else slot if slot else spare)
            if slot and code & _END_NEEDED:
                _copy(tangents, slot, spare)
