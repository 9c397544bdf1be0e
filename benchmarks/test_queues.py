"""fastpa against the plain loops, with its input checks and intervals included."""

import functools
import math

import numpy as np
import pytest

import fastpa as fp
from benchmarks import plain
from benchmarks.timing import against, assert_agrees, best_times, trace

TABLE, N = "plain", 10**7
GAPS = fp.Exponential(mean=1)
SERVICES = {  # each with a mean of 0.8, its scale, and what the plain loop draws it with
    "gamma": (fp.Gamma(2, scale=0.4), "scale", plain.gamma),
    "lognormal": (fp.Lognormal(math.log(0.8) - 0.125, 0.5), "mu", plain.lognormal),
    "Weibull": (fp.Weibull(1.5, 0.8 / math.gamma(1 + 1 / 1.5)), "scale", plain.weibull),
}


def summary(result, *parameters):
    estimates = [result["system_time"], *(result.gradient("system_time", name) for name in parameters)]
    return [(estimate, estimate.confidence_interval()) for estimate in estimates]


def race(record, job, targets, n, ours, theirs, rounds=11):
    """`ours` takes the workers."""
    other, *mine = (
        best_times(theirs, *(functools.partial(ours, workers) for workers in (1, 2)), rounds=rounds) / n * 1e9
    )
    cells = (f"{ns:.2f} ns, {against(other / ns, target)}" for ns, target in zip(mine, targets, strict=True))
    record(job, f"{other:.1f} ns", *cells)


def simulations(model, parameter, n, replications, loop, *arguments):
    def ours(workers):
        result = fp.simulate(model, customers=n // replications, replications=replications, rng=1, workers=workers)
        return summary(result, f"service.{parameter}", "arrival.mean")

    def theirs():
        generator = np.random.default_rng(1)
        return np.mean([loop(generator, n // replications, *arguments) for _ in range(replications)], axis=0)

    if model.load < 0.95:  # beyond, a run's own interval says little
        value = model.parameters[f"service.{parameter}"]
        for (estimate, _), found in zip(ours(2), theirs() / [1, 1 if parameter == "mu" else value, 1], strict=True):
            assert_agrees(estimate, found)
    else:
        assert ours(2)[0][0].value == pytest.approx(theirs()[0], rel=0.5)
    return ours, theirs


@pytest.mark.parametrize("replications", [1, 40])
@pytest.mark.parametrize(("servers", "targets"), [(1, (5, 9)), (2, (4, 7))])
def test_simulate(record, servers, targets, replications):
    model = fp.Queue(GAPS, fp.Exponential(mean=0.8 * servers), servers=servers)
    loop = (plain.simulate, plain.exponential, 0.8, 0.0) if servers == 1 else (plain.simulate_servers, 1.6, 2)
    job = f"`simulate` M/M/{servers}, {'one run' if replications == 1 else '40 replications'}"
    race(record, job, targets, 2 * N, *simulations(model, "mean", 2 * N, replications, *loop), rounds=9)


@pytest.mark.parametrize("name", SERVICES)
def test_simulate_other_service_times(record, name):
    service, parameter, draw = SERVICES[name]
    calls = simulations(fp.Queue(GAPS, service), parameter, N, 1, plain.simulate, draw, *service.parameters.values())
    race(record, f"`simulate` M/G/1, {name}", (3, 5), N, *calls, rounds=7)


def replays(arrivals, services, servers, *, gaps=False):
    given = {"interarrivals": np.diff(arrivals, prepend=0)} if gaps else {"arrivals": arrivals}

    def ours(workers):
        result = fp.replay(services=services, servers=servers, workers=workers, **given)
        return summary(result, "service.scale", "service.shift")

    def theirs():
        if servers > 1:
            return plain.replay_servers(arrivals, services, servers)
        return plain.replay_gaps(given["interarrivals"], services) if gaps else plain.replay(arrivals, services)

    assert [estimate.value for estimate, _ in ours(2)] == pytest.approx(theirs(), rel=1e-7)
    return ours, theirs


@pytest.mark.parametrize(
    ("servers", "n", "targets"),
    [(1, N, (5, 6)), (2, N, (3, 4)), (8, N, (3, 4)), (64, N // 2, (3, 4)), (1024, N // 10, (6, 6))],
)
def test_replay(record, servers, n, targets):
    job, rounds = f"`replay`, {servers:,} server{'s' * (servers > 1)}", {1: 31, 1024: 3}.get(servers, 7)
    race(record, job, targets, n, *replays(*trace(n, servers), servers), rounds=rounds)


def test_solve(record):
    arrivals, services = trace(N)

    def ours(workers):
        path = fp.solve(arrivals, services, workers=workers)
        return path.wait, path.U, path.V

    np.testing.assert_allclose(ours(2), plain.solve(arrivals, services), rtol=0, atol=1e-6)  # its clock loses digits
    race(record, "`solve` with wait, U and V, 1 server", (4, 5), N, ours, lambda: plain.solve(arrivals, services))


def test_a_short_line(record):
    means, n = 1 + np.arange(5) % 3 / 10, N
    model = fp.Line([fp.Exponential(mean=mean) for mean in means], buffers=2)

    def ours(workers):
        return fp.simulate(model, customers=n, rng=1, workers=workers)

    def theirs():
        return plain.line(np.random.default_rng(1), n, means, 2)

    result, expected = ours(2), theirs()
    for measure, value, slopes in ("throughput", *expected[:2]), ("system_time", *expected[2:]):
        assert_agrees(result[measure], value)
        for parameter, slope in zip(result.parameters, slopes, strict=True):
            assert_agrees(result.gradient(measure, parameter), slope)
    race(record, "a 5-station line with all derivatives", (4, 7), n, ours, theirs, rounds=5)


@pytest.mark.parametrize("load", [0.1, 0.5, 0.99, 1.5])
def test_no_cliff(record, load):
    n, cells = N // 2, []
    one, two = trace(n, 1, load), trace(n, 2, load)
    model = fp.Queue(GAPS, fp.Exponential(mean=load))
    for ours, theirs in (
        simulations(model, "mean", n, 1, plain.simulate, plain.exponential, load, 0.0),
        replays(*one, 1),
        replays(*one, 1, gaps=True),
        replays(*two, 2),
    ):
        other, *mine = best_times(theirs, *(functools.partial(ours, workers) for workers in (1, 2)), rounds=7)
        cells.append(against(other / max(mine), 1).replace(" (target 1)", ""))
    record(str(load), *cells, table="loads")
