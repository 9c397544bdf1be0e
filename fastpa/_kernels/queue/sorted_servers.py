"""The recursion for a few servers, with its derivatives, on a sorted vector of their free times.

Putting a finish time in its place takes one minimum and one maximum over the vector, with no branch.
A second vector holds the same times by server, and tells whose turn it is. Times are counted as in
`tournament`.
"""

import numpy as np

from fastpa._kernels.jit import kernel
from fastpa._kernels.queue.block import (
    BOUND,
    CARRIED,
    DRAWS,
    TIES,
    WAIT,
    add_inputs,
    are_close,
    close_block,
    is_tie,
    longest_clock,
)
from fastpa._kernels.simd import (
    all_bits,
    as_bits,
    keep,
    lane,
    larger,
    load,
    lowest_bit,
    pack,
    repeat,
    shifted,
    smaller,
    store,
    tile,
    to_integer,
    where,
)
from fastpa._util.arrays import Floats, Integers

WIDTHS = (4, 8)  # at 16 the vectors outgrow the registers of AVX2, and `tournament` is faster


@kernel
def advance(
    width: tuple[float, ...],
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
    """Run a block of customers, as `block` describes. `width` is (0.0, 1.0, ...), one number a lane."""
    n, servers, numbers = services.size, free.size, pack(width)
    add_inputs(arrivals, previous, services, 0, sums)
    horizon = longest_clock(sums, n)
    padded = np.full(len(width), np.inf)
    padded[:servers] = free
    by_server = load(padded, 0, width)
    totals = position = waits = repeat(0.0, CARRIED)
    counts = as_bits(totals)
    clock = 0.0
    ties = draws = i = 0
    last = 1 << (servers - 1)  # so that even a NaN picks a server that exists
    origin = 0.0 if previous is None else previous
    while i < n:
        ranked = where(repeat(servers, width) > numbers, repeat(-np.inf, width), by_server)
        for k in range(servers):
            ranked = smaller(shifted(ranked, np.inf), larger(ranked, lane(by_server, k)))
        first = repeat(lane(ranked, 0), CARRIED)
        while i < n:
            at = np.uint64(i)
            arrival, service = arrivals[at], services[at]
            clock = clock + arrival if previous is None else arrival - origin
            if clock > horizon:
                break
            slack, finish = first - clock, larger(first, clock) + service
            taken, finishes = by_server == tile(first, width), tile(finish, width)
            equal = to_integer(taken)
            server = lowest_bit(equal | last)
            after = where(taken, finishes, by_server)
            if are_close(lane(first, 0), lane(ranked, 1), service):
                draws += equal & (equal - 1) != 0
                ties += lane(slack, 0) > 0.0
                store(padded, 0, by_server)
                padded[server] = lane(finish, 0)
                after = load(padded, 0, width)
            by_server, first = after, smaller(repeat(lane(ranked, 1), CARRIED), finish)
            ranked = smaller(shifted(ranked, np.inf), larger(ranked, finishes))

            bound = slack > threshold
            behind = keep(bound, load(carried, CARRIED * server, CARRIED) - position)
            store(carried, CARRIED * server, behind + (position + pack((service, 1.0, 0.0, 0.0))))
            totals, waits, counts = totals + behind, waits + larger(slack, 0.0), counts - all_bits(bound)
            position = position + pack((0.0, 0.0, 1.0, 0.0))
            ties += is_tie(lane(slack, 0), service)
            if slacks is not None:
                slacks[at] = lane(slack, 0)
            if chosen is not None:
                chosen[at] = server
            i += 1
        by_server = by_server - clock
        if i < n:  # the origin is now this customer's arrival, so their turn must find the clock at 0
            origin, clock = arrivals[i], -arrivals[i]
    store(padded, 0, by_server)
    free[:] = padded[:servers]
    close_block(n, totals, carried, sums)
    sums[WAIT], sums[BOUND], sums[TIES], sums[DRAWS] = lane(waits, 0), lane(counts, 0), ties, draws
