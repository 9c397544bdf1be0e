"""Simulated lines, against their own paths, closed forms and networks."""

import math
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastpa as fp
from fastpa._engines.line import job
from fastpa._stats import batching
from tests.support import twins
from tests.support.cases import SEEDS, allow_doubts, assert_near, assert_slope
from tests.support.models import (
    as_network,
    assert_exact,
    assert_ipa_is_the_paths_derivative,
    exponential,
    lines,
    variates,
)

SHARES = ["busy", "blocked", "starved"]
TWO = fp.Line([exponential(1.0), exponential(1.2)], buffers=[2])


def test_the_two_machine_line():
    exact, result = fp.exact.steady_state(TWO), fp.simulate(TWO, measures=SHARES, rng=1)
    found = [exact["throughput"], *(exact.gradient("throughput", name) for name in result.parameters)]
    assert np.round(found, 6).tolist() == [0.721350, -0.264223, -0.380939]
    assert result.parameters == ("service[0].mean", "service[1].mean")
    assert_exact(result, exact)


@pytest.mark.parametrize(("servers", "buffer"), [([2, 3], 1), ([3, 1], 0), ([1, 2], 30)])
def test_two_stations_with_several_servers(servers, buffer):
    model = fp.Line([exponential(1.0), fp.Exponential(rate=0.7)], buffers=buffer, servers=servers)
    assert_exact(fp.simulate(model, measures=["busy", "starved[1]"], rng=1), fp.exact.steady_state(model))


def test_unlimited_buffers_make_a_jackson_network():
    model = fp.Line([exponential(0.5), exponential(1.4), exponential(0.6)], servers=[1, 2, 1], arrival=exponential(1))
    result, network = fp.simulate(model, rng=1), as_network(model)
    exact = fp.exact.steady_state(network)
    for measure in result.measures:
        assert_near(result[measure], exact[f"{measure}[jobs]"])
        for mine, theirs in zip(result.parameters, ["jobs.arrival.mean", "s0.mean", "s1.mean", "s2.mean"], strict=True):
            slope = exact.gradient(f"{measure}[jobs]", theirs)
            assert_slope(result.gradient(measure, mine), slope, result[measure], model.parameters[mine])


@allow_doubts
@settings(max_examples=60)
@given(lines(), SEEDS, st.integers(1, 150), st.integers(0, 30), st.sampled_from([1, 7, 1000]))
def test_it_runs_the_path_of_its_random_numbers(model, seed, n, warmup, block):
    """Service times go by order of start, so a twin that draws at each start sees the same."""

    class Drawing:
        def __getitem__(self, station):
            return next(streams[station])

    size = warmup + n + sum(model.servers)
    streams = [iter(variates(each, seed, 1 + k, size)) for k, each in enumerate(model.service)]
    arrivals = None if model.arrival is None else np.cumsum(variates(model.arrival, seed, 0, size))
    start, departure = twins.line(arrivals, [Drawing()] * size, model.buffers, model.servers)
    exits, entries = np.sort(departure[:, -1])[: warmup + n], np.sort(start[:, 0] if arrivals is None else arrivals)
    with mock.patch.multiple(job, BLOCK_NODES=0, SHORTEST_BLOCK=block):
        result = fp.simulate(model, customers=n, warmup=warmup, rng=seed)
    assert result["throughput"].value == pytest.approx(n / (exits[-1] - (exits[warmup - 1] if warmup else 0)))
    assert result["system_time"].value == pytest.approx((exits - entries[: warmup + n])[warmup:].mean())


@allow_doubts
@settings(max_examples=25)
@given(lines(), SEEDS, st.sampled_from([3, 1000]))
def test_ipa_is_the_paths_derivative(model, seed, block):
    with mock.patch.object(batching, "SUB_BATCHES", 4), mock.patch.multiple(job, BLOCK_NODES=0, SHORTEST_BLOCK=block):
        assert_ipa_is_the_paths_derivative(model, customers=100, warmup=20, measures=SHARES * (seed % 2), rng=seed)


@allow_doubts
@settings(max_examples=40)
@given(lines(arrival=st.just(exponential(2))), SEEDS)
def test_a_line_and_the_same_network_agree(model, seed):
    n = 20_000
    mine, theirs = (fp.simulate(each, customers=n, measures=SHARES, rng=seed) for each in (model, as_network(model)))
    assert mine["throughput"].value == pytest.approx(theirs["throughput[jobs]"].value, rel=1e-9)
    for name in mine.parameters:
        other = name.replace("service[", "s").replace("]", "").replace("arrival", "jobs.arrival")
        assert mine.gradient("throughput", name).value == pytest.approx(
            theirs.gradient("throughput[jobs]", other).value, rel=1e-6, abs=1e-9
        )
    if not mine.warnings:  # the rest differ in the few jobs that are inside at either end
        assert mine["system_time"].value == pytest.approx(theirs["system_time[jobs]"].value, rel=200 / n)
        for k in range(len(model.service)):
            shares = [mine[f"{share}[{k}]"].value for share in SHARES]
            assert shares == pytest.approx([theirs[f"{share}[s{k}]"].value for share in SHARES], abs=50 / n)
            assert sum(shares) == pytest.approx(1)


@pytest.mark.parametrize("measures", [[], SHARES])
def test_an_unrolled_line_gives_the_same_numbers(measures):
    model = fp.Line([exponential(1), fp.Uniform(0, 2), exponential(0.5)], buffers=[0, 3])
    with mock.patch.object(job, "_WORTH_UNROLLING", 1):
        unrolled = fp.simulate(model, customers=10**5, measures=measures, rng=1)
    assert unrolled.to_dict() == fp.simulate(model, customers=10**5, measures=measures, rng=1).to_dict()


def test_one_station_is_a_queue():
    arrival, service = exponential(1), fp.Gamma(2, mean=0.7)
    mine, theirs = (
        fp.simulate(each, replications=3, rng=1)
        for each in (fp.Line([service], arrival=arrival), fp.Queue(arrival, service))
    )
    assert mine["system_time"].value == pytest.approx(theirs["system_time"].value, rel=1e-9)
    assert mine.gradient("system_time", "service[0].shape").value == pytest.approx(
        theirs.gradient("system_time", "service.shape").value, rel=1e-9
    )


@allow_doubts
def test_a_long_line_is_homogeneous_in_its_means():
    model = fp.Line([exponential(1 + k % 3 / 10) for k in range(100)], buffers=2)
    result = fp.simulate(model, customers=50_000, rng=1)
    for measure, degree in ("throughput", -1), ("system_time", 1):
        total = sum(value * result.gradient(measure, name).value for name, value in model.parameters.items())
        assert total == pytest.approx(degree * result[measure].value, rel=1e-9)
    plain = fp.simulate(model, customers=50_000, rng=1, gradients=False)
    assert plain["throughput"].value == result["throughput"].value
    with pytest.raises(ValueError, match="asked for none"):
        plain.gradient("throughput", "service[0].mean")


def test_memory_does_not_grow_with_the_run():
    fp.simulate(TWO, customers=5 * 10**6)  # compiled before memory is traced

    def peak(customers):
        tracemalloc.start()
        fp.simulate(TWO, customers=customers, replications=8, warmup=10**5, rng=1, workers=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(5 * 10**6) < 1.1 * peak(2 * 10**6)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (fp.Line([exponential(1), exponential(1)]), "station 1 has load 1,"),
        (fp.Line([exponential(0.9)] * 2, buffers=0, arrival=exponential(1)), "were waiting at the end"),
        (fp.Line([exponential(1), exponential(1), exponential(2)], buffers=[1, None]), "were waiting at the end"),
    ],
)
def test_overload_is_reported(model, message):
    with pytest.warns(fp.ReliabilityWarning, match=message):
        result = fp.simulate(model, customers=10**5, rng=1)
    assert result.gradient("system_time", "service[0].mean").consistent is None


def test_only_real_ties_put_the_gradient_in_doubt():
    mixed = fp.simulate(
        fp.Line([fp.Deterministic(1), exponential(1)], buffers=0, servers=[1, 2]), customers=10**4, warmup=0, rng=1
    )
    assert (mixed.tie_count, mixed.gradient("throughput", "service[0].value").consistent) == (0, True)
    even = fp.simulate(fp.Line([fp.Deterministic(1)] * 2, buffers=1), customers=10**4)
    assert (even["throughput"].value, even.gradient("throughput", "service[0].value").consistent) == (1, None)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fp.Line([]), ValueError, "service is empty"),
        (lambda: fp.Line(exponential(1)), TypeError, "must be a list"),
        (lambda: fp.Line([exponential(1), 2]), TypeError, r"service\[1\] must be"),
        (lambda: fp.Line([fp.Deterministic(0)]), ValueError, "no time at any station"),
        (lambda: fp.Line(TWO.service, servers=[1]), ValueError, "servers has 1 entries, but needs 2"),
        (lambda: fp.Line(TWO.service, buffers=0.5), ValueError, "buffers must be a whole number"),
        (lambda: fp.simulate(fp.Line(TWO.service, buffers=10**9)), ValueError, "math.inf"),
        (lambda: fp.simulate(TWO, measures=["busy[2]"]), ValueError, r"in brackets, as in busy\[0\]"),
        (lambda: fp.simulate(TWO, method="other"), ValueError, "method must be"),
        (lambda: fp.simulate(fp.Line([exponential(1e307)] * 2, buffers=0)), ValueError, "overflow"),
        (lambda: fp.exact.steady_state(fp.Line(TWO.service, buffers=math.inf)), ValueError, "finite buffer"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
