"""One server's total waiting time as a function of the step t by which the inputs move along a direction.

Let X_i(t) be the work that arrived before customer i minus their arrival time, which is a line in t. Their waiting time
is X_i(t) - min(X_j(t) for j <= i), and the j that gives the minimum begins their busy period. So the waiting times are
piecewise linear, with a *corner* (a breakpoint) only where the lower envelope of the lines so far has one, which is
where two busy periods merge or one splits. Each new line makes at most two corners. A corner changes the slope of the
total by its own change of slope, times the number of customers for whom it stays on the envelope.

Where every line is steeper than the one before, only the customers who begin a busy period join the envelope, and this
is the queue of merging busy periods in equation A.3 of Heidelberger et al.
"""

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.queue.tolerance import add_exactly
from fastpa._kernels.simd import choose, larger, load, pack, smaller, store
from fastpa._util.arrays import Floats

# `lines[head:tail]` is the envelope. A row has a line's height at t = 0 and its slope, each followed by its rounding
# error, then the step from which the line is the lowest, and the customer who made that corner.
HEIGHT, SLOPE, SINCE, BORN = 0, 2, 4, 5
WIDTH = 6

Pair = tuple[float, float]  # a number and its rounding error


@inline
def _minus(value: Pair, lines: Floats, k: int, column: int) -> float:
    """A height or slope minus that of line k."""
    return float((value[0] - lines[k, column]) + (value[1] - lines[k, column + 1]))


@inline
def _crossing(height: Pair, slope: Pair, lines: Floats, k: int) -> float:
    """The step at which a line meets line k. Of two parallel lines, the lower counts as having the smaller slope."""
    gap, closing = _minus(height, lines, k, HEIGHT), -_minus(slope, lines, k, SLOPE)
    return gap / closing if closing else -np.inf if gap < 0.0 else np.inf


@inline
def _move_rows(lines: Floats, start: int, stop: int, by: int) -> None:
    k, step = (start, 1) if by < 0 else (stop - 1, -1)
    while start <= k < stop:
        store(lines, WIDTH * (k + by), load(lines, WIDTH * k, WIDTH))
        k += step


@inline
def _write_corners(lines: Floats, first: int, last: int, i: int, corners: Floats, count: int) -> int:
    """Write out the corners between lines `first` and `last`, which leave the envelope at customer i."""
    for k in range(first + 1, last + 1):
        bend = -_minus((lines[k, SLOPE], lines[k, SLOPE + 1]), lines, k - 1, SLOPE)
        corners[0, count], corners[1, count] = lines[k, SINCE], bend * (i - lines[k, BORN])
        count += 1
    return count


@kernel
def trace_corners(
    inputs: tuple[Floats, bool, Floats],
    by_arrival: Floats,
    by_service: Floats,
    sign: float,
    reach: float,
    lines: Floats,
    corners: Floats,
) -> tuple[int, float]:
    """Find the corners of the total waiting time, for steps from 0 to `reach` along `sign` times the direction.

    `inputs` has the arrival times or gaps, whether they are gaps, and the service times. `by_arrival` and `by_service`
    are the direction. `lines` is (rows, WIDTH) of scratch space. `corners` is (2, 2 * customers), and receives each
    corner's step and change of slope. Returns the number of corners, or -1 if `lines` is too short, and the slope at 0.
    """
    arrivals, has_gaps, services = inputs
    n = services.size
    capacity = len(lines)
    head = capacity // 2
    tail = head + 1
    count = 0
    first_slope = 0.0
    height = slope = (0.0, 0.0)
    lines[head] = 0.0
    for i in range(1, n):
        gap = arrivals[i] if has_gaps else arrivals[i] - arrivals[i - 1]
        height = add_exactly(height[0], height[1], services[i - 1] - gap)
        slope = add_exactly(slope[0], slope[1], sign * (by_service[i - 1] - (by_arrival[i] - by_arrival[i - 1])))

        # Most lines stay above the first one, or below the whole envelope.
        over, steeper = _minus(height, lines, head, HEIGHT), _minus(slope, lines, head, SLOPE)
        if not smaller(over + reach * steeper, over) < 0.0:
            first_slope += steeper
            continue
        if larger(over, _minus(height, lines, tail - 1, HEIGHT) + reach * _minus(slope, lines, tail - 1, SLOPE)) < 0.0:
            count = _write_corners(lines, head, tail - 1, i, corners, count)
            tail = head + 1
            store(lines, WIDTH * head, pack((*height, *slope, 0.0, 0.0)))
            continue

        # Slopes fall from head to tail. The new line belongs after `left` and before `right`.
        left, right = head - 1, head
        if _minus(slope, lines, tail - 1, SLOPE) <= 0.0:
            left, right = tail - 1, tail
        elif steeper <= 0.0:
            left, right = head, tail - 1
            while right - left > 1:
                middle = (left + right) // 2
                left, right = (middle, right) if _minus(slope, lines, middle, SLOPE) <= 0.0 else (left, middle)

        since, until = 0.0, reach
        while left >= head:
            crossing = _crossing(height, slope, lines, left)
            if crossing > lines[left, SINCE]:
                since = min(crossing, lines[left + 1, SINCE] if left + 1 < tail else reach)
                break
            left -= 1
        while right < tail:
            crossing = _crossing(height, slope, lines, right)
            if crossing < (lines[right + 1, SINCE] if right + 1 < tail else reach):
                until = max(crossing, lines[right, SINCE])
                break
            right += 1

        if since < until:
            count = _write_corners(lines, max(left, head), min(right, tail - 1), i, corners, count)
            if right < tail:
                lines[right, SINCE], lines[right, BORN] = until, i
            growth = left + 2 - right
            if left + 1 - head < tail - right:
                _move_rows(lines, head, left + 1, -growth)
                head, at = head - growth, right - 1
            else:
                _move_rows(lines, right, tail, growth)
                tail, at = tail + growth, left + 1
            store(lines, WIDTH * at, pack((*height, *slope, since, float(i))))
            if head == 0 or tail == capacity:
                if 2 * (tail - head) > capacity:
                    return -1, 0.0
                by = (capacity - tail - head) // 2
                _move_rows(lines, head, tail, by)
                head, tail = head + by, tail + by
        first_slope += _minus(slope, lines, head, SLOPE)
    return _write_corners(lines, head, tail - 1, n, corners, count), first_slope


@kernel
def gather_corners(corners: Floats, count: int, knots: Floats, bends: Floats, gains: Floats) -> None:
    """Add each corner to the first of the sorted steps `knots` that is not before it.

    `bends` gains the corner's change of slope, and `gains` what that change has added to the total by the knot. Unlike
    the whole curve, this needs no sort of the corners.
    """
    for k in range(count):
        step = corners[0, k]
        first, size = 0, knots.size
        while size > 1:
            half = size >> 1
            first = choose(knots[np.uint64(first + half - 1)] < step, first + half, first)
            size -= half
        bends[first] += corners[1, k]
        gains[first] += corners[1, k] * (knots[first] - step)
