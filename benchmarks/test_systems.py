"""Lines and networks: the cost of their derivatives and further measures, and their speed against Ciw."""

import functools
import math

import pytest
import scipy.stats

import fastpa as fp
from benchmarks import peers
from benchmarks.checks import assert_matches_exact
from benchmarks.inputs import TWO_CLASSES, saturated_line
from benchmarks.jobs import Slow, calls, cost, speedup

TABLE = "systems"


@calls("values", "derivatives")
def test_long_line(measure, record):
    jobs = 10**6
    run = functools.partial(fp.simulate, saturated_line(100), customers=jobs, rng=1, workers=1)
    if timings := measure(
        values=Slow(lambda: run(gradients=False), rounds=3), derivatives=Slow(run, rounds=3), per=jobs
    ):
        values, derivatives = timings
        assert derivatives.result["throughput"].value == values.result["throughput"].value
        record(
            "a line of 100 stations with all derivatives",
            f"{derivatives.ns:.0f} ns a job, {cost(derivatives, values, target=2)} a run without",
        )


@calls("fastpa", others=["peer"])
def test_closed_network(measure, record):
    pytest.importorskip("ciw")
    cycles, horizon = 4 * 10**6, 20_000
    if timings := measure(
        peer=Slow(lambda: peers.two_classes_in_ciw(horizon), rounds=3),
        fastpa=Slow(lambda: fp.simulate(TWO_CLASSES, customers=cycles, warmup=0, method="ipa", rng=1, workers=1), 4),
    ):
        theirs, ours = timings
        # A cycle visits the first station once.
        ciw_cycles = [visit.customer_class for visit in theirs.result.get_all_records() if visit.node == 1]
        for name in "c1", "c2":
            throughput = ours.result[f"throughput[{name}]"]
            ciw_error = throughput.standard_error * math.sqrt(cycles / len(ciw_cycles))
            assert abs(ciw_cycles.count(name) / horizon - throughput.value) < 4 * ciw_error
        ours = ours.per(cycles)
        record(
            "network II.3 of Heidelberger et al. with derivatives",
            f"{ours.ns:.0f} ns a cycle, {speedup(ours, theirs.per(len(ciw_cycles)), target=200)} Ciw without any",
        )


def record_cost(record, label, extra, exact, timing, default):
    """Check a run with the measure `extra` against that measure's exact value, and compare it with the default run."""
    assert_matches_exact(timing.result[extra], exact)
    record(
        f"{label} with `{extra}`",
        f"{timing.ns:.0f} ns a customer, {cost(timing, default)} the default run's {default.ns:.0f} ns",
    )


@calls("default", "quantile", "station_wait")
def test_open_line(measure, record):
    """Each station is M/M/1 at load 0.8, so the sojourn time is the sum of three exponentials with mean 4."""
    model = fp.Line([fp.Exponential(mean=0.8)] * 3, arrival=fp.Exponential(mean=1))
    customers = 2 * 10**6
    run = functools.partial(fp.simulate, model, customers=customers, rng=1, workers=1)
    if timings := measure(
        default=run,
        quantile=lambda: run(measures=[fp.Quantile("system_time", 0.99)]),
        station_wait=lambda: run(measures=["wait[0]"]),
        per=customers,
    ):
        default, quantile, station_wait = timings
        label = "an open line of 3 stations"
        exact_quantile = scipy.stats.gamma.ppf(0.99, 3, scale=4)
        record_cost(record, label, fp.Quantile("system_time", 0.99), exact_quantile, quantile, default)
        record_cost(record, label, "wait[0]", 3.2, station_wait, default)


@calls("default", "tail")
def test_open_network(measure, record):
    """In this Jackson network, station a has arrival rate 6 and service rate 8, so P(wait > t) = 0.75 exp(-2 t)."""
    routing = {"a": {"b": 0.5}, "b": {"a": 0.25}}
    model = fp.Network(
        {"a": fp.Station(fp.Exponential(rate=8)), "b": fp.Station(fp.Exponential(rate=10))},
        {
            "first": fp.Open(fp.Exponential(rate=4), "a", routing=routing),
            "second": fp.Open(fp.Exponential(rate=5), "b", routing=routing),
        },
    )
    customers = 5 * 10**5
    run = functools.partial(fp.simulate, model, customers=customers, rng=1, workers=1)
    if timings := measure(default=run, tail=lambda: run(measures=[fp.Tail("wait[a]", 1.0)]), per=customers):
        default, tail = timings
        label = "an open network of 2 stations"
        record_cost(record, label, fp.Tail("wait[a]", 1.0), 0.75 * math.exp(-2), tail, default)
