"""The event trees of a queue and of a line. An arrival is a root, whose dual is the gradient in its time."""

from typing import TYPE_CHECKING

import numpy as np

from fastpa._paths.event_tree import EventTree, in_any_order
from fastpa._util.arrays import Floats

if TYPE_CHECKING:
    from fastpa._paths.line import LinePath
    from fastpa._paths.path import Path


def _from_zero(times: Floats, arrivals: Floats) -> Floats:
    """A tree has no negative times, so a path with a negative arrival time is shifted to start at 0."""
    return times - float(arrivals.min(initial=0.0))


def of_queue(path: "Path") -> EventTree:
    """A start's parent is the arrival, or the previous finish on its server. A start at `not_before` is a root."""
    arrival, start, finish = np.arange(3 * len(path)).reshape(3, len(path))
    by_server = np.lexsort((np.argsort(path.order), path.start, path.server))
    predecessor = np.empty(len(path), np.int64)
    predecessor[by_server] = np.roll(by_server, 1)
    held = path.R > 0
    start_parent = np.where(held, -1, np.where(path.V > 0, finish[predecessor], arrival))
    start_delay = np.where(held, _from_zero(path.start, path.arrival), 0.0)
    parent = np.concatenate([np.full(len(path), -1), start_parent, start])
    delay = np.concatenate([_from_zero(path.arrival, path.arrival), start_delay, path.service])
    return in_any_order(parent, delay, {"arrival": arrival, "start": start, "finish": finish})


def of_line(path: "LinePath") -> EventTree:
    """A departure's parent is the job's finish, or the departure from the next station that makes room for it."""
    n, stations = path.service.shape
    order = path.order
    arrival = np.arange(n)
    start, finish, departure = n + np.arange(3 * n * stations).reshape(3, n, stations)
    # First link the events as if no job waited or was blocked, and then correct the links of those that were.
    parent, delay = np.full(n * (1 + 3 * stations), -1), np.zeros(n * (1 + 3 * stations))
    parent[start] = np.column_stack([arrival, departure[:, :-1]])
    parent[finish] = start
    parent[departure] = finish
    delay[arrival] = _from_zero(path.arrival, path.arrival)
    delay[finish] = path.service
    for j, servers in enumerate(path.servers):
        later = order[servers:, j]
        waited = path._waited_for_server[later, j]
        parent[start[later[waited], j]] = departure[order[: len(later), j + 1][waited], j]
        if j + 1 < stations:
            later = order[int(min(path.buffers[j] + path.servers[j + 1], n)) :, j + 1]
            blocked = path.B[later, j] > 0
            parent[departure[later[blocked], j]] = departure[order[: len(later), j + 2][blocked], j + 1]
    if path.never_starved:  # a job arrives when it starts
        first = start[:, 0]
        parent[first] = np.where(parent[first] < n, -1, parent[first])
        parent[arrival] = first
        delay[arrival] = 0.0
    return in_any_order(parent, delay, {"arrival": arrival, "start": start, "finish": finish, "departure": departure})
