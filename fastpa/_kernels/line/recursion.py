"""The recursion of a line with blocking after service, with no event list.

In each *step*, every station starts one job and lets one go. A start waits for this step's departure
from upstream, and for the station's own departure of the step before. A departure waits for a service to
end, and for the departure from downstream that makes room: b + 1 steps back, with a buffer of b. A station
with m servers keeps m - 1 ends of service in a *pool*, and lets the earliest of those and the new one go.
So it lags m - 1 steps behind its upstream neighbour, and begins by passing on that many dummies.

Column 0 is the source. It is a station whose service times are the gaps between arrivals or, on a line
that is never starved, one that takes no time and is blocked by the first station.

A *node* is a step and a column. Its number is `(step << shift) + column`, and `ring` holds the recent
departure times at their numbers modulo its size, a power of two. The pools come after that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpa._kernels.jit import kernel
from fastpa._kernels.queue.block import is_tie
from fastpa._kernels.simd import choose, larger, smaller
from fastpa._util.arrays import Bytes, Floats, Integers

# A node's code: whether its start waited for the station's own departure, and its departure for downstream.
OWN, BLOCKED = 1, 2

Slots = NDArray[np.int32]
Rows = tuple[Floats, Integers]  # one array, and where each column's row starts in it


class Wiring(NamedTuple):
    shift: int
    mask: int
    # For each column, how many numbers back the node is that makes room for a departure, or 0 if there
    # always is. A tuple has its length compiled in, which unrolls the loops over a short line.
    room: Integers | tuple[int, ...]
    pools: Integers  # where each column's pool starts, and the last one ends
    lag: int  # the steps from a job's entry to its exit, if nobody overtakes


@kernel
def advance(
    wiring: Wiring,
    first_step: int,
    services: Rows,
    threshold: float,
    ring: Floats,
    codes: Bytes,
    slots: Slots | None,
    blocked: Floats | None,
    ties: Integers | None,
    record: tuple[Floats, Integers, Integers, Floats] | None,
) -> float:
    """Run one step for each row of `codes`, and return the sum of the times from entry to exit.

    `services` has a row for each column, in order of starts. `slots`, which is None if no station has
    a pool, receives the place in `ring` that each departure came from, or 0 for the job just started.
    `blocked` and `ties`, unless None, are added to.

    With `record`, service times are by job instead, after an entry for the dummies, whose number is -1.
    It holds the time from which each step's job is there, the job at each place of `ring`, and two outputs:
    the job that leaves at each node, and when.
    """
    shift, mask, room, pools, lag = wiring
    steps, columns, (values, starts) = len(codes), len(room), services
    total, tied = 0.0, 0
    for t in range(steps):
        row = (first_step + t) << shift
        above = (row - (1 << shift)) & mask
        upstream, job, code = -np.inf, 0, 0
        if record is not None:
            upstream, job = record[0][t], t if t < steps - lag else -1
        for column in range(columns):
            j = np.uint64(column)
            node = row + column
            own, below = ring[np.uint64(above + column)], ring[np.uint64((node - room[j]) & mask)]
            if record is None and not column and room[0]:  # a source that only waits for the first station
                upstream, code = larger(own, below), BLOCKED
                ring[np.uint64(row & mask)], codes[np.uint64(t), j] = upstream, code
                if slots is not None:
                    slots[t, j] = 0
                continue
            if record is not None and not column:  # each job has an arrival time of its own
                own = -np.inf
            service = values[np.uint64(starts[j] + (t if record is None else job))]
            end = larger(own, upstream) + service
            if ties is not None:  # a blocked job that starts as it is let in waits for one event, not two
                tied += is_tie(own - upstream, service) and code < BLOCKED
            code = int(own - upstream > threshold)
            if slots is not None:
                slot, earliest = 0, np.inf
                for place in range(pools[j], pools[j + np.uint64(1)]):
                    pending = ring[np.uint64(place)]
                    slot, earliest = choose(pending < earliest, place, slot), smaller(pending, earliest)
                if ties is not None:
                    tied += is_tie(end - earliest, service)
                slot = choose(earliest <= end, slot, 0)
                slots[t, j] = slot
                if slot:
                    ring[slot], end = end, earliest
                    if record is not None:
                        record[1][slot], job = job, record[1][slot]
            if ties is not None:
                tied += is_tie(below - end, service) and column > 0 and room[j] != 0
            code += BLOCKED * (below > end)
            upstream = larger(below, end)
            ring[np.uint64((row & mask) + column)], codes[np.uint64(t), j] = upstream, code
            if blocked is not None:
                blocked[j] += upstream - end
            if record is not None:
                record[2][t, j], record[3][t, j] = job, upstream
        total += upstream - ring[np.uint64((row - (lag << shift)) & mask)]
    if ties is not None:
        ties[0] += tied
    return total
