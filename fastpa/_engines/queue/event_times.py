"""Every customer's event times in a trace, as jets on one clock, under a schedule or not.

A factor on the interarrival times moves neither the schedule nor the first arrival. A trace has no parameter that is
added to the interarrival times, so that direction stays at 0.
"""

from typing import NamedTuple

import numpy as np

from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._engines.queue.job import BLOCK_SIZE
from fastpa._kernels.queue import busy_periods, scheduled
from fastpa._paths.constrained import Scheduler, Starts
from fastpa._paths.record import Servers, usable_servers
from fastpa._paths.trace import Trace
from fastpa._util.arrays import Floats, frozen
from fastpa._util.validation import Ties

JET = 1 + FIRST_SHAPE


class EventTimes(NamedTuple):
    """The jets have a column for each customer. The rest are sums, as in `_kernels.queue.block`."""

    arrivals: Floats
    starts: Floats
    services: Floats
    bound: int
    span: float
    ties: int

    @property
    def finishes(self) -> Floats:
        return self.starts + self.services


class EventTimer:
    """Runs a trace from its start, a block at a time."""

    def __init__(self, trace: Trace, servers: Servers, ties: Ties) -> None:
        self.scheduler = Scheduler(trace, servers, ties)
        self.carried = np.zeros((JET, 1 if self.scheduler.unlimited else max(usable_servers(servers, len(trace)), 1)))

    def advance(self, stop: int) -> EventTimes:
        numbers = np.arange(self.scheduler.done, stop, dtype=np.float64)
        found = Starts.empty(len(numbers))
        starts, services = np.zeros((2, JET, len(numbers)))
        times, services[0] = self.scheduler.advance(stop, None, found)
        arrivals = self.arrival_jet(times)
        services[1 + SERVICE_SCALE], services[1 + SERVICE_SHIFT] = services[0], 1.0
        bound = frozen(found.causes == scheduled.PREDECESSOR)
        chosen = frozen(np.zeros_like(found.chosen) if self.scheduler.unlimited else found.chosen)
        # The row of the times first receives the number of the customer who began each local busy period.
        openings = np.vstack([numbers, np.where(found.causes == scheduled.ARRIVAL, arrivals[1:], 0.0)])
        added = np.vstack([np.zeros_like(numbers), services[1:]])
        for opening, own, carried, out in zip(openings, added, self.carried, starts, strict=True):
            busy_periods.carry(bound, chosen, frozen(opening), frozen(own), carried, out)
        span = float((numbers - starts[0]).sum())
        starts[0] = found.times
        return EventTimes(arrivals, starts, services, int(bound.sum()), span, int(found.tied.sum()))

    def arrival_jet(self, times: Floats | float) -> Floats:
        jets = np.zeros((JET, *np.shape(times)))
        jets[0], jets[1 + GAP_SCALE] = times, times - self.scheduler.first
        return jets


class Backlog(NamedTuple):
    """The jets of the waiting and of the service that are left at some time, and the customers still present."""

    wait: Floats
    service: Floats
    customers: int


def warmup_backlog(trace: Trace, servers: Servers, ties: Ties, warmup: int) -> Backlog:
    """Return what is left of the warm-up's customers at the first measured arrival."""
    opening = 0.0
    for start in range(0, warmup + 1, BLOCK_SIZE):
        opening = float(trace.clock_times(start, min(start + BLOCK_SIZE, warmup + 1), opening)[-1])
    timer, customers = EventTimer(trace, servers, ties), 0
    until_start, until_finish = np.zeros((2, JET))
    for start in range(0, warmup, BLOCK_SIZE):
        times = timer.advance(min(start + BLOCK_SIZE, warmup))
        for total, jets in (until_start, times.starts), (until_finish, times.finishes):
            total += (jets[:, jets[0] > opening] - timer.arrival_jet(opening)[:, None]).sum(axis=1)
        customers += int(np.count_nonzero(times.finishes[0] > opening))
    return Backlog(until_start, until_finish - until_start, customers)
