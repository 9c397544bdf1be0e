"""A run of a trace under a schedule of servers.

The schedule stays put when the gaps are scaled, and so does the first arrival. So waits are no longer
homogeneous in the times: the column "held" has what their derivative in the gaps' scale lacks. The
column "duty" has the jet of the server time on offer, and "offered" its part between the arrivals.
"""

import math
from dataclasses import dataclass

import numpy as np

from fastpa._arrays import Floats, frozen
from fastpa._estimation.run import CUSTOMERS, GAP_SCALE, SERVICE_SCALE, SERVICE_SHIFT, Run
from fastpa._kernels import chains, shifts
from fastpa._kernels.block import BOUND, DEPTH, GAP, SERVICE, SPAN, TIES, WAIT, WORK
from fastpa._models.schedule import Schedule
from fastpa._paths import segments
from fastpa._paths.constrained import Scheduler, Starts
from fastpa._paths.record import usable
from fastpa._paths.recursion import State
from fastpa._paths.trace import Trace


@dataclass(frozen=True, eq=False)
class ScheduledRun(Run):
    """Its stepper keeps the state, so it must run on one worker."""

    trace: Trace
    schedule: Schedule

    scheduled = True

    def stepper(self) -> segments.Step:
        return _Stepper(self).step


class _Stepper:
    def __init__(self, run: ScheduledRun) -> None:
        self.run, self.scheduler = run, Scheduler(run.trace, run.schedule, run.recursion.ties)
        self.carried = np.zeros((4, max(usable(run.schedule, len(run.trace)), 1)))
        self.last_finish = np.array([-math.inf, 0.0, 0.0, 0.0, 0.0])  # a jet

    def step(self, piece: int, state: State, row: Floats) -> None:
        run, scheduler = self.run, self.scheduler
        start, stop = run.plan.border(piece), run.plan.border(piece + 1)
        if run.drains and piece == run.plan.warmup_pieces > 0:
            self._add_drain(-1, row)
        n, previous = stop - start, scheduler.latest
        starts = Starts.empty(n)
        arrivals, services = scheduler.advance(stop, None, starts)
        previous = previous if start else scheduler.first

        # The derivatives of the starts, and in the row of the gaps' shift the number of whoever opened.
        since, numbers = arrivals - scheduler.first, np.arange(start, stop, dtype=np.float64)
        bound, zeros, found = frozen(starts.causes == shifts.PREDECESSOR), np.zeros(n), np.empty((4, n))
        openings = np.where(starts.causes == shifts.ARRIVAL, since, 0.0), numbers, zeros, zeros
        inputs = np.stack([zeros, zeros, services, np.ones(n)])
        for opening, added, carried, out in zip(openings, inputs, self.carried, found, strict=True):
            chains.carry(bound, frozen(starts.chosen), frozen(opening), frozen(added), carried, out)
        waits, slopes = starts.times - arrivals, found - np.stack([since, numbers, zeros, zeros])

        with np.errstate(all="ignore"):  # what overflows is reported from the totals
            last = int((starts.times + services).argmax())
            if starts.times[last] + services[last] >= self.last_finish[0]:
                self.last_finish = np.append(starts.times[last] + services[last], found[:, last] + inputs[:, last])
            by_scale, span, row[WORK], row[DEPTH] = slopes.sum(axis=1)
            row[WAIT], row[SERVICE], row[GAP], row[SPAN] = waits.sum(), services.sum(), arrivals[-1] - previous, -span
            row[BOUND], row[TIES], row[CUSTOMERS] = bound.sum(), starts.tied.sum(), n
            row[run.columns["held"]] = row[WAIT] - row[WORK] - by_scale
            duty = self._duty(self._arrival(previous), self._arrival(scheduler.latest))
            row[run.columns["duty"]] += duty
            row[run.columns["offered"]] = duty[0]
            run.add_moments(waits, services, slopes, inputs, row)
        if run.drains and piece == run.pieces - 1:
            self._add_drain(1, row)

    def _arrival(self, time: float) -> Floats:
        jet = np.array([time, 0.0, 0.0, 0.0, 0.0])
        jet[1 + GAP_SCALE] = time - self.scheduler.first
        return jet

    def _add_drain(self, sign: int, row: Floats) -> None:
        """The time from the latest arrival until everybody has left."""
        latest, finish = self._arrival(self.scheduler.latest), np.zeros(5)
        kept = [0, 1 + GAP_SCALE, 1 + SERVICE_SCALE, 1 + SERVICE_SHIFT]
        finish[kept] = self.last_finish[kept]
        row[self.run.columns["drain"]] += sign * (finish - latest)
        row[self.run.columns["duty"]] += sign * self._duty(latest, finish)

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
