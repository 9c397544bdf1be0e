"""The FCFS recursion for any number of servers, with its IPA derivatives.

A tournament tree finds the server that becomes free first. Node 1 is its root, node j has the children 2j and 2j + 1,
and server k is the leaf `leaves + k`. `winners[j]` is the earliest server below node j, and `keys[j]` is its free time.
A key is the bits of a float read as an integer, so each level takes a conditional move and never a branch.

Times are counted from a recent arrival. That origin moves up at the end of every block, and after `longest_clock`.
"""

import numpy as np

from fastpa._kernels.jit import inline, kernel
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
from fastpa._kernels.simd import as_bits, as_float, choose, keep, load, pack, repeat, store
from fastpa._util.arrays import Floats, Integers

_NEVER = 2**63 - 1


@inline
def _flip_negative(bits: int) -> int:
    """Convert a float's bits to a key, or back. Keys order as the floats do, negative ones included."""
    return bits ^ ((bits >> 63) & _NEVER)


@inline
def _build_tree(free: Floats, leaves: int, keys: Integers, winners: Integers) -> None:
    for server in range(leaves):
        keys[leaves + server] = _flip_negative(as_bits(free[server])) if server < free.size else _NEVER
        winners[leaves + server] = server
    for node in range(leaves - 1, 0, -1):
        child = 2 * node + (keys[2 * node + 1] < keys[2 * node])
        keys[node], winners[node] = keys[child], winners[child]


@inline
def _update(leaves: int, keys: Integers, winners: Integers, key: int, server: int) -> tuple[int, int]:
    """Give a server a new key, and return the key and the number of the server that then becomes free first."""
    one = np.uint64(1)
    node = np.uint64(leaves + server)
    keys[node] = key
    while node > one:
        rival, rival_key = winners[node ^ one], keys[node ^ one]
        loses = rival_key - np.int64(node & one) < key  # the lower number wins a draw
        key, server = choose(loses, rival_key, key), choose(loses, rival, server)
        node >>= one
        keys[node], winners[node] = key, server
    return key, server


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
    n = services.size
    add_inputs(arrivals, previous, services, 0, sums)
    leaves = 2
    while leaves < free.size:
        leaves *= 2
    keys, winners = np.empty(2 * leaves, np.int64), np.empty(2 * leaves, np.int64)
    totals = repeat(0.0, CARRIED)
    waits = clock = 0.0
    horizon = longest_clock(sums, n)
    bound = ties = draws = i = 0
    origin = 0.0 if previous is None else previous
    while i < n:
        _build_tree(free, leaves, keys, winners)
        key, server = keys[1], winners[1]
        while i < n:
            at = np.uint64(i)
            arrival, service = arrivals[at], services[at]
            # Adding zero turns -0.0 into 0.0, whose bits compare correctly.
            clock = clock + arrival if previous is None else (arrival - origin) + 0.0
            if clock > horizon:
                break
            slack = as_float(_flip_negative(key)) - clock
            start = as_float(choose(key > as_bits(clock), key, as_bits(clock)))
            waits += start - clock
            bound += slack > threshold
            ties += is_tie(slack, service)
            ahead = keep(
                repeat(slack, CARRIED) > threshold,
                load(carried, CARRIED * server, CARRIED) - pack((0.0, 0.0, float(i), 0.0)),
            )
            totals = totals + ahead
            store(carried, CARRIED * server, ahead + pack((service, 1.0, float(i), 0.0)))
            if slacks is not None:
                slacks[at] = slack
            if chosen is not None:
                chosen[at] = server
            taken_key, taken = key, server
            key, server = _update(leaves, keys, winners, as_bits(start + service), server)
            if are_close(as_float(_flip_negative(taken_key)), as_float(_flip_negative(key)), service):
                draws += key == taken_key
                ties += slack > 0.0 and server != taken
            i += 1
        for k in range(free.size):
            free[k] = as_float(_flip_negative(keys[leaves + k])) - clock
        if i < n:  # move the origin to this customer's arrival, at which the clock must read 0
            origin, clock = arrivals[i], -arrivals[i]
    close_block(n, totals, carried, sums)
    sums[WAIT], sums[BOUND], sums[TIES], sums[DRAWS] = waits, bound, ties, draws
