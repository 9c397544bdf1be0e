"""Time to a given accuracy on an open line: mean squared error times time, the plain loop's over fastpa's."""

import numpy as np
from numba import njit

import fastpa as fp
from benchmarks.jobs import Slow, calls, speedup

TABLE = "line_accuracy"
LOADS = np.array([0.9, 0.7, 0.8])
RUNS, JOBS, WARMUP = 60, 4 * 10**6, 4 * 10**4  # as for the queues in test_accuracy.py


@njit
def plain_line(generator, warmup, jobs, means):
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


def by_plain_loop(seed):
    value, slopes = plain_line(np.random.default_rng(seed), WARMUP, JOBS, LOADS)
    return [value, *slopes]


def by_fastpa(seed):
    line = fp.Line([fp.Exponential(mean=load) for load in LOADS], arrival=fp.Exponential(mean=1))
    result = fp.simulate(line, customers=JOBS, warmup=WARMUP, controls=True, rng=seed, workers=1)
    return [result["system_time"].value, *(result.gradient("system_time", name).value for name in result.parameters)]


def with_errors(timing):
    """Return the timing times the mean squared error of the value, and times that of the whole gradient.

    Each station is an M/M/1 queue, by Burke's theorem. The squared errors are good to about a fifth.
    """
    sojourns = LOADS / (1 - LOADS)
    exact = [sojourns.sum(), -(sojourns**2).sum(), *(1 - LOADS) ** -2]
    errors = np.array(timing.result) - exact
    assert (abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / RUNS**0.5).all()
    squares = (errors**2).mean(axis=0)
    value = timing._replace(call=f"{timing.call}, value", seconds=timing.seconds * squares[0])
    return value, timing._replace(call=f"{timing.call}, gradient", seconds=timing.seconds * squares[1:].sum())


@calls("fastpa", others=["plain"])
def test_open_line(measure, record):
    by_plain_loop(RUNS), by_fastpa(RUNS)  # compile
    if timings := measure(
        plain=Slow(lambda: [by_plain_loop(seed) for seed in range(RUNS)], rounds=1),
        fastpa=Slow(lambda: [by_fastpa(seed) for seed in range(RUNS)], rounds=1),
    ):
        plain, ours = map(with_errors, timings)
        record(
            "an open line of 3 stations at 0.9, 0.7 and 0.8",
            speedup(ours[0], plain[0], target=100),
            speedup(ours[1], plain[1]),
        )
