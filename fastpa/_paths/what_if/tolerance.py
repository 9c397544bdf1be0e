"""How far a path's inputs can move before its duals and gradients change."""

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
    low, high
        The lowest and the highest step.
    low_customer, high_customer
        The index of the customer who sets each end, or None if it is infinite.
    low_reason, high_reason
        What happens to that customer at that step, such as "starts to wait", or None.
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
    """The result of `Path.service_range`, which unpacks as `low, high`.

    Attributes
    ----------
    low, high
        The shortest and the longest service time that each customer could have, if all other inputs stay as they
        are, without a change in the duals.
    """

    low: Floats
    high: Floats


def tolerance(record: Record, direction: Direction) -> Tolerance:
    trace = record.inputs.trace(keep=False).floats
    # Each has a row (step, position, reason) for the low end, and one for the high end.
    binding_ends, input_ends = tolerance_kernels.open_ends(), tolerance_kernels.open_ends()
    tasks = (
        functools.partial(_limit_to_same_bindings, record, trace, direction, binding_ends, None),
        functools.partial(limit_to_valid_inputs, trace, direction, input_ends, ordered=not record.unlimited),
    )
    list(Workers(record.threads if len(record) > SHORTEST_SEGMENT else 1).results(tasks))
    ends = np.where(np.abs(input_ends[:, :1]) < np.abs(binding_ends[:, :1]), input_ends, binding_ends)
    result = Tolerance(*ends[:, 0].tolist())
    for name, (step, position, reason) in zip(("low", "high"), ends.tolist(), strict=True):
        vars(result)[f"{name}_customer"] = int(record.indices(int(position))) if math.isfinite(step) else None
        vars(result)[f"{name}_reason"] = _REASONS[int(reason)] if math.isfinite(step) else None
    return result


def limit_to_valid_inputs(trace: Trace, direction: Direction, ends: Floats, *, ordered: bool) -> None:
    """Narrow `ends` to the steps at which no service time is negative and, if `ordered`, nobody overtakes."""
    if direction.service is not None:
        tolerance_kernels.keep_services(trace.services.values, direction.service, ends)
    if direction.arrival is not None and ordered:
        tolerance_kernels.keep_order(trace.arrivals.values, trace.has_gaps, direction.arrival, ends)


def service_range(record: Record) -> ServiceRange:
    trace = record.inputs.trace(keep=False).floats
    room = np.full((2, len(record) + 1), math.inf)  # how much earlier, and how much later, each customer may finish
    _limit_to_same_bindings(record, trace, Direction(len(record), None, None), None, room)
    for row in room:
        tolerance_kernels.share_room(
            frozen(record.bound_bits), frozen(record.servers_used), np.full(record.usable_servers, math.inf), row
        )
    services = trace.service_times()
    less, more = record.clock.durations(room[:, :-1])
    return ServiceRange(record.in_input_order(np.maximum(services - less, 0.0)), record.in_input_order(services + more))


def _limit_to_same_bindings(
    record: Record, trace: Trace, direction: Direction, ends: Floats | None, room: Floats | None
) -> None:
    """Narrow `ends` and `room` (see `_kernels.queue.tolerance`) to where no binding constraint changes."""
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
            record.usable_servers,
            record.has_draws and record.tie_count > 0,
            direction.arrival,
            direction.service,
            ends,
            room,
        )
