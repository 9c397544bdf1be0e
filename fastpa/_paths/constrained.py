"""A trace under added constraints: a schedule of servers, and release times."""

import math
from typing import NamedTuple

import numpy as np

from fastpa._kernels.queue import scheduled
from fastpa._kernels.queue.block import COLUMNS
from fastpa._models.schedule import Schedule, Shifts
from fastpa._paths.inputs import Inputs
from fastpa._paths.record import Added, Record, Servers, is_unlimited, packed, usable
from fastpa._paths.recursion import Recursion
from fastpa._paths.trace import Trace, UnfitBlockError
from fastpa._util.arrays import Bytes, Flags, Floats, Integers, frozen
from fastpa._util.clock import Clock
from fastpa._util.validation import Ties

PIECE = 2**16


class Starts(NamedTuple):
    """The outputs of `_kernels.queue.scheduled`."""

    times: Floats
    not_before: Floats
    causes: Bytes
    chosen: Integers
    tied: Flags

    @classmethod
    def empty(cls, n: int) -> "Starts":
        return cls(np.empty(n), np.empty(n), np.empty(n, np.uint8), np.empty(n, np.int64), np.empty(n, np.bool_))


class Scheduler:
    """Takes a trace's customers through the shifts, piece by piece and in order."""

    def __init__(self, trace: Trace, servers: Servers, ties: Ties) -> None:
        self.trace, self.servers, self.joins = trace, servers, ties == "join"
        self.unlimited = is_unlimited(servers, len(trace))
        width = 0 if self.unlimited else usable(servers, len(trace))
        self.line = np.zeros((2 * width, scheduled.WIDTH))
        self.line[:, scheduled.TIME], self.line[:, scheduled.CUSTOMER] = -math.inf, -1
        self.line[:, scheduled.SERVER] = np.arange(2 * width)
        self.cursor = np.zeros(3, np.int64)
        self.first = self.latest = 0.0  # arrivals
        self.shifts = Shifts(np.array([-math.inf, math.inf]), np.array([max(width, 1)]))

    @property
    def done(self) -> int:
        return int(self.cursor[2])

    def advance(
        self, stop: int, releases: Floats | None, starts: Starts, notes: scheduled.Notes = None
    ) -> tuple[Floats, Floats]:
        """Run the customers up to `stop`, and return their arrival and service times."""
        start = self.done
        block, checker = self.trace.block(start, stop), Recursion(math.inf, "join")
        checker.advance(block, checker.empty(), np.zeros(COLUMNS))
        with np.errstate(over="ignore"):
            arrivals = self.trace.clock_times(start, stop, self.latest)
        self.latest = float(arrivals[-1])
        if not math.isfinite(self.latest):
            raise UnfitBlockError
        if not start:
            self.first = float(arrivals[0])
            self.cover(self.latest)
        inputs = arrivals, frozen(np.full(stop - start, -math.inf) if releases is None else releases), block.services
        done = 0
        while True:
            done = scheduled.advance(
                inputs, (*self.shifts,), self.joins, self.line, self.cursor, (*starts,), done, notes
            )
            if done == stop - start:
                break
            self._extend(start + done, max(inputs[0][done], inputs[1][done]))
        if not np.all(self.line[:, scheduled.TIME] < math.inf):
            raise UnfitBlockError
        return arrivals, block.services

    def cover(self, time: float) -> None:
        """Have the shifts reach past `time`. Those already known keep their numbers."""
        if isinstance(self.servers, Schedule):
            self.shifts = self.servers._shifts(self.trace.clock, self.first, time)

    def _extend(self, place: int, ready: float) -> None:
        end = float(self.shifts.times[-1])
        if end < math.inf:
            self.cover(max(2 * end - self.first, ready))
        elif self.shifts.counts[-1]:
            raise UnfitBlockError  # a finish has overflowed
        else:
            raise ValueError(self._never_served(place, self.trace.clock))

    def _never_served(self, place: int, clock: Clock) -> str:
        customer = place if self.trace.order is None else self.trace.order[place]
        closing = self.shifts.times[-2]
        since = f" from {clock.seconds(closing)}{' s' * (clock.origin is not None)} on" if closing > -math.inf else ""
        return (
            f"customer {customer} would never be served, since the schedule has no server{since}; "
            "end it with a server on duty, or give it a period"
        )


def run(
    trace: Trace, servers: Servers, ties: Ties, releases: Floats | None, notes: scheduled.Notes = None
) -> tuple[Starts, Floats]:
    """Everybody's start, and their wait."""
    n = len(trace)
    scheduler, starts, waits = Scheduler(trace, servers, ties), Starts.empty(n), np.empty(n)
    for start in range(0, n, PIECE):
        part = slice(start, min(start + PIECE, n))
        some = Starts._make(each[part] for each in starts)
        arrivals, _ = scheduler.advance(part.stop, None if releases is None else releases[part], some, notes)
        waits[part] = some.times - arrivals
    return starts, waits


def solved(trace: Trace, servers: Servers, ties: Ties, releases: Floats | None, threads: int) -> Record:
    starts, waits = run(trace, servers, ties, releases)
    bound, tied = packed(starts.causes == scheduled.PREDECESSOR), packed(starts.tied)
    added = Added(releases, starts.times, starts.not_before, starts.causes)
    count = int(starts.tied.sum())
    return Record(Inputs(trace), servers, ties, waits, bound, tied, starts.chosen, count, True, threads, added)
