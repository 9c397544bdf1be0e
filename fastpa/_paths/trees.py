"""The event trees of a queue's path and of a line's. Arrivals are roots, so their duals are the gradient in them."""

from typing import TYPE_CHECKING

import numpy as np

from fastpa._paths.event_tree import EventTree, in_any_order
from fastpa._util.arrays import Floats

if TYPE_CHECKING:
    from fastpa._paths.line import LinePath
    from fastpa._paths.path import Path


def _from_zero(times: Floats, arrivals: Floats) -> Floats:
    """A tree has no time before 0, so a path that has counts from its first arrival."""
    return times - float(arrivals.min(initial=0.0))


def of_queue(path: "Path") -> EventTree:
    """A start hangs on the arrival, or on the finish before it on its server, or is a root if it was held back."""
    arrival, start, finish = np.arange(3 * len(path)).reshape(3, len(path))
    by_server = np.lexsort((np.argsort(path.order), path.start, path.server))
    before = np.empty(len(path), np.int64)
    before[by_server] = np.roll(by_server, 1)
    held = path.R > 0
    parent = np.concatenate(
        [np.full(len(path), -1), np.where(held, -1, np.where(path.V > 0, finish[before], arrival)), start]
    )
    delays = (
        _from_zero(path.arrival, path.arrival),
        np.where(held, _from_zero(path.start, path.arrival), 0.0),
        path.service,
    )
    return in_any_order(parent, np.concatenate(delays), {"arrival": arrival, "start": start, "finish": finish})


def of_line(path: "LinePath") -> EventTree:
    """A departure hangs on the job's finish, or on the departure from the next station that makes room for it."""
    (n, stations), order = path.service.shape, path.order
    arrival, (start, finish, departure) = np.arange(n), n + np.arange(3 * n * stations).reshape(3, n, stations)
    parent, delay = np.full(n * (1 + 3 * stations), -1), np.zeros(n * (1 + 3 * stations))
    parent[start], parent[finish], parent[departure] = np.column_stack([arrival, departure[:, :-1]]), start, finish
    delay[arrival], delay[finish] = _from_zero(path.arrival, path.arrival), path.service
    for j, servers in enumerate(path.servers):
        later = order[servers:, j]
        follows = path._follows[later, j]
        parent[start[later[follows], j]] = departure[order[: len(later), j + 1][follows], j]
        if j + 1 < stations:
            later = order[int(min(path.buffers[j] + path.servers[j + 1], n)) :, j + 1]
            blocked = path.B[later, j] > 0
            parent[departure[later[blocked], j]] = departure[order[: len(later), j + 2][blocked], j + 1]
    if path.never_starved:  # a job arrives when it starts
        first = start[:, 0]
        parent[first], parent[arrival], delay[arrival] = np.where(parent[first] < n, -1, parent[first]), first, 0.0
    return in_any_order(parent, delay, {"arrival": arrival, "start": start, "finish": finish, "departure": departure})
