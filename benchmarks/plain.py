"""The plain loops, which are what a capable user writes with Numba. They are FCFS and check no input.

A variable `by_x` is the IPA derivative in x.
"""

import functools

import numpy as np
from numba import njit


@njit
def exponential(generator, mean, _):
    return generator.exponential(mean)


@njit
def gamma(generator, shape, scale):
    return generator.gamma(shape, scale)


@njit
def lognormal(generator, mu, sigma):
    return generator.lognormal(mu, sigma)


@njit
def weibull(generator, shape, scale):
    return scale * generator.weibull(shape)


@functools.cache
def _simulation(draw):
    """Compile the loop with the sampler `draw` inlined, as a user would write it."""
    draw = njit(inline="always")(draw.py_func)

    @njit
    def loop(generator, customers, first, second):
        sojourn = by_service = by_arrival = total = total_by_service = total_by_arrival = 0.0
        for _ in range(customers):
            interarrival, service = generator.exponential(1.0), draw(generator, first, second)
            if sojourn > interarrival:
                sojourn += service - interarrival
                by_service += service
                by_arrival -= interarrival
            else:
                sojourn, by_service, by_arrival = service, service, 0.0
            total += sojourn
            total_by_service += by_service
            total_by_arrival += by_arrival
        return total / customers, total_by_service / customers, total_by_arrival / customers

    return loop


def simulate(generator, customers, draw, first, second):
    """The mean sojourn time of M/G/1, and its derivatives in the scales of the service and interarrival times.

    The arrival rate is 1, and `draw(generator, first, second)` returns a service time.
    """
    return _simulation(draw)(generator, customers, first, second)


@njit
def simulate_servers(generator, customers, mean, servers):
    """As `simulate`, for M/M/m. It scans the servers for the one that is free first."""
    free, by_service, by_arrival = np.full(servers, -np.inf), np.zeros(servers), np.zeros(servers)
    now = total = total_by_service = total_by_arrival = 0.0
    for _ in range(customers):
        now += generator.exponential(1.0)
        service, k = generator.exponential(mean), 0
        for other in range(1, servers):
            if free[other] < free[k]:
                k = other
        if free[k] > now:
            free[k] += service
            by_service[k] += service
        else:
            free[k], by_service[k], by_arrival[k] = now + service, service, now
        total += free[k] - now
        total_by_service += by_service[k]
        total_by_arrival += by_arrival[k] - now
    return total / customers, total_by_service / customers, total_by_arrival / customers


@njit(nogil=True)
def mean_of_uniforms(count):
    """Draw about `count` uniform numbers as fastpa does: by xoshiro256+, on streams that run in SIMD lanes."""
    streams = 256
    seeds = (np.arange(1, 4 * streams + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)).reshape(4, streams)
    a, b, c, d = seeds[0].copy(), seeds[1].copy(), seeds[2].copy(), seeds[3].copy()  # the four words of each state
    totals = np.zeros(streams)
    for _ in range(count // streams):
        for k in range(streams):
            s0, s1, s2, s3 = a[k], b[k], c[k], d[k]
            bits = (s0 + s3) >> np.uint64(12) | np.uint64(0x3FF << 52)  # those of a float between 1 and 2
            totals[k] += np.uint64(bits).view(np.float64)
            s2 ^= s0
            s3 ^= s1
            a[k] = s0 ^ s3
            b[k] = s1 ^ s2
            c[k] = s2 ^ s1 << np.uint64(17)
            d[k] = s3 << np.uint64(45) | s3 >> np.uint64(19)
    return totals.mean() / (count // streams) - 1


@njit(fastmath=True)
def read(arrivals, services):
    """Read both arrays once, which any replay must do."""
    total = 0.0
    for i in range(services.size):
        total += arrivals[i] + services[i]
    return total


@njit
def replay_interarrivals(interarrivals, services):
    """As `replay`, from the interarrival times."""
    n = services.size
    sojourn = by_scale = by_shift = total = total_by_scale = total_by_shift = 0.0
    for i in range(n):
        if sojourn > interarrivals[i]:
            sojourn += services[i] - interarrivals[i]
            by_scale += services[i]
            by_shift += 1.0
        else:
            sojourn, by_scale, by_shift = services[i], services[i], 1.0
        total += sojourn
        total_by_scale += by_scale
        total_by_shift += by_shift
    return total / n, total_by_scale / n, total_by_shift / n


@njit
def replay(arrivals, services):
    """The mean sojourn time on one server, and its derivatives in the scale and the shift of the service times."""
    n, finish = services.size, -np.inf
    by_scale = by_shift = total = total_by_scale = total_by_shift = 0.0
    for i in range(n):
        if finish > arrivals[i]:
            finish += services[i]
            by_scale += services[i]
            by_shift += 1.0
        else:
            finish, by_scale, by_shift = arrivals[i] + services[i], services[i], 1.0
        total += finish - arrivals[i]
        total_by_scale += by_scale
        total_by_shift += by_shift
    return total / n, total_by_scale / n, total_by_shift / n


@njit
def replay_servers(arrivals, services, servers):
    """As `replay`, on several servers. It scans them for the one that is free first."""
    n = services.size
    free, by_scale, by_shift = np.full(servers, -np.inf), np.zeros(servers), np.zeros(servers)
    total = total_by_scale = total_by_shift = 0.0
    for i in range(n):
        k, earliest = 0, free[0]
        for other in range(1, servers):
            if free[other] < earliest:
                k, earliest = other, free[other]
        if earliest > arrivals[i]:
            free[k] += services[i]
            by_scale[k] += services[i]
            by_shift[k] += 1.0
        else:
            free[k], by_scale[k], by_shift[k] = arrivals[i] + services[i], services[i], 1.0
        total += free[k] - arrivals[i]
        total_by_scale += by_scale[k]
        total_by_shift += by_shift[k]
    return total / n, total_by_scale / n, total_by_shift / n


@njit
def solve(arrivals, services):
    """The waiting times on one server, and then the duals U and V by a backward pass."""
    n, finish = services.size, -np.inf
    waits, u, v = np.empty(n), np.zeros(n, np.int64), np.zeros(n, np.int64)
    for i in range(n):
        if finish > arrivals[i]:
            waits[i] = finish - arrivals[i]
            finish += services[i]
        else:
            waits[i] = 0.0
            finish = arrivals[i] + services[i]
    count = 0
    for i in range(n - 1, -1, -1):
        count += 1
        if waits[i] > 0.0:
            v[i] = count
        else:
            u[i], count = count, 0
    return waits, u, v


@njit
def finish_times(arrivals, services):
    """The departure times from one server."""
    finishes = np.empty(services.size)
    finish = -np.inf
    for i in range(services.size):
        finish = max(finish, arrivals[i]) + services[i]
        finishes[i] = finish
    return finishes


@njit
def wait_gradient(arrivals, services):
    """The derivatives of the mean waiting time on one server, in every service time and every arrival time."""
    n = services.size
    finishes = finish_times(arrivals, services)
    by_service, by_arrival = np.empty(n), np.empty(n)
    later = 0  # the customers after i in its busy period
    for i in range(n - 1, -1, -1):
        by_service[i] = later / n
        if i and finishes[i - 1] > arrivals[i]:
            by_arrival[i] = -1 / n
            later += 1
        else:
            by_arrival[i] = later / n
            later = 0
    return by_service, by_arrival


@njit
def tree_duals(parent):
    """The size of each event's subtree. A parent comes before its children, and a root's parent is -1."""
    duals = np.ones(parent.size, np.int64)
    for i in range(parent.size - 1, -1, -1):
        if parent[i] >= 0:
            duals[parent[i]] += duals[i]
    return duals


@njit
def response(arrivals, services, rates, step):
    """The mean sojourn time with service times `services + step * rates`, and no derivatives."""
    finish, total = -np.inf, 0.0
    for i in range(services.size):
        service = services[i] + step * rates[i]
        if finish > arrivals[i]:
            finish += service
        else:
            finish = arrivals[i] + service
        total += finish - arrivals[i]
    return total / services.size


@njit
def line(generator, jobs, means, buffer):
    """The throughput and the mean sojourn time of a line that is never starved, each with its gradient in `means`.

    `times[row, j]` is a job's departure from station j, in a ring of the last `buffer + 2` jobs, and
    `slopes[row, j, k]` is its derivative in `means[k]`.
    """
    stations, rows = means.size, buffer + 2
    times, slopes = np.zeros((rows, stations)), np.zeros((rows, stations, stations))
    total, total_slopes, now = 0.0, np.zeros(stations), 0
    for _ in range(jobs):
        before = now
        now = now + 1 if now + 1 < rows else 0
        oldest = now + 1 if now + 1 < rows else 0
        for j in range(stations):
            service = generator.exponential(means[j])
            row, column = before, j
            if j and times[now, j - 1] > times[before, j]:
                row, column = now, j - 1
            time, own = times[row, column] + service, service / means[j]
            if j + 1 < stations and times[oldest, j + 1] > time:
                row, column, time, own = oldest, j + 1, times[oldest, j + 1], 0.0
            times[now, j] = time
            for k in range(stations):
                slopes[now, j, k] = slopes[row, column, k]
            slopes[now, j, j] += own
        total += times[now, -1] - times[before, 0]
        for k in range(stations):
            total_slopes[k] += slopes[now, -1, k] - slopes[before, 0, k]
    throughput = jobs / times[now, -1]
    return (throughput, -throughput * slopes[now, -1] / times[now, -1]), (total / jobs, total_slopes / jobs)


@njit
def open_line(generator, warmup, jobs, means):
    """The mean sojourn time in a line with Poisson arrivals at rate 1, and its IPA derivatives.

    Column 0 is the source. `times[j]` is the latest departure from column j, and `slopes[j, k]` is its derivative in
    the mean time of column k.
    """
    columns = means.size + 1
    times, slopes = np.zeros(columns), np.zeros((columns, columns))
    total, total_slopes = 0.0, np.zeros(columns)
    for job in range(warmup + jobs):
        times[0] += generator.exponential(1.0)
        slopes[0, 0] = times[0]
        for j in range(1, columns):
            if times[j - 1] > times[j]:
                times[j] = times[j - 1]
                for k in range(j + 1):
                    slopes[j, k] = slopes[j - 1, k]
            unit = generator.exponential(1.0)
            times[j] += means[j - 1] * unit
            slopes[j, j] += unit
        if job >= warmup:
            total += times[-1] - times[0]
            for k in range(columns):
                total_slopes[k] += slopes[-1, k] - slopes[0, k]
    return total / jobs, total_slopes / jobs
