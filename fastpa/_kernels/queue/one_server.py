"""Lindley's recursion for one server, with its derivatives, in vector lanes.

A block is cut into `stretches` that each start empty. Each border is then repaired from the true state, up to the
first customer who opens a busy period: the guessed path lies below the true one, so it opens there too and is right
from then on. A queue that is far from empty needs no recursion, since its sums are linear in the inputs.
"""

import math
from typing import Any

import numpy as np

from fastpa._kernels import stretches
from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.queue.block import (
    BOUND,
    DEPTH,
    GAP,
    SPAN,
    TIES,
    WAIT,
    WORK,
    add_input,
    add_inputs,
    gap_before,
    is_tie,
)
from fastpa._kernels.simd import (
    all_bits,
    as_bits,
    as_float,
    gather,
    keep,
    lane,
    larger,
    load,
    multiply_add,
    pack,
    repeat,
    smaller,
    store,
)
from fastpa._kernels.stretches import STRETCHES, WIDTH, load_two, store_two
from fastpa._util.arrays import Floats

SHORTEST_STRETCH = 40
_HEAD = 8  # customers before the first stretch, so that each has an arrival before it
_MARKED = 512  # steps between the lanes' marks, which bound the work of taking a guess back
_LEAP = 128
_FLOODED = 1000  # a backlog, in service times, that no guess is likely to meet

# The last customer's system time, and their WORK and DEPTH with themselves included.
State = tuple[float, float, float]
# A mark holds the state and the sums so far. The last three are integers, and `_COUNTS` has BOUND and TIES as halves.
_BACKLOG, _WORK, _WAITS, _WORKS, _DEPTH, _DEPTHS, _COUNTS = range(7)


@inline
def _total(x: Any) -> Any:
    return (lane(x, 0) + lane(x, 1)) + (lane(x, 2) + lane(x, 3))


@inline
def _leap_sums(arrivals: Floats, previous: float | None, services: Floats, start: int) -> tuple[float, ...]:
    """The totals of `_LEAP` gaps and service times, and the sums of their running totals before each customer."""
    gaps = durations = of_gaps = of_durations = repeat(0.0, 4)
    behind = _LEAP - pack((1.0, 2.0, 3.0, 4.0))
    for i in range(start, start + _LEAP, 4):
        gap, service = load(arrivals, i, 4), load(services, i, 4)
        if previous is not None:
            gap = gap - load(arrivals, i - 1, 4)
        of_gaps, of_durations = multiply_add(gap, behind, of_gaps), multiply_add(service, behind, of_durations)
        gaps, durations, behind = gaps + gap, durations + service, behind - 4.0
    return _total(gaps), _total(durations), _total(of_gaps), _total(of_durations)


@inline
def _span(start: int, stop: int, repairing: bool) -> tuple[int, int, bool]:
    """Without literal types, for each of which `_walk` would be compiled again."""
    return start + 0, stop + 0, repairing != 0


@kernel
def _walk(
    arrivals: Floats,
    previous: float | None,
    services: Floats,
    threshold: float,
    span: tuple[int, int, bool],
    state: State,
    sign: float,
    sums: Floats,
    slacks: Floats | None,
) -> tuple[int, State]:
    """Run customers in turn, adding `sign` times their sums. Returns where it stopped, and the state.

    `span` has the start, the stop, and whether to stop after the first who opens a busy period.
    """
    (i, stop, repairing), (backlog, work, depth) = span, state
    waits = works = depths = bound = ties = 0.0
    while i < stop:
        end = min(i + _LEAP, stop)
        if slacks is None and end - i == _LEAP and i > 0 and backlog * depth > _LEAP * work:
            gaps, durations, of_gaps, of_durations = _leap_sums(arrivals, previous, services, i)
            if backlog > gaps + 2.0**-30 * (gaps + durations):  # so all are bound, and none ties
                waits += _LEAP * backlog + (of_durations - of_gaps - gaps)
                works += _LEAP * work + of_durations
                depths, bound = depths + _LEAP * (depth + (_LEAP - 1) / 2), bound + _LEAP
                backlog, work, depth, i = backlog + (durations - gaps), work + durations, depth + _LEAP, end
        while i < end:
            slack, service = backlog - gap_before(arrivals, previous, i), services[i]
            if slacks is not None:
                slacks[i] = slack
            ties += is_tie(slack, service)
            i += 1
            if slack <= threshold:
                backlog, work, depth = service, service, 1.0
                if repairing:
                    stop = end = i
            else:
                waits, works, depths, bound = waits + slack, works + work, depths + depth, bound + 1.0
                backlog, work, depth = slack + service, work + service, depth + 1.0
    sums[WAIT] += sign * waits
    sums[WORK] += sign * works
    sums[DEPTH] += sign * depths
    sums[BOUND] += sign * bound
    sums[TIES] += sign * ties
    return i, (backlog, work, depth)


@inline
def _step(lanes: Any, gap: Any, service: Any, threshold: float) -> Any:
    """One customer in each lane. Returns the lanes, which are laid out as a mark, and the slacks."""
    backlog, work, waits, works, depth, depths, counts = lanes
    slack = backlog - gap
    bound, wait = slack > threshold, larger(0.0, slack)  # in this order a NaN is kept
    work, depth = keep(bound, work), keep(bound, depth - all_bits(bound))
    counts = counts - all_bits(bound) - (all_bits(is_tie(slack, service)) << 32)
    return (wait + service, work + service, waits + wait, works + work, depth, depths + depth, counts), slack


@inline
def _guess(
    arrivals: Floats,
    previous: float | None,
    services: Floats,
    threshold: float,
    first: int,
    stretch: int,
    marks: Floats,
    sums: Floats,
    slacks: Floats | None,
) -> None:
    """Run `WIDTH` stretches from empty, and leave a mark before every `_MARKED` steps and at the end."""
    gap_total = service_total = low = zero = repeat(0.0, WIDTH)
    lanes = repeat(-math.inf, WIDTH), zero, zero, zero, as_bits(zero), as_bits(zero), as_bits(zero)
    before = gather(arrivals, first - 1, stretch, WIDTH)
    for mark in range(len(marks)):
        backlog, work, waits, works, depth, depths, counts = lanes
        for k, each in enumerate((backlog, work, waits, works, as_float(depth), as_float(depths), as_float(counts))):
            store(marks, (mark * marks.shape[1] + k) * WIDTH, each)
        for i in range(first + mark * _MARKED, first + min((mark + 1) * _MARKED, stretch), 2):
            (gap, next_gap), (service, next_service) = load_two(arrivals, i, stretch), load_two(services, i, stretch)
            if previous is not None:
                gap, next_gap, before = gap - before, next_gap - gap, next_gap
            else:
                gap_total = gap_total + (gap + next_gap)
            low = smaller(smaller(smaller(gap, service), smaller(next_gap, next_service)), low)
            service_total = service_total + (service + next_service)
            lanes, slack = _step(lanes, gap, service, threshold)
            lanes, next_slack = _step(lanes, next_gap, next_service, threshold)
            if slacks is not None:
                store_two(slacks, i, stretch, (slack, next_slack))
    for k in range(WIDTH):
        add_input(lane(gap_total, k), lane(service_total, k), lane(low, k), sums)


@inline
def _state(mark: Floats, k: int) -> State:
    return mark[_BACKLOG, k], mark[_WORK, k], as_bits(mark[_DEPTH, k]) + 1.0


@inline
def _add_between(earlier: Floats, later: Floats, k: int, sums: Floats) -> None:
    counts = as_bits(later[_COUNTS, k]) - as_bits(earlier[_COUNTS, k])
    sums[WAIT] += later[_WAITS, k] - earlier[_WAITS, k]
    sums[WORK] += later[_WORKS, k] - earlier[_WORKS, k]
    sums[DEPTH] += as_bits(later[_DEPTHS, k]) - as_bits(earlier[_DEPTHS, k])
    sums[BOUND] += counts & 0xFFFFFFFF
    sums[TIES] += counts >> 32


@kernel
def advance(
    arrivals: Floats,
    previous: float | None,
    services: Floats,
    threshold: float,
    free: Floats,
    carried: Floats,
    sums: Floats,
    slacks: Floats | None,
    chosen: None,
) -> None:
    """Run a block of customers, as `block` describes."""
    n, true, rest = services.size, (free[0], carried[0, 0], carried[0, 1]), 0
    stretch = stretches.length(n - _HEAD)
    if stretch >= SHORTEST_STRETCH and not true[0] * true[2] > _FLOODED * true[1]:
        _, true = _walk(arrivals, previous, services, threshold, _span(0, _HEAD, False), true, 1.0, sums, slacks)
        add_inputs(arrivals, previous, services[:_HEAD], 0, sums)
        marks, rest = np.empty((1 - -stretch // _MARKED, _COUNTS + 1, WIDTH)), _HEAD + STRETCHES * stretch
        for first in range(_HEAD, rest, WIDTH * stretch):
            _guess(arrivals, previous, services, threshold, first, stretch, marks, sums, slacks)
            for k in range(WIDTH):
                start = first + k * stretch
                span = _span(start, start + stretch, True)
                met, true = _walk(arrivals, previous, services, threshold, span, true, 1.0, sums, slacks)
                if met < start + stretch:
                    mark = (met - start) // _MARKED
                    span = _span(start + mark * _MARKED, met, False)
                    _walk(arrivals, previous, services, threshold, span, _state(marks[mark], k), -1.0, sums, None)
                    _add_between(marks[mark], marks[-1], k, sums)
                    true = _state(marks[-1], k)
    _, true = _walk(arrivals, previous, services, threshold, _span(rest, n, False), true, 1.0, sums, slacks)
    add_inputs(arrivals, previous, services, rest, sums)
    if previous is not None:
        sums[GAP] = arrivals[n - 1] - previous
    sums[SPAN] = sums[DEPTH]
    free[0], carried[0, 0], carried[0, 1], carried[0, 2] = true[0], true[1], true[2], -true[2]
