"""Solve a trace under added constraints: a schedule of servers, and release times."""

import math
from typing import NamedTuple

import numpy as np

from fastpa._kernels.queue import scheduled
from fastpa._kernels.queue.block import COLUMNS
from fastpa._models.schedule import Schedule, Shifts
from fastpa._paths.inputs import Inputs
from fastpa._paths.record import Added, Record, Servers, is_unlimited, packed, usable_servers
from fastpa._paths.recursion import Recursion
from fastpa._paths.trace import Trace, UnfitBlockError
from fastpa._util.arrays import Bytes, Flags, Floats, Integers, frozen
from fastpa._util.validation import Ties

BLOCK_SIZE = 2**16  # the customers in a block


class Starts(NamedTuple):
    """The outputs of `_kernels.queue.scheduled`, with an entry for each customer."""

    times: Floats  # of the start of service
    not_before: Floats
    causes: Bytes  # the constraint that binds the start
    chosen: Integers  # the server
    tied: Flags

    @classmethod
    def empty(cls, n: int) -> "Starts":
        return cls(np.empty(n), np.empty(n), np.empty(n, np.uint8), np.empty(n, np.int64), np.empty(n, np.bool_))


class Scheduler:
    """Runs a trace under a schedule, one block after another. `_kernels.queue.scheduled` describes its state."""

    def __init__(self, trace: Trace, servers: Servers, ties: Ties) -> None:
        self.trace = trace
        self.servers = servers
        self.joins = ties == "join"
        self.unlimited = is_unlimited(servers, len(trace))
        width = 0 if self.unlimited else usable_servers(servers, len(trace))
        self.line = np.zeros((2 * width, scheduled.WIDTH))
        self.line[:, scheduled.TIME] = -math.inf
        self.line[:, scheduled.CUSTOMER] = -1
        self.line[:, scheduled.SERVER] = np.arange(2 * width)
        self.cursor = np.zeros(3, np.int64)
        self.first = self.latest = 0.0  # the first and the latest arrival time
        self.shifts = Shifts(np.array([-math.inf, math.inf]), np.array([max(width, 1)]))

    @property
    def done(self) -> int:
        """The number of customers run so far."""
        return int(self.cursor[2])

    def advance(
        self, stop: int, releases: Floats | None, starts: Starts, notes: scheduled.Notes = None
    ) -> tuple[Floats, Floats]:
        """Run the customers up to `stop`, fill `starts`, and return their arrival and service times."""
        start = self.done
        block = self.trace.block(start, stop)
        checker = Recursion(math.inf, "join")  # with unlimited servers, the recursion does nothing but check the inputs
        checker.advance(block, checker.empty(), np.zeros(COLUMNS))
        with np.errstate(over="ignore"):
            arrivals = self.trace.clock_times(start, stop, self.latest)
        self.latest = float(arrivals[-1])
        if not math.isfinite(self.latest):
            raise UnfitBlockError
        if not start:
            self.first = float(arrivals[0])
            self.cover(self.latest)
        releases = frozen(np.full(stop - start, -math.inf) if releases is None else releases)
        inputs = arrivals, releases, block.services
        done = 0
        while True:
            done = scheduled.advance(
                inputs, (*self.shifts,), self.joins, self.line, self.cursor, (*starts,), done, notes
            )
            if done == stop - start:
                break
            self._extend(start + done, max(arrivals[done], releases[done]))
        if not np.all(self.line[:, scheduled.TIME] < math.inf):
            raise UnfitBlockError
        return arrivals, block.services

    def cover(self, time: float) -> None:
        """Extend the shifts past `time`. The shifts that are already known keep their indices."""
        if isinstance(self.servers, Schedule):
            self.shifts = self.servers._shifts(self.trace.clock, self.first, time)

    def _extend(self, position: int, ready: float) -> None:
        """Add shifts for a customer who is ready at that time, and can start in none of the known shifts."""
        end = float(self.shifts.times[-1])
        if end < math.inf:
            self.cover(max(2 * end - self.first, ready))
        elif self.shifts.counts[-1]:
            raise UnfitBlockError  # a finish has overflowed
        else:
            raise ValueError(self._never_served(position))

    def _never_served(self, position: int) -> str:
        customer = position if self.trace.order is None else self.trace.order[position]
        clock, closing = self.trace.clock, self.shifts.times[-2]
        unit = "" if clock.origin is None else " s"
        since = f" from {clock.seconds(closing)}{unit} on" if closing > -math.inf else ""
        return (
            f"customer {customer} would never be served, since the schedule has no server{since}; "
            "end it with a server on duty, or give it a period"
        )


def run(
    trace: Trace, servers: Servers, ties: Ties, releases: Floats | None, notes: scheduled.Notes = None
) -> tuple[Starts, Floats]:
    """Return every customer's start and waiting time."""
    n = len(trace)
    scheduler = Scheduler(trace, servers, ties)
    starts, waits = Starts.empty(n), np.empty(n)
    for start in range(0, n, BLOCK_SIZE):
        block = slice(start, min(start + BLOCK_SIZE, n))
        outputs = Starts._make(array[block] for array in starts)
        arrivals, _ = scheduler.advance(block.stop, None if releases is None else releases[block], outputs, notes)
        waits[block] = outputs.times - arrivals
    return starts, waits


def solved(trace: Trace, servers: Servers, ties: Ties, releases: Floats | None, threads: int) -> Record:
    starts, waits = run(trace, servers, ties, releases)
    return Record(
        Inputs(trace),
        servers,
        ties,
        waits,
        bound_bits=packed(starts.causes == scheduled.PREDECESSOR),
        tied_bits=packed(starts.tied),
        chosen=starts.chosen,
        tie_count=int(starts.tied.sum()),
        has_draws=True,
        threads=threads,
        added=Added(releases, starts.times, starts.not_before, starts.causes),
    )
