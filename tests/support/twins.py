"""Plain, slow twins of the kernels. Nothing here comes from the package."""

import bisect
import heapq
import math
from types import SimpleNamespace

import numpy as np


def path(arrivals, services, servers=1, ties="join"):
    arrivals, services = np.asarray(arrivals, float).tolist(), np.asarray(services, float).tolist()
    n = len(arrivals)
    order = sorted(range(n), key=arrivals.__getitem__)
    free = [(-math.inf, server, -1) for server in range(int(min(servers, n)))]
    start, server, parent, exact_ties = [0.0] * n, [0] * n, [-1] * n, 0
    for i in order:
        time, server[i], before = free[0]
        start[i] = max(time, arrivals[i])
        exact_ties += time == arrivals[i]
        if time > arrivals[i] or (time == arrivals[i] and ties == "join"):
            parent[i] = before
        heapq.heapreplace(free, (start[i] + services[i], server[i], i))
    size = [1] * n
    for i in reversed(order):
        if parent[i] >= 0:
            size[parent[i]] += size[i]
    start, size, parent = np.array(start), np.array(size, int), np.array(parent, int)
    return SimpleNamespace(
        order=order,
        parent=parent,
        start=start,
        finish=start + services,
        wait=start - arrivals,
        system_time=start - arrivals + services,
        server=np.array(server, int),
        U=np.where(parent < 0, size, 0),
        V=np.where(parent < 0, 0, size),
        exact_ties=exact_ties,
    )


def wait_slopes(twin, arrival_slopes, service_slopes):
    """Classical IPA: each wait's derivative, from those of the arrival times and the service times."""
    n = len(twin.order)
    arrival, service = np.broadcast_to(arrival_slopes, n).tolist(), np.broadcast_to(service_slopes, n).tolist()
    start, parent = [0.0] * n, twin.parent.tolist()
    for i in twin.order:
        start[i] = arrival[i] if parent[i] < 0 else start[parent[i]] + service[parent[i]]
    return np.array(start) - arrival


def busy_periods(twin, services):
    """The customers and the length of every local busy period."""
    opener = list(range(len(services)))
    for i in twin.order:
        if twin.parent[i] >= 0:
            opener[i] = opener[twin.parent[i]]
    opens = twin.parent < 0
    return np.bincount(opener, minlength=len(opener))[opens], np.bincount(opener, services, len(opener))[opens]


def on_duty(initial, changes, period=None, downtimes=()):
    """A function that gives the servers on duty at a time, and the times up to 2,000 at which that may change."""
    if period:
        changes = {time + k * period: count for time, count in changes.items() for k in range(-30, int(2000 / period))}
    times = sorted(changes)

    def count(time):
        passed = bisect.bisect_right(times, time)
        planned = changes[times[passed - 1]] if passed else initial
        return max(planned - sum(lost for start, end, lost in downtimes if start <= time < end), 0)

    return count, sorted({*times, *(time for downtime in downtimes for time in downtime[:2])})


def constrained_starts(arrivals, services, count, changes=(), releases=None):
    """Try every moment at which something happens, until fewer are ahead than are on duty."""
    n = len(arrivals)
    starts, finishes = np.zeros(n), []
    for i in sorted(range(n), key=lambda i: arrivals[i]):
        ready = max(arrivals[i], -math.inf if releases is None else releases[i])
        moments = sorted(time for time in (ready, *finishes, *changes) if time >= ready)
        starts[i] = next(time for time in moments if sum(finish > time for finish in finishes) < count(time))
        finishes.append(starts[i] + services[i])
    return starts


def line(arrivals, services, buffers, servers):
    """Event by event. Returns each job's start and departure at each station. `arrivals` is None if never starved."""
    n, stations = len(services), len(servers)
    start, departure = np.zeros((2, n, stations))
    waiting, blocked, serving = ([[] for _ in servers] for _ in range(3))
    events = [(0 if arrivals is None else arrivals[job], job, -1) for job in range(n)]
    heapq.heapify(events)
    while events:
        now, job, station = heapq.heappop(events)
        (waiting[0] if station < 0 else blocked[station]).append(job)
        moved = True
        while moved:
            moved = False
            for j in range(stations):
                last = j + 1 == stations
                if blocked[j] and (last or len(waiting[j + 1] + serving[j + 1]) < buffers[j] + servers[j + 1]):
                    job, moved = blocked[j].pop(0), True
                    serving[j].remove(job)
                    departure[job, j] = now
                    if not last:
                        waiting[j + 1].append(job)
                if waiting[j] and len(serving[j]) < servers[j]:
                    job, moved = waiting[j].pop(0), True
                    serving[j].append(job)
                    start[job, j] = now
                    heapq.heappush(events, (now + services[job][j], job, j))
    return start, departure
