"""How far a path's duals and gradients hold."""

import functools
import math
from typing import NamedTuple, NoReturn

import numpy as np

from fastpa._kernels.queue import tolerance as tolerance_kernels
from fastpa._paths import constrained
from fastpa._paths.record import Record
from fastpa._paths.segments import SHORTEST_SEGMENT
from fastpa._paths.trace import Trace
from fastpa._paths.what_if.direction import Direction
from fastpa._util.arrays import Floats, frozen
from fastpa._util.interval import Interval
from fastpa._util.workers import Workers

_REASONS = {
    tolerance_kernels.STARTS_WAITING: "starts to wait",
    tolerance_kernels.STOPS_WAITING: "stops waiting",
    tolerance_kernels.OTHER_SERVER: "meets two servers that free at once",
    tolerance_kernels.MEETS_CHANGE: "meets a change in the schedule",
    tolerance_kernels.ZERO_SERVICE: "has no service time left",
    tolerance_kernels.OVERTAKES: "arrives together with the customer before",
}


class Tolerance(Interval):
    """An interval of steps, which unpacks as `low, high`, and what happens at its ends.

    Attributes
    ----------
    low_customer, high_customer
        The index of the customer who sets each end, or None if it is infinite.
    low_reason, high_reason
        What that customer does there, in words.
    """

    low_customer: int | None = None
    high_customer: int | None = None
    low_reason: str | None = None
    high_reason: str | None = None

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Tolerance cannot be changed")

    def __repr__(self) -> str:
        ends = (
            ("low", self.low, self.low_customer, self.low_reason),
            ("high", self.high, self.high_customer, self.high_reason),
        )
        texts = (f"{end}={step:.6g}" + (f" where customer {who} {why}" if why else "") for end, step, who, why in ends)
        return f"Tolerance({', '.join(texts)})"


class ServiceRange(NamedTuple):
    """The shortest and the longest service time of each customer."""

    low: Floats
    high: Floats


def tolerance(record: Record, direction: Direction) -> Tolerance:
    trace, ends, valid = (
        record.inputs.trace(keep=False).floats,
        tolerance_kernels.open_ends(),
        tolerance_kernels.open_ends(),
    )
    tasks = (
        functools.partial(_keep_bindings, record, trace, direction, ends, None),
        functools.partial(keep_inputs, trace, direction, valid, ordered=not record.unlimited),
    )
    list(Workers(record.threads if len(record) > SHORTEST_SEGMENT else 1).results(tasks))
    ends = np.where(np.abs(valid[:, :1]) < np.abs(ends[:, :1]), valid, ends)
    found = Tolerance(*ends[:, 0].tolist())
    for name, (step, place, reason) in zip(("low", "high"), ends.tolist(), strict=True):
        vars(found)[f"{name}_customer"] = int(record.customers(int(place))) if math.isfinite(step) else None
        vars(found)[f"{name}_reason"] = _REASONS[int(reason)] if math.isfinite(step) else None
    return found


def keep_inputs(trace: Trace, direction: Direction, ends: Floats, *, ordered: bool) -> None:
    """Narrow `ends` to the steps at which no service time is negative and, if `ordered`, nobody overtakes."""
    if direction.service is not None:
        tolerance_kernels.keep_services(trace.services.values, direction.service, ends)
    if direction.arrival is not None and ordered:
        tolerance_kernels.keep_order(trace.arrivals.values, trace.has_gaps, direction.arrival, ends)


def service_range(record: Record) -> ServiceRange:
    trace, room = record.inputs.trace(keep=False).floats, np.full((2, len(record) + 1), math.inf)
    _keep_bindings(record, trace, Direction(len(record), None, None), None, room)
    for row in room:
        tolerance_kernels.share_room(
            frozen(record.bound_bits), frozen(record.servers_used), np.full(record.width, math.inf), row
        )
    services, (less, more) = trace.service_times(), record.clock.durations(room[:, :-1])
    return ServiceRange(record.as_given(np.maximum(services - less, 0.0)), record.as_given(services + more))


def _keep_bindings(
    record: Record, trace: Trace, direction: Direction, ends: Floats | None, room: Floats | None
) -> None:
    if record.added is not None:
        ends = tolerance_kernels.open_ends() if ends is None else ends
        room = np.zeros((2, len(record) + 1)) if room is None else room
        constrained.run(trace, record.servers, record.ties, record.added.releases, (*direction.filled(), ends, room))
    elif not record.unlimited:
        tolerance_kernels.keep_bindings(
            (trace.arrivals.values, trace.has_gaps, trace.services.values),
            frozen(record.waits),
            frozen(record.bound_bits),
            None if record.chosen is None else frozen(record.chosen),
            record.width,
            record.has_draws and record.tie_count > 0,
            direction.arrival,
            direction.service,
            ends,
            room,
        )
