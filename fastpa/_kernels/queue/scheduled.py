"""The recursion under added constraints: a schedule of servers, and release times.

A customer starts at the first moment, from their arrival and release on, at which fewer of those
ahead of them are still in the system than there are servers on duty. With c on duty that is once the
c-th latest finish so far has passed, so the state is the latest finishes in sorted order, as many as
there can be servers. Times are on one clock, as the schedule is.

- `line` has a row for each of those finishes, and as many again to spare. They move up the array as
  the earliest is dropped.
- `cursor` holds the first row in use, the first shift that a customer could still start in, and the
  number of customers so far.
- `notes`, unless None, is `(by_arrival, by_service, ends, room)` for the whole path. Every comparison
  that decides a start is then handed to `limits`.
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

# What a customer's start waits for.
ARRIVAL, PREDECESSOR, RELEASE, OPENING = range(4)
TIME, SLOPE, CUSTOMER, SERVER = range(4)
WIDTH = 4

Notes = tuple[Floats, Floats, Floats, Floats] | None
Event = tuple[float, float, int]  # a time, its slope, and the customer whose finish it is or -1


@inline
def _note(notes: Notes, later: Event, earlier: Event, customer: int, reason: int) -> None:
    if notes is not None:
        margin = later[0] - earlier[0]
        if margin < np.inf:
            narrow(notes[2], margin, later[1] - earlier[1], customer, reason)
            leave_room(notes[3], margin, later[2], earlier[2])


@inline
def _fixed(time: float) -> Event:
    return time, 0.0, -1


@inline
def _finish(line: Floats, head: int, row: int) -> Event:
    if row < head:
        return _fixed(-np.inf)
    return line[row, TIME], line[row, SLOPE], int(line[row, CUSTOMER])


@inline
def _first_shift(
    shifts: tuple[Floats, Integers], k: int, line: Floats, head: int, ready: Event, service: float, i: int, notes: Notes
) -> tuple[int, bool]:
    """The first shift from k on that has room for a customer who is `ready`, and whether that was close."""
    times, counts = shifts
    close = False
    while k < counts.size:
        if counts[k]:
            freed = _finish(line, head, head + len(line) // 2 - counts[k])
            start = freed if freed[0] > ready[0] else ready
            close |= is_tie(start[0] - times[k + 1], service)
            if start[0] < times[k + 1]:
                break
            _note(notes, start, _fixed(times[k + 1]), i, MEETS_CHANGE)
        k += 1
    return k, close


@inline
def _insert(line: Floats, head: int, finish: Event, server: float, parent: int, notes: Notes) -> int:
    """Drop the earliest finish and put in a new one, after any that equal it. Returns the new head."""
    servers = len(line) // 2
    if head == servers:
        for k in range(servers):
            store(line, WIDTH * k, load(line, WIDTH * (head + k), WIDTH))
        head = 0
    head += 1
    row = top = head + servers - 1
    while row > head and line[row - 1, TIME] > finish[0]:
        store(line, WIDTH * row, load(line, WIDTH * (row - 1), WIDTH))
        row -= 1
    line[row, TIME], line[row, SLOPE], line[row, CUSTOMER] = finish
    line[row, SERVER] = server
    if row < top:
        _note(notes, _finish(line, head, row + 1), finish, finish[2], OTHER_SERVER)
    if row > head and line[row - 1, CUSTOMER] != parent:
        _note(notes, finish, _finish(line, head, row - 1), finish[2], OTHER_SERVER)
    return head


@kernel
def advance(
    inputs: tuple[Floats, Floats, Floats],
    shifts: tuple[Floats, Integers],
    joins: bool,
    line: Floats,
    cursor: Integers,
    outputs: tuple[Floats, Floats, Bytes, Integers, Flags],
    done: int,
    notes: Notes,
) -> int:
    """Run a block from its customer `done` on, up to the first who finds no shift. Returns how far it got.

    The inputs are arrival, release and service times. The outputs are each customer's start, the
    earliest start that the added constraints allow, what they waited for, their server and whether they
    tied. A count above the servers of `line` is never in the way.
    """
    arrivals, releases, services = inputs
    starts, not_before, causes, chosen, tied = outputs
    times, counts = shifts
    servers = len(line) // 2
    for at in range(done, services.size):
        head, i, service = cursor[0], cursor[2], services[at]
        arrival, release = (arrivals[at], 0.0 if notes is None else notes[0][i], -1), _fixed(releases[at])
        # A shift with no room for this customer, release apart, has none for later ones either.
        turn, close = _first_shift(shifts, cursor[1], line, head, arrival, service, i, notes)
        k = turn
        if k < counts.size and release[0] >= times[k + 1]:
            k = int(np.searchsorted(times, release[0], "right")) - 1
            k, close = _first_shift(shifts, k, line, head, release, service, i, notes)
        if k == counts.size:
            return at

        row = head + servers - counts[k]
        freed, opening = _finish(line, head, row), -np.inf
        rises = k > 0 and counts[k] > counts[k - 1]
        if rises and (counts[k - 1] == 0 or _finish(line, head, head + servers - counts[k - 1])[0] >= times[k]):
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
        if cause == PREDECESSOR:  # or do two servers free at once?
            equal += row > head and is_tie(line[row - 1, TIME] - start[0], service)
            equal += row + 1 < head + servers and is_tie(line[row + 1, TIME] - start[0], service)
        else:
            _note(notes, start, freed, i, STARTS_WAITING)
        if cause != ARRIVAL:
            _note(notes, start, arrival, i, STOPS_WAITING)
        _note(notes, start, release, i, STOPS_WAITING if cause == PREDECESSOR else STARTS_WAITING)
        _note(notes, arrival, _fixed(times[0]), i, MEETS_CHANGE)  # earlier shifts are not known here
        _note(notes, start, _fixed(times[k]), i, MEETS_CHANGE)
        _note(notes, _fixed(times[k + 1]), start, i, MEETS_CHANGE)

        server = float(i)
        if servers:
            server = line[head, SERVER]
            if cause == PREDECESSOR:  # who never has a second follower, and so can give up their number
                server, line[row, SERVER] = line[row, SERVER], server
            finish = start[0] + service, 0.0 if notes is None else start[1] + notes[1][i], i
            cursor[0] = _insert(line, head, finish, server, start[2], notes)
        cursor[1], cursor[2] = turn, i + 1
        starts[at], not_before[at], causes[at], chosen[at] = start[0], held[0], cause, int(server)
        tied[at] = close or equal > 1
    return services.size
