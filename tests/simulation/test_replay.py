import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastpa as fp
from tests.support import twins
from tests.support.cases import LOADS, SEEDS, SERVERS, TIES, allow_doubts, cut, traffic

pytestmark = allow_doubts
SQUARE, CUBE = fp.Moment("wait", 2), fp.Moment("system_time", 3)


@given(
    st.integers(1, 9000),
    LOADS,
    SERVERS,
    TIES,
    SEEDS,
    st.sampled_from([None, 0.5]),
    st.sampled_from([50, 2**16]),
    st.floats(0, 0.9),
    st.booleans(),
)
def test_values_and_gradients_equal_the_twin(n, load, servers, ties, seed, grid, piece, share, as_gaps):
    arrivals, services = traffic(n, load, servers, seed, grid)
    given = {"interarrivals": np.diff(arrivals, prepend=0)} if as_gaps else {"arrivals": arrivals}
    warmup = int(share * n)
    with cut(piece, 7):
        result = fp.replay(
            **given, services=services, servers=servers, ties=ties, warmup=warmup, measures=[SQUARE, CUBE], workers=2
        )
    twin = twins.path(arrivals, services, servers, ties)
    for parameter, da, ds in ("service.scale", 0, services), ("service.shift", 0, 1), ("arrival.scale", arrivals, 0):
        slopes = twins.wait_slopes(twin, da, ds)
        for measure, values, derivatives in [
            ("wait", twin.wait, slopes),
            ("system_time", twin.system_time, slopes + ds),
            (SQUARE, twin.wait**2, 2 * twin.wait * slopes),
            (CUBE, twin.system_time**3, 3 * twin.system_time**2 * (slopes + ds)),
        ]:
            assert result[measure].value == pytest.approx(values[warmup:].mean(), rel=1e-9, abs=1e-9)
            assert result.gradient(measure, parameter).value == pytest.approx(
                derivatives[warmup:].mean(), rel=1e-9, abs=1e-9
            )


@given(st.integers(2, 200), LOADS, st.sampled_from([1, 2, 5, 300]), SEEDS, st.floats(0, 0.5), st.booleans())
def test_time_averages_equal_their_definition_and_its_differences(n, load, servers, seed, share, as_gaps):
    arrivals, services = traffic(n, load, min(servers, 5), seed)
    warmup = int(share * n)

    def averages(factor=1, shift=0, stretch=1):
        times, work = arrivals * stretch, services * factor + shift
        twin = twins.path(times, work, servers)
        start, finish = (np.maximum(each - times[warmup], 0) for each in (twin.start, twin.finish))
        return (
            np.array([(finish - start).sum() / servers, (start - np.maximum(times - times[warmup], 0)).sum()])
            / finish.max()
        )

    given = {"interarrivals": np.diff(arrivals, prepend=0)} if as_gaps else {"arrivals": arrivals}
    measures = ["utilization", "queue_length"]
    result = fp.replay(**given, services=services, servers=servers, warmup=warmup, measures=measures)
    assert [result[each].value for each in measures] == pytest.approx(averages())
    for parameter, name, at in (
        ("service.scale", "factor", 1),
        ("service.shift", "shift", 0),
        ("arrival.scale", "stretch", 1),
    ):
        difference = (averages(**{name: at + 1e-8}) - averages(**{name: at - 1e-8})) / 2e-8
        assert [result.gradient(each, parameter).value for each in measures] == pytest.approx(
            difference, rel=1e-4, abs=1e-4
        )


@given(st.integers(1, 2000), LOADS, SERVERS, TIES, SEEDS)
def test_busy_periods_equal_the_twin(n, load, servers, ties, seed):
    arrivals, services = traffic(n, load, servers, seed, grid=0.25)
    names = "busy_period_customers", "busy_period_length"
    result = fp.replay(
        arrivals, services, servers=servers, ties=ties, measures=[*names, *(fp.Moment(name, 2) for name in names)]
    )
    for name, values in zip(
        names, twins.busy_periods(twins.path(arrivals, services, servers, ties), services), strict=True
    ):
        assert result[name].value == pytest.approx(values.mean())
        assert result[fp.Moment(name, 2)].value == pytest.approx((values**2).mean())


def test_standard_error_is_that_of_the_batch_means():
    arrivals, services = traffic(3200)
    batches = twins.path(arrivals, services).wait.reshape(32, 100).mean(axis=1)
    estimate = fp.replay(arrivals, services)["wait"]
    assert estimate.standard_error == pytest.approx(batches.std(ddof=1) / math.sqrt(32))
    low, high = estimate.confidence_interval(0.95)
    assert estimate.degrees_of_freedom < 31  # since so short a run is skewed
    half_width = stats.t.ppf(0.975, estimate.degrees_of_freedom) * estimate.standard_error
    assert (high - estimate.value, estimate.value - low) == pytest.approx([half_width] * 2)


def test_one_customer_has_a_value_but_no_interval():
    result = fp.replay([5], [2])
    assert result["system_time"].value == 2
    assert math.isnan(result["system_time"].standard_error)
    assert "unknown" in str(result)


@pytest.mark.parametrize(("n", "warmup"), [(0, 0), (3, 3)])
def test_nobody_to_measure(n, warmup):
    with pytest.raises(ValueError, match="no customer to measure"):
        fp.replay(*traffic(n), warmup=warmup)


def test_ties_put_the_gradient_in_doubt():
    assert fp.replay([0, 1], [2, 1]).gradient("wait", "service.scale").consistent is True
    result = fp.replay([0, 1], [1, 1])
    assert (result.tie_count, result.gradient("wait", "service.scale").consistent) == (1, None)
    assert "kink" in str(result)


@pytest.mark.parametrize("kind", ["f8", "f4", "i8", "timedelta64[ms]"])
def test_memory_does_not_grow_with_the_trace(kind):
    n = 4_000_000
    arrivals, services = (3 * np.arange(n)).astype(kind), (np.arange(n) % 5).astype(kind)
    fp.replay(arrivals[:9], services[:9])
    tracemalloc.start()
    fp.replay(arrivals, services, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n  # a byte a customer


@pytest.mark.parametrize(
    ("inputs", "servers", "measure", "value"),
    [(([0, 1], [10, 10]), 2, "utilization", 0.95), (([0, 1], [10, 1]), 1, "queue_length", 0.9)],
)
def test_time_averages_count_what_the_warm_up_leaves(inputs, servers, measure, value):
    assert fp.replay(*inputs, servers=servers, warmup=1, measures=[measure])[measure].value == pytest.approx(value)


@pytest.mark.parametrize("servers", [2, fp.Schedule(2).down(-2, -1)])
def test_a_kink_in_the_warm_up_or_at_the_last_departure_is_a_tie(servers):
    assert fp.replay([0, 0.5, 1, 1.25], [1, 9, 1, 1], servers=servers, warmup=3).tie_count == 1
    assert fp.replay([0, 1], [3, 2], servers=servers, measures=["utilization"]).tie_count == 1
    assert fp.replay([0, 1], [3, 2], servers=servers).tie_count == 0
