"""A path's duals, and its gradients, which are the duals of a weighted objective."""

import functools
import itertools
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from fastpa._kernels.queue import duals, scheduled
from fastpa._paths.record import Record, set_writable
from fastpa._paths.segments import SHORTEST_SEGMENT
from fastpa._util.arrays import Floats, Integers, frozen
from fastpa._util.workers import Workers

_Number = TypeVar("_Number", np.int64, np.float64)


@dataclass(frozen=True, eq=False)
class PathGradient:
    """The derivatives of one measure of a path with respect to each customer's inputs.

    Attributes
    ----------
    service, arrival, release
        The derivative with respect to each customer's service time, arrival time and release time.
    schedule
        For a customer who waits for a change in the schedule, the derivative with respect to that time, which is
        `Path.not_before`. Its sum over all who wait for the same change is the derivative for that change.
    """

    service: Floats
    arrival: Floats
    release: Floats
    schedule: Floats


def checked_measure(measure: object) -> None:
    if not isinstance(measure, str) or measure not in ("wait", "system_time", "finish"):
        raise ValueError(f"measure must be 'wait', 'system_time' or 'finish', got {measure!r}")


def counts(record: Record) -> dict[str, Integers]:
    """The duals "U" and "V" in input order, and "R" if the path has added constraints."""
    n, bound, chosen = len(record.waits), record.bound_bits, record.chosen
    set_writable(bound, False)  # or Numba would compile the kernels again
    u, v = np.empty(n + 7, np.int64), np.empty(n + 7, np.int64)  # the kernel writes 8 entries for each byte
    if chosen is not None:
        set_writable(chosen, False)
        duals.count_servers(bound, chosen, np.zeros(record.usable_servers, np.int64), u, v)
    elif n < 2 * SHORTEST_SEGMENT:
        duals.count_one_server(bound, 0, len(bound), u, v)
    else:
        threads = min(record.threads, n // SHORTEST_SEGMENT)
        borders = itertools.pairwise(len(bound) * k // threads for k in range(threads + 1))
        tasks = (functools.partial(duals.count_one_server, bound, start, stop, u, v) for start, stop in borders)
        list(Workers(threads).results(tasks))
    if record.added is None:
        return {"U": record.in_input_order(u[:n]), "V": record.in_input_order(v[:n])}
    r = np.where(record.added.causes == scheduled.ARRIVAL, 0, u[:n])
    return {"U": record.in_input_order(u[:n] - r), "V": record.in_input_order(v[:n]), "R": record.in_input_order(r)}


def zeros(n: int, dtype: type[_Number]) -> NDArray[_Number]:
    """Read-only zeros that take no memory, in a fifth of the time of `numpy.broadcast_to`."""
    return np.ndarray(n, dtype, buffer=bytes(8), strides=(0,))


def gradient(record: Record, measure: str, weights: Floats, divisor: int = 1) -> PathGradient:
    """The gradient of `sum(weights * measure) / divisor`, with the weights in input order."""
    n, own = len(record), record.in_service_order(weights)
    followers = np.empty(n)  # the weight of the later customers in the same local busy period
    scratch = np.zeros(record.usable_servers)
    duals.weigh_followers(frozen(record.bound_bits), frozen(record.servers_used), own, scratch, followers)
    total = followers + own
    if not np.isfinite(total).all():
        raise ValueError("weights are so large that their sums overflow; scale them down")
    # A local busy period moves with the time that binds its first start: an arrival, a release or a schedule change.
    added = record.added
    on_arrival = ~record.unpacked(record.bound_bits) if added is None else added.causes == scheduled.ARRIVAL
    arrival = np.where(on_arrival, total, 0.0) if measure == "finish" else np.where(on_arrival, followers, -own)
    if added is None:
        release = schedule = zeros(n, np.float64)
    else:
        release = record.in_input_order(np.where(added.causes == scheduled.RELEASE, total, 0.0) / divisor)
        schedule = record.in_input_order(np.where(added.causes == scheduled.OPENING, total, 0.0) / divisor)
    service = followers if measure == "wait" else total
    return PathGradient(
        record.in_input_order(service / divisor), record.in_input_order(arrival / divisor), release, schedule
    )
