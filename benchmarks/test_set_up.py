"""What a run costs before and between its customers: short replications, large networks, and compiling."""

import functools
import itertools
import os
import pathlib
import subprocess
import sys

import pytest

import fastpa as fp
from benchmarks.checks import assert_matches_exact
from benchmarks.jobs import Slow, calls, cost

TABLE = "setup"
ROOT = pathlib.Path(__file__).parents[1]

JACKSON = fp.Network(
    {"a": fp.Station(fp.Exponential(rate=20)), "b": fp.Station(fp.Exponential(rate=25))},
    {"x": fp.Open(fp.Exponential(rate=4), "a", routing={"a": {"b": 0.5}, "b": {"a": 0.25}})},
)


@calls("one_run", "replications")
@pytest.mark.parametrize(
    ("label", "model", "name", "target"),
    [
        pytest.param("a network", JACKSON, "system_time[x]", 2, id="network"),
        pytest.param("a birth-and-death process", fp.BirthDeath([1, 1], [2, 2]), "mean_state", 3, id="chain"),
    ],
)
def test_short_replications(measure, record, label, model, name, target):
    count = 10**4
    run = functools.partial(fp.simulate, model, rng=1, workers=1)
    if timings := measure(
        one_run=lambda: run(customers=100 * count, warmup=20 * count),
        replications=lambda: run(customers=100, warmup=20, replications=count),
        per=count,
    ):
        one_run, replications = timings
        for each in timings:
            assert_matches_exact(each.result[name], fp.exact.steady_state(model)[name])
        record(
            f"a replication of 120 customers of {label}, with gradients",
            f"{replications.us:.0f} µs, {cost(replications, one_run, target)} as many customers of one long run",
        )


def ring(stations):
    names = [f"s{k}" for k in range(stations)]
    job = fp.Closed(1, "s0", routing=dict(itertools.pairwise([*names, "s0"])))
    return fp.Network({name: fp.Station(fp.Exponential(mean=1)) for name in names}, {"x": job})


def tandem(stations):
    """Arrivals are so rare that the run's own events take next to no time."""
    names = [f"s{k}" for k in range(stations)]
    jobs = fp.Open(fp.Exponential(mean=100 * stations), "s0", routing=dict(itertools.pairwise(names)))
    return fp.Network({name: fp.Station(fp.Exponential(mean=1)) for name in names}, {"x": jobs})


@calls("small", "large")
@pytest.mark.parametrize(
    ("build", "small", "large", "parameters"),
    [(ring, 200, 600, None), (ring, 1000, 10**4, ["s0.mean"]), (tandem, 1000, 10**4, ["s0.mean"])],
    ids=["all parameters", "ring", "tandem"],
)
def test_set_up(measure, record, build, small, large, parameters):
    """A customer's time is the sum of one service time at each station."""

    def run(stations):
        return fp.simulate(build(stations), customers=32, warmup=1, parameters=parameters, rng=1, workers=1)

    if timings := measure(small=Slow(lambda: run(small), rounds=4), large=Slow(lambda: run(large), rounds=4)):
        few, many = timings
        for timing, stations in (few, small), (many, large):
            assert timing.result["system_time[x]"].value == pytest.approx(stations, abs=4 * (stations / 32) ** 0.5)
        record(
            f"making a {build.__name__} of {large:,} stations and running 32 customers, with "
            f"{'one parameter' if parameters else 'all parameters'}",
            f"{many.seconds:.2f} s; for each station, {cost(many.per(large), few.per(small), target=2)} "
            f"what {small:,} take",
        )


@calls("refusal")
def test_refusal(measure, record):
    model = ring(10**4)

    def refuse():
        with pytest.raises(ValueError, match="too much for 10,000 stations"):
            fp.simulate(model)

    if timings := measure(refusal=Slow(refuse, rounds=3)):
        record("refusing all 10,000 parameters of that ring", _within(timings[0], timings[0].seconds, 1))


def _within(timing, seconds, target):
    timing.extra_info["seconds"] = {"measured": seconds, "target": target, "missed": seconds > target}
    return f"{seconds:.1f} s (target {target} at most{', missed' if seconds > target else ''})"


PROGRAM = """
import time, warnings
import numpy as np
import fastpa as fp
from fastpa import Exponential as E, simulate, solve
from tests.support import graphs
warnings.simplefilter("ignore", fp.ReliabilityWarning)
stations = {{"a": fp.Station(E(rate=8)), "b": fp.Station(fp.Gamma(2, mean=0.1))}}
network = fp.Network(stations, {{"x": fp.Open(E(rate=4), "a", routing={{"a": {{"b": 0.5}}}})}})
markov = fp.Network({{"a": stations["a"]}}, {{"x": fp.Open(E(rate=4), "a")}})
line = fp.Line([E(mean=0.5)] * 3, buffers=2, arrival=E(mean=1))
gaps, services = np.random.default_rng(1).exponential(1, (2, 10**6))
arrivals = np.cumsum(gaps)
start = time.process_time()
{}
print(time.process_time() - start)
"""
FIRST_CALLS = {
    "a queue": "simulate(fp.Queue(E(mean=1), E(mean=0.8)))",
    "a queue of 4 servers with a quantile": (
        "simulate(fp.Queue(E(mean=1), fp.Gamma(2, mean=3), servers=4), measures=[fp.Quantile('wait', 0.9)])"
    ),
    "a network": "simulate(network)",
    "a network's replications with a tail": (
        "simulate(network, customers=100, replications=100, measures=[fp.Tail('wait[a]', 1)])"
    ),
    "a network by likelihood ratios": "simulate(network, method='likelihood_ratio')",
    "a network by EPA": "simulate(markov, method='epa')",
    "a line": "simulate(line)",
    "a long run of a line": "simulate(line, customers=3 * 10**6)",
    "an event graph": "simulate(graphs.queue())",
    "a birth-and-death process": "simulate(fp.BirthDeath([1, 1], [2, 2]))",
    "`solve` with 4 servers": "solve(arrivals, 3 * services, servers=4).gradient('wait').service",
    "`solve` and a what-if": "solve(arrivals, 3 * services, servers=4).response([0.01, 0.1], service=services)",
}


@calls("first")
@pytest.mark.parametrize("label", FIRST_CALLS)
def test_first_call(measure, record, tmp_path, label):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", PROGRAM.format(FIRST_CALLS[label])]
        return float(subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, check=True).stdout)

    if timings := measure(first=Slow(run, rounds=1)):
        assert any(tmp_path.rglob("*.nbc"))  # it did compile
        record(f"CPU time of the first call, for {label}", _within(timings[0], timings[0].result, 8))
