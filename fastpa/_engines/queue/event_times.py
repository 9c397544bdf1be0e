"""Every customer's times on one clock, as jets, under a schedule or not.

A factor on the gaps moves neither the schedule nor the first arrival. A trace has no parameter that is
added to the gaps, so that direction is left at 0.
"""

from typing import NamedTuple

import numpy as np

from fastpa._engines.queue.directions import GAP_SCALE, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._kernels.queue import busy_periods, scheduled
from fastpa._paths.constrained import Scheduler, Starts
from fastpa._paths.record import Servers, usable
from fastpa._paths.trace import Trace
from fastpa._util.arrays import Floats, frozen
from fastpa._util.validation import Ties


class Tracked(NamedTuple):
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


class Tracker:
    def __init__(self, trace: Trace, servers: Servers, ties: Ties) -> None:
        self.scheduler = Scheduler(trace, servers, ties)
        self.carried = np.zeros((5, 1 if self.scheduler.unlimited else max(usable(servers, len(trace)), 1)))

    def advance(self, stop: int) -> Tracked:
        numbers = np.arange(self.scheduler.done, stop, dtype=np.float64)
        found, (starts, services) = Starts.empty(len(numbers)), np.zeros((2, 5, len(numbers)))
        times, services[0] = self.scheduler.advance(stop, None, found)
        arrivals = self.arrival_jet(times)
        services[1 + SERVICE_SCALE], services[1 + SERVICE_SHIFT] = services[0], 1.0
        bound = frozen(found.causes == scheduled.PREDECESSOR)
        chosen = frozen(found.chosen * (not self.scheduler.unlimited))
        # The row of the times first receives the number of whoever opened the local busy period.
        openings = np.vstack([numbers, arrivals[1:] * (found.causes == scheduled.ARRIVAL)])
        added = np.vstack([0 * numbers, services[1:]])
        for opening, own, carried, out in zip(openings, added, self.carried, starts, strict=True):
            busy_periods.carry(bound, chosen, frozen(opening), frozen(own), carried, out)
        span, starts[0] = float((numbers - starts[0]).sum()), found.times
        return Tracked(arrivals, starts, services, int(bound.sum()), span, int(found.tied.sum()))

    def arrival_jet(self, times: Floats | float) -> Floats:
        jets = np.zeros((5, *np.shape(times)))
        jets[0], jets[1 + GAP_SCALE] = times, times - self.scheduler.first
        return jets
