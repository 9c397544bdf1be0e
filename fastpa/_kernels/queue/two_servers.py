"""The recursion for two servers, with its derivatives, held wholly in registers.

This is Kiefer and Wolfowitz's recursion on the sorted workloads. Each workload fills a whole vector,
so that comparing two of them gives the mask that moves their derivatives.
"""

from fastpa._kernels.jit import kernel
from fastpa._kernels.queue.block import (
    BOUND,
    CARRIED,
    DEPTH,
    DRAWS,
    SPAN,
    TIES,
    WAIT,
    WORK,
    add_inputs,
    are_close,
    is_tie,
)
from fastpa._kernels.simd import all_bits, as_bits, keep, lane, larger, load, pack, repeat, smaller, store, where
from fastpa._util.arrays import Floats, Integers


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
    chosen: Integers | None,
) -> None:
    """Run a block of customers, as `block` describes."""
    server = int(free[1] < free[0])
    first, second = repeat(free[server], CARRIED), repeat(free[1 - server], CARRIED)
    near, far = load(carried, CARRIED * server, CARRIED), load(carried, CARRIED * (1 - server), CARRIED)
    swapped = all_bits(repeat(server, CARRIED) > 0.0)  # set while server 1 is the first to free
    totals = position = waits = repeat(0.0, CARRIED)
    counts = as_bits(totals)
    ties = draws = 0
    before = 0.0 if previous is None else previous
    for i in range(services.size):
        gap, service = arrivals[i], services[i]
        if previous is not None:
            gap, before = gap - before, gap
        slack, other = first - gap, second - gap
        if are_close(lane(slack, 0), lane(other, 0), service):
            draws += lane(slack, 0) == lane(other, 0)
            ties += lane(slack, 0) > 0.0
        ties += is_tie(lane(slack, 0), service)
        if slacks is not None:
            slacks[i] = lane(slack, 0)
        if chosen is not None:
            chosen[i] = lane(swapped & 1, 0)
        bound, wait = slack > threshold, larger(slack, 0.0)
        finish = wait + service
        totals, waits, counts = totals + keep(bound, near - position), waits + wait, counts - all_bits(bound)
        latest = where(bound, near, position) + pack((service, 1.0, 0.0, 0.0))
        position = position + pack((0.0, 0.0, 1.0, 0.0))
        swap = as_bits(finish) - swapped > as_bits(other)  # the lower number wins a draw
        swapped = swapped ^ all_bits(swap)
        first, second = smaller(finish, other), larger(finish, other)
        near, far = where(swap, far, latest), where(swap, latest, far)
    add_inputs(arrivals, previous, services, 0, sums)  # last, when the inputs are in the cache
    server = int(lane(swapped, 0) != 0)
    free[server], free[1 - server] = lane(first, 0), lane(second, 0)
    store(carried, CARRIED * server, near - position)
    store(carried, CARRIED * (1 - server), far - position)
    sums[WAIT], sums[BOUND], sums[TIES], sums[DRAWS] = lane(waits, 0), lane(counts, 0), ties, draws
    sums[WORK], sums[DEPTH], sums[SPAN] = lane(totals, 0), lane(totals, 1), -lane(totals, 2)
