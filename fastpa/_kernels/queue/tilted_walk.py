"""A tail of one server's wait and its derivatives, from a random walk that is tilted to drift upwards (Siegmund).

The wait W is the maximum of the walk whose steps are service times less interarrival times. So P(W > x) is the mean
likelihood ratio L at the tilted walk's first passage over x. The maximum is the last ladder point, or record high, so

    E g(W) = P(W = 0) E[sum over ladder points of L g(height)],

and its derivative in a parameter is the sum of the steps' derivatives up to that point. One more customer gives
P(W + S - A > x), or P(W + S > x) for the sojourn time. Conditioning on all but that customer's S or A makes it smooth,
with that input's density for g.

The walk starts afresh at each ladder point. So every one of them is the *start* of an estimate, and these share steps.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpa._kernels.inverse_cdf import TERMS
from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.rng import mix, uniform_at
from fastpa._util.arrays import Floats, Words


class Table(NamedTuple):
    """An input as cells in rising order. A cell is drawn with its tilted probability, and then t in (-1/2, 1/2)."""

    curves: Floats  # (cell, curve, power of t): the time, and then the step's derivative in each of its parameters
    cumulative: Floats  # the tilted probability before each cell, and 1
    guide: NDArray[np.int32]  # the cells at evenly spaced values of that
    log_ratios: Floats  # of each cell's probability to its tilted one
    edges: Floats  # the time at which each cell starts, and the last one's end
    masses: Floats  # the probability of each cell
    beyond: Floats  # and of all those after it
    kept: Floats  # the falling probability with which a term in each cell is evaluated
    flat: Floats  # (cell, 2): beside a pole, the mean density of a narrow zone and of a wide one; elsewhere 0


class Target(NamedTuple):
    threshold: float
    tolerant: float  # the threshold with room for rounding
    is_sojourn: bool
    smoothed: int  # the input whose density is used
    first_cell: int  # of the services, if they are smoothed: shorter ones do not matter
    log_unit: float  # of the probabilities in the sums


NEITHER, SERVICES, GAPS = range(3)

# The sums over all starts. Those from NEAR on still lack the factor P(W = 0).
STARTS = 0
IDLE = 1  # P(W = 0)
PASSED = 2  # the tail, apart from NEAR
RISE = 3  # the height at the first passage
NEAR = 4  # the tail's part from waits that only a long enough service time takes over the threshold
DENSITY = 5
DENSITY_RISE = 6  # each of its terms times the wait behind it
TAIL_SQUARES, DENSITY_SQUARES = 7, 8
SUMS = 9
# The rows of the sums by parameter: the tail's derivative, its change with wide zones, and the derivative of RISE.
SLOPE, WIDENED, RISE_SLOPE = range(3)

_HEIGHT, _LOG_RATIO, _STEPS, _SLOPES = range(4)  # the columns of a ladder point
_ONE = np.uint64(1)


@inline
def _curve(table: Table, cell: Any, curve: int, t: float) -> float:
    """By Estrin's scheme, since Horner's is one long chain. The curves of atoms are constants."""
    c, square = table.curves, t * t
    if c.shape[2] == 1:
        return float(c[cell, curve, 0])
    low = (c[cell, curve, 0] + t * c[cell, curve, 1]) + square * (c[cell, curve, 2] + t * c[cell, curve, 3])
    high = (c[cell, curve, 4] + t * c[cell, curve, 5]) + square * (c[cell, curve, 6] + t * c[cell, curve, 7])
    return float(low + square * square * high)


@inline
def _add_slopes(table: Table, cell: Any, t: float, weight: float, slopes: Floats, first: int) -> None:
    for curve in range(1, table.curves.shape[1]):
        slopes[first + curve - 1] += weight * _curve(table, cell, curve, t)


@inline
def _draw(table: Table, u: float, slopes: Floats, first: int) -> tuple[float, float]:
    """Return a tilted variate and its log likelihood ratio, and add its derivatives to `slopes` from `first` on."""
    cell = np.uint64(table.guide[np.uint64(u * table.guide.size)])  # unsigned, or each index is checked for a sign
    while table.cumulative[cell + _ONE] <= u:
        cell += _ONE
    t = (u - table.cumulative[cell]) / (table.cumulative[cell + _ONE] - table.cumulative[cell]) - 0.5
    _add_slopes(table, cell, t, 1.0, slopes, first)
    return _curve(table, cell, 0, t), table.log_ratios[cell]


@inline
def _count_up_to(rising: Floats, sign: float, value: float) -> int:
    """The number of entries for which `sign` times the entry, which rises, is at most `value`."""
    low, size = 0, rising.size
    while size > 1:
        half = size >> 1
        low += half * (sign * rising[low + half - 1] <= value)
        size -= half
    return low + int(sign * rising[low] <= value)


@inline
def _locate(table: Table, time: float) -> tuple[int, float, float]:
    """Return the cell of a time within the edges, its t by Newton's method, and the density there."""
    cell = _count_up_to(table.edges, 1.0, time) - 1
    width = table.edges[cell + 1] - table.edges[cell]
    t, slope = (time - table.edges[cell]) / width - 0.5, width
    for _ in range(8):
        value = slope = 0.0
        for power in range(TERMS - 1, -1, -1):
            value, slope = value * t + table.curves[cell, 0, power], slope * t + value
        if not slope > 0.01 * width:  # a cell so narrow that rounding shapes it
            return cell, t, table.masses[cell] / width
        change = (time - value) / slope
        t = min(max(t + change, -0.5), 0.5)
        if abs(change) < 1e-8:
            break
    return cell, t, table.masses[cell] / slope


@inline
def _climb(services: Table, gaps: Table, seed: Any, ladder: Floats, count: int, height: float, slopes: Floats) -> int:
    """Add ladder points to the first `count` until one is above `height` or there is no room. Return their number."""
    top, log_ratio = ladder[count - 1, _HEIGHT], ladder[count - 1, _LOG_RATIO]
    steps = int(ladder[count - 1, _STEPS])
    while top <= height and count < len(ladder):
        rise = 0.0
        for k in range(slopes.size):
            slopes[k] = 0.0
        while rise <= 0:
            gap, of_gap = _draw(gaps, uniform_at(seed, 2 * steps), slopes, 0)
            service, of_service = _draw(services, uniform_at(seed, 2 * steps + 1), slopes, gaps.curves.shape[1] - 1)
            rise, log_ratio, steps = rise + (service - gap), log_ratio + (of_service + of_gap), steps + 1
        top += rise
        ladder[count, _HEIGHT], ladder[count, _LOG_RATIO], ladder[count, _STEPS] = top, log_ratio, steps
        for k in range(slopes.size):
            ladder[count, _SLOPES + k] = ladder[count - 1, _SLOPES + k] + slopes[k]
        count += 1
    return count


@inline
def _copy(rows: Floats, into: Floats) -> None:
    """A slice assignment would take seconds to compile."""
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            into[row, column] = rows[row, column]


@inline
def _first_above(ladder: Floats, start: int, guess: int, rise: float) -> int:
    """The first ladder point from `start` on that is more than `rise` above it."""
    point, base = max(guess, start), ladder[start, _HEIGHT]
    while ladder[point, _HEIGHT] - base <= rise:
        point += 1
    while point > start and ladder[point - 1, _HEIGHT] - base > rise:
        point -= 1
    return point


@kernel
def walk(
    services: Table, gaps: Table, target: Target, key: Words, block: int, steps: int, sums: Floats, by_parameter: Floats
) -> None:
    """Add the estimates that start within the first `steps` steps of a block's walk, which goes on until they end.

    `by_parameter` has three rows, with a column for each parameter of the gaps and then for each of the services.
    """
    seed = np.uint64(block)
    for word in key:
        seed = mix(seed + word)
    last_seed, width, split = mix(seed), by_parameter.shape[1], gaps.curves.shape[1] - 1
    ladder, count, point, start = np.zeros((1024, _SLOPES + width)), 1, 0, 0
    own, slopes = np.zeros(width), np.zeros(width)
    over_services = target.smoothed == SERVICES
    smooth, first, sign = (services, split, -1) if over_services else (gaps, 0, 1)
    # After a wait of 0, the smoothed input's time may be a given number. The density there needs no flattening.
    is_given = (gaps if over_services else services).curves.shape[2] == 1 or (over_services and target.is_sojourn)
    log_long_enough = math.log(services.beyond[target.first_cell - 1]) if target.first_cell else 0.0
    while ladder[start, _STEPS] < steps:
        # The last customer's other times. A wait of `level` ends on the threshold if the smoothed time is 0.
        for k in range(width):
            own[k] = 0.0
        level, log_ratio, is_open = target.threshold, -target.log_unit, True
        if target.is_sojourn and not over_services:
            service, of_service = _draw(services, uniform_at(last_seed, 4 * start), own, split)
            level, log_ratio, is_open = max(level - service, 0.0), log_ratio + of_service, service <= target.tolerant
        if over_services:
            if not target.is_sojourn:
                gap, of_gap = _draw(gaps, uniform_at(last_seed, 4 * start + 1), own, 0)
                level, log_ratio = level + gap, log_ratio + of_gap
            passage, of_passage = level - services.edges[target.first_cell], log_long_enough
        else:
            service, of_service = _draw(services, uniform_at(last_seed, 4 * start + 2), own, split)
            level, log_ratio = level - service, log_ratio + of_service
            gap, of_passage = _draw(gaps, uniform_at(last_seed, 4 * start + 1), slopes, 0)
            passage = level + gap
        # Russian roulette: the terms far out in the smoothed input's tail are small, and few starts evaluate them.
        reach = smooth.edges[_count_up_to(smooth.kept, -1.0, -uniform_at(last_seed, 4 * start + 3))]
        base = ladder[start, _HEIGHT]
        height = (base + max(passage, level + reach if target.smoothed == GAPS else 0.0, 0.0)) * (1 + 1e-15)
        while ladder[count - 1, _HEIGHT] <= height:
            if count == len(ladder):
                larger = np.empty((2 * count, _SLOPES + width))
                _copy(ladder, larger)
                ladder = larger
            count = _climb(services, gaps, seed, ladder, count, height, slopes)

        sums[STARTS] += 1
        sums[IDLE] -= math.expm1(ladder[start + 1, _LOG_RATIO] - ladder[start, _LOG_RATIO])
        if is_open:
            log_ratio -= ladder[start, _LOG_RATIO]
            point = _first_above(ladder, start, point, passage)
            passed, near, density = math.exp(log_ratio + of_passage + ladder[point, _LOG_RATIO]), 0.0, 0.0
            sums[RISE] += ladder[point, _HEIGHT] - base
            for k in range(width):
                by_parameter[RISE_SLOPE, k] += ladder[point, _SLOPES + k] - ladder[start, _SLOPES + k]

            if over_services:
                low, high = _first_above(ladder, start, point, level - reach), point
            elif target.smoothed == GAPS:
                low = _first_above(ladder, start, point, level + gaps.edges[0])
                high = _first_above(ladder, start, point, level + reach)
            else:
                low = high = start
            low = max(low, start + 1)
            for term in range(low - 1, max(high, low) if target.smoothed != NEITHER else 0):
                each = start if term < low else term  # a wait of 0 is in every estimate
                time = sign * (ladder[each, _HEIGHT] - base - level)
                if not smooth.edges[0] <= time < smooth.edges[-1]:
                    continue
                cell, t, exact = _locate(smooth, time)
                weight = math.exp(log_ratio + ladder[each, _LOG_RATIO]) / (1.0 if each == start else smooth.kept[cell])
                narrow = wide = exact
                if smooth.flat[cell, 1] and not (each == start and is_given):
                    narrow, wide = smooth.flat[cell, 0] or exact, smooth.flat[cell, 1]
                density += weight * narrow
                sums[DENSITY_RISE] += weight * narrow * (ladder[each, _HEIGHT] - base)
                if over_services:
                    near += weight * (smooth.beyond[cell] + (0.5 - t) * smooth.masses[cell])
                for k in range(width):
                    slopes[k] = own[k] + (ladder[each, _SLOPES + k] - ladder[start, _SLOPES + k])
                _add_slopes(smooth, cell, t, 1.0, slopes, first)
                for k in range(width):
                    by_parameter[SLOPE, k] += weight * narrow * slopes[k]
                    by_parameter[WIDENED, k] += weight * (wide - narrow) * slopes[k]
            sums[PASSED] += passed
            sums[NEAR] += near
            sums[DENSITY] += density
            sums[TAIL_SQUARES] += (passed + near) ** 2
            sums[DENSITY_SQUARES] += density**2
        start += 1

    is_inside = services.curves.shape[2] > 1 and services.edges[0] <= target.threshold < services.edges[-1]
    if target.is_sojourn and target.smoothed == GAPS and is_inside:  # those who do not wait have no gap to smooth over
        cell, t, exact = _locate(services, target.threshold)
        _add_slopes(services, cell, t, start * exact * math.exp(-target.log_unit), by_parameter[SLOPE], split)
