"""One server's mean system time along a direction, from the corners that `_kernels.queue.response` finds.

Each side is traced outwards from step 0, where the value is known, so that rounding stays relative.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from fastpa._kernels.queue import response, tolerance
from fastpa._paths.record import Record
from fastpa._paths.what_if.direction import Direction
from fastpa._paths.what_if.tolerance import keep_inputs
from fastpa._util.arrays import Floats, frozen
from fastpa._util.columns import Column, finite_floats
from fastpa._util.workers import Workers

SHORTEST_ENVELOPE = 1024

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False, repr=False)
class ResponseCurve:
    """One server's mean system time along a direction: convex and piecewise linear. Call it on any steps.

    Attributes
    ----------
    low, high
        Its ends: the steps at which a service time reaches 0 or two customers arrive together. There it has
        the limit from inside, since the order of service may jump.
    breakpoints, values
        The steps at which it bends, in order, and the mean system time there.
    slopes
        Its slope before the first breakpoint and after each.
    """

    low: float
    high: float
    breakpoints: Floats
    values: Floats
    slopes: Floats
    _at_zero: float

    def __call__(self, steps: Any) -> Floats:
        given = as_steps(steps)
        if (outside := given[(given < self.low) | (given > self.high)]).size:
            raise ValueError(f"the step {outside[0]} is outside the curve, which runs from {self.low} to {self.high}")
        # Each piece is measured from its end that is nearer to 0, since the other may be very far.
        piece, zero = np.searchsorted(self.breakpoints, given), np.searchsorted(self.breakpoints, 0.0)
        knots, values = np.insert(self.breakpoints, zero, 0.0), np.insert(self.values, zero, self._at_zero)
        with np.errstate(all="ignore"):
            return shaped(values[piece] + (given - knots[piece]) * self.slopes[piece], steps)

    def __repr__(self) -> str:
        return f"ResponseCurve(low={self.low:.6g}, high={self.high:.6g}, {len(self.breakpoints):,} breakpoints)"


def as_steps(steps: Any) -> Floats:
    column = Column.of("steps", steps if isinstance(steps, list | tuple) or np.ndim(steps) else np.reshape(steps, 1))
    if column.kind != "number":
        raise TypeError(f"steps must be plain numbers, got {column.values.dtype}; put the unit in the direction")
    return finite_floats("steps", column.values)


def shaped(values: Floats, steps: Any) -> Floats:
    """A single step gives a single number."""
    if not np.isfinite(values).all():
        raise ValueError("steps are so large that the mean system time overflows; take smaller ones")
    return values if np.ndim(steps) else values[0]


class Tracer:
    """`low` and `high` are the ends of the steps at which the inputs stay valid and in order."""

    def __init__(self, record: Record, direction: Direction) -> None:
        self.trace, ends = record.inputs.trace(keep=False).floats, tolerance.open_ends()
        keep_inputs(self.trace, direction, ends, ordered=True)
        self.low, self.high = ends[:, 0].tolist()
        self.rates, self.at_zero = direction.filled(), record.mean_system_time
        self.divisor = len(record) * record.clock.ticks
        self.workers = Workers(record.threads if len(record) > 10**4 else 1)

    def values(self, steps: Floats) -> Floats:
        """At steps between the ends."""
        values = np.full(len(steps), self.at_zero)
        values[steps < 0], values[steps > 0] = self._both(self._at, -steps[steps < 0], steps[steps > 0])
        return values

    def curve(self) -> ResponseCurve:
        (below, lower, falls), (above, upper, rises) = self._both(self._whole, -self.low, self.high)
        if not self.low:
            falls = -rises[:1]
        if not self.high:
            rises = -falls[:1]
        bends = int(rises[0] != -falls[0])  # at a tie
        return ResponseCurve(
            self.low,
            self.high,
            frozen(np.concatenate([-below[::-1], [0.0] * bends, above])),
            frozen(np.concatenate([lower[::-1], [self.at_zero] * bends, upper])),
            frozen(np.concatenate([0.0 - falls[::-1], rises[1 - bends :]])),
            self.at_zero,
        )

    def _both(self, side: Callable[[float, Any], _Result], down: Any, up: Any) -> list[_Result]:
        return list(self.workers.results([functools.partial(side, -1.0, down), functools.partial(side, 1.0, up)]))

    def _at(self, sign: float, distances: Floats) -> Floats:
        knots, places = np.unique(distances, return_inverse=True)
        slope, corners, count = self._corners(sign, knots.max(initial=0.0))
        bends, gains = np.zeros((2, len(knots)))
        with np.errstate(all="ignore"):  # the caller reports what overflows
            response.gather_corners(corners, count, knots, bends, gains)
            rises = np.cumsum(np.append(slope, bends))[:-1] * np.diff(knots, prepend=0.0) + gains
            values: Floats = self.at_zero + np.cumsum(rises)[places] / self.divisor
        return values

    def _whole(self, sign: float, reach: float) -> tuple[Floats, Floats, Floats]:
        """The distance of each breakpoint from 0, its value, and the slopes away from 0."""
        slope, corners, count = self._corners(sign, reach)
        order = np.argsort(corners[0, :count])
        steps, slopes = corners[0, order], np.cumsum(np.append(slope, corners[1, order])) / self.divisor
        last = np.append(steps[1:] != steps[:-1], True)[:count]  # of each run of equal steps
        steps, slopes = steps[last], slopes[np.append(True, last)]
        with np.errstate(over="ignore"):
            return steps, self.at_zero + np.cumsum(slopes[:-1] * np.diff(steps, prepend=0.0)), slopes

    def _corners(self, sign: float, reach: float) -> tuple[float, Floats, int]:
        """The first slope of the sum of the system times, its corners, and their number."""
        trace, count, slope, room = self.trace, -1 if reach else 0, 0.0, SHORTEST_ENVELOPE
        inputs, corners = (trace.arrivals.values, trace.has_gaps, trace.services.values), np.empty((2, 2 * len(trace)))
        while count < 0:
            lines, room = np.empty((room, response.WIDTH)), 8 * room
            count, slope = response.trace_corners(inputs, *self.rates, sign, reach, lines, corners)
        return slope + sign * self.rates[1].sum(), corners, count
