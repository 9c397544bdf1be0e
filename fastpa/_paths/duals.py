"""A path's duals, and its gradients, which are the duals of a weighted objective."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from fastpa._kernels.queue import duals, scheduled
from fastpa._paths.record import Record
from fastpa._paths.segments import SHORTEST_SEGMENT
from fastpa._util.arrays import Floats, Integers, frozen
from fastpa._util.workers import Workers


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


def counts(record: Record) -> tuple[Integers, Integers, Integers]:
    """U, V and R, in input order."""
    n, bound = len(record), frozen(record.bound_bits)
    u, v = np.empty(8 * bound.size, np.int64), np.empty(8 * bound.size, np.int64)
    if record.chosen is not None:
        duals.count_servers(bound, frozen(record.chosen), np.zeros(record.width, np.int64), u, v)
    else:
        threads = max(min(record.threads, n // SHORTEST_SEGMENT), 1)
        borders = itertools.pairwise(bound.size * k // threads for k in range(threads + 1))
        tasks = (functools.partial(duals.count_one_server, bound, *part, u, v) for part in borders)
        list(Workers(threads).results(tasks))
    if record.added is None:
        return record.as_given(u[:n]), record.as_given(v[:n]), np.broadcast_to(np.int64(0), n)
    r = np.where(record.added.causes == scheduled.ARRIVAL, 0, u[:n])
    return record.as_given(u[:n] - r), record.as_given(v[:n]), record.as_given(r)


def gradient(record: Record, measure: str, weights: Floats, divisor: int = 1) -> PathGradient:
    """The gradient of `sum(weights * measure) / divisor`, with the weights in input order."""
    n, own = len(record), record.as_served(weights)
    followers = np.empty(n)
    duals.weigh_followers(
        frozen(record.bound_bits), frozen(record.servers_used), own, np.zeros(record.width), followers
    )
    # What the opener of a local busy period waits for moves all of it. Nothing else moves a start.
    causes = record.unpacked(record.bound_bits).view(np.uint8) if record.added is None else record.added.causes
    moved = followers + own
    by_arrival = causes == scheduled.ARRIVAL
    arrival = np.where(by_arrival, moved, 0.0) if measure == "finish" else np.where(by_arrival, followers, -own)
    if not np.isfinite(moved).all():
        raise ValueError("weights are so large that their sums overflow; scale them down")
    release, schedule = (
        np.broadcast_to(0.0, n)
        if record.added is None
        else record.as_given(np.where(causes == cause, moved, 0.0) / divisor)
        for cause in (scheduled.RELEASE, scheduled.OPENING)
    )
    service = followers if measure == "wait" else moved
    return PathGradient(record.as_given(service / divisor), record.as_given(arrival / divisor), release, schedule)
