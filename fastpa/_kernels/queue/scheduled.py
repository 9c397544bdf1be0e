"""The FCFS recursion under a schedule of servers and under release times.

A customer starts at the first moment, from their arrival and release on, at which fewer of the customers ahead of them
are still in the system than there are servers on duty. With c on duty, that is once the c-th latest finish so far has
passed. So the state is the latest finishes in sorted order, as many as there can be servers. All times are on the
schedule's clock.

- `shifts` is `(times, counts)`: `counts[k]` servers are on duty from `times[k]` to `times[k + 1]`.
- `finishes` is (2 * servers, WIDTH). The half from row `head` on is in use, and slides as the earliest is dropped.
- `cursor` holds `head`, the first shift in which a customer could still start, and the number of customers so far.
- `ranging`, unless None, is `(by_arrival, by_service, ends, room)` for the whole path, as in `tolerance`. Every
  comparison that decides a start then enters the ratio test.
"""

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.queue.block import is_tie
from fastpa._kernels.queue.tolerance import (
    MEETS_CHANGE,
    OTHER_SERVER,
    STARTS_WAITING,
    STOPS_WAITING,
    leave_room,
    narrow,
)
from fastpa._kernels.simd import load, store
from fastpa._util.arrays import Bytes, Flags, Floats, Integers

# What a customer's start waits for. OPENING is the start of a shift that has more servers.
ARRIVAL, PREDECESSOR, RELEASE, OPENING = range(4)
# The columns of `finishes`. A slope is a time's derivative along the direction in `ranging`.
TIME, SLOPE, CUSTOMER, SERVER = range(4)
WIDTH = 4

Notes = tuple[Floats, Floats, Floats, Floats] | None
Event = tuple[float, float, int]  # a time, its slope, and the customer whose finish it is or -1


@inline
def _keep_order(ranging: Notes, later: Event, earlier: Event, customer: int, reason: int) -> None:
    """Add the constraint that `later` stays no earlier than `earlier` to the ratio test."""
    if ranging is not None:
        margin = later[0] - earlier[0]
        if margin < np.inf:
            narrow(ranging[2], margin, later[1] - earlier[1], customer, reason)
            leave_room(ranging[3], margin, later[2], earlier[2])


@inline
def _fixed(time: float) -> Event:
    return time, 0.0, -1


@inline
def _finish(finishes: Floats, head: int, row: int) -> Event:
    if row < head:
        return _fixed(-np.inf)
    return finishes[row, TIME], finishes[row, SLOPE], int(finishes[row, CUSTOMER])


@inline
def _first_shift(
    shifts: tuple[Floats, Integers],
    k: int,
    finishes: Floats,
    head: int,
    ready: Event,
    service: float,
    i: int,
    ranging: Notes,
) -> tuple[int, bool]:
    """The first shift from k on in which a customer can start from the time `ready`, and whether a tie decided it."""
    times, counts = shifts
    near_tie = False
    while k < counts.size:
        if counts[k]:
            freed = _finish(finishes, head, head + len(finishes) // 2 - counts[k])
            start = freed if freed[0] > ready[0] else ready
            near_tie |= is_tie(start[0] - times[k + 1], service)
            if start[0] < times[k + 1]:
                break
            _keep_order(ranging, start, _fixed(times[k + 1]), i, MEETS_CHANGE)
        k += 1
    return k, near_tie


@inline
def _insert(finishes: Floats, head: int, finish: Event, server: float, parent: int, ranging: Notes) -> int:
    """Drop the earliest finish and put in a new one, after any that equal it. Returns the new head."""
    servers = len(finishes) // 2
    if head == servers:
        for k in range(servers):
            store(finishes, WIDTH * k, load(finishes, WIDTH * (head + k), WIDTH))
        head = 0
    head += 1
    row = top = head + servers - 1
    while row > head and finishes[row - 1, TIME] > finish[0]:
        store(finishes, WIDTH * row, load(finishes, WIDTH * (row - 1), WIDTH))
        row -= 1
    finishes[row, TIME], finishes[row, SLOPE], finishes[row, CUSTOMER] = finish
    finishes[row, SERVER] = server
    if row < top:
        _keep_order(ranging, _finish(finishes, head, row + 1), finish, finish[2], OTHER_SERVER)
    if row > head and finishes[row - 1, CUSTOMER] != parent:
        _keep_order(ranging, finish, _finish(finishes, head, row - 1), finish[2], OTHER_SERVER)
    return head


@kernel
def advance(
    inputs: tuple[Floats, Floats, Floats],
    shifts: tuple[Floats, Integers],
    joins: bool,
    finishes: Floats,
    cursor: Integers,
    outputs: tuple[Floats, Floats, Bytes, Integers, Flags],
    done: int,
    ranging: Notes,
) -> int:
    """Run a block from its customer `done` on. Returns the first customer who finds no shift, or the block's length.

    `inputs` has the arrival, release and service times. `outputs` has each customer's start, the earliest start that
    the release time and the schedule allow, what they waited for, their server, and whether they tied. `joins` is
    whether ties join busy periods. A shift with more servers than `finishes` tracks never delays anybody.
    """
    arrivals, releases, services = inputs
    starts, not_before, causes, chosen, tied = outputs
    times, counts = shifts
    servers = len(finishes) // 2
    for at in range(done, services.size):
        head, i = cursor[0], cursor[2]
        service = services[at]
        arrival = arrivals[at], 0.0 if ranging is None else ranging[0][i], -1
        release = _fixed(releases[at])
        # A shift in which this customer could not start, even without a release time, is full for later ones too.
        earliest_shift, near_tie = _first_shift(shifts, cursor[1], finishes, head, arrival, service, i, ranging)
        k = earliest_shift
        if k < counts.size and release[0] >= times[k + 1]:
            k = int(np.searchsorted(times, release[0], "right")) - 1
            k, near_tie = _first_shift(shifts, k, finishes, head, release, service, i, ranging)
        if k == counts.size:
            return at

        row = head + servers - counts[k]
        freed = _finish(finishes, head, row)
        opening = -np.inf
        rises = k > 0 and counts[k] > counts[k - 1]
        if rises and (counts[k - 1] == 0 or _finish(finishes, head, head + servers - counts[k - 1])[0] >= times[k]):
            opening = times[k]
        held = _fixed(max(release[0], opening))
        start, cause = arrival, ARRIVAL
        if held[0] > start[0]:
            start, cause = held, RELEASE if release[0] >= opening else OPENING
        if freed[0] > start[0] or (joins and freed[0] == start[0]):
            start, cause = freed, PREDECESSOR

        equal = 0
        for time in arrival[0], release[0], times[k], times[k + 1], freed[0]:
            equal += is_tie(time - start[0], service)
        if cause == PREDECESSOR:  # it is also a tie if two servers become free at once
            equal += row > head and is_tie(finishes[row - 1, TIME] - start[0], service)
            equal += row + 1 < head + servers and is_tie(finishes[row + 1, TIME] - start[0], service)
        else:
            _keep_order(ranging, start, freed, i, STARTS_WAITING)
        if cause != ARRIVAL:
            _keep_order(ranging, start, arrival, i, STOPS_WAITING)
        _keep_order(ranging, start, release, i, STOPS_WAITING if cause == PREDECESSOR else STARTS_WAITING)
        _keep_order(ranging, arrival, _fixed(times[0]), i, MEETS_CHANGE)  # earlier shifts are not known here
        _keep_order(ranging, start, _fixed(times[k]), i, MEETS_CHANGE)
        _keep_order(ranging, _fixed(times[k + 1]), start, i, MEETS_CHANGE)

        server = float(i)
        if servers:
            server = finishes[head, SERVER]
            if cause == PREDECESSOR:  # take the predecessor's server, since nobody else will follow them
                server, finishes[row, SERVER] = finishes[row, SERVER], server
            finish = start[0] + service, 0.0 if ranging is None else start[1] + ranging[1][i], i
            cursor[0] = _insert(finishes, head, finish, server, start[2], ranging)
        cursor[1], cursor[2] = earliest_shift, i + 1
        starts[at], not_before[at], causes[at], chosen[at] = start[0], held[0], cause, int(server)
        tied[at] = near_tie or equal > 1
    return services.size
