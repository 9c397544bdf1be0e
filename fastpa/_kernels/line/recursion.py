"""The recursion of a tandem line with blocking after service, which needs no event list.

In each *step*, every station starts one job and releases one. For a single server with a buffer of b places downstream,

    start[t, j]     = max(departure[t, j - 1], departure[t - 1, j])
    departure[t, j] = max(start[t, j] + service[t, j], departure[t - b - 1, j + 1])

A station with m servers keeps m - 1 service completions in a *pool*, and releases the earliest of those and the new
one. So it lags m - 1 steps behind its upstream neighbour, and begins by releasing that many dummy jobs.

Station k is *column* k + 1, and column 0 is the source. The source is a station whose service times are the
interarrival times or, on a line that is never starved, one that takes no time and is blocked by the first station.

A *node* is a step and a column, and has the number `(step << shift) + column`. The ring buffer `ring` holds the recent
departure times, each at the *place* `node & mask`. The pools follow them in the same array.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpa._kernels.jit import kernel
from fastpa._kernels.queue.block import is_tie
from fastpa._kernels.simd import choose, larger, smaller
from fastpa._util.arrays import Bytes, Floats, Integers

# The bits of a node's code: its start waited for the station's own last departure, and its departure was blocked.
OWN, BLOCKED = 1, 2

Slots = NDArray[np.int32]
Rows = tuple[Floats, Integers]  # one array, and where each column's row starts in it


class Wiring(NamedTuple):
    """How a line's nodes are numbered, and which of them depend on which."""

    shift: int
    mask: int
    # For each column, `node - room[column]` is the departure that unblocks a node; 0 if the column is never blocked.
    # A tuple has its length compiled in, which unrolls the loops over a short line.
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
    """Run one step for each row of `codes`, and return the total sojourn time in the line.

    - `services` has a row of service times for each column, in order of starts.
    - `codes` is (steps, columns), and receives each node's code.
    - `slots` is shaped as `codes`, or None if no station has a pool. It receives the place in `ring` that each
      departure came from, or 0 for the job just started.
    - `blocked` (columns,) and `ties` (1,), unless None, gain each column's blocked time and the number of ties.
    - `record`, unless None, tracks the jobs. It has each step's arrival time, the job at each place of `ring`, and two
      outputs shaped as `codes`: the job that departs at each node, and its departure time. The service times are then
      indexed by job, after an entry for the dummy jobs, whose number is -1.
    """
    shift, mask, room, pools, lag = wiring
    values, starts = services
    steps, columns = len(codes), len(room)
    total, tied = 0.0, 0
    for t in range(steps):
        row = (first_step + t) << shift
        previous_row = (row - (1 << shift)) & mask
        upstream, job, code = -np.inf, 0, 0
        if record is not None:
            upstream = record[0][t]
            job = t if t < steps - lag else -1
        for column in range(columns):
            j = np.uint64(column)
            node = row + column
            own = ring[np.uint64(previous_row + column)]
            unblocking = ring[np.uint64((node - room[j]) & mask)]
            if record is None and not column and room[0]:  # a source that only waits for the first station
                upstream = larger(own, unblocking)
                code = BLOCKED
                ring[np.uint64(row & mask)] = upstream
                codes[np.uint64(t), j] = code
                if slots is not None:
                    slots[t, j] = 0
                continue
            if record is not None and not column:  # each job has an arrival time of its own
                own = -np.inf
            service = values[np.uint64(starts[j] + (t if record is None else job))]
            completion = larger(own, upstream) + service
            if ties is not None:  # a blocked job that starts as it is let in waits for one event, not two
                tied += is_tie(own - upstream, service) and code < BLOCKED
            code = int(own - upstream > threshold)
            if slots is not None:
                slot, earliest = 0, np.inf
                for place in range(pools[j], pools[j + np.uint64(1)]):
                    pending = ring[np.uint64(place)]
                    slot, earliest = choose(pending < earliest, place, slot), smaller(pending, earliest)
                if ties is not None:
                    tied += is_tie(completion - earliest, service)
                slot = choose(earliest <= completion, slot, 0)
                slots[t, j] = slot
                if slot:
                    ring[slot], completion = completion, earliest
                    if record is not None:
                        record[1][slot], job = job, record[1][slot]
            if ties is not None:
                tied += is_tie(unblocking - completion, service) and column > 0 and room[j] != 0
            code += BLOCKED * (unblocking > completion)
            upstream = larger(unblocking, completion)
            ring[np.uint64((row & mask) + column)] = upstream
            codes[np.uint64(t), j] = code
            if blocked is not None:
                blocked[j] += upstream - completion
            if record is not None:
                record[2][t, j], record[3][t, j] = job, upstream
        total += upstream - ring[np.uint64((row - (lag << shift)) & mask)]
    if ties is not None:
        ties[0] += tied
    return total
