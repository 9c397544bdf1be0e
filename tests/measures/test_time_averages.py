"""The throughput and the number present of a queue, for models and for traces."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastpa as fp
from tests.support.cases import LOADS, SEEDS, allow_doubts, assert_near, cut, traffic
from tests.support.models import assert_exact, exponential

BOTH = ["throughput", "in_system"]


@pytest.mark.parametrize(
    "model",
    [
        fp.Queue(fp.Exponential(rate=2), fp.Gamma(2, mean=0.3)),
        fp.Queue(exponential(1), exponential(2.4), servers=3),
        fp.Queue(exponential(0.5), fp.Uniform(1, 4), servers=math.inf),
    ],
    ids=range(3),
)
def test_against_closed_forms(model):
    assert_exact(fp.simulate(model, measures=BOTH, rng=1), fp.exact.steady_state(model))


def test_an_overloaded_queue_has_the_throughput_of_its_servers():
    with pytest.warns(fp.ReliabilityWarning, match="overloaded"):
        result = fp.simulate(fp.Queue(exponential(1), exponential(4), servers=2), replications=8, measures=BOTH, rng=1)
    assert_near(result["throughput"], 0.5)


def from_the_path(arrivals, services, servers, warmup):
    path, opening = fp.solve(arrivals, services, servers=servers), arrivals[warmup]
    span = path.finish.max() - opening
    present = np.maximum(path.finish - np.maximum(arrivals, opening), 0).sum()
    return np.array([np.count_nonzero(path.finish > opening), present]) / span


@allow_doubts
@settings(max_examples=60)
@given(
    st.integers(2, 600),
    st.sampled_from([1, 3, 20, math.inf, fp.Schedule(2, {9: 1, 40: 3})]),
    LOADS,
    SEEDS,
    st.booleans(),
)
def test_a_trace_counts_everybody_until_the_last_departure(n, servers, load, seed, warms_up):
    (arrivals, services), warmup = traffic(n, load, 3, seed), n // 3 if warms_up else 0
    with cut(7, 3):
        result = fp.replay(arrivals, services, servers=servers, warmup=warmup, measures=BOTH)
    np.testing.assert_allclose(
        [result[name].value for name in BOTH], from_the_path(arrivals, services, servers, warmup)
    )
    moves = {
        "service.scale": lambda h: (arrivals, services * (1 + h)),
        "service.shift": lambda h: (arrivals, services + h),
        "arrival.scale": lambda h: (arrivals[0] + (arrivals - arrivals[0]) * (1 + h), services),
    }
    for parameter, move in moves.items():
        low, high = (from_the_path(*move(h), servers, warmup) for h in (-1e-8, 1e-8))
        found = [result.gradient(name, parameter).value for name in BOTH]
        np.testing.assert_allclose(found, (high - low) / 2e-8, rtol=1e-3, atol=1e-4, err_msg=parameter)


@allow_doubts
@pytest.mark.parametrize("servers", [2, math.inf])
def test_online_and_timestamps(servers):
    arrivals, services = (np.round(1000 * each).astype("timedelta64[ms]") for each in traffic(3000, 0.8, 2))
    online = fp.Online(servers=servers, measures=BOTH)
    for part in np.array_split(np.arange(3000), 7):
        online.add(np.datetime64("2024-03-01") + arrivals[part], services[part])
    expected = from_the_path(arrivals.astype(int) / 1000, services.astype(int) / 1000, servers, 0)
    np.testing.assert_allclose([online.result()[name].value for name in BOTH], expected)
