"""Finite changes to a sample path, each against the `solve` that it follows or the work that it saves."""

import tracemalloc

import numpy as np
import pytest

import fastpa as fp
from benchmarks import plain
from benchmarks.inputs import trace
from benchmarks.jobs import Slow, calls, cost, speedup

TABLE = "changes"
STEPS = np.linspace(-0.5, 0.5, 1000)


def servers_text(servers):
    return "1 server" if servers == 1 else f"{servers} servers"


@calls("solve", "tolerance")
@pytest.mark.parametrize(
    ("servers", "power"),
    [pytest.param(m, power, id=f"servers={m}-1e{power}") for m, power in [(1, 6), (1, 7), (2, 7), (48, 7)]],
)
def test_tolerance(measure, record, servers, power):
    arrivals, services = trace(10**power, servers)
    path = fp.solve(arrivals, services, servers=servers)
    if timings := measure(
        solve=lambda: fp.solve(arrivals, services, servers=servers),
        tolerance=lambda: path.tolerance(service=services),
        per=10**power,
    ):
        solve, tolerance = timings
        assert path.perturb(0.9 * tolerance.result.high, service=services).changed == 0
        assert path.perturb(1.1 * tolerance.result.high, service=services).changed in (1, 2)
        record(
            f"`tolerance`, {servers_text(servers)}, 10^{power} customers",
            f"{tolerance.ns:.1f} ns a customer, {cost(tolerance, solve, target=3)} a `solve`",
        )


@calls("fastpa", others=["plain"])
@pytest.mark.parametrize("direction", ["all scaled", "each by a random rate"], ids=["scaled", "random"])
def test_response(measure, record, direction):
    arrivals, services = trace(10**6)
    rates = services if direction == "all scaled" else services * np.random.default_rng(2).uniform(-1, 1, 10**6)
    if timings := measure(
        plain=Slow(lambda: [plain.response(arrivals, services, rates, step) for step in STEPS]),
        fastpa=lambda: fp.solve(arrivals, services, workers=1).response(STEPS, service=rates),
    ):
        theirs, ours = timings
        np.testing.assert_allclose(ours.result, theirs.result, rtol=1e-8)
        record(
            f"`solve` and `response` at 1,000 steps, 10^6 service times {direction}, one worker",
            f"{ours.ms:.0f} ms, {speedup(ours, theirs, target=20)} the plain loop at each step",
        )


@calls("perturb", "all_waits", "solve")
@pytest.mark.parametrize("servers", [1, 48], ids="servers={}".format)
def test_perturb_one_customer(measure, record, servers):
    arrivals, services = trace(10**7, servers)
    path = fp.solve(arrivals, services, servers=servers)
    customer = 5 * 10**6
    changed_services = services.copy()
    changed_services[customer] += 50
    if timings := measure(
        perturb=lambda: path.perturb(50, service={customer: 1}),
        all_waits=lambda: path.perturb(50, service={customer: 1}).wait,
        solve=lambda: fp.solve(arrivals, changed_services, servers=servers),
    ):
        perturb, all_waits, solve = timings
        np.testing.assert_allclose(all_waits.result, solve.result.wait, rtol=0, atol=1e-8)
        record(
            f"`perturb` of one of 10^7 customers, {servers_text(servers)}",
            f"{perturb.ms:.1f} ms, or {all_waits.ms:.0f} ms with all waits; a fresh `solve` {solve.ms:.0f} ms",
        )


@calls("fixed", "scheduled")
def test_schedule(measure, record):
    arrivals, services = trace(10**6, 48)
    schedule = fp.Schedule(48).down(-2, -1)  # the outage ends before the first arrival, so the waits are the same
    if timings := measure(
        fixed=lambda: fp.solve(arrivals, services, servers=48).wait,
        scheduled=lambda: fp.solve(arrivals, services, servers=schedule).wait,
        per=10**6,
    ):
        fixed, scheduled = timings
        np.testing.assert_allclose(scheduled.result, fixed.result, rtol=0, atol=1e-8)
        record("`solve` under a schedule, 48 servers", f"{scheduled.ns:.0f} ns a customer; {fixed.ns:.0f} without")


def test_memory_of_response(record):
    def bytes_per_customer(customers):
        arrivals, services = trace(customers)
        path = fp.solve(arrivals, services)
        tracemalloc.start()
        path.response(STEPS, service=services)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak / customers

    bytes_per_customer(10)  # load the kernels first
    record(
        "memory of that `response`, at 10^6 and 10^7 customers",
        f"{bytes_per_customer(10**6):.0f} and {bytes_per_customer(10**7):.0f} bytes each",
    )
