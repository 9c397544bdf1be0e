"""Move one lane's state in at the start of a block, and its state and sums out at the end.

A saved state is (servers, SAVED_PUSHED + directions), in the order in which the servers become free, and counts from
the latest arrival. So it does not depend on the lane, nor on the numbers that the servers had there.
"""

import math

from fastpa._kernels.jit import inline
from fastpa._kernels.queue import block
from fastpa._kernels.queue.fused import layout
from fastpa._kernels.queue.fused.layout import (
    AGE,
    FIRST_DIRECTION,
    FREE,
    KEY,
    MOST_SERVERS,
    NUMBER_BITS,
    PER_DIRECTION,
    PUSHED,
    SAVED_PUSHED,
    TAG,
    WORK,
    Lanes,
    Queue,
)
from fastpa._kernels.queue.fused.recursions import key_of
from fastpa._kernels.simd import as_bits, as_float
from fastpa._util.arrays import Floats

JUST_FREE = -1e-300  # the free time in an empty queue, with which not even an arrival at 0 ties


@inline
def _add_ends(saved: Floats, sign: float, lane: int, sums: Floats) -> None:
    """Set the backlog and its derivatives, and add `sign` times their functions to the controls that are changes."""
    backlog = 0.0
    for server in range(len(saved)):
        backlog += saved[server, FREE]
    sums[layout.BACKLOG, lane] = backlog
    sums[layout.V_CHANGE, lane] += sign * backlog
    sums[layout.V_SQUARED_CHANGE, lane] += sign * backlog * backlog
    for direction in range(saved.shape[1] - SAVED_PUSHED):
        first, slope = FIRST_DIRECTION + PER_DIRECTION * direction, 0.0
        for server in range(len(saved)):
            slope += saved[server, SAVED_PUSHED + direction]
        sums[first + layout.BACKLOG_SLOPE, lane] = slope
        sums[first + layout.D_CHANGE, lane] += sign * slope
        sums[first + layout.V_D_CHANGE, lane] += sign * backlog * slope


@inline
def open_block(queue: Queue, lanes: Lanes, lane: int, now: int, saved: Floats) -> None:
    servers, sums = lanes.servers, lanes.sums
    for column in range(len(sums)):
        sums[column, lane] = 0.0
    if queue.is_controlled:
        sums[layout.LAST_SLACK, lane] = -math.inf
        _add_ends(saved, -1.0, lane, sums)
    for server in range(len(servers)):
        servers[server, FREE, lane], servers[server, WORK, lane] = saved[server, FREE], saved[server, WORK]
        servers[server, TAG, lane] = as_float(now - int(saved[server, AGE]) << NUMBER_BITS | server)
        servers[server, KEY, lane] = key_of(saved[server, FREE], server)
        for direction in range(saved.shape[1] - SAVED_PUSHED):
            servers[server, PUSHED + direction, lane] = saved[server, SAVED_PUSHED + direction]


@inline
def close_block(queue: Queue, lanes: Lanes, lane: int, now: int, saved: Floats, row: Floats) -> None:
    servers, sums = lanes.servers, lanes.sums
    clock = sums[block.GAP, lane] if queue.scans else 0.0
    for server in range(len(servers)):
        free, place = servers[server, FREE, lane] - clock, server
        while place and saved[place - 1, FREE] > free:
            saved[place, FREE], saved[place, AGE] = saved[place - 1, FREE], saved[place - 1, AGE]
            place -= 1
        saved[place, FREE], saved[place, AGE] = free, server  # until the loop below
    for place in range(len(servers)):
        server = int(saved[place, AGE])
        tag = as_bits(servers[server, TAG, lane])
        saved[place, WORK], saved[place, AGE] = servers[server, WORK, lane], now - (tag >> NUMBER_BITS)
        for direction in range(len(queue.directions)):
            slope = servers[tag & (MOST_SERVERS - 1), PUSHED + direction, lane]
            if queue.directions[direction, layout.MOVED] == layout.GAPS:
                slope -= sums[FIRST_DIRECTION + PER_DIRECTION * direction + layout.INPUT_SLOPE, lane]
            saved[place, SAVED_PUSHED + direction] = slope
    if queue.is_controlled:
        _add_ends(saved, 1.0, lane, sums)
    for column in range(len(row)):
        direction, own = divmod(column - layout.PLAIN_COLUMNS, layout.X)
        is_in_place = queue.is_controlled or direction < 0
        row[column] = sums[column if is_in_place else FIRST_DIRECTION + PER_DIRECTION * direction + own, lane]
    row[block.SPAN] = as_bits(row[block.SPAN])
