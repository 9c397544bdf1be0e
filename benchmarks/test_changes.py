"""Finite changes from one path, each against the work that it saves or follows."""

import tracemalloc

import numpy as np
import pytest

import fastpa as fp
from benchmarks import plain
from benchmarks.timing import against, best_times, trace

TABLE = "changes"


@pytest.mark.parametrize(("servers", "n"), [(1, 10**6), (1, 10**7), (2, 10**7), (48, 10**7)])
def test_tolerance(record, servers, n):
    arrivals, services = trace(n, servers)
    path = fp.solve(arrivals, services, servers=servers)
    high = path.tolerance(service=services).high
    assert [
        fp.solve(arrivals, services, servers=servers).perturb(k * high, service=services).changed for k in (0.9, 1.1)
    ] in ([0, 1], [0, 2])
    solving, limiting = best_times(
        lambda: fp.solve(arrivals, services, servers=servers), lambda: path.tolerance(service=services)
    )
    record(
        f"`tolerance`, {servers} server{'s' * (servers > 1)}, 10^{round(np.log10(n))} customers",
        f"{limiting / n * 1e9:.1f} ns a customer, {against(limiting / solving, 3, at_most=True)} a `solve`",
    )


@pytest.mark.parametrize("kind", ["all scaled", "each by a random rate"])
def test_response(record, kind):
    (arrivals, services), steps = trace(10**6), np.linspace(-0.5, 0.5, 1000)
    rates = services if kind == "all scaled" else services * np.random.default_rng(2).uniform(-1, 1, len(services))

    def ours():
        return fp.solve(arrivals, services, workers=1).response(steps, service=rates)

    def theirs():
        return [plain.response(arrivals, services, rates, step) for step in steps]

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-8)
    mine, others = best_times(ours, theirs, rounds=2)
    record(
        f"`solve` and `response` at 1,000 steps, 10^6 service times {kind}, one worker",
        f"{mine * 1e3:.0f} ms, {against(others / mine, 20)} the plain loop at each step",
    )


@pytest.mark.parametrize("servers", [1, 48])
def test_perturbing_one_customer(record, servers):
    arrivals, services = trace(10**7, servers)
    path, longer = fp.solve(arrivals, services, servers=servers), services + 50 * (np.arange(10**7) == 5 * 10**6)

    def ours():
        return path.perturb(50, service={5 * 10**6: 1})

    def fresh():
        return fp.solve(arrivals, longer, servers=servers)

    np.testing.assert_allclose(ours().wait, fresh().wait, rtol=0, atol=1e-8)
    local, whole, again = best_times(ours, lambda: ours().wait, fresh)
    record(
        f"`perturb` of one of 10^7 customers, {servers} server{'s' * (servers > 1)}",
        f"{local * 1e3:.1f} ms, or {whole * 1e3:.0f} ms with all waits; a fresh `solve` {again * 1e3:.0f} ms",
    )


def test_schedule(record):
    arrivals, services = trace(10**6, 48)
    schedule = fp.Schedule(48).down(-2, -1)

    def run(servers):
        return fp.solve(arrivals, services, servers=servers).wait

    np.testing.assert_allclose(run(schedule), run(48), rtol=0, atol=1e-8)
    scheduled, fixed = best_times(lambda: run(schedule), lambda: run(48))
    record("`solve` under a schedule, 48 servers", f"{scheduled * 1e3:.0f} ns a customer; {fixed * 1e3:.0f} without")


def test_memory(record):
    def peak(n):
        arrivals, services = trace(n)
        path = fp.solve(arrivals, services)
        tracemalloc.start()
        path.response(np.linspace(-0.5, 0.5, 1000), service=services)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most / n

    peak(10)
    record(
        "memory of that `response`, at 10^6 and 10^7 customers", f"{peak(10**6):.0f} and {peak(10**7):.0f} bytes each"
    )
