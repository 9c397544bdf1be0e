"""Lindley's recursion for one server, with its derivatives, in vector lanes.

A block is cut into `LANES` stretches that run side by side, each starting empty. Each border is
then repaired from the true state, up to the first customer who opens a busy period: the guessed
path lies below the true one, so it opens there too and is right from then on. A stretch with no
such customer is redone whole, which keeps an overloaded queue linear.
"""

import math

from fastpa._arrays import Floats
from fastpa._kernels.block import BOUND, DEPTH, GAP, SPAN, TIES, WAIT, WORK, add_input, add_inputs, gap_before, is_tie
from fastpa._kernels.compiling import inline, kernel
from fastpa._kernels.vector import all_bits, as_bits, gather, keep, lane, larger, pack, repeat, scatter, smaller

LANES = 4
SHORTEST_STRETCH = 40

# The last customer's system time, and their WORK and DEPTH with themselves included.
State = tuple[float, float, float]
EMPTY = (-math.inf, 0.0, 0.0)


@inline
def _walk(
    arrivals: Floats,
    previous: float | None,
    services: Floats,
    threshold: float,
    start: int,
    stop: int,
    repairing: bool,
    state: State,
    sign: float,
    sums: Floats,
    slacks: Floats | None,
) -> tuple[int, State]:
    """Run customers one by one, adding `sign` times their sums. Returns where it stopped, and the state."""
    backlog, work, depth = state
    waits = works = depths = bound = ties = 0.0
    i = start
    while i < stop:
        slack, service = backlog - gap_before(arrivals, previous, i), services[i]
        if slacks is not None:
            slacks[i] = slack
        ties += is_tie(slack, service)
        i += 1
        if slack <= threshold:
            backlog, work, depth = service, service, 1.0
            if repairing:
                break
        else:
            waits, works, depths, bound = waits + slack, works + work, depths + depth, bound + 1.0
            backlog, work, depth = slack + service, work + service, depth + 1.0
    sums[WAIT] += sign * waits
    sums[WORK] += sign * works
    sums[DEPTH] += sign * depths
    sums[BOUND] += sign * bound
    sums[TIES] += sign * ties
    return i, (backlog, work, depth)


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
    # An odd number of cache lines, so that the lanes do not compete for the same cache sets.
    stretch = (n // LANES - 8) // 16 * 16 + 8
    if stretch < SHORTEST_STRETCH:
        stretch = 0
    true = free[0], carried[0, 0], carried[0, 1]

    if stretch:
        # Sixteen registers hold all this only because `counts` has BOUND and TIES in its two halves.
        backlog = repeat(-math.inf, LANES)
        work = waits = works = gap_total = service_total = low = before = repeat(0.0, LANES)
        depth = depths = counts = as_bits(work)
        if previous is not None:
            before = pack((previous, arrivals[stretch - 1], arrivals[2 * stretch - 1], arrivals[3 * stretch - 1]))
        for i in range(stretch):
            gap, service = gather(arrivals, i, stretch, LANES), gather(services, i, stretch, LANES)
            if previous is not None:
                gap, before = gap - before, gap
            else:
                gap_total = gap_total + gap
            low = smaller(smaller(gap, service), low)
            slack = backlog - gap
            if slacks is not None:
                scatter(slacks, i, stretch, slack)
            bound = slack > threshold
            wait = larger(0.0, slack)  # in this order a NaN is kept
            work, depth = keep(bound, work), keep(bound, depth - all_bits(bound))
            counts = counts - all_bits(bound) - (all_bits(is_tie(slack, service)) << 32)
            waits, works, depths, service_total = waits + wait, works + work, depths + depth, service_total + service
            backlog, work = wait + service, work + service

        for k in range(LANES):
            add_input(lane(gap_total, k), lane(service_total, k), lane(low, k), sums)
            start, stop = k * stretch, (k + 1) * stretch
            met, true = _walk(arrivals, previous, services, threshold, start, stop, True, true, 1.0, sums, slacks)
            if met < stop:
                _walk(arrivals, previous, services, threshold, start, met, False, EMPTY, -1.0, sums, None)
                sums[WAIT] += lane(waits, k)
                sums[WORK] += lane(works, k)
                sums[DEPTH] += lane(depths, k)
                sums[BOUND] += lane(counts & 0xFFFFFFFF, k)
                sums[TIES] += lane(counts >> 32, k)
                true = lane(backlog, k), lane(work, k), lane(depth, k) + 1.0

    rest = LANES * stretch
    _, true = _walk(arrivals, previous, services, threshold, rest, n, False, true, 1.0, sums, slacks)
    add_inputs(arrivals, previous, services, rest, sums)
    if previous is not None:
        sums[GAP] = arrivals[n - 1] - previous
    sums[SPAN] = sums[DEPTH]
    free[0], carried[0, 0], carried[0, 1], carried[0, 2] = true[0], true[1], true[2], -true[2]
