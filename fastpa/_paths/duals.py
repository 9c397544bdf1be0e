"""A path's duals, and its gradients, which are the duals of a weighted objective."""

import functools
import itertools
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from fastpa._kernels.queue import duals, scheduled
from fastpa._paths.record import Record
from fastpa._paths.segments import SHORTEST_SEGMENT
from fastpa._util.arrays import Floats, Integers, frozen
from fastpa._util.workers import Workers

_Number = TypeVar("_Number", np.int64, np.float64)


@dataclass(frozen=True, eq=False)
class PathGradient:
    """The derivatives of one number in each customer's inputs.

    Attributes
    ----------
    service, arrival, release
        In each customer's service, arrival and release time.
    schedule
        In the time of the change in the schedule that a customer waits for, which is `Path.not_before`.
        The sum over those who wait for one change is the derivative in that change's time.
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
    bound.setflags(False)  # as `frozen` does, without the cost of a view
    u, v = np.empty(n + 7, np.int64), np.empty(n + 7, np.int64)  # the kernel writes 8 entries for each byte
    if chosen is not None:
        chosen.setflags(False)
        duals.count_servers(bound, chosen, np.zeros(record.width, np.int64), u, v)
    elif n < 2 * SHORTEST_SEGMENT:
        duals.count_one_server(bound, 0, len(bound), u, v)
    else:
        threads = min(record.threads, n // SHORTEST_SEGMENT)
        borders = itertools.pairwise(len(bound) * k // threads for k in range(threads + 1))
        tasks = (functools.partial(duals.count_one_server, bound, start, stop, u, v) for start, stop in borders)
        list(Workers(threads).results(tasks))
    if record.added is None:
        return {"U": record.as_given(u[:n]), "V": record.as_given(v[:n])}
    r = np.where(record.added.causes == scheduled.ARRIVAL, 0, u[:n])
    return {"U": record.as_given(u[:n] - r), "V": record.as_given(v[:n]), "R": record.as_given(r)}


def zeros(n: int, dtype: type[_Number]) -> NDArray[_Number]:
    """Read-only zeros that take no memory, in a fifth of the time of `numpy.broadcast_to`."""
    return np.ndarray(n, dtype, buffer=bytes(8), strides=(0,))


def gradient(record: Record, measure: str, weights: Floats, divisor: int = 1) -> PathGradient:
    """The gradient of `sum(weights * measure) / divisor`, with the weights in input order."""
    n, own = len(record), record.as_served(weights)
    followers = np.empty(n)
    duals.weigh_followers(
        frozen(record.bound_bits), frozen(record.servers_used), own, np.zeros(record.width), followers
    )
    # What the opener of a local busy period waits for moves all of it. Nothing else moves a start.
    added = record.added
    by_arrival = ~record.unpacked(record.bound_bits) if added is None else added.causes == scheduled.ARRIVAL
    moved = followers + own
    arrival = np.where(by_arrival, moved, 0.0) if measure == "finish" else np.where(by_arrival, followers, -own)
    if not np.isfinite(moved).all():
        raise ValueError("weights are so large that their sums overflow; scale them down")
    if added is None:
        release = schedule = zeros(n, np.float64)
    else:
        release = record.as_given(np.where(added.causes == scheduled.RELEASE, moved, 0.0) / divisor)
        schedule = record.as_given(np.where(added.causes == scheduled.OPENING, moved, 0.0) / divisor)
    service = followers if measure == "wait" else moved
    return PathGradient(record.as_given(service / divisor), record.as_given(arrival / divisor), release, schedule)
