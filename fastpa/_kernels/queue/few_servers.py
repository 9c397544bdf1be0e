"""The recursion for a few servers, with its derivatives, on `stretches` in vector lanes.

Each lane keeps its servers in the order in which they free. It starts empty, `lead` customers before its stretch, and
is mostly on the true path by the time that it gets there. `adopt` takes a stretch only if it was: if the same
customers had opened the same local busy periods. It also leaves any stretch with a tie, where the servers' numbers or
the rounding may decide. What it leaves is for `pair` or `ranking` to run.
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

SIZES = (2, 4, 8)  # the servers that are compiled in, of which some may be spare
LONGEST = 2**15 + 2**10  # steps, for which the sums of a tag's parts keep apart

# A server's row has when it frees, its WORK, and the bits of a tag: its DEPTH, the step at which its local busy period
# opened, and its number in the lane.
_FREE, _WORK, _TAG = range(3)
_OPENER, _NUMBER = 30, 61
# A lane's findings are its sums, and then its rows at the start of its stretch and at the end.
_WAITS, _WORKS, _TAGS, _BOUND, _GAPS, _SERVICES, _LEAST, _MARGIN, _ROWS = range(9)
_BEFORE, _AFTER = _ROWS, _ROWS + 3 * SIZES[-1]
_ROOM = 3 * SIZES[-1] * WIDTH
FINDINGS = _AFTER + 3 * SIZES[-1], STRETCHES


@inline
def _row(rows: Any, k: int) -> Any:
    at = 3 * k * WIDTH
    return load(rows, at, WIDTH), load(rows, at + WIDTH, WIDTH), as_bits(load(rows, at + 2 * WIDTH, WIDTH))


@inline
def _put(rows: Any, k: int, free: Any, work: Any, tag: Any) -> None:
    store(rows, 3 * k * WIDTH, free)
    store(rows, (3 * k + 1) * WIDTH, work)
    store(rows, (3 * k + 2) * WIDTH, as_float(tag))


@inline
def _step(size: tuple[float, ...], rows: Any, totals: Any, gap: Any, service: Any, step: int) -> Any:
    """One customer in each lane. Returns the totals, the slacks and the servers' numbers."""
    waits, works, tags, count, margin = totals
    slack, work, tag = _row(rows, 0)
    slack, number = slack - gap, tag >> _NUMBER
    bound, wait = slack > 0.0, larger(0.0, slack)  # in this order a NaN is kept
    work, tag = keep(bound, work), where(bound, tag, (number << _NUMBER) | (step << _OPENER))
    nearest = smaller(larger(slack, 0.0 - slack), _row(rows, 1)[0] - gap - slack)
    margin = smaller(multiply_add(service, -(2.0**-38), nearest), margin)
    totals = waits + wait, works + work, tags + tag, count - all_bits(bound), margin
    finish, work, tag = wait + service, work + service, tag + 1
    for k in range(1, len(size)):
        other, its_work, its_tag = _row(rows, k)
        other = other - gap
        passed = finish > other
        _put(rows, k - 1, smaller(finish, other), where(passed, its_work, work), where(passed, its_tag, tag))
        finish, work, tag = larger(finish, other), where(passed, work, its_work), where(passed, tag, its_tag)
    _put(rows, len(size) - 1, finish, work, tag)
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
    findings: Floats,
    slacks: Floats | None,
    chosen: Integers | None,
) -> None:
    """Run the stretches that follow the first `lead + 2` customers. `size` is as long as one of `SIZES`."""
    rows, zero = on_stack(_ROOM), repeat(0.0, WIDTH)
    for group in range(0, STRETCHES, WIDTH):
        first = 2 + group * stretch
        before = gather(arrivals, first - 1, stretch, WIDTH)
        for k in range(len(size)):
            _put(rows, k, zero + (-math.inf if k < servers else math.inf), zero, as_bits(zero) | (k << _NUMBER))
        for start, stop, kept in (0, lead, _BEFORE), (lead, lead + stretch, _AFTER):
            totals = zero, zero, as_bits(zero), as_bits(zero), zero + math.inf
            gaps = durations = low = zero
            for step in range(start, stop, 2):
                gap, next_gap = load_two(arrivals, first + step, stretch)
                service, next_service = load_two(services, first + step, stretch)
                if previous is not None:
                    gap, next_gap, before = gap - before, next_gap - gap, next_gap
                low = smaller(smaller(smaller(gap, service), smaller(next_gap, next_service)), low)
                gaps, durations = gaps + (gap + next_gap), durations + (service + next_service)
                totals, slack, number = _step(size, rows, totals, gap, service, step)
                totals, next_slack, next_number = _step(size, rows, totals, next_gap, next_service, step + 1)
                if slacks is not None and start:
                    store_two(slacks, first + step, stretch, (slack, next_slack))
                if chosen is not None and start:
                    store_two(chosen, first + step, stretch, (as_float(number), as_float(next_number)))
            waits, works, tags, count, margin = totals
            for k, each in enumerate((waits, works, as_float(tags), as_float(count), gaps, durations, low, margin)):
                store(findings, k * STRETCHES + group, each)
            for k in range(3 * len(size)):
                store(findings, (kept + k) * STRETCHES + group, load(rows, k * WIDTH, WIDTH))


@inline
def _parts(tag: float) -> tuple[int, int, int]:
    bits = as_bits(tag)
    return bits & ((1 << _OPENER) - 1), bits >> _OPENER & ((1 << _NUMBER - _OPENER) - 1), bits >> _NUMBER & 7


@inline
def _matched(found: Floats, lead: int, free: Floats, carried: Floats) -> int:
    """The true number of each of a lane's servers, in four bits each, or -1 if the lane is not on the true path."""
    numbers = 0
    for k in range(free.size):
        (depth, opener, number), true = _parts(found[_BEFORE + 3 * k + _TAG]), -1
        for server in range(free.size):
            if carried[server, 2] == opener - lead and carried[server, 1] == depth > 0:
                true = server if carried[server, 0] == found[_BEFORE + 3 * k + _WORK] else true
        if true < 0:
            return -1
        numbers |= true << 4 * number
    return numbers


@kernel
def adopt(
    findings: Floats,
    first: int,
    lead: int,
    stretch: int,
    free: Floats,
    carried: Floats,
    sums: Floats,
    chosen: Integers | None,
) -> int:
    """Take stretches from the `first` on into the state and the sums, and return the next that cannot be taken."""
    for taken in range(first, STRETCHES):
        found = findings[:, taken]
        numbers = _matched(found, lead, free, carried)
        if numbers < 0 or not found[_MARGIN] > 0.0:
            return taken
        depths, openers, _ = _parts(found[_TAGS])
        add_input(found[_GAPS], found[_SERVICES], found[_LEAST], sums)
        sums[WAIT] += found[_WAITS]
        sums[WORK] += found[_WORKS]
        sums[DEPTH] += depths
        sums[SPAN] += stretch * (2 * lead + stretch - 1) // 2 - openers
        sums[BOUND] += as_bits(found[_BOUND])
        for row in range(_AFTER, _AFTER + 3 * free.size, 3):
            depth, opener, number = _parts(found[row + _TAG])
            server = numbers >> 4 * number & 15
            free[server] = found[row + _FREE]
            carried[server, 0], carried[server, 1], carried[server, 2] = (
                found[row + _WORK],
                depth,
                opener - lead - stretch,
            )
        if chosen is not None:
            part = chosen[2 + lead + taken * stretch :][:stretch]
            for i in range(stretch):
                part[i] = numbers >> (4 * part[i] & 31) & 15
    return STRETCHES
