"""The plain loops: what a capable user writes. Each gives mean system time and its two derivatives."""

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
    """With the draw written into the loop, as a user would have it."""
    draw = njit(inline="always")(draw.py_func)

    @njit
    def loop(generator, customers, first, second):
        time = by_service = by_gap = total = total_by_service = total_by_gap = 0.0
        for _ in range(customers):
            gap, service = generator.exponential(1.0), draw(generator, first, second)
            if time > gap:
                time += service - gap
                by_service += service
                by_gap -= gap
            else:
                time, by_service, by_gap = service, service, 0.0
            total += time
            total_by_service += by_service
            total_by_gap += by_gap
        return total / customers, total_by_service / customers, total_by_gap / customers

    return loop


def simulate(generator, customers, draw, first, second):
    """Derivatives in a factor on the service times and on the gaps, whose mean is 1."""
    return _simulation(draw)(generator, customers, first, second)


@njit
def simulate_servers(generator, customers, mean, servers):
    """As `simulate` with exponential service, scanning the servers for the first to free."""
    free, by_service, by_gap = np.full(servers, -np.inf), np.zeros(servers), np.zeros(servers)
    now = total = total_by_service = total_by_gap = 0.0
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
            free[k], by_service[k], by_gap[k] = now + service, service, now
        total += free[k] - now
        total_by_service += by_service[k]
        total_by_gap += by_gap[k] - now
    return total / customers, total_by_service / customers, total_by_gap / customers


@njit(fastmath=True)
def read(arrivals, services):
    total = 0.0
    for i in range(services.size):
        total += arrivals[i] + services[i]
    return total


@njit
def replay_gaps(gaps, services):
    """As `replay`, from the times between arrivals."""
    n = services.size
    time = by_scale = by_shift = total = total_by_scale = total_by_shift = 0.0
    for i in range(n):
        if time > gaps[i]:
            time += services[i] - gaps[i]
            by_scale += services[i]
            by_shift += 1.0
        else:
            time, by_scale, by_shift = services[i], services[i], 1.0
        total += time
        total_by_scale += by_scale
        total_by_shift += by_shift
    return total / n, total_by_scale / n, total_by_shift / n


@njit
def replay(arrivals, services):
    """Derivatives in a factor on the service times and in a constant added to them."""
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
    """As `replay`, scanning the servers for the first to free."""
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
    """Waits, and then U and V by a backward pass."""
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
def response(arrivals, services, rates, step):
    """The mean system time after a step in the service times, with no derivatives."""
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
    """A line that is never starved: throughput and mean system time, and their derivatives in every mean."""
    stations, rows = means.size, buffer + 2
    times, slopes = np.zeros((rows, stations)), np.zeros((rows, stations, stations))
    total, total_slopes, now = 0.0, np.zeros(stations), 0
    for _ in range(jobs):
        before, now = now, now + 1 if now + 1 < rows else 0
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
    return throughput, -throughput * slopes[now, -1] / times[now, -1], total / jobs, total_slopes / jobs
