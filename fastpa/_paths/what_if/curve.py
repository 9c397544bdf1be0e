"""A single server's mean sojourn time along a direction, from the corners that `_kernels.queue.response` finds.

Each side is traced outwards from step 0, where the value is known, so that the rounding error
stays small relative to the change.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fastpa._kernels.queue import response, tolerance
from fastpa._paths.record import Record
from fastpa._paths.what_if.direction import Direction
from fastpa._paths.what_if.tolerance import limit_to_valid_inputs
from fastpa._util.arrays import Floats, frozen
from fastpa._util.columns import Column, finite_floats
from fastpa._util.workers import Workers

SHORTEST_ENVELOPE = 1024  # the lines that the kernel first gets room for; it is called again if it needs more

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False, repr=False)
class ResponseCurve:
    """A single server's mean sojourn time as a convex, piecewise linear function of the step along a direction.

    `Path.response_curve` returns it. Call it with a step, or with an array of steps, to evaluate it.

    Attributes
    ----------
    low, high
        The ends of its domain: the steps at which a service time reaches 0 or two customers arrive together. The
        value at an end is the limit from inside, since the order of service may change there.
    breakpoints, values
        The steps at which its slope changes, in ascending order, and the mean sojourn time at each.
    slopes
        Its slope before the first breakpoint and after each breakpoint.
    """

    low: float
    high: float
    breakpoints: Floats
    values: Floats
    slopes: Floats
    _at_zero: float

    def __call__(self, steps: ArrayLike) -> Floats:
        """Evaluate the curve.

        Parameters
        ----------
        steps
            Steps from `low` to `high`, or a single step.

        Returns
        -------
        numpy.ndarray
            The mean sojourn time at each step. A single step gives a single number.
        """
        given = checked_steps(steps)
        if (outside := given[(given < self.low) | (given > self.high)]).size:
            raise ValueError(f"the step {outside[0]} is outside the curve, which runs from {self.low} to {self.high}")
        # The value is extrapolated from the neighbouring knot on the side of 0, since the other may be very far.
        interval = np.searchsorted(self.breakpoints, given)
        zero = np.searchsorted(self.breakpoints, 0.0)
        knots, values = np.insert(self.breakpoints, zero, 0.0), np.insert(self.values, zero, self._at_zero)
        with np.errstate(all="ignore"):
            return checked_means(values[interval] + (given - knots[interval]) * self.slopes[interval], steps)

    def __repr__(self) -> str:
        return f"ResponseCurve(low={self.low:.6g}, high={self.high:.6g}, {len(self.breakpoints):,} breakpoints)"


def checked_steps(steps: Any) -> Floats:
    column = Column.of("steps", steps if isinstance(steps, list | tuple) or np.ndim(steps) else np.reshape(steps, 1))
    if column.kind != "number":
        raise TypeError(f"steps must be plain numbers, got {column.values.dtype}; put the unit in the direction")
    return finite_floats("steps", column.values)


def checked_means(values: Floats, steps: Any) -> Floats:
    """Raise if a mean has overflowed. For a single step, return a single number."""
    if not np.isfinite(values).all():
        raise ValueError("steps are so large that the mean system time overflows; take smaller ones")
    return values if np.ndim(steps) else values[0]


class _Side(NamedTuple):
    """The curve on one side of step 0, as a function of the distance from 0."""

    distances: Floats  # of the breakpoints
    values: Floats  # at the breakpoints
    slopes: Floats  # before the first breakpoint and after each


class CurveTracer:
    """Traces the curve between `low` and `high`, the steps between which the inputs stay valid and in order."""

    def __init__(self, record: Record, direction: Direction) -> None:
        self.trace = record.inputs.trace(keep=False).floats
        ends = tolerance.open_ends()
        limit_to_valid_inputs(self.trace, direction, ends, ordered=True)
        self.low, self.high = ends[:, 0].tolist()
        self.arrival_rates, self.service_rates = direction.filled()
        self.at_zero = record.mean_system_time
        self.divisor = len(record) * record.clock.ticks  # from a sum in ticks to a mean in seconds
        self.workers = Workers(record.threads if len(record) > 10**4 else 1)

    def values(self, steps: Floats) -> Floats:
        """The mean sojourn time at steps between `low` and `high`."""
        values = np.full(len(steps), self.at_zero)
        values[steps < 0], values[steps > 0] = self._on_both_sides(self._values_at, -steps[steps < 0], steps[steps > 0])
        return values

    def curve(self) -> ResponseCurve:
        left, right = self._on_both_sides(self._trace_side, -self.low, self.high)
        # A side of length 0 takes its slope from the other side.
        left_slopes = left.slopes if self.low else -right.slopes[:1]
        right_slopes = right.slopes if self.high else -left_slopes[:1]
        if right_slopes[0] != -left_slopes[0]:  # a tie on the path makes step 0 a breakpoint
            middle_step, middle_value = [0.0], [self.at_zero]
        else:
            middle_step, middle_value = [], []
            right_slopes = right_slopes[1:]
        return ResponseCurve(
            self.low,
            self.high,
            breakpoints=frozen(np.concatenate([-left.distances[::-1], middle_step, right.distances])),
            values=frozen(np.concatenate([left.values[::-1], middle_value, right.values])),
            slopes=frozen(np.concatenate([0.0 - left_slopes[::-1], right_slopes])),
            _at_zero=self.at_zero,
        )

    def _on_both_sides(self, work: Callable[[float, Any], _Result], left: Any, right: Any) -> list[_Result]:
        """Call `work(-1.0, left)` and `work(1.0, right)`, in parallel on a long path."""
        return list(self.workers.results([functools.partial(work, -1.0, left), functools.partial(work, 1.0, right)]))

    def _values_at(self, sign: float, distances: Floats) -> Floats:
        knots, inverse = np.unique(distances, return_inverse=True)
        slope, corners, count = self._corners(sign, knots.max(initial=0.0))
        bends, gains = np.zeros((2, len(knots)))
        with np.errstate(all="ignore"):  # the caller reports an overflow
            response.gather_corners(corners, count, knots, bends, gains)
            rises = np.cumsum(np.append(slope, bends))[:-1] * np.diff(knots, prepend=0.0) + gains
            values: Floats = self.at_zero + np.cumsum(rises)[inverse] / self.divisor
        return values

    def _trace_side(self, sign: float, reach: float) -> _Side:
        slope, corners, count = self._corners(sign, reach)
        order = np.argsort(corners[0, :count])
        steps = corners[0, order]
        slopes = np.cumsum(np.append(slope, corners[1, order])) / self.divisor
        last = np.append(steps[1:] != steps[:-1], True)[:count]  # of each run of equal steps
        steps, slopes = steps[last], slopes[np.append(True, last)]
        with np.errstate(over="ignore"):
            return _Side(steps, self.at_zero + np.cumsum(slopes[:-1] * np.diff(steps, prepend=0.0)), slopes)

    def _corners(self, sign: float, reach: float) -> tuple[float, Floats, int]:
        """The slope of the total sojourn time at step 0, its corners up to the distance `reach`, and their number.

        The corners are unsorted, with their distances in row 0 and their changes of slope in row 1.
        """
        inputs = self.trace.arrivals.values, self.trace.has_gaps, self.trace.services.values
        corners = np.empty((2, 2 * len(self.trace)))
        count, slope = 0, 0.0
        capacity = SHORTEST_ENVELOPE
        while reach:
            lines = np.empty((capacity, response.WIDTH))
            count, slope = response.trace_corners(
                inputs, self.arrival_rates, self.service_rates, sign, reach, lines, corners
            )
            if count >= 0:  # or else the envelope has outgrown `lines`
                break
            capacity *= 8
        return slope + sign * self.service_rates.sum(), corners, count
