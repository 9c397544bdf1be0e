"""Finite differences of a model, and Zhang and Chan's bound on their error."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastpa as fp
from tests.support import twins
from tests.support.cases import LOADS, SEEDS, allow_doubts, assert_near, traffic

POISSON = fp.Exponential(mean=1)
MM1 = fp.Queue(POISSON, fp.Exponential(mean=0.5))


def chord(model, measure, parameter, low, high):
    below, above = (fp.exact.steady_state(model.replace({parameter: value}))[measure] for value in (low, high))
    return (above - below) / (high - low)


@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize(("central", "step", "ends"), [(True, 0.125, (0.375, 0.625)), (False, -0.125, (0.375, 0.5))])
def test_it_estimates_the_chord_also_where_ipa_has_no_derivative(common, central, step, ends):
    options = {"common": common, "central": central, "measures": ["busy_period_customers"]}
    found = fp.finite_difference(MM1, "service.mean", step, rng=1, **options)
    assert (found.low, found.high) == ends
    for measure in found.measures:
        assert_near(found[measure], chord(MM1, measure, "service.mean", *ends))
    assert found["wait"].method == ("common random numbers" if common else "independent runs")
    assert found["wait"].method in repr(found)


@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize("size", [{"customers": 50_000}, {"customers": 10_000, "replications": 5}])
def test_intervals_cover_95_percent(common, size):
    exact, runs = chord(MM1, "wait", "arrival.mean", 0.95, 1.05), 400
    found = [
        fp.finite_difference(MM1, "arrival.mean", 0.05, common=common, rng=k, workers=1, **size) for k in range(runs)
    ]
    covered = np.mean([low <= exact <= high for low, high in (each["wait"].confidence_interval() for each in found)])
    assert abs(covered - 0.95) <= 4 * math.sqrt(0.95 * 0.05 / runs)


def test_common_numbers_are_those_of_simulate_and_pay():
    common, apart = (fp.finite_difference(MM1, "service.mean", 1e-3, common=each, rng=3) for each in (True, False))
    assert common.at_high.to_dict() == fp.simulate(MM1.replace({"service.mean": 0.501}), rng=3).to_dict()
    assert apart["wait"].standard_error > 20 * common["wait"].standard_error


@allow_doubts
@pytest.mark.parametrize(
    "service",
    [
        fp.Exponential(rate=2),
        fp.Deterministic(0.5),
        fp.Uniform(0.1, 0.9),
        fp.Gamma(2, mean=0.5),
        fp.Erlang(3, rate=6),
        fp.Weibull(1.5, 0.5),
        fp.Hyperexponential([0.2, 0.3, 0.5], means=[1, 0.5, 0.2]),
        fp.Affine(fp.Affine(fp.Lognormal(-1, 0.5), shift=0.1), scale=0.9, shift=0.05),
        stats.gamma(2, loc=0.1, scale=0.2),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_small_step_on_common_numbers_is_ipa_in_every_parameter(service):
    model = fp.Queue(POISSON, service)
    ipa = fp.simulate(model, customers=1000, rng=1)
    for parameter in model.parameters:
        found = fp.finite_difference(model, parameter, 1e-6, customers=1000, rng=1)
        assert found["system_time"].value == pytest.approx(ipa.gradient("system_time", parameter).value, rel=1e-4)


def test_warnings_and_progress_cover_both_runs():
    seen = []
    with pytest.warns(fp.ReliabilityWarning, match="at service.mean = 1.5, the queue is overloaded"):
        fp.finite_difference(MM1, "service.mean", 1, central=False, warmup=0, progress=lambda *pair: seen.append(pair))
    assert seen == sorted(set(seen))
    assert seen[-1] == (2 * 10**6, 2 * 10**6)


@given(st.integers(2, 100), LOADS, st.sampled_from([1, 1, 3]), SEEDS, st.sampled_from([1e-4, -1e-3, 0.3]))
def test_the_bound_holds_on_its_condition(n, load, servers, seed, step):
    arrivals, services = traffic(n, load, servers, seed)
    after, slopes = services ** (1 + step), services * np.log(services)
    found = fp.solve(arrivals, services, servers=servers).error_bound(step, service=slopes, after=after)
    old, new = twins.path(arrivals, services, servers), twins.path(arrivals, after, servers)
    sizes, _ = twins.busy_periods(old, services)
    assert found.difference == pytest.approx((new.wait - old.wait).mean() / step, abs=1e-8)
    assert found.derivative == pytest.approx(twins.wait_slopes(old, 0, slopes).mean())
    assert found.factor == pytest.approx((sizes * (sizes - 1)).sum() / (2 * n))
    assert found.limit(sizes.mean(), sizes.var()) == pytest.approx(found.bound - found.rounding)
    assert found.holds == (old.parent.tolist() == new.parent.tolist())
    assert not found.holds or abs(found.error) <= found.bound


def test_the_bound_is_tight_and_fails_without_its_condition():
    path = fp.solve([0, 1, 2, 20], [3, 3, 3, 3])
    tight = path.error_bound(0.5, service=0, after=path.service + 0.25)
    assert (tight.holds, tight.error, tight.bound) == (True, 0.375, pytest.approx(0.375))
    far = path.error_bound(5, service=1, after=path.service + 5)
    assert (far.holds, far.error, far.bound) == (False, pytest.approx(0.2), pytest.approx(0))
    assert "does not hold" in repr(far)


@allow_doubts
def test_a_models_bound_is_on_the_path_that_simulate_runs():
    model, options = fp.Queue(POISSON, fp.Weibull(1.5, 0.6)), {"customers": 300, "rng": 5}
    found = fp.error_bound(model, "service.shape", 1e-4, **options)
    runs = fp.finite_difference(model, "service.shape", 1e-4, central=False, warmup=0, **options)
    assert found.difference == pytest.approx(runs["wait"].value)
    assert found.derivative == pytest.approx(runs.at_low.gradient("wait", "service.shape").value)
    assert found.holds
    assert 0 < abs(found.error) <= found.bound < 1e-2


def test_the_bounds_limit_for_mm1():
    exact, runs = (
        fp.exact.steady_state(MM1),
        [fp.error_bound(MM1, "service.mean", 0.1, customers=10**5, rng=k) for k in range(40)],
    )
    mean, square = exact["busy_period_customers"], exact[fp.Moment("busy_period_customers", 2)]
    factors, known = [run.factor for run in runs], 0.5 / (1 - 0.5) ** 2
    assert abs(np.mean(factors) - known) < 4 * stats.sem(factors)
    curved = fp.error_bound(fp.Queue(POISSON, fp.Exponential(rate=2)), "service.rate", 0.1, rng=1)
    assert curved.limit(mean, square - mean**2) == pytest.approx(curved.residual * known)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fp.finite_difference(MM1, "service.rate", 0.1), ValueError, "has arrival.mean, service.mean"),
        (lambda: fp.finite_difference(MM1, "service.mean", 0), ValueError, "lost in rounding"),
        (lambda: fp.finite_difference(MM1, "service.mean", 1), ValueError, "no model with service.mean = -0.5"),
        (lambda: fp.finite_difference(MM1, "service.mean", 0.1, common="no"), TypeError, "True or False"),
        (lambda: fp.error_bound(MM1, "arrival.mean", 0.1), ValueError, "of the service times"),
        (lambda: fp.solve([0], [1]).error_bound(0, service=1, after=[1]), ValueError, "other than 0"),
        (lambda: fp.solve([0], [1]).error_bound(1, service=1, after=[-1]), ValueError, r"after\[0\] is -1"),
        (lambda: fp.solve([0], [1]).error_bound(1, service=1, after=[1, 1]), ValueError, "after has 2"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_step_too_small_to_show_jumps_warns():
    with pytest.warns(fp.ReliabilityWarning, match="too small for busy_period_customers"):
        fp.finite_difference(MM1, "service.mean", 1e-6, measures=["busy_period_customers"], rng=1)


@pytest.mark.parametrize("servers", [1, 2, 5, 20])
def test_the_bound_allows_for_rounding(servers):
    model = fp.Queue(POISSON, fp.Deterministic(0.8 * servers), servers=servers)
    found = [fp.error_bound(model, "service.value", 1e-6, customers=300, rng=seed) for seed in range(30)]
    assert all(abs(each.error) <= each.bound < 1e-4 for each in found if each.holds)
    assert any(each.holds for each in found)
