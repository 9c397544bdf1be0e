"""fastpa against the plain loops. Its times include its input checks and its confidence intervals."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest

import fastpa as fp
from benchmarks import plain
from benchmarks.checks import assert_matches_other_run
from benchmarks.inputs import line_means, markov_queue, saturated_line, trace
from benchmarks.jobs import Slow, calls, speedup

TABLE = "plain"
N = 10**7
SERVICES = {  # a distribution with mean 0.8, the parameter that scales it, and the plain loop's sampler
    "gamma": (fp.Gamma(2, scale=0.4), "scale", plain.gamma),
    "lognormal": (fp.Lognormal(math.log(0.8) - 0.125, 0.5), "mu", plain.lognormal),
    "Weibull": (fp.Weibull(1.5, 0.8 / math.gamma(1 + 1 / 1.5)), "scale", plain.weibull),
}
against_plain = calls("one_worker", "two_workers", others=["plain"])


class Job(NamedTuple):
    """The same work by the plain loop, `theirs()`, and by fastpa, `ours(workers)`."""

    customers: int
    theirs: Callable | Slow
    ours: Callable
    assert_agree: Callable  # takes our result and theirs

    def timings(self, measure):
        timings = measure(
            plain=self.theirs, one_worker=lambda: self.ours(1), two_workers=lambda: self.ours(2), per=self.customers
        )
        if timings:
            theirs, *ours = timings
            for timing in ours:
                self.assert_agree(timing.result, theirs.result)
        return timings


def compare(measure, record, label, job, targets, gain=None):
    """`targets` has the speedups to reach with one worker and with two, and `gain` that of two over one."""
    if timings := job.timings(measure):
        theirs, *ours = timings
        record(label, f"{theirs.ns:.1f} ns")
        for timing, target in zip(ours, targets, strict=True):
            record(label, f"{timing.ns:.2f} ns, {speedup(timing, theirs, target)}")
        record(label, speedup(ours[1], ours[0], gain))


def sojourn_estimates(result, *parameters):
    """The mean sojourn time and its derivatives. Their intervals are computed too, as a user would."""
    estimates = [result["system_time"], *(result.gradient("system_time", name) for name in parameters)]
    for estimate in estimates:
        estimate.confidence_interval()
    return estimates


def simulation(model, parameter, loop, customers, replications=1):
    """`loop(generator, customers)` is the plain loop, and `parameter` is the one that scales the service times."""
    length, parameters = customers // replications, (f"service.{parameter}", "arrival.mean")

    def ours(workers):
        result = fp.simulate(model, customers=length, replications=replications, rng=1, workers=workers)
        return sojourn_estimates(result, *parameters)

    def theirs():
        generator = np.random.default_rng(1)
        return np.mean([loop(generator, length) for _ in range(replications)], axis=0)

    def assert_agree(estimates, values):
        if model.load >= 0.95:  # one run's standard error is unreliable in such heavy traffic
            assert estimates[0].value == pytest.approx(values[0], rel=0.5)
            return
        # The plain loop differentiates in the logarithm of the scale, which is what a lognormal's mu is.
        scale = 1 if parameter == "mu" else model.parameters[f"service.{parameter}"]
        for estimate, value in zip(estimates, values / [1, scale, 1], strict=True):
            assert_matches_other_run(estimate, value)

    return Job(customers, Slow(theirs, rounds=3), ours, assert_agree)


def markov_simulation(customers, servers=1, load=0.8, replications=1):
    def loop(generator, length):
        if servers == 1:
            return plain.simulate(generator, length, plain.exponential, load, 0.0)
        return plain.simulate_servers(generator, length, load * servers, servers)

    return simulation(markov_queue(servers, load), "mean", loop, customers, replications)


def replay(customers, servers=1, load=0.8, *, from_interarrivals=False):
    arrivals, services = trace(customers, servers, load)
    given = {"interarrivals": np.diff(arrivals, prepend=0)} if from_interarrivals else {"arrivals": arrivals}

    def ours(workers):
        result = fp.replay(services=services, servers=servers, workers=workers, **given)
        return sojourn_estimates(result, "service.scale", "service.shift")

    def theirs():
        if from_interarrivals:
            return plain.replay_interarrivals(given["interarrivals"], services)
        return plain.replay(arrivals, services) if servers == 1 else plain.replay_servers(arrivals, services, servers)

    def assert_agree(estimates, values):
        assert [estimate.value for estimate in estimates] == pytest.approx(values, rel=1e-7)

    return Job(customers, Slow(theirs, rounds=3) if servers > 100 else theirs, ours, assert_agree)


@against_plain
@pytest.mark.parametrize(("servers", "replications"), [(1, 1), (1, 1000), (2, 1), (8, 1), (50, 1000)])
def test_simulate(measure, record, servers, replications):
    label = f"`simulate` M/M/{servers}, {'one run' if replications == 1 else f'{replications:,} replications'}"
    job = markov_simulation({1: 6 * N, 2: 4 * N, 8: 3 * N, 50: 2 * N}[servers], servers, replications=replications)
    compare(measure, record, label, job, targets=(6, 10) if servers == 1 else (7, 12), gain=1.7)


@against_plain
@pytest.mark.parametrize("name", SERVICES)
def test_simulate_general_service(measure, record, name):
    service, parameter, draw = SERVICES[name]

    def loop(generator, length):
        return plain.simulate(generator, length, draw, *service.parameters.values())

    job = simulation(fp.Queue(fp.Exponential(mean=1), service), parameter, loop, 3 * N)
    compare(measure, record, f"`simulate` M/G/1, {name}", job, targets=(5, 8), gain=1.7)


@against_plain
@pytest.mark.parametrize("servers", [1, 2, 8, 64, 1024], ids="servers={}".format)
def test_replay(measure, record, servers):
    label = "`replay`, 1 server" if servers == 1 else f"`replay`, {servers:,} servers"
    customers = {64: N // 2, 1024: N // 10}.get(servers, N)
    targets = {1: (None, None), 1024: (6, 6)}.get(servers, (3, 4))
    compare(measure, record, label, replay(customers, servers), targets)


@against_plain
def test_solve(measure, record):
    arrivals, services = trace(N)

    def ours(workers):
        path = fp.solve(arrivals, services, workers=workers)
        return path.wait, path.U, path.V

    def assert_agree(arrays, expected):
        for array, other in zip(arrays, expected, strict=True):
            np.testing.assert_allclose(array, other, rtol=0, atol=1e-6)  # the plain loop's clock loses digits

    job = Job(N, lambda: plain.solve(arrivals, services), ours, assert_agree)
    compare(measure, record, "`solve` with wait, U and V, 1 server", job, targets=(4, 5))


@against_plain
def test_short_line(measure, record):
    model = saturated_line(5)

    def ours(workers):
        return fp.simulate(model, customers=N, rng=1, workers=workers)

    def theirs():
        return plain.line(np.random.default_rng(1), N, line_means(5), 2)

    def assert_agree(result, expected):
        for name, (value, derivatives) in zip(("throughput", "system_time"), expected, strict=True):
            assert_matches_other_run(result[name], value)
            for parameter, derivative in zip(result.parameters, derivatives, strict=True):
                assert_matches_other_run(result.gradient(name, parameter), derivative)

    job = Job(N, Slow(theirs, rounds=4), ours, assert_agree)
    compare(measure, record, "a 5-station line with all derivatives", job, targets=(4, 7))


JOBS_AT_OTHER_LOADS = {  # in the order of the table's columns
    "simulate": markov_simulation,
    "replay": replay,
    "replay_interarrivals": functools.partial(replay, from_interarrivals=True),
    "replay_two_servers": functools.partial(replay, servers=2),
}


@against_plain
@pytest.mark.parametrize("name", JOBS_AT_OTHER_LOADS)
@pytest.mark.parametrize("load", [0.1, 0.5, 0.99, 1.5], ids="load={}".format)
def test_other_loads(measure, record, load, name):
    """At no load may fastpa be slower than the plain loop, with either number of workers."""
    if timings := JOBS_AT_OTHER_LOADS[name](N // 2, load=load).timings(measure):
        theirs, *ours = timings
        slower = max(ours, key=lambda timing: timing.seconds)
        record(str(load), speedup(slower, theirs, target=1, show_target=False), table="loads")
