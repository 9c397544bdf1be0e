"""The Kiefer-Wolfowitz recursion for 2 to 8 servers, with its IPA derivatives, in SIMD lanes.

Each lane runs one stretch of the block, and keeps its servers sorted by the time at which they become free. It starts
from an empty queue `lead` customers before its stretch, and has usually met the true path by the stretch's start.
`adopt` accepts a stretch only if it had: if the same customers had begun the same local busy periods. It also rejects a
stretch with a tie, which the servers' numbers or rounding may decide. The caller runs a rejected stretch again, one
customer at a time.
"""

import math
from typing import Any

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.queue.block import BOUND, DEPTH, SPAN, WAIT, WORK, add_input
from fastpa._kernels.simd import (
    all_bits,
    as_bits,
    as_float,
    gather,
    keep,
    larger,
    load,
    multiply_add,
    on_stack,
    repeat,
    smaller,
    store,
    where,
)
from fastpa._kernels.stretches import STRETCHES, WIDTH, load_two, store_two
from fastpa._util.arrays import Floats, Integers

SIZES = (2, 4, 8)  # the numbers of servers that are compiled; a queue with fewer leaves the rest unused
LONGEST = 2**15 + 2**10  # the most steps for which the fields of a sum of tags do not overflow into each other

# A server's row has its free time, its WORK and a tag. The tag packs three integers: the server's DEPTH, from bit
# `_OPENER` on the step at which its local busy period began, and from bit `_NUMBER` on its number in the lane.
_FREE, _WORK, _TAG = range(3)
_OPENER, _NUMBER = 30, 61
# `results` has the shape `RESULTS_SHAPE`. Each stretch's column has its sums, and then its servers' rows before and
# after the stretch. `_MARGIN` is positive if no two events came close to a tie.
_WAITS, _WORKS, _TAGS, _BOUND, _GAPS, _SERVICES, _LEAST, _MARGIN, _ROWS = range(9)
_BEFORE, _AFTER = _ROWS, _ROWS + 3 * SIZES[-1]
_STATE_SIZE = 3 * SIZES[-1] * WIDTH
RESULTS_SHAPE = _AFTER + 3 * SIZES[-1], STRETCHES


@inline
def _load_row(rows: Any, k: int) -> Any:
    at = 3 * k * WIDTH
    return load(rows, at, WIDTH), load(rows, at + WIDTH, WIDTH), as_bits(load(rows, at + 2 * WIDTH, WIDTH))


@inline
def _store_row(rows: Any, k: int, free: Any, work: Any, tag: Any) -> None:
    store(rows, 3 * k * WIDTH, free)
    store(rows, (3 * k + 1) * WIDTH, work)
    store(rows, (3 * k + 2) * WIDTH, as_float(tag))


@inline
def _step(size: tuple[float, ...], rows: Any, totals: Any, gap: Any, service: Any, step: int) -> Any:
    """Run one customer in each lane, and sort their finish into `rows`. Returns the totals, slacks and servers."""
    waits, works, tags, count, margin = totals
    slack, work, tag = _load_row(rows, 0)
    slack = slack - gap
    number = tag >> _NUMBER
    bound, wait = slack > 0.0, larger(0.0, slack)  # in this order a NaN is kept
    work, tag = keep(bound, work), where(bound, tag, (number << _NUMBER) | (step << _OPENER))
    nearest = smaller(larger(slack, 0.0 - slack), _load_row(rows, 1)[0] - gap - slack)
    margin = smaller(multiply_add(service, -(2.0**-38), nearest), margin)
    totals = waits + wait, works + work, tags + tag, count - all_bits(bound), margin
    finish, work, tag = wait + service, work + service, tag + 1
    for k in range(1, len(size)):
        other, other_work, other_tag = _load_row(rows, k)
        other = other - gap
        passed = finish > other
        _store_row(rows, k - 1, smaller(finish, other), where(passed, other_work, work), where(passed, other_tag, tag))
        finish, work, tag = larger(finish, other), where(passed, work, other_work), where(passed, tag, other_tag)
    _store_row(rows, len(size) - 1, finish, work, tag)
    return totals, slack, number


@kernel
def guess(
    size: tuple[float, ...],
    servers: int,
    arrivals: Floats,
    previous: float | None,
    services: Floats,
    lead: int,
    stretch: int,
    results: Floats,
    slacks: Floats | None,
    chosen: Integers | None,
) -> None:
    """Run the stretches that follow the first `lead + 2` customers, and fill `results`.

    Only the length of `size` matters, which is one of `SIZES`. `chosen` receives each lane's own numbers for the
    servers.
    """
    rows = on_stack(_STATE_SIZE)
    zero = repeat(0.0, WIDTH)
    for group in range(0, STRETCHES, WIDTH):
        first = 2 + group * stretch
        before = gather(arrivals, first - 1, stretch, WIDTH)
        for k in range(len(size)):
            _store_row(rows, k, zero + (-math.inf if k < servers else math.inf), zero, as_bits(zero) | (k << _NUMBER))
        for start, stop, kept in (0, lead, _BEFORE), (lead, lead + stretch, _AFTER):
            totals = zero, zero, as_bits(zero), as_bits(zero), zero + math.inf
            gap_total = service_total = least = zero
            for step in range(start, stop, 2):
                gap, next_gap = load_two(arrivals, first + step, stretch)
                service, next_service = load_two(services, first + step, stretch)
                if previous is not None:
                    gap, next_gap, before = gap - before, next_gap - gap, next_gap
                least = smaller(smaller(smaller(gap, service), smaller(next_gap, next_service)), least)
                gap_total, service_total = gap_total + (gap + next_gap), service_total + (service + next_service)
                totals, slack, number = _step(size, rows, totals, gap, service, step)
                totals, next_slack, next_number = _step(size, rows, totals, next_gap, next_service, step + 1)
                if slacks is not None and start:
                    store_two(slacks, first + step, stretch, (slack, next_slack))
                if chosen is not None and start:
                    store_two(chosen, first + step, stretch, (as_float(number), as_float(next_number)))
            waits, works, tags, count, margin = totals
            lane_sums = waits, works, as_float(tags), as_float(count), gap_total, service_total, least, margin
            for k, each in enumerate(lane_sums):
                store(results, k * STRETCHES + group, each)
            for k in range(3 * len(size)):
                store(results, (kept + k) * STRETCHES + group, load(rows, k * WIDTH, WIDTH))


@inline
def _unpack_tag(tag: float) -> tuple[int, int, int]:
    """The depth, the step at which the local busy period began, and the server's number."""
    bits = as_bits(tag)
    return bits & ((1 << _OPENER) - 1), bits >> _OPENER & ((1 << _NUMBER - _OPENER) - 1), bits >> _NUMBER & 7


@inline
def _match_servers(result: Floats, lead: int, free: Floats, carried: Floats) -> int:
    """The true number of each of a lane's servers, in four bits each, or -1 if the lane is not on the true path."""
    numbers = 0
    for k in range(free.size):
        depth, opener, number = _unpack_tag(result[_BEFORE + 3 * k + _TAG])
        match = -1
        for server in range(free.size):
            if carried[server, 2] == opener - lead and carried[server, 1] == depth > 0:
                match = server if carried[server, 0] == result[_BEFORE + 3 * k + _WORK] else match
        if match < 0:
            return -1
        numbers |= match << 4 * number
    return numbers


@kernel
def adopt(
    results: Floats,
    first: int,
    lead: int,
    stretch: int,
    free: Floats,
    carried: Floats,
    sums: Floats,
    chosen: Integers | None,
) -> int:
    """Add the stretches from number `first` on to the state and the sums, and renumber the servers in `chosen`.

    Returns the first stretch that it rejects, or `STRETCHES`.
    """
    for taken in range(first, STRETCHES):
        result = results[:, taken]
        numbers = _match_servers(result, lead, free, carried)
        if numbers < 0 or not result[_MARGIN] > 0.0:
            return taken
        depths, openers, _ = _unpack_tag(result[_TAGS])
        add_input(result[_GAPS], result[_SERVICES], result[_LEAST], sums)
        sums[WAIT] += result[_WAITS]
        sums[WORK] += result[_WORKS]
        sums[DEPTH] += depths
        sums[SPAN] += stretch * (2 * lead + stretch - 1) // 2 - openers
        sums[BOUND] += as_bits(result[_BOUND])
        for row in range(_AFTER, _AFTER + 3 * free.size, 3):
            depth, opener, number = _unpack_tag(result[row + _TAG])
            server = numbers >> 4 * number & 15
            free[server] = result[row + _FREE]
            carried[server, 0] = result[row + _WORK]
            carried[server, 1] = depth
            carried[server, 2] = opener - lead - stretch
        if chosen is not None:
            numbered = chosen[2 + lead + taken * stretch :][:stretch]
            for i in range(stretch):
                numbered[i] = numbers >> (4 * numbered[i] & 31) & 15
    return STRETCHES
