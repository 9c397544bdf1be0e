"""The event trees of a queue and of a line. An arrival is a root, whose dual is the gradient in its time."""

from collections.abc import Sequence

import numpy as np

from fastpa._paths.event_tree import EventTree, in_any_order
from fastpa._util.arrays import Flags, Floats, Integers


def _from_zero(times: Floats, arrivals: Floats) -> Floats:
    """A tree has no negative times, so a path with a negative arrival time is shifted to start at 0."""
    return times - float(arrivals.min(initial=0.0))


def of_queue(
    *, arrivals: Floats, services: Floats, starts: Floats, server: Integers, order: Integers, waited: Flags, held: Flags
) -> EventTree:
    """A start's parent is the arrival, or the previous finish on its server if the customer `waited` for that.

    A start that was `held` until `not_before` is a root. Each array has an entry for each customer, as in `Path`.
    """
    n = len(arrivals)
    arrival, start, finish = np.arange(3 * n).reshape(3, n)
    by_server = np.lexsort((np.argsort(order), starts, server))
    predecessor = np.empty(n, np.int64)
    predecessor[by_server] = np.roll(by_server, 1)
    start_parent = np.where(held, -1, np.where(waited, finish[predecessor], arrival))
    start_delay = np.where(held, _from_zero(starts, arrivals), 0.0)
    parent = np.concatenate([np.full(n, -1), start_parent, start])
    delay = np.concatenate([_from_zero(arrivals, arrivals), start_delay, services])
    return in_any_order(parent, delay, {"arrival": arrival, "start": start, "finish": finish})


def of_line(
    *,
    arrivals: Floats,
    services: Floats,
    order: Integers,
    waited: Flags,
    blocked: Flags,
    servers: Sequence[int],
    buffers: Sequence[float],
    never_starved: bool,
) -> EventTree:
    """A departure's parent is the job's finish, or the departure from the next station that makes room for it.

    `waited` and `blocked` say, by job and station, whether it waited for a server and whether it was blocked after
    service. The rest are as in `LinePath`.
    """
    n, stations = services.shape
    arrival = np.arange(n)
    start, finish, departure = n + np.arange(3 * n * stations).reshape(3, n, stations)
    # First link the events as if no job waited or was blocked, and then correct the links of those that were.
    parent, delay = np.full(n * (1 + 3 * stations), -1), np.zeros(n * (1 + 3 * stations))
    parent[start] = np.column_stack([arrival, departure[:, :-1]])
    parent[finish] = start
    parent[departure] = finish
    delay[arrival] = _from_zero(arrivals, arrivals)
    delay[finish] = services
    for j in range(stations):
        later = order[servers[j] :, j]
        bound = waited[later, j]
        parent[start[later[bound], j]] = departure[order[: len(later), j + 1][bound], j]
        if j + 1 < stations:
            later = order[int(min(buffers[j] + servers[j + 1], n)) :, j + 1]
            bound = blocked[later, j]
            parent[departure[later[bound], j]] = departure[order[: len(later), j + 2][bound], j + 1]
    if never_starved:  # a job arrives when it starts
        first = start[:, 0]
        parent[first] = np.where(parent[first] < n, -1, parent[first])
        parent[arrival] = first
        delay[arrival] = 0.0
    return in_any_order(parent, delay, {"arrival": arrival, "start": start, "finish": finish, "departure": departure})
