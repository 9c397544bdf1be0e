"""Solve many FCFS paths of one length, four at a time in SIMD lanes, and differentiate their waiting times.

All arrays are (paths, customers), in order of service. The lowest bit of `bound` is 1 for a customer who waits for the
previous customer of their server. `chosen` has each customer's server, and is None for one server.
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
    """Fill `waits`, `bound` and `chosen`, for either one path or at least `LANES` paths.

    Returns whether every gap and service time was finite and 0 or more.
    """
    paths, n = services.shape
    free = np.empty((servers, LANES))
    stride = n if paths > 1 else 0  # a single path runs in every lane
    total = least = repeat(0.0, LANES)
    for group in range(0, paths, LANES):
        first = max(min(group, paths - LANES), 0) * n  # the last group overlaps the one before
        before = gather(arrivals, first, stride, LANES)
        sojourn = repeat(-math.inf, LANES)
        free[:] = -math.inf
        for i in range(first, first + n):
            arrival, service = gather(arrivals, i, stride, LANES), gather(services, i, stride, LANES)
            gap, before = arrival - before, arrival
            server = repeat(0.0, LANES)
            least, total = smaller(smaller(gap, service), least), total + (gap + service)
            if chosen is None:
                slack = sojourn - gap
            else:
                slack = repeat(math.inf, LANES)
                for k in range(servers):
                    own = load(free, LANES * k, LANES) - gap
                    store(free, LANES * k, own)
                    server, slack = where(slack > own, repeat(k, LANES), server), smaller(own, slack)
            wait, bits = larger(slack, 0.0), to_integer(slack > threshold)
            sojourn = wait + service
            scatter(waits, i, stride, wait)
            for k in range(LANES):
                bound.flat[np.uint64(i + k * stride)] = bits >> k & 1
            if chosen is not None:
                for k in range(servers):
                    store(free, LANES * k, where(server == repeat(k, LANES), sojourn, load(free, LANES * k, LANES)))
                for k in range(LANES):
                    chosen.flat[np.uint64(i + k * stride)] = lane(server, k)
    none_negative = to_integer(repeat(0.0, LANES) > least) == 0
    all_finite = to_integer(repeat(math.inf, LANES) > total * 0.0 + total) == 15
    return bool(none_negative and all_finite)


@inline
def _server(chosen: Any, path: int, i: Any) -> Any:
    return np.uint64(0) if chosen is None else np.uint64(chosen[path, i])


@kernel
def pull(bound: Bytes, chosen: Any, servers: int, weights: Any, by_arrival: Any, by_service: Any) -> None:
    """Reverse mode: write the gradients of each path's `sum(weights * wait)` in its arrival and service times."""
    behind: Any = np.empty(servers)
    for path in range(len(bound)):
        behind[:] = following = 0.0
        for back in range(bound.shape[1], 0, -1):
            i = np.uint64(back - 1)
            if chosen is not None:
                following = behind[_server(chosen, path, i)]
            kept = (following + weights[path, i]) * (bound[path, i] & 1)
            by_service[path, i] = following
            by_arrival[path, i] = following - kept
            following = kept
            if chosen is not None:
                behind[_server(chosen, path, i)] = kept


@kernel
def push(bound: Bytes, chosen: Any, servers: int, of_arrivals: Any, of_services: Any, of_waits: Any) -> None:
    """Forward mode, the transpose of `pull`: write the derivatives of the waits, given those of the inputs."""
    frees = np.zeros(servers)
    for path in range(len(bound)):
        for i in range(bound.shape[1]):
            server = _server(chosen, path, i)
            start = frees[server] if bound[path, i] & 1 else of_arrivals[path, i]
            of_waits[path, i], frees[server] = start - of_arrivals[path, i], start + of_services[path, i]
