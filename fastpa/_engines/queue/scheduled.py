"""A run of a trace under a schedule of servers.

The schedule stays put when the gaps are scaled, and so does the first arrival. So waits are no longer
homogeneous in the times: the column "held" has what their derivative in the gaps' scale lacks. The
column "duty" has the jet of the server time on offer, and "offered" its part between the arrivals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastpa._engines.queue.directions import GAP_SCALE, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._engines.queue.event_times import Tracker
from fastpa._engines.queue.stepper import CUSTOMERS, Run
from fastpa._engines.queue.times import Surveyor
from fastpa._kernels.queue.block import BOUND, DEPTH, GAP, SERVICE, SPAN, TIES, WAIT, WORK
from fastpa._models.schedule import Schedule
from fastpa._paths import segments
from fastpa._paths.recursion import State
from fastpa._paths.trace import Trace
from fastpa._util.arrays import Floats, frozen


@dataclass(frozen=True, eq=False)
class ScheduledRun(Run):
    """Its stepper keeps the state, so it must run on one worker."""

    trace: Trace
    schedule: Schedule

    scheduled = True

    def stepper(self) -> segments.Step:
        return _Stepper(self).step

    def times(self) -> Iterator[tuple[Floats, Floats]]:
        tracker = Tracker(self.trace, self.schedule, self.recursion.ties)
        for piece in range(self.pieces):
            tracked = tracker.advance(self.plan.border(piece + 1))
            if piece >= self.plan.warmup_pieces:
                yield tracked.starts[0] - tracked.arrivals[0], tracked.services[0]


class _Stepper:
    def __init__(self, run: ScheduledRun) -> None:
        self.run, self.tracker = run, Tracker(run.trace, run.schedule, run.recursion.ties)
        self.scheduler, self.surveyor = self.tracker.scheduler, Surveyor(run.survey, run.largest)
        self.last_finishes = np.full((5, 2), -math.inf)  # the jets of the latest two

    def step(self, piece: int, state: State, row: Floats) -> None:
        run, columns, previous = self.run, self.run.columns, self.scheduler.latest
        tracked = self.tracker.advance(run.plan.border(piece + 1))
        since = tracked.arrivals[:, 0] if piece in (0, run.plan.warmup_pieces) else self.tracker.arrival_jet(previous)
        latest = tracked.arrivals[:, -1]
        with np.errstate(all="ignore"):  # what overflows is reported from the totals
            waits, services = tracked.starts - tracked.arrivals, tracked.services
            wait = waits.sum(axis=1)
            row[WAIT], row[WORK], row[DEPTH] = wait[0], wait[1 + SERVICE_SCALE], wait[1 + SERVICE_SHIFT]
            row[SERVICE], row[GAP], row[CUSTOMERS] = services[0].sum(), latest[0] - since[0], len(services[0])
            row[BOUND], row[SPAN], row[TIES] = tracked.bound, tracked.span, tracked.ties
            row[columns["held"]] = row[WAIT] - row[WORK] - wait[1 + GAP_SCALE]
            row[columns["duty"]] = duty = self._duty(since, latest)
            row[columns["offered"]] = duty[0]
            run.add_moments(waits[0], services[0], waits[1:], services[1:], row)
            self.surveyor.count(waits[0], frozen(services[0]), row[columns["survey"]])
            self.surveyor.add_jets(waits, services, row[columns["survey"]])
            if run.drains:
                finishes = np.hstack([self.last_finishes, tracked.finishes])
                self.last_finishes = finishes[:, np.argpartition(finishes[0], [-2, -1])[-2:]]
        if run.drains and piece == run.pieces - 1:
            second, last = self.last_finishes.T
            row[columns["drain"]] = last - latest
            row[columns["duty"]] += self._duty(latest, last)
            row[TIES] += second[0] == last[0]

    def _duty(self, start: Floats, end: Floats) -> Floats:
        """The jet of the server time between two times, from theirs."""
        if end[0] >= self.scheduler.shifts.times[-1]:
            self.scheduler.cover(2 * end[0] - self.scheduler.first)
        times, counts = self.scheduler.shifts
        first, last = np.searchsorted(times, [start[0], end[0]], "right") - 1
        jet: Floats = counts[last] * end - counts[first] * start
        lengths = np.diff(np.concatenate([start[:1], times[first + 1 : last + 1], end[:1]]))
        jet[0] = (counts[first : last + 1] * lengths).sum()
        return jet
