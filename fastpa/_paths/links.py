"""Waits of a stack of paths as plain arrays, with the links that their derivatives follow.

The last axis counts customers. This is all that `solve_batch` and the autodiff adapters share, so nothing here is an
object: a framework can carry the links from its forward pass to its backward pass.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpa._kernels.queue import many_paths
from fastpa._paths import solving
from fastpa._paths.record import is_unlimited
from fastpa._paths.recursion import tie_threshold
from fastpa._paths.segments import SHORTEST_SEGMENT
from fastpa._paths.trace import Trace
from fastpa._util.arrays import Bytes, frozen
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers

Array = NDArray[Any]
_SORTED_FIRST = 2  # set in a path's first entry of `bound` if its arrivals were not in order
# Beyond these, one path at a time is faster.
_LONGEST, _MOST_SERVERS = 2**14, 48


def tracked(servers: int | float, n: int) -> bool:
    """Whether `chosen` has an entry for each customer, or none."""
    return servers > 1 and not is_unlimited(servers, n)


def solve(
    arrivals: Array, services: Array, servers: int | float, ties: Ties, out: Sequence[Array] | None = None
) -> tuple[Array, Bytes, Array]:
    """The waits in input order, and `bound` and `chosen` in order of service. `out` is contiguous room for them."""
    shape, (*paths, n) = services.shape, services.shape
    found = out or (np.empty(shape), np.empty(shape, np.uint8), np.empty((*paths, n * tracked(servers, n)), np.int32))
    if services.size:
        short = n <= _LONGEST and servers <= _MOST_SERVERS and not is_unlimited(servers, n)
        method = _in_lanes if short else _one_by_one
        method(_rows(arrivals), _rows(services), servers, ties, list(map(_rows, found)), shape)
    return found[0], found[1], found[2]


def _rows(values: Array) -> Array:
    return values.reshape(math.prod(values.shape[:-1]), values.shape[-1])


def _in_lanes(
    arrivals: Array, services: Array, servers: int | float, ties: Ties, out: list[Array], shape: tuple[int, ...]
) -> None:
    (given, bound, chosen), paths, count = out, len(services), int(servers)
    waits = given if given.dtype == np.float64 else np.empty(given.shape)

    def run(*inputs: Array) -> bool:
        first, second = (frozen(np.require(each, np.float64, ["C", "A"])) for each in inputs)
        parts = [slice(None)] if paths >= many_paths.LANES else [slice(k, k + 1) for k in range(paths)]
        limit = tie_threshold(ties)
        return all(
            many_paths.solve(first[k], second[k], count, limit, waits[k], bound[k], chosen[k] if chosen.size else None)
            for k in parts
        )

    if not run(arrivals, services):
        _check(arrivals, services, shape)
        order = np.argsort(arrivals, axis=1, kind="stable")
        if not run(np.take_along_axis(arrivals, order, 1), np.take_along_axis(services, order, 1)):
            raise ValueError("arrivals and services are so large that their sums overflow; use a coarser unit")
        np.put_along_axis(waits, order, waits.copy(), 1)
        bound[:, 0] |= _SORTED_FIRST
    if waits is not given:
        given[:] = waits


def _one_by_one(
    arrivals: Array, services: Array, servers: int | float, ties: Ties, out: list[Array], shape: tuple[int, ...]
) -> None:
    for first, second, waits, bound, chosen in zip(arrivals, services, *out, strict=True):
        room = waits if waits.dtype == np.float64 else None
        try:
            record = solving.solved(Trace.of(first, None, second), servers, ties, None, Workers.of(None), room=room)
        except ValueError:
            _check(arrivals, services, shape)
            raise
        if room is None or record.inputs.order is not None:
            waits[:] = record.as_given(record.waits)
        bound[:] = record.unpacked(record.bound_bits).view(np.uint8)
        bound[0] |= _SORTED_FIRST * (record.inputs.order is not None)
        if chosen.size:
            chosen[:] = record.servers_used


def _check(arrivals: Array, services: Array, shape: tuple[int, ...]) -> None:
    for name, values, rule in ("arrivals", arrivals, "finite"), ("services", services, "finite and 0 or more"):
        if (bad := ~np.isfinite(values) | (values < 0) & (name == "services")).any():
            index = ", ".join(map(str, np.unravel_index(bad.argmax(), shape)))
            raise ValueError(f"{name}[{index}] is {values.flat[bad.argmax()]}, but must be {rule}; correct that entry")


def pull(
    arrivals: Array, bound: Bytes, chosen: Array, weights: Array, out: Sequence[Array] | None = None
) -> tuple[Array, Array]:
    """The gradients of `sum(weights * wait)` in the arrivals and in the service times, in the weights' type."""
    first, second = out or (np.empty(bound.shape, weights.dtype) for _ in range(2))
    _pass(_pull_in_parts, (arrivals, bound, chosen), [weights], [first, second])
    return first, second


def _pull_in_parts(bound: Bytes, chosen: Array | None, servers: int, *arrays: Array) -> None:
    """Threads share one server's long path, which is cut where a busy period opens."""
    n = bound.shape[1]
    if chosen is not None or len(bound) > 1 or n < 2 * SHORTEST_SEGMENT:
        many_paths.pull(bound, chosen, servers, *arrays)
        return
    threads = min(Workers.of(None).count, n // SHORTEST_SEGMENT)
    aims = [n * k // threads for k in range(1, threads)]
    cuts = [aim + int((bound[0, aim : aim + SHORTEST_SEGMENT] & 1).argmin()) for aim in aims]
    parts = itertools.pairwise([0, *(cut for cut in cuts if not bound[0, cut] & 1), n])
    tasks = (
        functools.partial(many_paths.pull, bound[:, start:stop], None, 1, *(each[:, start:stop] for each in arrays))
        for start, stop in parts
    )
    list(Workers(threads).results(tasks))


def push(arrivals: Array, bound: Bytes, chosen: Array, of_arrivals: Array, of_services: Array) -> Array:
    of_waits = np.empty(bound.shape, of_arrivals.dtype)
    _pass(many_paths.push, (arrivals, bound, chosen), [of_arrivals, of_services], [of_waits])
    return of_waits


def served_order(arrivals: Array, bound: Bytes) -> Array | None:
    """For each row, unless all were in order."""
    if not bound.size or not (bound[..., 0] & _SORTED_FIRST).any():
        return None
    return np.argsort(_rows(arrivals), axis=1, kind="stable")


def _pass(kernel: Any, links: tuple[Array, Bytes, Array], inputs: list[Array], outputs: list[Array]) -> None:
    (arrivals, bound, chosen), dtype = links, inputs[0].dtype
    order, rows = served_order(arrivals, bound), [_rows(each) for each in inputs]
    rows = [each if order is None else np.take_along_axis(each, order, 1) for each in rows]
    found = [_rows(each) for each in outputs]
    servers = (frozen(np.ascontiguousarray(_rows(chosen))), int(chosen.max()) + 1) if chosen.size else (None, 1)
    kernel(
        frozen(np.ascontiguousarray(_rows(bound))),
        *servers,
        *(frozen(np.ascontiguousarray(each, dtype)) for each in rows),
        *found,
    )
    if order is not None:
        for each in found:
            np.put_along_axis(each, order, each.copy(), 1)


def common_shape(arrivals: tuple[int, ...], services: tuple[int, ...]) -> tuple[int, ...]:
    """The two must agree in their customers. Paths broadcast."""
    if arrivals and services and arrivals[-1] == services[-1]:
        try:
            return np.broadcast_shapes(arrivals, services)
        except ValueError:
            pass
    raise ValueError(
        f"arrivals has the shape {arrivals} and services {services}; the last axis of both must count the customers, "
        "and the others broadcast"
    )
