"""The recursion of `line` for single servers, on `stretches` in vector lanes, with derivatives carried forward.

Each stretch starts empty, `lead` steps or more before its own part, in which a line forgets where it started. So a
block needs nothing from those before it. `adopt` takes it only if every stretch did forget: if its times and their
derivatives are then those that the one before ends with, but for a common term and for rounding.

A place in a ring holds a *jet*: a time and then its derivatives, each as one vector. One more place sums the jets of
the times from entry to exit.
"""

from typing import Any, NamedTuple

import numpy as np

from fastpa._kernels import stretches
from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.line.recursion import Wiring
from fastpa._kernels.simd import larger, load, on_stack, store, where
from fastpa._kernels.stretches import STRETCHES, WIDTH, load_two
from fastpa._util.arrays import Floats, Integers

LONGEST_JET = 13
_TILE, _ROOM = 32, LONGEST_JET * WIDTH
_ROUNDING = 2.0**-44


class Outline(NamedTuple):
    owners: tuple[int, ...]  # -1 for the time, and then each derivative's column; a tuple, to unroll the loops
    directions: Integers  # each derivative's direction
    firsts: Integers  # each column's first direction, whose input is its service time
    behind: Integers  # the nodes of the state before step 0
    lead: int  # at least


@inline
def _step(wiring: Wiring, step: int, threshold: float, owners: Any, inputs: Any, ring: Floats, passed: Any) -> None:
    """`passed` is room for the jet of the departure from upstream."""
    (shift, mask, room, _, _), (tile, rows, t), size = wiring, inputs, len(owners) * WIDTH
    idle = room[0] != 0  # a source that only waits for the first station
    entry = (((step - 1 << shift) + idle) & mask) * size
    for k in range(0, size, WIDTH):
        store(passed, k, load(ring, entry + k, WIDTH))
    for column in range(int(idle), len(room)):
        j, node = np.uint64(column), (step << shift) + column
        here, own = (node & mask) * size, ((node - (1 << shift)) & mask) * size
        below = ((node - room[j]) & mask) * size if room[j] else own
        free, come, leaving = load(ring, own, WIDTH), load(passed, 0, WIDTH), load(ring, below, WIDTH)
        end = larger(free, come) + load(tile, rows[j] + t, WIDTH)
        follows, blocked = free - come > threshold, leaving > end
        store(passed, 0, larger(leaving, end))
        for k in range(1, len(owners)):
            slope = where(follows, load(ring, own + k * WIDTH, WIDTH), load(passed, k * WIDTH, WIDTH))
            if owners[k] == column:
                slope = slope + load(tile, rows[np.uint64(len(room) + k - 1)] + t, WIDTH)
            store(passed, k * WIDTH, where(blocked, load(ring, below + k * WIDTH, WIDTH), slope))
        for k in range(0, size, WIDTH):
            store(ring, here + k, load(passed, k, WIDTH))
    source, stays = ((step << shift) & mask) * size, (mask + 1) * size
    for k in range(0, size, WIDTH):
        entered = load(ring, (entry if idle else source) + k, WIDTH)
        store(ring, source + k, entered)
        store(ring, stays + k, load(ring, stays + k, WIDTH) + (load(passed, k, WIDTH) - entered))


@kernel
def _run(
    wiring: Wiring,
    threshold: float,
    owners: tuple[int, ...],
    inputs: tuple[Floats, Integers, Integers, int],
    span: tuple[int, int],
    tile: Floats,
    ring: Floats,
) -> None:
    """Run `WIDTH` stretches over a span of their steps.

    `inputs` has the values, where each row of the tile starts in them, the rows that are read, and the stretch.
    """
    (values, starts, rows, stretch), (begin, stop), passed = inputs, span, on_stack(_ROOM)
    for start in range(begin, stop, _TILE):
        count = min(_TILE, stop - start)
        for row in range(len(starts)):
            for t in range(0, count, 2):
                now, then = load_two(values, starts[row] + start + t, stretch)
                store(tile, (row * _TILE + t) * WIDTH, now)
                store(tile, (row * _TILE + t + 1) * WIDTH, then)
        for t in range(count):
            _step(wiring, start + t, threshold, owners, (tile, rows, t * WIDTH), ring, passed)


@inline
def _lay_out(outline: Outline, starts: Integers, idle: bool, found: Integers, rows: Integers) -> int:
    """Give a row of the tile to each input that is read. Returns how many there are."""
    columns, count = len(outline.firsts) - 1, 0
    for k in range(int(idle), len(rows)):
        found[count], row = starts[outline.firsts[k] if k < columns else outline.directions[k - columns]], 0
        while found[row] != found[count]:
            row += 1
        rows[k], count = row * _TILE * WIDTH, max(count, row + 1)
    return count


@inline
def _note(wiring: Wiring, behind: Integers, step: int, ring: Floats, notes: Floats) -> None:
    """For each stretch and each entry of a jet: the state counted from the last exit, that exit, and the stays."""
    last = ((step - 1 << wiring.shift) + len(wiring.room) - 1) & wiring.mask
    for lane in range(WIDTH):
        for k in range(ring.shape[1]):
            for i in range(len(behind)):
                notes[lane, k, i] = (
                    ring[(behind[i] + (step << wiring.shift)) & wiring.mask, k, lane] - ring[last, k, lane]
                )
            notes[lane, k, -2], notes[lane, k, -1] = ring[last, k, lane], ring[-1, k, lane]


@kernel
def guess(wiring: Wiring, outline: Outline, steps: int, inputs: tuple[Floats, Integers], threshold: float) -> Floats:
    """Returns the notes at the start of the first stretch's own part, at that of the others', and at the end.

    `inputs` has the values and where each direction's row starts. A row has the lead, the steps and one to spare.
    """
    owners, stretch, idle = outline.owners, stretches.length(steps), wiring.room[0] != 0
    borders = (
        0,
        outline.lead,
        outline.lead + steps - STRETCHES * stretch,
        outline.lead + steps - (STRETCHES - 1) * stretch,
    )
    rows = np.zeros(len(wiring.room) + len(outline.directions), np.int64)
    starts = np.empty_like(rows)
    starts, size = starts[: _lay_out(outline, inputs[1], idle, starts, rows)], (wiring.mask + 2) * len(owners) * WIDTH
    room = np.empty(size + len(starts) * _TILE * WIDTH + 8)
    room = room[-np.int64(room.ctypes.data) % 64 // 8 :]
    ring, notes = (
        room[:size].reshape(-1, len(owners), WIDTH),
        np.empty((3, STRETCHES, len(owners), len(outline.behind) + 2)),
    )
    for group in range(0, STRETCHES, WIDTH):
        room[:size], read = 0.0, (inputs[0][group * stretch :], starts, rows, stretch)
        for part in range(3):
            _run(wiring, threshold, owners, read, (borders[part], borders[part + 1]), room[size:], ring)
            _note(wiring, outline.behind, borders[part + 1], ring, notes[part, group:])
    return notes


@kernel
def adopt(
    wiring: Wiring, outline: Outline, block: tuple[int, int], notes: Floats, state: tuple[Floats, Floats], jets: Floats
) -> bool:
    """Take a block, given by its first step and its steps, or else leave the state as it is and return False.

    `state` has the ring and its tangents, counted from the last exit. `jets` receives, by direction, the jets of the
    time that has passed and of the sum of the times from entry to exit.
    """
    (owners, directions, _, behind, _), (first, steps), (times, tangents) = outline, block, state
    for lane in range(STRETCHES):
        for k in range(len(owners)):
            guessed, ended, direction = notes[min(lane, 1), lane, k], notes[2, lane, k], directions[k - 1] if k else -1
            for i in range(len(behind)):
                place = (behind[i] + (first << wiring.shift)) & wiring.mask
                true = notes[2, lane - 1, k, i] if lane else tangents[place, direction] if k else times[place]
                if not abs(guessed[i] - true) <= _ROUNDING * (abs(ended[-2]) + abs(true)):
                    return False
            jets[0, 1 + direction] += ended[-2] - guessed[-2]
            jets[1, 1 + direction] += ended[-1] - guessed[-1]
    earliest = 0.0
    for i in range(len(behind)):
        earliest = min(earliest, notes[2, -1, 0, i])
    times[:] = earliest  # what is out of date must block nobody
    for i in range(len(behind)):
        place = (behind[i] + (first + steps << wiring.shift)) & wiring.mask
        times[place] = notes[2, -1, 0, i]
        for k in range(len(directions)):
            tangents[place, directions[k]] = notes[2, -1, k + 1, i]
    return True
