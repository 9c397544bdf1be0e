"""Tails, quantiles, busy periods and second derivatives, for models and for traces."""

import math
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fastpa as fp
from fastpa._measures import order_statistics
from tests.support.cases import (
    SEEDS,
    allow_doubts,
    assert_agree,
    assert_covers,
    assert_near,
    assert_slope,
    cut,
    traffic,
)
from tests.support.models import assert_exact, exponential

P99, WAITS, SLOPE = fp.Quantile("system_time", 0.99), fp.Tail("wait", 0), fp.Derivative("system_time", "service.mean")
SOME = [WAITS, fp.Tail("wait", 1.0), fp.Tail("system_time", 2.0), fp.Quantile("wait", 0.9), P99]
BUSY = ["busy_period_customers", "busy_period_length"]
MM1 = fp.Queue(fp.Exponential(rate=1), exponential(0.6))


def test_the_closed_forms_of_mm1():
    theta, rho = 0.6, 0.6
    tail = rho * math.exp(-(1 / theta - 1))
    expected = {
        WAITS: (rho, 1.0),
        fp.Tail("wait", 1.0): (tail, tail * (1 / theta + 1 / theta**2)),
        P99: (-math.log(0.01) * theta / (1 - rho), -math.log(0.01) / (1 - rho) ** 2),
        "busy_period_customers": (1 / (1 - rho), 1 / (1 - rho) ** 2),
        SLOPE: (1 / (1 - rho) ** 2, 2 / (1 - rho) ** 3),
    }
    result, exact = fp.simulate(MM1, customers=10**7, measures=list(expected), rng=1), fp.exact.steady_state(MM1)
    for measure, (value, slope) in expected.items():
        found = result.gradient(measure, "service.mean")
        assert (exact[measure], exact.gradient(measure, "service.mean")) == pytest.approx((value, slope), rel=1e-7)
        assert (found.method, found.consistent) == ("spa", True)
        assert_near(result[measure], value)
        assert_near(found, slope)
    assert result.gradient("wait", "service.mean").method == "ipa"


@pytest.mark.parametrize(("servers", "mean"), [(1, 0.8), (2, 1.0), (5, 4.0), (40, 36.0), (math.inf, 2.0)])
def test_erlang_c_and_its_tails(servers, mean):
    model = fp.Queue(exponential(1), fp.Exponential(rate=1 / mean), servers=servers)
    exact = fp.exact.steady_state(model)
    if servers < math.inf:
        assert exact[WAITS] == pytest.approx(fp.exact.erlang_c(mean, servers=servers))
    assert_exact(fp.simulate(model, customers=4 * 10**6, measures=SOME + BUSY, rng=1), exact)


@pytest.mark.parametrize(
    "service",
    [fp.Gamma(0.5, scale=1.2), fp.Uniform(0.2, 1.0), fp.Deterministic(0.6), fp.Affine(exponential(0.4), shift=0.2)],
    ids=repr,
)
def test_mg1_in_every_parameter(service):
    model = fp.Queue(fp.Exponential(rate=1), service)
    seconds = [fp.Derivative("system_time", name) for name in model.parameters]
    result = fp.simulate(model, customers=2 * 10**6, measures=[WAITS, *BUSY, *seconds], rng=1)
    assert_exact(result, fp.exact.steady_state(model))
    methods = {name: result.gradient(seconds[0], name).method for name in model.parameters}
    assert methods == {name: "finite_difference" if "shape" in name else "spa" for name in model.parameters}


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (fp.Queue(fp.Gamma(0.4, mean=1), fp.Weibull(1.5, 1.4), servers=2), "spa"),
        (fp.Queue(fp.Hyperexponential([0.7, 0.3], means=[0.5, 2]), fp.Lognormal(-0.8, 0.6)), "spa"),
        (fp.Queue(stats.uniform(0.2, 1.6), stats.gamma(2, loc=0.1, scale=0.3)), "spa"),
        (fp.Queue(fp.Erlang(2, mean=1), fp.Deterministic(0.73)), "spa"),
        (fp.Queue(fp.Deterministic(1), fp.Pareto(9, 0.8)), "spa"),
        (fp.Queue(fp.Deterministic(1), fp.Gamma(2, scale=0.8), servers=2), "window"),
    ],
    ids=range(6),
)
@allow_doubts
def test_against_finite_differences_where_there_is_no_closed_form(model, method):
    measures = [WAITS, fp.Tail("wait", 0.3), fp.Tail("system_time", 1.2), fp.Quantile("system_time", 0.9)]
    result = fp.simulate(model, customers=10**6, measures=measures, rng=1)
    differences = fp.simulate(model, customers=10**6, measures=measures, method="finite_difference", rng=2)
    for measure in measures:
        for name in model.parameters:
            found, other = result.gradient(measure, name), differences.gradient(measure, name)
            assert_slope(found, other, result[measure], model.parameters[name])
    assert result.gradient(WAITS, next(iter(model.parameters))).method == method


def test_a_quantile_among_those_who_do_not_wait():
    model, low = (
        fp.Queue(exponential(1), fp.Deterministic(0.5)),
        [fp.Quantile(name, 0.3) for name in ("wait", "system_time")],
    )
    result = fp.simulate(model, measures=[*low, fp.Quantile("wait", 0.5), fp.Tail("system_time", 0.2)], rng=1)
    assert [(result[each].value, result.gradient(each, "service.value").value) for each in low] == [(0, 0), (0.5, 1)]
    assert result.gradient(fp.Quantile("wait", 0.5), "service.value").consistent is None
    assert (result["system_time:tail=0.2"].value, result.gradient("system_time:tail=0.2", "service.value").value) == (
        1,
        0,
    )


def test_a_kink_is_doubted():
    result = fp.simulate(fp.Queue(exponential(1), fp.Deterministic(0.8)), measures=fp.Tail("wait", 0.8), rng=1)
    assert "kink" in result.gradient(fp.Tail("wait", 0.8), "service.value").reason


@pytest.mark.parametrize("method", ["spa", "window"])
def test_coverage(method):
    measures = [WAITS, fp.Tail("system_time", 2), fp.Quantile("wait", 0.9), "busy_period_customers"]
    measures += [SLOPE] * (method == "spa")
    options = {"customers": 10**5, "measures": measures, "method": method, "parameters": ["service.mean"], "workers": 1}
    results, exact = [fp.simulate(MM1, rng=seed, **options) for seed in range(300)], fp.exact.steady_state(MM1)
    for measure in measures:
        assert_covers([each[measure] for each in results], exact[measure])
        assert_covers(
            [each.gradient(measure, "service.mean") for each in results], exact.gradient(measure, "service.mean")
        )


@settings(max_examples=40)
@given(
    st.integers(1, 3000),
    st.sampled_from([1, 2, 5, 20, math.inf]),
    st.sampled_from([0.5, 1.5]),
    st.sampled_from([None, 0.25]),
    st.sampled_from([0.01, 0.5, 0.9, 0.999]),
    SEEDS,
)
@allow_doubts
def test_a_trace_has_its_own_order_statistics(n, servers, load, grid, p, seed):
    arrivals, services = traffic(n, load, servers, seed, grid)
    path, warmup = fp.solve(arrivals, services, servers=servers), n // 5
    measures = [kind(name, x) for name in ("wait", "system_time") for kind, x in [(fp.Tail, 0.5), (fp.Quantile, p)]]
    with cut(64, 3), mock.patch.object(order_statistics, "MOST_KEPT", 2):
        result = fp.replay(arrivals, services, servers=servers, measures=measures, warmup=warmup)
    for name in "wait", "system_time":
        times = getattr(path, name)[warmup:]
        assert result[fp.Tail(name, 0.5)].value == pytest.approx(np.mean(times > 0.5))
        assert result[fp.Quantile(name, p)].value == pytest.approx(
            np.sort(times)[math.ceil(p * len(times) - 1e-9) - 1], abs=1e-8
        )


@pytest.mark.parametrize("servers", [2, fp.Schedule(2)], ids=str)
def test_the_gradients_of_a_trace_tend_to_its_models(servers):
    model = fp.Queue(exponential(1), exponential(1.4), servers=2)
    result = fp.replay(*traffic(10**6, 0.7, 2), servers=servers, measures=SOME + BUSY)
    for measure in SOME + BUSY:
        for name, parameter in ("service.scale", "service.mean"), ("arrival.scale", "arrival.mean"):
            found = result.gradient(measure, name)
            assert (found.method, found.consistent) == ("window", None)
            assert_near(found, model.parameters[parameter] * fp.exact.steady_state(model).gradient(measure, parameter))


@allow_doubts
def test_timestamps_count_in_seconds():
    arrivals, services = traffic(2 * 10**6, grid=0.1)
    ticks = [np.round(1000 * each).astype("timedelta64[ms]") for each in (arrivals, services)]
    measures, waits = [fp.Tail("wait", 0.3), P99], fp.solve(*(each.astype(int) for each in ticks)).wait
    stamped = fp.replay(np.datetime64("2024-03-01") + ticks[0], ticks[1], measures=measures)
    plain = fp.replay(arrivals, services, measures=measures)
    assert stamped[measures[0]].value == np.mean(waits > 300)
    assert stamped[P99].value == pytest.approx(plain[P99].value)
    for name in plain.parameters:
        assert_agree(stamped.gradient(P99, name), plain.gradient(P99, name))


@pytest.mark.parametrize("replications", [1, 300])
@allow_doubts
def test_the_same_bits_for_any_workers(replications):
    model = fp.Queue(fp.Gamma(2, mean=1), fp.Gamma(3, mean=2.4), servers=3)
    options = {"customers": 900_000 // replications, "replications": replications, "measures": SOME + BUSY, "rng": 1}
    assert fp.simulate(model, workers=1, **options).to_dict() == fp.simulate(model, workers=3, **options).to_dict()


def test_memory_is_bounded():
    peaks = []
    for customers in 10**6, 2 * 10**7, 6 * 10**7:
        tracemalloc.start()
        fp.simulate(MM1, customers=customers, measures=P99, rng=1, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize("measure", [fp.Tail("wait", 30), fp.Quantile("system_time", 0.99999)], ids=str)
def test_a_tail_that_is_seldom_seen(measure):
    with pytest.warns(fp.ReliabilityWarning, match="too few customers lie beyond"):
        fp.simulate(MM1, measures=[measure], rng=1)


def test_what_a_method_lacks():
    with pytest.raises(ValueError, match="no IPA derivative"):
        fp.simulate(MM1, measures=[P99], method="ipa", rng=1).gradient(P99, "service.mean")
    discrete = fp.Queue(fp.Affine(fp.Empirical([0.5, 1.5])), exponential(0.5))
    with pytest.raises(ValueError, match="no density"):
        fp.simulate(discrete, measures=[WAITS], method="spa", rng=1).gradient(WAITS, "service.mean")


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: fp.Tail("wait", -1), ValueError, "threshold must be 0 or more"),
        (lambda: fp.Tail("utilization", 1), ValueError, "one of wait, system_time"),
        (lambda: fp.Quantile("wait", 99), ValueError, "such as 0.99"),
        (lambda: fp.Quantile("wait", math.nan), ValueError, "finite"),
        (lambda: fp.Derivative("wait", 2), TypeError, "a name such as"),
        (lambda: fp.simulate(MM1, measures=[fp.Derivative("wait", "x")]), ValueError, "arrival.rate, service.mean"),
        (lambda: fp.replay([0, 1], [1, math.nan], measures=[P99]), ValueError, r"services\[1\]"),
        (lambda: fp.replay([0, 1], [1, 1], method="spa"), ValueError, "'window'"),
    ],
)
def test_bad_input(call, error, text):
    with pytest.raises(error, match=text):
        call()
