"""From slacks to waiting times, and from binding constraints to duals.

The dual of a customer's binding constraint is the total weight of that customer and the later ones in their local busy
period, so one backward pass gives all duals. With unit weights it is U for a customer who begins a local busy period,
and V for a bound one. `bound` and `tied` have one bit for each customer, the lowest bit first.
"""

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.queue.block import is_tie
from fastpa._kernels.simd import lane, larger, load, store, to_integer
from fastpa._util.arrays import Bytes, Floats, Integers


def _count_tables() -> Integers:
    """Three rows for each pattern of four customers' `bound` bits.

    They hold each customer's dual if the customer after the four is not bound, a mask of the customers whose busy
    period lasts to the end of the four, and a mask of the bound customers.
    """
    tables = np.zeros((16, 3, 4), np.int64)
    for pattern in range(16):
        count, joined = 1, -1
        for k in (3, 2, 1, 0):
            bound = -(pattern >> k & 1)
            tables[pattern, :, k] = count, joined, bound
            count, joined = (count & bound) + 1, joined & bound
    return tables


_COUNTS = _count_tables()


@inline
def bit_of(bits: Bytes, i: int) -> int:
    return int(np.int64(bits[i >> 3])) >> (i & 7) & 1


@kernel
def settle(slacks: Floats, services: Floats, threshold: float, bound: Bytes, tied: Bytes) -> None:
    """Turn slacks into waiting times in place, and set the bits of the customers who are bound and who tie."""
    whole = slacks.size // 8
    for byte in range(whole):
        lanes = load(slacks, 8 * byte, 8)
        bound[byte] = to_integer(lanes > threshold)
        tied[byte] = to_integer(is_tie(lanes, load(services, 8 * byte, 8)))
        store(slacks, 8 * byte, larger(lanes, 0.0))
    bound[whole:] = tied[whole:] = 0
    for i in range(8 * whole, slacks.size):
        bound[whole] |= (slacks[i] > threshold) << (i & 7)
        tied[whole] |= is_tie(slacks[i], services[i]) << (i & 7)
        slacks[i] = larger(slacks[i], 0.0)


@kernel
def count_one_server(bound: Bytes, start: int, stop: int, u: Integers, v: Integers) -> None:
    """Write U and V of the customers in the bytes `[start, stop)` of `bound`. `u` and `v` have 8 entries per byte."""
    end = stop
    while end < bound.size and bound[end] == 255:
        end += 1
    behind = 8 * (end - stop)
    while end < bound.size and bit_of(bound, 8 * stop + behind):
        behind += 1
    for nibble in range(2 * stop - 1, 2 * start - 1, -1):
        pattern = np.int64(bound[np.uint64(nibble >> 1)]) >> (4 * (nibble & 1)) & 15
        counts = load(_COUNTS, 12 * pattern, 4) + (load(_COUNTS, 12 * pattern + 4, 4) & behind)
        kept = counts & load(_COUNTS, 12 * pattern + 8, 4)
        store(u, 4 * nibble, counts - kept)
        store(v, 4 * nibble, kept)
        behind = lane(kept, 0)


@kernel
def count_servers(bound: Bytes, chosen: Integers, behind: Integers, u: Integers, v: Integers) -> None:
    """Write U and V for several servers. `behind` is scratch space, with a zero for each server."""
    for i in range(chosen.size - 1, -1, -1):
        count = behind[chosen[i]] + 1
        kept = count & -bit_of(bound, i)
        behind[chosen[i]] = kept
        u[i] = count - kept
        v[i] = kept


@kernel
def weigh_followers(bound: Bytes, chosen: Integers, weights: Floats, behind: Floats, out: Floats) -> None:
    """Write to `out` the total weight of the later customers in each customer's local busy period.

    `behind` is scratch space, with a zero for each server.
    """
    for i in range(chosen.size - 1, -1, -1):
        following = behind[chosen[i]]
        out[i] = following
        behind[chosen[i]] = (following + weights[i]) * bit_of(bound, i)
