"""Lindley's recursion for one server, with its IPA derivatives, in SIMD lanes.

    slack[i]   = sojourn[i - 1] - gap[i]
    wait[i]    = max(slack[i], 0)
    sojourn[i] = wait[i] + service[i]

Each lane runs one stretch of the block from an empty queue, which is a guess. The start of each stretch is then run
again from the true state, up to the first customer who begins a busy period. The guessed path lies below the true one,
so it begins a busy period there too, and is right from then on. A queue that is far from empty needs no recursion,
since its sums are linear in the inputs, so it leaps `_LEAP` customers at a time.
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
_CHECKPOINT_STEPS = 512  # steps between a lane's checkpoints, which limits the work of undoing a wrong guess
_LEAP = 128
_OVERLOADED = 1000  # a workload, in mean service times, from which a guess is unlikely to meet the true path

# The last customer's sojourn time, and WORK and DEPTH with that customer included.
State = tuple[float, float, float]
# The rows of a checkpoint: each lane's state, and its sums so far. The last three rows hold the bits of integers, and
# `_COUNTS` has BOUND in its lower half and TIES in its upper half.
_SOJOURN, _WORK, _WAITS, _WORKS, _DEPTH, _DEPTHS, _COUNTS = range(7)


@inline
def _total(x: Any) -> Any:
    return (lane(x, 0) + lane(x, 1)) + (lane(x, 2) + lane(x, 3))


@inline
def _leap_sums(arrivals: Floats, previous: float | None, services: Floats, start: int) -> tuple[float, ...]:
    """The sums of `_LEAP` gaps and service times, and their areas.

    An area is the sum over the customers of the running total before each, so it counts each input once per later
    customer.
    """
    gap_sum = service_sum = gap_area = service_area = repeat(0.0, 4)
    later = _LEAP - pack((1.0, 2.0, 3.0, 4.0))
    for i in range(start, start + _LEAP, 4):
        gap, service = load(arrivals, i, 4), load(services, i, 4)
        if previous is not None:
            gap = gap - load(arrivals, i - 1, 4)
        gap_area, service_area = multiply_add(gap, later, gap_area), multiply_add(service, later, service_area)
        gap_sum, service_sum, later = gap_sum + gap, service_sum + service, later - 4.0
    return _total(gap_sum), _total(service_sum), _total(gap_area), _total(service_area)


@inline
def _span(start: int, stop: int, repairing: bool) -> tuple[int, int, bool]:
    """The `span` of `_run_scalar`, stripped of literal types, for each of which it would be compiled again."""
    return start + 0, stop + 0, repairing != 0


@kernel
def _run_scalar(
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
    """Run customers one at a time, and add `sign` times their sums to `sums`. Returns where it stopped, and the state.

    `span` has the start, the stop, and whether to stop after the first customer who begins a busy period.
    """
    i, stop, repairing = span
    sojourn, work, depth = state
    waits = works = depths = bound = ties = 0.0
    while i < stop:
        end = min(i + _LEAP, stop)
        if slacks is None and end - i == _LEAP and i > 0 and sojourn * depth > _LEAP * work:
            gap_sum, service_sum, gap_area, service_area = _leap_sums(arrivals, previous, services, i)
            if sojourn > gap_sum + 2.0**-30 * (gap_sum + service_sum):  # so all are bound, and none ties
                waits += _LEAP * sojourn + (service_area - gap_area - gap_sum)
                works += _LEAP * work + service_area
                depths, bound = depths + _LEAP * (depth + (_LEAP - 1) / 2), bound + _LEAP
                sojourn, work, depth = sojourn + (service_sum - gap_sum), work + service_sum, depth + _LEAP
                i = end
        while i < end:
            slack, service = sojourn - gap_before(arrivals, previous, i), services[i]
            if slacks is not None:
                slacks[i] = slack
            ties += is_tie(slack, service)
            i += 1
            if slack <= threshold:
                sojourn, work, depth = service, service, 1.0
                if repairing:
                    stop = end = i
            else:
                waits, works, depths, bound = waits + slack, works + work, depths + depth, bound + 1.0
                sojourn, work, depth = slack + service, work + service, depth + 1.0
    sums[WAIT] += sign * waits
    sums[WORK] += sign * works
    sums[DEPTH] += sign * depths
    sums[BOUND] += sign * bound
    sums[TIES] += sign * ties
    return i, (sojourn, work, depth)


@inline
def _step(lanes: Any, gap: Any, service: Any, threshold: float) -> Any:
    """Run one customer in each lane. Returns `lanes`, which has the rows of a checkpoint, and the slacks."""
    sojourn, work, waits, works, depth, depths, counts = lanes
    slack = sojourn - gap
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
    checkpoints: Floats,
    sums: Floats,
    slacks: Floats | None,
) -> None:
    """Run `WIDTH` stretches from an empty queue, the first of them from customer `first` on.

    `checkpoints` is (checkpoints, rows, WIDTH). It receives one before every `_CHECKPOINT_STEPS` steps and one at the
    end.
    """
    gap_total = service_total = least = zero = repeat(0.0, WIDTH)
    lanes = repeat(-math.inf, WIDTH), zero, zero, zero, as_bits(zero), as_bits(zero), as_bits(zero)
    before = gather(arrivals, first - 1, stretch, WIDTH)
    for checkpoint in range(len(checkpoints)):
        sojourn, work, waits, works, depth, depths, counts = lanes
        for k, each in enumerate((sojourn, work, waits, works, as_float(depth), as_float(depths), as_float(counts))):
            store(checkpoints, (checkpoint * checkpoints.shape[1] + k) * WIDTH, each)
        done = checkpoint * _CHECKPOINT_STEPS
        for i in range(first + done, first + min((checkpoint + 1) * _CHECKPOINT_STEPS, stretch), 2):
            gap, next_gap = load_two(arrivals, i, stretch)
            service, next_service = load_two(services, i, stretch)
            if previous is not None:
                gap, next_gap, before = gap - before, next_gap - gap, next_gap
            else:
                gap_total = gap_total + (gap + next_gap)
            least = smaller(smaller(smaller(gap, service), smaller(next_gap, next_service)), least)
            service_total = service_total + (service + next_service)
            lanes, slack = _step(lanes, gap, service, threshold)
            lanes, next_slack = _step(lanes, next_gap, next_service, threshold)
            if slacks is not None:
                store_two(slacks, i, stretch, (slack, next_slack))
    for k in range(WIDTH):
        add_input(lane(gap_total, k), lane(service_total, k), lane(least, k), sums)


@inline
def _state(checkpoint: Floats, k: int) -> State:
    """The state of lane k at a checkpoint."""
    return checkpoint[_SOJOURN, k], checkpoint[_WORK, k], as_bits(checkpoint[_DEPTH, k]) + 1.0


@inline
def _add_between(earlier: Floats, later: Floats, k: int, sums: Floats) -> None:
    """Add what lane k summed between two checkpoints to `sums`."""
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
    n = services.size
    state = free[0], carried[0, 0], carried[0, 1]
    stretch = stretches.length(n - _HEAD)
    rest = 0  # the first customer after the stretches
    overloaded = state[0] * state[2] > _OVERLOADED * state[1]
    if stretch >= SHORTEST_STRETCH and not overloaded:
        span = _span(0, _HEAD, False)
        _, state = _run_scalar(arrivals, previous, services, threshold, span, state, 1.0, sums, slacks)
        add_inputs(arrivals, previous, services[:_HEAD], 0, sums)
        checkpoints = np.empty((1 - -stretch // _CHECKPOINT_STEPS, _COUNTS + 1, WIDTH))
        rest = _HEAD + STRETCHES * stretch
        for first in range(_HEAD, rest, WIDTH * stretch):
            _guess(arrivals, previous, services, threshold, first, stretch, checkpoints, sums, slacks)
            for k in range(WIDTH):
                start = first + k * stretch
                span = _span(start, start + stretch, True)
                met, state = _run_scalar(arrivals, previous, services, threshold, span, state, 1.0, sums, slacks)
                if met < start + stretch:
                    # Add the lane's sums from the last checkpoint before `met`, less its share up to `met`.
                    last = (met - start) // _CHECKPOINT_STEPS
                    span = _span(start + last * _CHECKPOINT_STEPS, met, False)
                    guessed = _state(checkpoints[last], k)
                    _run_scalar(arrivals, previous, services, threshold, span, guessed, -1.0, sums, None)
                    _add_between(checkpoints[last], checkpoints[-1], k, sums)
                    state = _state(checkpoints[-1], k)
    _, state = _run_scalar(arrivals, previous, services, threshold, _span(rest, n, False), state, 1.0, sums, slacks)
    add_inputs(arrivals, previous, services, rest, sums)
    if previous is not None:
        sums[GAP] = arrivals[n - 1] - previous
    sums[SPAN] = sums[DEPTH]
    free[0], work, depth = state
    carried[0, 0], carried[0, 1], carried[0, 2] = work, depth, -depth
