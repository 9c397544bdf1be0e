"""The FCFS recursion for 3 to 8 servers, with its IPA derivatives, on a sorted vector of their free times.

Inserting a finish time into `ranked` takes one minimum and one maximum over the vector, with no branch. `by_server`
holds the same times by server, and tells which server is next. Times are counted as in `many_servers`.

A `replay` of 4 million customers on 4 or 8 servers, at load 0.99 or with ties, runs 1.4 to 1.8 times as fast on this
kernel as on `many_servers`.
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

WIDTHS = (4, 8)  # at 16 the vectors outgrow the registers of AVX2, and `many_servers` is faster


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
    """Run a block of customers, as `block` describes. `width` is (0.0, 1.0, ...), the lanes' numbers."""
    n, servers = services.size, free.size
    numbers = pack(width)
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
            taken = by_server == tile(first, width)
            finishes = tile(finish, width)
            equal = to_integer(taken)
            server = lowest_bit(equal | last)
            after = where(taken, finishes, by_server)
            if are_close(lane(first, 0), lane(ranked, 1), service):
                draws += equal & (equal - 1) != 0
                ties += lane(slack, 0) > 0.0
                store(padded, 0, by_server)
                padded[server] = lane(finish, 0)
                after = load(padded, 0, width)
            by_server = after
            first = smaller(repeat(lane(ranked, 1), CARRIED), finish)
            ranked = smaller(shifted(ranked, np.inf), larger(ranked, finishes))

            bound = slack > threshold
            ahead = keep(bound, load(carried, CARRIED * server, CARRIED) - position)
            store(carried, CARRIED * server, ahead + (position + pack((service, 1.0, 0.0, 0.0))))
            totals = totals + ahead
            waits = waits + larger(slack, 0.0)
            counts = counts - all_bits(bound)
            position = position + pack((0.0, 0.0, 1.0, 0.0))
            ties += is_tie(lane(slack, 0), service)
            if slacks is not None:
                slacks[at] = lane(slack, 0)
            if chosen is not None:
                chosen[at] = server
            i += 1
        by_server = by_server - clock
        if i < n:  # move the origin to this customer's arrival, at which the clock must read 0
            origin, clock = arrivals[i], -arrivals[i]
    store(padded, 0, by_server)
    free[:] = padded[:servers]
    close_block(n, totals, carried, sums)
    sums[WAIT], sums[BOUND], sums[TIES], sums[DRAWS] = lane(waits, 0), lane(counts, 0), ties, draws
