"""The line recursion for single servers in SIMD lanes, with the IPA derivatives carried forward.

Each lane starts from an empty line, at least `lead` steps before its stretch, in which the line forgets its initial
state. So a block needs nothing from the blocks before it. `adopt` accepts the block only if every lane did forget: if
the times and derivatives at the start of each stretch equal those at the end of the one before, up to a common term and
rounding.

`ring` is (places + 1, jet, WIDTH): the jet of each departure time in each lane. The last place sums the jets of the
sojourn times.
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
_TILE, _JET_SIZE = 32, LONGEST_JET * WIDTH
_ROUNDING = 2.0**-44


class LaneLayout(NamedTuple):
    """Which derivatives the lanes carry, and what they need to start a stretch."""

    owners: tuple[int, ...]  # -1 for the time, and then each derivative's column; a tuple, to unroll the loops
    directions: Integers  # each derivative's direction
    firsts: Integers  # each column's first direction, whose input is its service time
    behind: Integers  # the nodes of the state before step 0
    lead: int  # the fewest steps that a lane runs before its stretch


@inline
def _step(
    wiring: Wiring,
    step: int,
    threshold: float,
    owners: Any,
    tile: Floats,
    rows: Integers,
    t: int,
    ring: Floats,
    upstream: Any,
) -> None:
    """Run one step in each lane, on the inputs at `tile[rows + t]`. `upstream` is scratch space for one jet."""
    shift, mask, room, _, _ = wiring
    size = len(owners) * WIDTH
    never_starved = room[0] != 0  # a source that only waits for the first station
    entry = (((step - 1 << shift) + never_starved) & mask) * size
    for k in range(0, size, WIDTH):
        store(upstream, k, load(ring, entry + k, WIDTH))
    for column in range(int(never_starved), len(room)):
        j = np.uint64(column)
        node = (step << shift) + column
        here, own = (node & mask) * size, ((node - (1 << shift)) & mask) * size
        below = ((node - room[j]) & mask) * size if room[j] else own
        free, arrival, unblocking = load(ring, own, WIDTH), load(upstream, 0, WIDTH), load(ring, below, WIDTH)
        completion = larger(free, arrival) + load(tile, rows[j] + t, WIDTH)
        follows, blocked = free - arrival > threshold, unblocking > completion
        store(upstream, 0, larger(unblocking, completion))
        for k in range(1, len(owners)):
            slope = where(follows, load(ring, own + k * WIDTH, WIDTH), load(upstream, k * WIDTH, WIDTH))
            if owners[k] == column:
                slope = slope + load(tile, rows[np.uint64(len(room) + k - 1)] + t, WIDTH)
            store(upstream, k * WIDTH, where(blocked, load(ring, below + k * WIDTH, WIDTH), slope))
        for k in range(0, size, WIDTH):
            store(ring, here + k, load(upstream, k, WIDTH))
    source, sojourns = ((step << shift) & mask) * size, (mask + 1) * size
    for k in range(0, size, WIDTH):
        entered = load(ring, (entry if never_starved else source) + k, WIDTH)
        store(ring, source + k, entered)
        store(ring, sojourns + k, load(ring, sojourns + k, WIDTH) + (load(upstream, k, WIDTH) - entered))


@kernel
def _run(
    wiring: Wiring,
    threshold: float,
    owners: tuple[int, ...],
    values: Floats,
    starts: Integers,
    rows: Integers,
    stretch: int,
    begin: int,
    stop: int,
    tile: Floats,
    ring: Floats,
) -> None:
    """Run `WIDTH` lanes, whose inputs lie `stretch` apart in `values`, from their step `begin` up to `stop`.

    The inputs are copied to `tile` (inputs, _TILE, WIDTH), `_TILE` steps at a time. `starts` and `rows` are as
    `_assign_rows` fills them.
    """
    upstream = on_stack(_JET_SIZE)
    for start in range(begin, stop, _TILE):
        count = min(_TILE, stop - start)
        for row in range(len(starts)):
            for t in range(0, count, 2):
                now, then = load_two(values, starts[row] + start + t, stretch)
                store(tile, (row * _TILE + t) * WIDTH, now)
                store(tile, (row * _TILE + t + 1) * WIDTH, then)
        for t in range(count):
            _step(wiring, start + t, threshold, owners, tile, rows, t * WIDTH, ring, upstream)


@inline
def _assign_rows(
    lane_layout: LaneLayout, starts: Integers, never_starved: bool, tile_starts: Integers, rows: Integers
) -> int:
    """Give a row of the tile to each distinct input, and return their number.

    `tile_starts` receives where each such input starts in the values. `rows` receives the offset in the tile of each
    column's service time, and then of each derivative's input.
    """
    columns = len(lane_layout.firsts) - 1
    count = 0
    for k in range(int(never_starved), len(rows)):
        tile_starts[count] = starts[lane_layout.firsts[k] if k < columns else lane_layout.directions[k - columns]]
        row = 0
        while tile_starts[row] != tile_starts[count]:
            row += 1
        rows[k] = row * _TILE * WIDTH
        count = max(count, row + 1)
    return count


@inline
def _take_snapshot(wiring: Wiring, behind: Integers, step: int, ring: Floats, snapshots: Floats) -> None:
    """Write each lane's state before a step to `snapshots` (lanes, jet, nodes + 2).

    The last axis has the state's departure times counted from the last exit, that exit, and the total sojourn time.
    """
    last = ((step - 1 << wiring.shift) + len(wiring.room) - 1) & wiring.mask
    for lane in range(WIDTH):
        for k in range(ring.shape[1]):
            for i in range(len(behind)):
                snapshots[lane, k, i] = (
                    ring[(behind[i] + (step << wiring.shift)) & wiring.mask, k, lane] - ring[last, k, lane]
                )
            snapshots[lane, k, -2], snapshots[lane, k, -1] = ring[last, k, lane], ring[-1, k, lane]


@kernel
def guess(
    wiring: Wiring, lane_layout: LaneLayout, steps: int, inputs: tuple[Floats, Integers], threshold: float
) -> Floats:
    """Run a block's stretches, and return three snapshots of all lanes, for `adopt`.

    They are taken where the first stretch starts, where the others start, and at the end. `inputs` has the values, and
    where each direction's row starts in them. A row covers the lead, the block's steps and one step more.
    """
    values, direction_starts = inputs
    owners = lane_layout.owners
    stretch = stretches.length(steps)
    later_lead = lane_layout.lead + steps - STRETCHES * stretch  # the first stretch also takes the steps left over
    borders = 0, lane_layout.lead, later_lead, later_lead + stretch
    rows = np.zeros(len(wiring.room) + len(lane_layout.directions), np.int64)
    starts = np.empty_like(rows)
    starts = starts[: _assign_rows(lane_layout, direction_starts, wiring.room[0] != 0, starts, rows)]
    size = (wiring.mask + 2) * len(owners) * WIDTH
    buffer = np.empty(size + len(starts) * _TILE * WIDTH + 8)
    buffer = buffer[-np.int64(buffer.ctypes.data) % 64 // 8 :]  # aligned to a cache line
    ring = buffer[:size].reshape(-1, len(owners), WIDTH)
    tile = buffer[size:]
    snapshots = np.empty((3, STRETCHES, len(owners), len(lane_layout.behind) + 2))
    for group in range(0, STRETCHES, WIDTH):
        buffer[:size] = 0.0
        for k in range(3):
            begin, stop = borders[k], borders[k + 1]
            _run(wiring, threshold, owners, values[group * stretch :], starts, rows, stretch, begin, stop, tile, ring)
            _take_snapshot(wiring, lane_layout.behind, stop, ring, snapshots[k, group:])
    return snapshots


@kernel
def adopt(
    wiring: Wiring,
    lane_layout: LaneLayout,
    block: tuple[int, int],
    snapshots: Floats,
    state: tuple[Floats, Floats],
    jets: Floats,
) -> bool:
    """Accept a block and update the state, or else leave the state as it is and return False.

    `block` has the first step and the number of steps. `state` has the ring of `recursion` and its derivatives, counted
    from the last exit. `jets` is (2, 1 + directions), and gains the jets of the elapsed time and the total sojourn
    time.
    """
    owners, directions, _, behind, _ = lane_layout
    first, steps = block
    times, tangents = state
    for lane in range(STRETCHES):
        for k in range(len(owners)):
            guessed, ended = snapshots[min(lane, 1), lane, k], snapshots[2, lane, k]
            direction = directions[k - 1] if k else -1
            for i in range(len(behind)):
                place = (behind[i] + (first << wiring.shift)) & wiring.mask
                true = snapshots[2, lane - 1, k, i] if lane else tangents[place, direction] if k else times[place]
                if not abs(guessed[i] - true) <= _ROUNDING * (abs(ended[-2]) + abs(true)):
                    return False
            jets[0, 1 + direction] += ended[-2] - guessed[-2]
            jets[1, 1 + direction] += ended[-1] - guessed[-1]
    earliest = 0.0
    for i in range(len(behind)):
        earliest = min(earliest, snapshots[2, -1, 0, i])
    times[:] = earliest  # stale departure times must block nobody
    for i in range(len(behind)):
        place = (behind[i] + (first + steps << wiring.shift)) & wiring.mask
        times[place] = snapshots[2, -1, 0, i]
        for k in range(len(directions)):
            tangents[place, directions[k]] = snapshots[2, -1, k + 1, i]
    return True
