"""The waiting times of many paths as plain arrays, with the links along which their derivatives flow.

`solve_batch` and the autodiff adapters share this module. It returns arrays and no objects, so that a framework can
carry the links from its forward pass to its backward pass. The last axis counts customers. The *links* are:

- `bound`, whose lowest bit is 1 for a customer who waits for the previous customer of their server;
- `chosen`, each customer's server, which is empty with one server or with unlimited servers.

Both are in order of service, and all other arrays are in input order.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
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
from fastpa._util.columns import Column
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers

Array = NDArray[Any]
_WAS_SORTED = 2  # set in a path's first entry of `bound` if its arrivals were not in order
# With more customers or more servers than these, one path at a time is faster than lanes.
_LONGEST, _MOST_SERVERS = 2**14, 48


def chosen_shape(shape: tuple[int, ...], servers: int | float) -> tuple[int, ...]:
    """The shape of `chosen`, for inputs of this shape."""
    *paths, n = shape
    return shape if servers > 1 and not is_unlimited(servers, n) else (*paths, 0)


def solve(
    arrivals: Array, services: Array, servers: int | float, ties: Ties, out: Sequence[Array] | None = None
) -> tuple[Array, Bytes, Array]:
    """The waiting times, `bound` and `chosen`. `out`, if given, has a contiguous array to fill for each."""
    shape = services.shape
    out = out or (np.empty(shape), np.empty(shape, np.uint8), np.empty(chosen_shape(shape, servers), np.int32))
    if services.size:
        n = shape[-1]
        short = n <= _LONGEST and servers <= _MOST_SERVERS and not is_unlimited(servers, n)
        method = _solve_in_lanes if short else _solve_one_by_one
        method(_rows(arrivals), _rows(services), servers, ties, list(map(_rows, out)), shape)
    return out[0], out[1], out[2]


def _rows(values: Array) -> Array:
    """The array as a matrix with a row for each path."""
    return values.reshape(math.prod(values.shape[:-1]), values.shape[-1])


def _solve_in_lanes(
    arrivals: Array, services: Array, servers: int | float, ties: Ties, out: list[Array], shape: tuple[int, ...]
) -> None:
    result, bound, chosen = out
    waits = result if result.dtype == np.float64 else np.empty(result.shape)
    threshold = tie_threshold(ties)
    paths = len(services)
    groups = [slice(None)] if paths >= many_paths.LANES else [slice(k, k + 1) for k in range(paths)]

    def run(*inputs: Array) -> bool:
        """Returns whether the inputs were valid and in order of arrival."""
        times, durations = (frozen(np.require(each, np.float64, ["C", "A"])) for each in inputs)
        return all(
            many_paths.solve(
                times[k], durations[k], int(servers), threshold, waits[k], bound[k], chosen[k] if chosen.size else None
            )
            for k in groups
        )

    if not run(arrivals, services):
        _raise_for_bad_entry(arrivals, services, shape)
        order = np.argsort(arrivals, axis=1, kind="stable")
        if not run(np.take_along_axis(arrivals, order, 1), np.take_along_axis(services, order, 1)):
            raise ValueError("arrivals and services are so large that their sums overflow; use a coarser unit")
        np.put_along_axis(waits, order, waits.copy(), 1)
        bound[:, 0] |= _WAS_SORTED
    if waits is not result:
        result[:] = waits


def _solve_one_by_one(
    arrivals: Array, services: Array, servers: int | float, ties: Ties, out: list[Array], shape: tuple[int, ...]
) -> None:
    for times, durations, waits, bound, chosen in zip(arrivals, services, *out, strict=True):
        room = waits if waits.dtype == np.float64 else None
        try:
            record = solving.solve_trace(
                Trace(Column("arrivals", times), Column("services", durations), has_gaps=False),
                servers,
                ties,
                None,
                Workers.of(None),
                room=room,
            )
        except ValueError:
            _raise_for_bad_entry(arrivals, services, shape)
            raise
        if room is None or record.inputs.order is not None:
            waits[:] = record.in_input_order(record.waits)
        bound[:] = record.unpacked(record.bound_bits).view(np.uint8)
        if record.inputs.order is not None:
            bound[0] |= _WAS_SORTED
        if chosen.size:
            chosen[:] = record.servers_used


def _raise_for_bad_entry(arrivals: Array, services: Array, shape: tuple[int, ...]) -> None:
    """Name the first bad entry, if there is one, by its index in the caller's `shape`."""
    for name, values, valid, rule in (
        ("arrivals", arrivals, np.isfinite(arrivals), "finite"),
        ("services", services, np.isfinite(services) & (services >= 0), "finite and 0 or more"),
    ):
        if not valid.all():
            first = valid.argmin()
            index = ", ".join(map(str, np.unravel_index(first, shape)))
            raise ValueError(f"{name}[{index}] is {values.flat[first]}, but must be {rule}; correct that entry")


def pull(
    arrivals: Array, bound: Bytes, chosen: Array, weights: Array, out: Sequence[Array] | None = None
) -> tuple[Array, Array]:
    """Reverse mode: the gradients of `sum(weights * wait)` in the arrival and service times, in the weights' dtype."""
    by_arrival, by_service = out or (np.empty(bound.shape, weights.dtype) for _ in range(2))
    _along_links(_pull_in_segments, arrivals, bound, chosen, [weights], [by_arrival, by_service])
    return by_arrival, by_service


def _pull_in_segments(bound: Bytes, chosen: Array | None, servers: int, *arrays: Array) -> None:
    """As `many_paths.pull`, but threads share one long single-server path, cut where busy periods begin."""
    n = bound.shape[1]
    if chosen is not None or len(bound) > 1 or n < 2 * SHORTEST_SEGMENT:
        many_paths.pull(bound, chosen, servers, *arrays)
        return
    threads = min(Workers.of(None).count, n // SHORTEST_SEGMENT)
    even_cuts = [n * k // threads for k in range(1, threads)]
    cuts = [at + int((bound[0, at : at + SHORTEST_SEGMENT] & 1).argmin()) for at in even_cuts]
    segments = itertools.pairwise([0, *(cut for cut in cuts if not bound[0, cut] & 1), n])
    tasks = (
        functools.partial(many_paths.pull, bound[:, start:stop], None, 1, *(each[:, start:stop] for each in arrays))
        for start, stop in segments
    )
    list(Workers(threads).results(tasks))


def push(arrivals: Array, bound: Bytes, chosen: Array, of_arrivals: Array, of_services: Array) -> Array:
    """Forward mode, the transpose of `pull`: the derivatives of the waiting times, given those of the inputs."""
    of_waits = np.empty(bound.shape, of_arrivals.dtype)
    _along_links(many_paths.push, arrivals, bound, chosen, [of_arrivals, of_services], [of_waits])
    return of_waits


def served_order(arrivals: Array, bound: Bytes) -> Array | None:
    """Each path's customers in order of service, or None if every path was given in that order."""
    if not bound.size or not (bound[..., 0] & _WAS_SORTED).any():
        return None
    return np.argsort(_rows(arrivals), axis=1, kind="stable")


def _along_links(
    kernel: Callable[..., None], arrivals: Array, bound: Bytes, chosen: Array, inputs: list[Array], outputs: list[Array]
) -> None:
    """Run a kernel of `many_paths`, which works in order of service, on arrays that are in input order."""
    dtype = inputs[0].dtype
    inputs, outputs = list(map(_rows, inputs)), list(map(_rows, outputs))
    order = served_order(arrivals, bound)
    if order is not None:
        inputs = [np.take_along_axis(each, order, 1) for each in inputs]
    kernel(
        frozen(np.ascontiguousarray(_rows(bound))),
        frozen(np.ascontiguousarray(_rows(chosen))) if chosen.size else None,
        int(chosen.max()) + 1 if chosen.size else 1,
        *(frozen(np.ascontiguousarray(each, dtype)) for each in inputs),
        *outputs,
    )
    if order is not None:
        for each in outputs:
            np.put_along_axis(each, order, each.copy(), 1)


def common_shape(arrivals: tuple[int, ...], services: tuple[int, ...]) -> tuple[int, ...]:
    """The shape to which both inputs broadcast. They must have the same number of customers."""
    if arrivals and services and arrivals[-1] == services[-1]:
        try:
            return np.broadcast_shapes(arrivals, services)
        except ValueError:
            pass
    raise ValueError(
        f"arrivals has the shape {arrivals} and services {services}; the last axis of both must count the customers, "
        "and the others broadcast"
    )
