"""Check that a path is FCFS, since its linear program takes each customer's server and shift as given."""

import bisect
import heapq
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from fastpa._models.schedule import Schedule
from fastpa._paths.path import Path
from fastpa._util.arrays import Floats
from fastpa.lp._queues import predecessors


def is_fcfs(path: Path, arrivals: Floats, waits: Floats, tolerance: float) -> bool:
    """Whether each customer took the server that was free first.

    `arrivals` count from the first one, and `waits` are those that HiGHS found.
    """
    if isinstance(path.servers, Schedule):
        return _starts_when_allowed(path, path.servers, path.arrival + waits, tolerance)
    finish = arrivals + waits + path.service
    before = predecessors(path)
    taken = np.where(before >= 0, finish[before], -np.inf)  # when each customer's own server became free
    free = [-math.inf] * int(min(path.servers, len(path)))
    earliest = [heapq.heapreplace(free, time) for time in finish[path.order].tolist()]
    released = np.array_equal(path.not_before, path.release)
    return released and bool(np.allclose(taken[path.order], earliest, rtol=0, atol=tolerance))


def _starts_when_allowed(path: Path, schedule: Schedule, starts: Floats, tolerance: float) -> bool:
    """Whether each customer starts at the first time when fewer are in service than there are servers on duty."""
    if not len(path):
        return True
    shifts = schedule._shifts(
        replace(path._record.clock, ticks=1, offset=Fraction(0)), path.arrival.min(), starts.max()
    )
    times, counts = shifts.times.tolist(), shifts.counts.tolist()
    finishes: list[float] = []

    def has_room(shift: int, time: float) -> bool:
        return bool(len(finishes) - bisect.bisect_right(finishes, time) < counts[shift])

    for i in path.order.tolist():
        ready, start = max(path.arrival[i], path.release[i]), starts[i]
        first, near, last = (bisect.bisect_right(times, t) - 1 for t in (ready, start - tolerance, start + tolerance))
        if start < ready - tolerance or not any(has_room(k, start + tolerance) for k in range(near, last + 1)):
            return False
        for shift in range(first, near + 1):
            latest = min(times[shift + 1], start) - tolerance
            if latest >= max(ready, times[shift]) and has_room(shift, latest):
                return False
        bisect.insort(finishes, start + path.service[i])
    return True
