"""The derivatives of a line's event times, from the codes that `recursion.advance` writes.

`sweep` sums weights backwards along the binding constraints. That differentiates a weighted sum of event times in every
input, at about the cost of the run. The remaining weight falls on the state before the block. So memory stays constant
only if the derivatives of that state are known, and `carry` keeps them. It has little to do, since the state's events
soon trace back to one common ancestor, and only their differences matter.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.line.recursion import BLOCKED, OWN, Slots, Wiring
from fastpa._kernels.simd import as_float, load, multiply_add, repeat, store
from fastpa._util.arrays import Bytes, Floats, Integers

LANES = 4
# Two integer weights are packed as `first + second * SECOND`. Each must stay below `SECOND / 2` in size.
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
    """Write to `by_service` (columns, steps) the derivative of a weighted sum of times in each service time.

    - `through` is the weight of the sojourn times in the line.
    - `of_blocking` (columns,), unless None, has the weight of each column's blocked time.
    - `given` (steps, columns), unless None, has a further weight for each departure time. Each is replaced by the dual
      of that departure's blocking constraint.
    - `state` is updated. Its first array has the weight of each column's latest departure. The second is shaped as the
      ring, must start at zero, and ends with the further weights of the state before the block.
    """
    shift, mask, room, _, lag = wiring
    latest, ring = state
    for t in range(len(codes) - 1, -1, -1):
        row = (first_step + t) << shift
        step = np.uint64(t)
        to_upstream = through
        ring[np.uint64((row - (lag << shift)) & mask)] = -through
        for column in range(len(room) - 1, -1, -1):
            j = np.uint64(column)
            code = np.int64(codes[step, j])
            weight = ring[np.uint64((row & mask) + column)] + latest[j] + to_upstream
            if given is not None:
                weight += given[step, j]
            elif not column and room[0]:  # a source that only waits for the first station
                ring[np.uint64((row - room[0]) & mask)] = weight
                continue
            to_blocker = _masked((OWN - code) >> 63, weight if of_blocking is None else weight + of_blocking[j])
            to_service = weight - to_blocker
            ring[np.uint64((row + column - room[j]) & mask)] = to_blocker
            if given is not None:
                given[step, j] = to_blocker
            if slots is None and of_blocking is None:  # the same result, with a shorter dependency chain
                to_upstream = _masked((code - 1) >> 63, weight)
            else:
                if slots is not None:
                    slot = slots[step, j]
                    if slot:
                        ring[slot], to_service = to_service, ring[slot]
                to_upstream = _masked((code & OWN) - 1, to_service)
            by_service[j, step], latest[j] = to_service, to_service - to_upstream


@inline
def _add_weighted(pairs: Integers, steps: int, values: Floats, start: int, out: Floats) -> None:
    """Add `values[start:]` to `out[0]` with the first weights in `pairs`, and to `out[1]` with the second."""
    first = second = repeat(0.0, _WIDE)
    whole = steps // _WIDE * _WIDE
    for t in range(0, whole, _WIDE):
        both, loaded = load(pairs, t, _WIDE) + _BIAS, load(values, start + t, _WIDE)
        first = multiply_add(as_float((both & (SECOND - 1)) | _TWO_52) - (2.0**52 + 2.0**31), loaded, first)
        second = multiply_add(as_float((both >> 32) | _TWO_52) - (2.0**52 + 2.0**31), loaded, second)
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
    """Differentiate two sums of times along each direction, by a `sweep` with packed integer weights.

    It sweeps `_TILE` steps at a time, so that their weights stay in the cache. `directions` has the derivatives of the
    service times, where each direction's row starts in those, and each direction's column. Returns an array
    (directions, 2, lanes), whose sum over the lanes gives the derivatives.
    """
    values, starts, columns = directions
    pairs = np.empty((codes.shape[1], _TILE + 8), np.int64)
    sums = np.zeros((len(starts), 2, _WIDE))
    for t in range((len(codes) - 1) // _TILE * _TILE, -1, -_TILE):
        tile = codes[t : t + _TILE]
        if slots is None:
            sweep(wiring, first_step + t, tile, None, through, of_blocking, None, state, pairs)
        else:
            sweep(wiring, first_step + t, tile, slots[t : t + _TILE], through, of_blocking, None, state, pairs)
        for k in range(len(starts)):
            _add_weighted(pairs[columns[k]], len(tile), values, starts[k] + t, sums[k])
    return sums


@inline
def _request(wanted: Bytes, place: int) -> int:
    """Mark a place's derivatives as wanted. Returns 1 if they already were, so that two chains of ancestors merge."""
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
    """Update the derivatives of the `wanted` places of the ring to the end of a block, up to a term common to all.

    A backward pass marks the ancestors of those places until they merge into one. A forward pass then pushes
    derivatives along the marked nodes only. `inputs` has the derivatives of the service times, where each direction's
    row starts in those, and each column's first direction. `tangents` is (places + 1, directions), with a last row of
    scratch space. `wanted` and `codes` are overwritten.
    """
    shift, mask, room, _, _ = wiring
    values, starts, firsts = inputs
    steps, columns = codes.shape
    live = np.count_nonzero(wanted)  # the chains of ancestors that have not merged
    start = steps
    spare = len(tangents) - 1
    while start > 0 and live > 1:
        start -= 1
        for j in range(columns - 1, -1, -1):
            node = ((first_step + start) << shift) + j
            slot = 0 if slots is None else slots[start, j]
            if not (wanted[node & mask] or (slot and wanted[slot])):
                continue
            code, departure = codes[start, j], wanted[node & mask]
            end, wanted[node & mask] = departure, 0
            if departure and code & BLOCKED:
                live = live - _request(wanted, (node - room[j]) & mask)
                end = 0
            if slot:
                end, wanted[slot] = wanted[slot], end
            if end:
                live -= _request(wanted, (node - (1 << shift if code & OWN else 1)) & mask)
            codes[start, j] = code + _DEPARTURE_NEEDED * departure + _END_NEEDED * end
    if live == 1:
        tangents[:] = 0.0

    for t in range(start, steps):
        for j in range(columns):
            code = codes[t, j]
            if code < _DEPARTURE_NEEDED:
                continue
            node = ((first_step + t) << shift) + j
            slot = 0 if slots is None else slots[t, j]
            if code & _END_NEEDED:
                _copy(tangents, spare, (node - (1 << shift if code & OWN else 1)) & mask)
                for k in range(firsts[j], firsts[j + 1]):
                    tangents[spare, k] += values[starts[k] + t]
            if code & _DEPARTURE_NEEDED:
                _copy(tangents, node & mask, (node - room[j]) & mask if code & BLOCKED else slot if slot else spare)
            if slot and code & _END_NEEDED:
                _copy(tangents, slot, spare)
