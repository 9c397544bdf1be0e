"""Share consecutive blocks among the lanes, and run them until each block's row is that of the true path.

Each lane takes a stretch of the blocks, and starts it from an empty queue, which is a guess. When the lane before it
has ended, it runs its first blocks again from there, until it ends one in the very state that it had reached before.
A block's row depends only on its inputs and the state before it, so neither the lanes nor the workers change a bit.

A stream can be entered only at the start of a chunk, so a lane *approaches* a block from there, and drops those sums.
"""

from typing import NamedTuple

from fastpa._kernels import rng
from fastpa._kernels.jit import inline, kernel_in_place
from fastpa._kernels.queue.fused import controls, recursions, variates
from fastpa._kernels.queue.fused.layout import CUSTOMERS, SHAPES, Lanes, Queue
from fastpa._kernels.queue.fused.state import close_block, open_block
from fastpa._kernels.references import reference
from fastpa._kernels.rng import CHUNK, LANES
from fastpa._kernels.simd import keep_loops
from fastpa._util.arrays import Floats, Integers

# The rows of `Lanes.cursors`. A lane's position is that of the tile's first step in its streams, and its border is the
# position at which it next opens or closes a block. Only lane 0 of the last two rows is used.
_FIRST, _END, _BLOCK, _STATUS, _IS_STALE, _IS_RERUN, _STREAM, _POSITION, _BORDER, _NOW, _IS_DRAWN, CURSORS = range(12)
_DONE, _WAITING, _APPROACHING, _RUNNING = range(4)
_NEVER = 2**62
_FIRST_STEP = 2**50  # so that no busy period began before step 0
_SHORTEST_STRETCH = 1024  # in customers; a shorter one does not pay for its rerun

REPLICATION, START, STOP = range(3)  # the rows of `Blocks.spans`


class Blocks(NamedTuple):
    spans: Integers  # (3, blocks): each block's replication, its first customer and its end
    rows: Floats  # (blocks, columns)
    # The saved states: before the first block, after each block, and then an empty queue and some scratch room.
    states: Floats


@inline
def _share_out(spans: Integers, cursors: Integers) -> None:
    """Give the lanes about equal numbers of customers. A stretch starts with a replication, if one starts nearby."""
    count, total = spans.shape[1], 0
    for block in range(count):
        total += spans[STOP, block] - spans[START, block]
    replications = 1 + spans[REPLICATION, count - 1] - spans[REPLICATION, 0]
    used = min(max(total // _SHORTEST_STRETCH, replications), LANES)
    is_by_replication = replications >= 4 * LANES or replications % used == 0
    block = done = 0
    for lane in range(LANES):
        cursors[_FIRST, lane] = cursors[_BLOCK, lane] = block
        while block < count and (done * used < total * (lane + 1) or (is_by_replication and spans[START, block])):
            done += spans[STOP, block] - spans[START, block]
            block += 1
        cursors[_END, lane], cursors[_BORDER, lane] = block, _NEVER
        cursors[_STATUS, lane] = _WAITING if cursors[_FIRST, lane] < block else _DONE
    cursors[_NOW, 0] = _FIRST_STEP


@inline
def _start_tile(queue: Queue, spans: Integers, lanes: Lanes) -> bool:
    """Send each free lane to its next block, and seed those that are at a new chunk. Return whether any has work."""
    cursors, has_work = lanes.cursors, False
    for lane in range(LANES):
        if cursors[_STATUS, lane] == _DONE:
            if not cursors[_IS_STALE, lane]:
                continue
            cursors[_STATUS, lane], cursors[_BLOCK, lane], cursors[_IS_RERUN, lane] = _WAITING, cursors[_FIRST, lane], 1
        if cursors[_STATUS, lane] == _WAITING:
            block = cursors[_BLOCK, lane]
            cursors[_STATUS, lane], cursors[_STREAM, lane] = _APPROACHING, 2 * spans[REPLICATION, block]
            cursors[_POSITION, lane], cursors[_BORDER, lane] = spans[START, block] & -CHUNK, spans[START, block]
        if cursors[_POSITION, lane] & (CHUNK - 1) == 0:
            for slot in range(2):
                words = lanes.generators[slot, lane:]
                rng.seed(queue.key, cursors[_STREAM, lane] + slot, cursors[_POSITION, lane] // CHUNK, words, LANES)
        has_work = True
    return has_work


@inline
def _replace(old: Floats, new: Floats) -> bool:
    """Copy a saved state over another, and return whether they were equal."""
    are_equal = True
    for server in range(len(old)):
        for field in range(old.shape[1]):
            are_equal &= old[server, field] == new[server, field]
            old[server, field] = new[server, field]
    return are_equal


@inline
def _cross_border(queue: Queue, blocks: Blocks, lanes: Lanes, lane: int) -> None:
    spans, rows, states, cursors = blocks.spans, blocks.rows, blocks.states, lanes.cursors
    block, now = cursors[_BLOCK, lane], cursors[_NOW, 0]
    if cursors[_STATUS, lane] == _RUNNING:
        close_block(queue, lanes, lane, now, states[-1], rows[block])
        rows[block, CUSTOMERS] = spans[STOP, block] - spans[START, block]
        block += 1
        has_met = _replace(states[block], states[-1]) and cursors[_IS_RERUN, lane] != 0
        goes_on = not has_met and block < len(rows) and spans[START, block] != 0
        cursors[_BLOCK, lane], cursors[_BORDER, lane] = block, _NEVER
        if block == cursors[_END, lane]:
            for later in range(lane + 1, LANES):
                if goes_on and cursors[_FIRST, later] == block < cursors[_END, later]:
                    cursors[_IS_STALE, later] = 1
            cursors[_STATUS, lane] = _DONE
        elif not goes_on:
            cursors[_STATUS, lane] = _DONE if cursors[_IS_RERUN, lane] else _WAITING
        if cursors[_STATUS, lane] != _RUNNING:
            return
    is_first = block == cursors[_FIRST, lane]
    is_guess = is_first and block > 0 and not cursors[_IS_RERUN, lane] and not cursors[_IS_STALE, lane]
    open_block(queue, lanes, lane, now, states[-2 if is_guess or spans[START, block] == 0 else block])
    cursors[_STATUS, lane], cursors[_BORDER, lane] = _RUNNING, spans[STOP, block]
    if is_first:
        cursors[_IS_STALE, lane] = 0


@inline
def _advance(queue: Queue, lanes: Lanes, start: int, stop: int) -> None:
    steps = start, stop
    now, reports = lanes.cursors[_NOW, 0], queue.is_controlled or len(queue.directions) > 0
    if len(lanes.servers) == 1:
        recursions.one_server(queue, lanes, steps, now, reports)
    elif queue.scans:
        recursions.scanned_servers(queue, lanes, steps, now, reports)
    else:
        recursions.sorted_servers(queue, lanes, steps, now, reports)
    if queue.is_controlled:
        controls.add_controls(queue, lanes, steps)
    for direction in range(len(queue.directions)):
        controls.push(queue, lanes, steps, direction)
    lanes.cursors[_NOW, 0] += stop - start


@kernel_in_place
def run(given_queue: Queue, given_blocks: Blocks, given_lanes: Lanes) -> bool:
    """Fill the blocks' rows and states, and return True. The lanes' cursors must start at zero.

    It returns False if it pauses at a variate that is in no table. The caller fills in that NaN, and calls it again.
    """
    keep_loops()
    queue, blocks, lanes = reference(given_queue), reference(given_blocks), reference(given_lanes)
    cursors, length = lanes.cursors, lanes.tiles.shape[1] // LANES
    if not cursors[_NOW, 0]:
        _share_out(blocks.spans, cursors)
    while True:
        if not cursors[_IS_DRAWN, 0]:
            if not _start_tile(queue, blocks.spans, lanes):
                return True
            cursors[_IS_DRAWN, 0], has_holes = 1, False
            for slot in range(2):
                first_shape = SHAPES + slot * queue.sources[0].shapes
                has_holes |= variates.draw(queue.sources[slot], slot, first_shape, lanes.generators, lanes.tiles)
            if has_holes:
                return False
        step = cursors[_IS_DRAWN, 0] = 0
        while True:
            stop = length
            for lane in range(LANES):
                if cursors[_BORDER, lane] == cursors[_POSITION, lane] + step:
                    _cross_border(queue, blocks, lanes, lane)
                stop = min(stop, cursors[_BORDER, lane] - cursors[_POSITION, lane])
            if step == length:
                break
            _advance(queue, lanes, step, stop)
            step = stop
        for lane in range(LANES):
            cursors[_POSITION, lane] += length
