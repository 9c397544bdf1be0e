"""The first-come, first-served recursion for any number of servers, with its derivatives.

A tournament tree finds the server that frees first. Its keys are the bits of the free times read as
integers, which order as the floats do, so each level is a conditional move and never a branch. Times
are counted from a recent arrival, and the origin moves up at the end of every block.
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
def _flip(bits: int) -> int:
    """Between the bits of a float and a key that orders negative floats properly too."""
    return bits ^ ((bits >> 63) & _NEVER)


@inline
def _build(free: Floats, leaves: int, keys: Integers, winners: Integers) -> None:
    for server in range(leaves):
        keys[leaves + server] = _flip(as_bits(free[server])) if server < free.size else _NEVER
        winners[leaves + server] = server
    for node in range(leaves - 1, 0, -1):
        child = 2 * node + (keys[2 * node + 1] < keys[2 * node])
        keys[node], winners[node] = keys[child], winners[child]


@inline
def _replay(leaves: int, keys: Integers, winners: Integers, key: int, server: int) -> tuple[int, int]:
    """Give a server a new key, and return the key and the number of the new winner."""
    one, node = np.uint64(1), np.uint64(leaves + server)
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
        _build(free, leaves, keys, winners)
        key, server = keys[1], winners[1]
        while i < n:
            at = np.uint64(i)
            arrival, service = arrivals[at], services[at]
            # Adding zero rules out -0.0, whose bits would mislead.
            clock = clock + arrival if previous is None else (arrival - origin) + 0.0
            if clock > horizon:
                break
            slack = as_float(_flip(key)) - clock
            start = as_float(choose(key > as_bits(clock), key, as_bits(clock)))
            waits, bound, ties = waits + (start - clock), bound + (slack > threshold), ties + is_tie(slack, service)
            behind = keep(
                repeat(slack, CARRIED) > threshold,
                load(carried, CARRIED * server, CARRIED) - pack((0.0, 0.0, float(i), 0.0)),
            )
            totals = totals + behind
            store(carried, CARRIED * server, behind + pack((service, 1.0, float(i), 0.0)))
            if slacks is not None:
                slacks[at] = slack
            if chosen is not None:
                chosen[at] = server
            taken_key, taken = key, server
            key, server = _replay(leaves, keys, winners, as_bits(start + service), server)
            if are_close(as_float(_flip(taken_key)), as_float(_flip(key)), service):
                draws += key == taken_key
                ties += slack > 0.0 and server != taken
            i += 1
        for k in range(free.size):
            free[k] = as_float(_flip(keys[leaves + k])) - clock
        if i < n:  # the origin is now this customer's arrival, so their turn must find the clock at 0
            origin, clock = arrivals[i], -arrivals[i]
    close_block(n, totals, carried, sums)
    sums[WAIT], sums[BOUND], sums[TIES], sums[DRAWS] = waits, bound, ties, draws
