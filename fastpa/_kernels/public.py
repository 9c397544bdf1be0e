"""Kernels for users' own compiled code. They check their inputs, allocate their outputs, and take any real arrays."""

import functools
import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fastpa._kernels import event_tree
from fastpa._kernels.jit import Function, kernel
from fastpa._kernels.queue import many_servers, one_server
from fastpa._kernels.queue.block import CARRIED, COLUMNS, LEAST, WORK
from fastpa._util.arrays import Floats, Integers
from fastpa._util.real_arrays import real_array

Reals = NDArray[np.integer[Any] | np.floating[Any]]


def _public(function: Function) -> Function:
    """Compile a kernel whose first two arguments are arrays. Calls from Python make those plain first.

    Numba looks up an array's type by a fingerprint that can miss a mask or a foreign byte order.
    """
    compiled = kernel(function)
    names = function.__code__.co_varnames[:2]

    def plain(name: str, data: Any) -> Any:
        values = real_array(name, data)
        if values.ndim != 1:
            raise ValueError(f"{name} must be one-dimensional, got the shape {values.shape}")
        return values

    @functools.wraps(function)
    def from_python(*given: Any, **named: Any) -> Any:
        named = {name: plain(name, value) if name in names else value for name, value in named.items()}
        return compiled(*map(plain, names, given), *given[2:], **named)

    # Compiled code takes the wrapper for the kernel itself.
    vars(from_python).update(_numba_type_=getattr(compiled, "_numba_type_", None), py_func=function)
    return cast(Function, from_python)


@_public
def wait(arrivals: Reals, services: Reals, servers: int = 1) -> tuple[Floats, Integers]:
    """Solve a FCFS queue for each customer's waiting time.

    A customer who arrives just as their server becomes free joins its busy period, as with `ties="join"`.

    Parameters
    ----------
    arrivals
        The arrival times, in order.
    services
        The service times, one for each arrival.
    servers
        The number of identical servers.

    Returns
    -------
    waits
        Each customer's waiting time.
    ahead
        The index of the customer whose departure each customer waits for, or -1. `wait_gradient` takes it.

    Examples
    --------
    >>> import numpy as np
    >>> import fastpa as fp
    >>> fp.kernels.wait(np.array([0, 1, 2.5]), np.array([2.0, 2, 1]))
    (array([0. , 1. , 1.5]), array([-1,  0,  1]))
    """
    n = services.size
    if arrivals.size != n or not servers >= 1 or servers != np.floor(servers):
        raise ValueError("give one arrival for each service time, and a whole number of servers of at least 1")
    waits, ahead = np.empty(n), np.full(n, -1)
    count = int(min(servers, n + 1))
    if not n:
        return waits, ahead
    times, durations = arrivals.astype(np.float64), services.astype(np.float64)
    if times[0] > 2.0**52 or times[-1] < -(2.0**52):  # subtract first, or integers such as nanoseconds lose digits
        origin = arrivals[0]
        for i in range(n):
            times[i] = float(arrivals[i] - origin) if arrivals[i] >= origin else -1.0  # which is out of order
    threshold = -(2.0**-1022)  # ties join
    free, carried = np.full(count, -np.inf), np.zeros((count, CARRIED))
    sums = np.zeros(COLUMNS)
    chosen = np.zeros(n, np.int64)
    if count == 1:
        one_server.advance(times, times[0], durations, threshold, free, carried, sums, waits, None)
    else:
        many_servers.advance(times, times[0], durations, threshold, free, carried, sums, waits, chosen)
    if sums[LEAST] < 0 or not math.isfinite(sums[: WORK + 1].sum()):
        raise ValueError("arrivals must be finite and in order, and services finite and 0 or more")
    latest = np.full(count, -1)
    for i in range(n):
        ahead[i] = (latest[chosen[i]] + 1) * (waits[i] > threshold) - 1  # -1 unless bound, without a branch
        latest[chosen[i]] = i
        waits[i] = max(waits[i], 0.0)
    return waits, ahead


@_public
def tree_duals(parent: Reals, weights: Reals) -> Floats:
    """Differentiate `sum(weights * time)` over a forest of events in each event's delay.

    Parameters
    ----------
    parent
        The index of each event's parent, which must be an earlier event, or -1 for a root.
    weights
        The weight of each event's time.

    Returns
    -------
    numpy.ndarray
        Each event's dual: the total weight of its subtree.

    Examples
    --------
    >>> import numpy as np
    >>> import fastpa as fp
    >>> fp.kernels.tree_duals(np.array([-1, 0, 0]), np.ones(3))
    array([3., 1., 1.])
    """
    sums = np.zeros(1 + parent.size)
    if weights.size != parent.size or not np.isfinite(weights).all():
        raise ValueError("give one finite weight for each event")
    sums[1:] = weights
    event_tree.gather(_checked_parents(parent, np.zeros(parent.size)), sums, 0.0)
    return sums[1:]


@_public
def tree_times(parent: Reals, delay: Reals) -> Floats:
    """Compute the event times of a forest, in which each event happens a delay after its parent.

    Parameters
    ----------
    parent
        The index of each event's parent, which must be an earlier event, or -1 for a root.
    delay
        The time from each event's parent to the event, or from time 0 for a root.

    Returns
    -------
    numpy.ndarray
        The time of each event.

    Examples
    --------
    >>> import numpy as np
    >>> import fastpa as fp
    >>> fp.kernels.tree_times(np.array([-1, 0, 0]), np.array([1.0, 2, 4]))
    array([1., 3., 5.])
    """
    times, delays = np.empty(parent.size), delay.astype(np.float64)
    event_tree.push(_checked_parents(parent, delays), delays, times)
    return times


@_public
def wait_gradient(ahead: Reals, weights: Reals) -> tuple[Floats, Floats]:
    """Differentiate `sum(weights * waits)` in every arrival time and service time.

    Parameters
    ----------
    ahead
        The second result of `wait`.
    weights
        The weight of each customer's waiting time.

    Returns
    -------
    by_arrival, by_service
        The derivatives in each arrival time and in each service time.

    Examples
    --------
    >>> import numpy as np
    >>> import fastpa as fp
    >>> waits, ahead = fp.kernels.wait(np.array([0, 1, 2.5]), np.array([2.0, 2, 1]))
    >>> fp.kernels.wait_gradient(ahead, np.ones(3))
    (array([ 2., -1., -1.]), array([2., 1., 0.]))
    """
    duals = tree_duals(ahead, weights)
    return duals * (ahead < 0) - weights, duals - weights


@kernel
def _checked_parents(parent: Reals, delay: Floats) -> Integers:
    """The parents as 64-bit integers, if they and the delays make a valid forest."""
    kept = parent.astype(np.int64)
    if delay.size != parent.size or (kept != parent).any() or not event_tree.keep(kept, delay, 0, kept):
        raise ValueError("each event needs a parent that is earlier or -1, and a delay that is finite and 0 or more")
    return kept
