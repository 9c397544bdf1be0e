"""The Kiefer-Wolfowitz recursion for two servers, with its IPA derivatives, held wholly in registers.

`first` and `second` are the sorted workloads, and `first_carried` and `second_carried` their rows of `carried`. Each
workload fills a whole vector, so that comparing the two gives the mask that swaps their derivatives.

A `replay` of 5 million customers at load 0.99 or 1.5 runs 1.7 times as fast on this kernel as on `many_servers`, and
1.1 to 1.2 times as fast as on `sorted_servers`.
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
    first_carried = load(carried, CARRIED * server, CARRIED)
    second_carried = load(carried, CARRIED * (1 - server), CARRIED)
    swapped = all_bits(repeat(server, CARRIED) > 0.0)  # set while server 1 becomes free first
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
        totals = totals + keep(bound, first_carried - position)
        waits = waits + wait
        counts = counts - all_bits(bound)
        latest = where(bound, first_carried, position) + pack((service, 1.0, 0.0, 0.0))
        position = position + pack((0.0, 0.0, 1.0, 0.0))
        swap = as_bits(finish) - swapped > as_bits(other)  # the lower number wins a draw
        swapped = swapped ^ all_bits(swap)
        first, second = smaller(finish, other), larger(finish, other)
        first_carried, second_carried = where(swap, second_carried, latest), where(swap, latest, second_carried)
    add_inputs(arrivals, previous, services, 0, sums)  # last, when the inputs are in the cache
    server = int(lane(swapped, 0) != 0)
    free[server], free[1 - server] = lane(first, 0), lane(second, 0)
    store(carried, CARRIED * server, first_carried - position)
    store(carried, CARRIED * (1 - server), second_carried - position)
    sums[WAIT], sums[BOUND], sums[TIES], sums[DRAWS] = lane(waits, 0), lane(counts, 0), ties, draws
    sums[WORK], sums[DEPTH], sums[SPAN] = lane(totals, 0), lane(totals, 1), -lane(totals, 2)
