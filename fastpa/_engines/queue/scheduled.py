"""The engine of a trace under a `Schedule` of servers.

The schedule stays put when the interarrival times are scaled, and so does the first arrival. So waits are no longer
homogeneous in the times, and their derivative in that scale has a column of its own.
"""

import math
from dataclasses import dataclass

import numpy as np

from fastpa._engines.features import Feature
from fastpa._engines.queue import job as rows
from fastpa._engines.queue.directions import GAP_SCALE, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._engines.queue.event_times import JET, EventTimer
from fastpa._engines.queue.job import CUSTOMERS, Congestion
from fastpa._engines.queue.stepper import QueueSegments
from fastpa._engines.queue.times import busy_period_direction, busy_periods
from fastpa._engines.queue.trace import TraceEngine, TraceJob
from fastpa._engines.request import Request
from fastpa._kernels.queue.block import BOUND, DEPTH, GAP, SERVICE, SPAN, TIES, WAIT, WORK
from fastpa._measures.histogram import Extent
from fastpa._measures.observables import BUSY_PERIODS, Observable
from fastpa._measures.recording import Recorders, Times
from fastpa._models.schedule import Schedule
from fastpa._paths import segments
from fastpa._paths.recursion import State
from fastpa._paths.trace import Trace
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Floats

_MISSES_JUMPS = Verdict(
    Code.NOT_ANALYSED,
    "the exact derivative of this trace's value, but a customer who just misses a shift waits for the next, "
    "and no derivative shows such jumps",
)


class ScheduledTraceEngine(TraceEngine):
    splits_a_replication = False  # since its stepper keeps the state

    def __init__(self, trace: Trace, schedule: Schedule) -> None:
        super().__init__(trace, schedule._most)
        self.servers, self.title = schedule, f"{schedule!r} on a given trace"
        self.features |= {Feature.SCHEDULE}

    def job(self, request: Request) -> "ScheduledJob":
        return ScheduledJob(self, request)

    def ipa_verdict(self, observable: Observable, parameter: str, *, per_customer: bool) -> Verdict:
        return _MISSES_JUMPS


class ScheduledJob(TraceJob):
    def _recursion_servers(self) -> float:
        return 1  # the recursion's state is not used

    def _block_size(self) -> int:
        return rows.BLOCK_SIZE

    def _further_widths(self) -> dict[str, int]:
        return super()._further_widths() | {
            "wait_in_gap_scale": 1,
            "server_time": JET,  # on duty while the time averages run
            "offered_time": 1,  # on duty between the arrivals
        }

    def segments(self, recorders: Recorders) -> QueueSegments:
        return _ScheduledSegments(self, recorders)

    def _wait_in_gap_scale(self, sums: Floats) -> Floats:
        return sums[:, self.columns["wait_in_gap_scale"].start]

    def _server_time(self, sums: Floats, elapsed: Floats) -> Floats:
        return sums[:, self.columns["server_time"]]

    def _offered_time(self, congestion: Congestion) -> float:
        return float(congestion.batches[:, self.columns["offered_time"]].sum())

    def extent(self, time: str) -> Extent:
        return super().extent(time)._replace(reach=math.inf)

    @property
    def derivative_lanes(self) -> int:
        return self.directions

    def from_lanes(self, lanes: Floats, count: Floats, x: float) -> Floats:
        return lanes


@dataclass(frozen=True, eq=False)
class _ScheduledSegments(QueueSegments):
    job: ScheduledJob

    def walker(self) -> segments.Walk:
        return segments.block_by_block(self, _Stepper(self.job, self.recorders).step)


class _Stepper:
    def __init__(self, job: ScheduledJob, recorders: Recorders) -> None:
        self.job, self.recorders = job, recorders
        self.timer = EventTimer(job.engine.trace, job.engine.servers, job.request.ties)
        self.scheduler = self.timer.scheduler
        self.last_finishes = np.full((JET, 2), -math.inf)  # the jets of the latest two

    @np.errstate(all="ignore")  # what overflows is reported from the totals
    def step(self, index: int, state: State, row: Floats) -> None:
        job, batching, columns, previous = self.job, self.job.batching, self.job.columns, self.scheduler.latest
        times = self.timer.advance(batching.first_customer(index + 1))
        since = times.arrivals[:, 0] if index in (0, batching.warmup_blocks) else self.timer.arrival_jet(previous)
        latest, waits, services = times.arrivals[:, -1], times.starts - times.arrivals, times.services
        wait = waits.sum(axis=1)
        row[WAIT], row[WORK], row[DEPTH] = wait[0], wait[1 + SERVICE_SCALE], wait[1 + SERVICE_SHIFT]
        row[SERVICE], row[GAP], row[CUSTOMERS] = services[0].sum(), latest[0] - since[0], len(services[0])
        row[BOUND], row[SPAN], row[TIES] = times.bound, times.span, times.ties
        row[columns["wait_in_gap_scale"]] = wait[1 + GAP_SCALE]
        row[columns["server_time"]] = on_duty = self._server_time(since, latest)
        row[columns["offered_time"]] = on_duty[0]
        if index >= batching.warmup_blocks:
            for name in self.recorders.times:
                self.recorders.add(name, _times(name, waits, services), row[job.width :])
        if job.drains:
            finishes = np.hstack([self.last_finishes, times.finishes])
            self.last_finishes = finishes[:, np.argpartition(finishes[0], [-2, -1])[-2:]]
        if job.drains and index == batching.blocks - 1:
            second, last = self.last_finishes.T
            row[columns["drain"]] = last - latest
            row[columns["server_time"]] += self._server_time(latest, last)
            row[TIES] += second[0] == last[0]

    def _server_time(self, start: Floats, end: Floats) -> Floats:
        """Return the jet of the server time on duty between two times, from their jets."""
        if end[0] >= self.scheduler.shifts.times[-1]:
            self.scheduler.cover(2 * end[0] - self.scheduler.first)
        times, counts = self.scheduler.shifts
        first, last = np.searchsorted(times, [start[0], end[0]], "right") - 1
        jet: Floats = counts[last] * end - counts[first] * start
        lengths = np.diff(np.concatenate([start[:1], times[first + 1 : last + 1], end[:1]]))
        jet[0] = (counts[first : last + 1] * lengths).sum()
        return jet


def _times(name: str, waits: Floats, services: Floats) -> Times:
    if name in BUSY_PERIODS:
        row = 1 + busy_period_direction(name)
        return busy_periods(waits[row], services[row])
    jets = waits if name == "wait" else waits + services
    return Times(jets[0], jets[1:])
