"""Kernels for users' own compiled code. They check their inputs, allocate their outputs, and take any real arrays."""

import math
from typing import Any

import numpy as np

from fastpa._kernels import event_tree
from fastpa._kernels.jit import kernel
from fastpa._kernels.queue import many_servers, one_server
from fastpa._kernels.queue.block import CARRIED, COLUMNS, LEAST, WORK
from fastpa._util.arrays import Floats, Integers


@kernel
def wait(arrivals: Any, services: Any, servers: int = 1) -> tuple[Floats, Integers]:
    """Each customer's wait, and the customer whom they wait for, or -1. Arrivals must be in order, and ties join."""
    n = services.size
    if arrivals.size != n or not servers >= 1 or servers != np.floor(servers):
        raise ValueError("give one arrival for each service time, and a whole number of servers of at least 1")
    waits, ahead, count = np.empty(n), np.full(n, -1), int(min(servers, n + 1))
    if not n:
        return waits, ahead
    times, durations, threshold = arrivals.astype(np.float64), services.astype(np.float64), -(2.0**-1022)
    free, carried, sums, chosen = (
        np.full(count, -np.inf),
        np.zeros((count, CARRIED)),
        np.zeros(COLUMNS),
        np.zeros(n, np.int64),
    )
    if count == 1:
        one_server.advance(times, times[0], durations, threshold, free, carried, sums, waits, None)
    else:
        many_servers.advance(times, times[0], durations, threshold, free, carried, sums, waits, chosen)
    if sums[LEAST] < 0 or not math.isfinite(sums[: WORK + 1].sum()):
        raise ValueError("arrivals must be finite and in order, and services finite and 0 or more")
    latest = np.full(count, -1)
    for i in range(n):
        ahead[i], latest[chosen[i]] = (latest[chosen[i]] + 1) * (waits[i] > threshold) - 1, i
        waits[i] = max(waits[i], 0.0)
    return waits, ahead


@kernel
def tree_duals(parent: Any, weights: Any) -> Floats:
    """The derivative of `sum(weights * time)` in each event's delay: the sum of the weights in its subtree."""
    sums = np.zeros(1 + parent.size)
    if weights.size != parent.size or not np.isfinite(weights).all():
        raise ValueError("give one finite weight for each event")
    sums[1:] = weights
    event_tree.gather(_checked(parent, np.zeros(parent.size)), sums, 0.0)
    return sums[1:]


@kernel
def tree_times(parent: Any, delay: Any) -> Floats:
    """The time of each event, which is a delay after that of its parent. A root has the parent -1."""
    times, delays = np.empty(parent.size), delay.astype(np.float64)
    event_tree.push(_checked(parent, delays), delays, times)
    return times


@kernel
def wait_gradient(ahead: Any, weights: Any) -> tuple[Floats, Floats]:
    """The derivatives of `sum(weights * wait)` in each arrival and each service time, from what `wait` returned."""
    chains = tree_duals(ahead, weights)
    return chains * (ahead < 0) - weights, chains - weights


@kernel
def _checked(parent: Any, delay: Floats) -> Integers:
    kept = parent.astype(np.int64)
    if delay.size != parent.size or (kept != parent).any() or not event_tree.keep(kept, delay, 0, kept):
        raise ValueError("each event needs a parent that is earlier or -1, and a delay that is finite and 0 or more")
    return kept
