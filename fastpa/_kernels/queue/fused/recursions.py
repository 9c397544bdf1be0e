"""The FCFS recursions in lanes, with the derivative in a factor on the service times.

Each runs the `steps` of a tile, which start at the step numbered `now`, and adds to the lanes' sums. If it `reports`,
it leaves each customer's slack and server in the tile for the further passes.
"""

import math
from typing import Any

from fastpa._kernels.jit import inline
from fastpa._kernels.queue import block
from fastpa._kernels.queue.fused.layout import (
    CHOSEN,
    FREE,
    GAPS,
    KEY,
    MOST_SERVERS,
    NUMBER_BITS,
    SERVICES,
    SLACKS,
    TAG,
    WORK,
    Lanes,
    Queue,
)
from fastpa._kernels.rng import LANES
from fastpa._kernels.simd import (
    as_bits,
    as_float,
    keep,
    larger,
    load,
    load_each,
    multiply_add,
    repeat,
    smaller,
    store,
    store_each,
    where,
)
from fastpa._util.arrays import Floats


@inline
def row(array: Floats, k: int) -> Any:
    """The k-th vector of an array whose last axis is the lane."""
    return load(array, k * LANES, LANES)


@inline
def set_row(array: Floats, k: int, vector: Any) -> None:
    store(array, k * LANES, vector)


@inline
def _load_totals(sums: Floats) -> Any:
    waits, works, gaps, services = (
        row(sums, block.WAIT),
        row(sums, block.WORK),
        row(sums, block.GAP),
        row(sums, block.SERVICE),
    )
    return waits, works, gaps, services, as_bits(row(sums, block.SPAN)), row(sums, block.BOUND)


@inline
def _store_totals(sums: Floats, totals: Any) -> None:
    waits, works, gaps, services, spans, count = totals
    set_row(sums, block.WAIT, waits)
    set_row(sums, block.WORK, works)
    set_row(sums, block.GAP, gaps)
    set_row(sums, block.SERVICE, services)
    set_row(sums, block.SPAN, as_float(spans))
    set_row(sums, block.BOUND, count)


@inline
def _added(totals: Any, wait: Any, work: Any, gap: Any, service: Any, span: Any, bound: Any) -> Any:
    waits, works, gaps, services, spans, count = totals
    return waits + wait, works + work, gaps + gap, services + service, spans + span, where(bound, count + 1.0, count)


@inline
def one_server(queue: Queue, lanes: Lanes, steps: tuple[int, int], now: int, reports: bool) -> None:
    """Lindley's recursion, in registers."""
    tiles, servers, sums = lanes.tiles, lanes.servers, lanes.sums
    gaps, services, slacks, totals = tiles[GAPS], tiles[SERVICES], tiles[SLACKS], _load_totals(sums)
    free, work, span = row(servers, FREE), row(servers, WORK), now - 1 - (as_bits(row(servers, TAG)) >> NUMBER_BITS)
    for t in range(steps[0], steps[1]):
        gap, service = row(gaps, t), row(services, t)
        slack = free - gap
        bound, wait = slack > queue.threshold, larger(0.0, slack)  # in this order a NaN is kept
        work, span = keep(bound, work), keep(bound, span + 1)
        totals = _added(totals, wait, work, gap, service, span, bound)
        free, work = multiply_add(service, queue.occupation, wait), work + service
        if reports:
            set_row(slacks, t, slack)
    set_row(servers, FREE, free)
    set_row(servers, WORK, work)
    set_row(servers, TAG, as_float(now - 1 + steps[1] - steps[0] - span << NUMBER_BITS))
    _store_totals(sums, totals)


@inline
def _load_server(servers: Floats, at: int) -> Any:
    return row(servers, at + FREE), row(servers, at + WORK), as_bits(row(servers, at + TAG))


@inline
def _store_server(servers: Floats, at: int, server: Any) -> None:
    free, work, tag = server
    set_row(servers, at + FREE, free)
    set_row(servers, at + WORK, work)
    set_row(servers, at + TAG, as_float(tag))


@inline
def _in_order(server: Any, other: Any, gap: Any) -> Any:
    """Two servers in the order in which they become free. The other's free time does not yet allow for the gap."""
    (free, work, tag), (other_free, other_work, other_tag) = server, other
    other_free = other_free - gap
    swap = free > other_free
    earlier = smaller(free, other_free), where(swap, other_work, work), where(swap, other_tag, tag)
    return earlier, (larger(free, other_free), where(swap, work, other_work), where(swap, tag, other_tag))


@inline
def sorted_servers(queue: Queue, lanes: Lanes, steps: tuple[int, int], now: int, reports: bool) -> None:
    """The recursion of Kiefer and Wolfowitz: each finish is sorted into the servers' free times."""
    tiles, servers, sums = lanes.tiles, lanes.servers, lanes.sums
    gaps, services, slacks, chosen = tiles[GAPS], tiles[SERVICES], tiles[SLACKS], tiles[CHOSEN]
    totals, fields = _load_totals(sums), servers.shape[1]
    last, earliest = (len(servers) - 1) * fields, _load_server(servers, 0)  # which stays in registers
    for t in range(steps[0], steps[1]):
        gap, service, step = row(gaps, t), row(services, t), now + t - steps[0]
        free, work, tag = earliest
        slack, number = free - gap, tag & (MOST_SERVERS - 1)
        bound, wait = slack > queue.threshold, larger(0.0, slack)
        work, tag = keep(bound, work), where(bound, tag, number | (step << NUMBER_BITS))
        totals = _added(totals, wait, work, gap, service, step - (tag >> NUMBER_BITS), bound)
        if reports:
            set_row(slacks, t, slack)
            set_row(chosen, t, as_float(number))
        earliest, later = _in_order((wait + service, work + service, tag), _load_server(servers, fields), gap)
        at = fields
        while at < last:
            earlier, later = _in_order(later, _load_server(servers, at + fields), gap)
            _store_server(servers, at, earlier)
            at += fields
        _store_server(servers, last, later)
    _store_server(servers, 0, earliest)
    _store_totals(sums, totals)


@inline
def key_of(free: Any, number: Any) -> Any:
    """A free time with the server's number for its last bits. It is never subnormal, which a CPU may read as 0."""
    return as_float((as_bits(free + 1e-290) & -MOST_SERVERS) | number)


@inline
def scanned_servers(queue: Queue, lanes: Lanes, steps: tuple[int, int], now: int, reports: bool) -> None:
    """The servers stay in place, and the least of their keys names the first to be free.

    Free times count from the block's start. Two that differ only in their last `NUMBER_BITS` bits may be taken in
    either order, as rounding could have put them.
    """
    tiles, servers, sums = lanes.tiles, lanes.servers, lanes.sums
    gaps, services, slacks, chosen = tiles[GAPS], tiles[SERVICES], tiles[SLACKS], tiles[CHOSEN]
    totals, fields = _load_totals(sums), servers.shape[1]
    end = len(servers) * fields
    for t in range(steps[0], steps[1]):
        gap, service, step = row(gaps, t), row(services, t), now + t - steps[0]
        first = second = repeat(math.inf, LANES)
        at = KEY
        while at + fields < end:
            first, second = smaller(row(servers, at), first), smaller(row(servers, at + fields), second)
            at += 2 * fields
        number = as_bits(smaller(smaller(row(servers, end - fields + KEY), first), second)) & (MOST_SERVERS - 1)
        places, arrival = number * (fields * LANES), totals[2] + gap
        free, tag = load_each(servers, FREE * LANES, places), as_bits(load_each(servers, TAG * LANES, places))
        slack = free - arrival
        bound = slack > queue.threshold
        work, tag = (
            keep(bound, load_each(servers, WORK * LANES, places)),
            where(bound, tag, number | (step << NUMBER_BITS)),
        )
        totals = _added(totals, larger(0.0, slack), work, gap, service, step - (tag >> NUMBER_BITS), bound)
        if reports:
            set_row(slacks, t, slack)
            set_row(chosen, t, as_float(number))
        finish = larger(arrival, free) + service
        store_each(servers, KEY * LANES, places, key_of(finish, number))
        store_each(servers, FREE * LANES, places, finish)
        store_each(servers, WORK * LANES, places, work + service)
        store_each(servers, TAG * LANES, places, as_float(tag))
    _store_totals(sums, totals)
