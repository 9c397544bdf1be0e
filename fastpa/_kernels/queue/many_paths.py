"""Many paths of one length, four at a time in vector lanes, and the passes over their links.

Arrays have a row for each path, in order of service. `bound` is 1 for whoever follows the customer before them on
their server, and `chosen`, unless it is None for one server, has that server.
"""

import math
from typing import Any

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.simd import gather, lane, larger, load, repeat, scatter, smaller, store, to_integer, where
from fastpa._util.arrays import Bytes, Floats

LANES = 4


@kernel
def solve(
    arrivals: Floats, services: Floats, servers: int, threshold: float, waits: Floats, bound: Bytes, chosen: Any
) -> bool:
    """Returns whether every gap and service time was finite and 0 or more. There are 1 path, or `LANES` or more."""
    (paths, n), free = services.shape, np.empty((servers, LANES))
    stride, low = n if paths > 1 else 0, repeat(0.0, LANES)
    total = low
    for group in range(0, paths, LANES):
        first = max(min(group, paths - LANES), 0) * n  # the last group overlaps the one before
        before, earliest = gather(arrivals, first, stride, LANES), repeat(-math.inf, LANES)
        free[:] = -math.inf
        for i in range(first, first + n):
            arrival, service = gather(arrivals, i, stride, LANES), gather(services, i, stride, LANES)
            gap, before, server = arrival - before, arrival, repeat(0.0, LANES)
            low, total = smaller(smaller(gap, service), low), total + (gap + service)
            if chosen is None:
                slack = earliest - gap
            else:
                slack = repeat(math.inf, LANES)
                for k in range(servers):
                    own = load(free, LANES * k, LANES) - gap
                    store(free, LANES * k, own)
                    server, slack = where(slack > own, repeat(k, LANES), server), smaller(own, slack)
            wait, bits = larger(slack, 0.0), to_integer(slack > threshold)
            earliest = wait + service
            scatter(waits, i, stride, wait)
            for k in range(LANES):
                bound.flat[np.uint64(i + k * stride)] = bits >> k & 1
            if chosen is not None:
                for k in range(servers):
                    store(free, LANES * k, where(server == repeat(k, LANES), earliest, load(free, LANES * k, LANES)))
                for k in range(LANES):
                    chosen.flat[np.uint64(i + k * stride)] = lane(server, k)
    return bool(
        to_integer(repeat(0.0, LANES) > low) == 0 and to_integer(repeat(math.inf, LANES) > total * 0.0 + total) == 15
    )


@inline
def _server(chosen: Any, path: int, i: Any) -> Any:
    return np.uint64(0) if chosen is None else np.uint64(chosen[path, i])


@kernel
def pull(bound: Bytes, chosen: Any, servers: int, weights: Any, by_arrival: Any, by_service: Any) -> None:
    """The gradient of the weighted sum of each path's waits: the duals, in one backward pass."""
    behind: Any = np.empty(servers)
    for path in range(len(bound)):
        behind[:] = following = 0.0
        for back in range(bound.shape[1], 0, -1):
            i = np.uint64(back - 1)
            if chosen is not None:
                following = behind[_server(chosen, path, i)]
            kept = (following + weights[path, i]) * (bound[path, i] & 1)
            by_service[path, i], by_arrival[path, i], following = following, following - kept, kept
            if chosen is not None:
                behind[_server(chosen, path, i)] = kept


@kernel
def push(bound: Bytes, chosen: Any, servers: int, of_arrivals: Any, of_services: Any, of_waits: Any) -> None:
    """The waits' derivatives from those of the inputs: the transpose of `pull`."""
    frees = np.zeros(servers)
    for path in range(len(bound)):
        for i in range(bound.shape[1]):
            server = _server(chosen, path, i)
            start = frees[server] if bound[path, i] & 1 else of_arrivals[path, i]
            of_waits[path, i], frees[server] = start - of_arrivals[path, i], start + of_services[path, i]
