"""The estimators for where IPA fails, and the choice among them."""

import concurrent.futures
import math
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import fastpa as fp
from fastpa._driver import run as driver
from fastpa._methods import steps
from fastpa._stats import batching
from fastpa._studies.papers.heidelberger import CHAIN, feedback, priorities, two_types
from tests.support.cases import allow_doubts, assert_covers, assert_near, assert_slope
from tests.support.models import FAULTS, assert_exact, exponential, station

LR = "likelihood_ratio"


def desk(service, buffer=3, arrival=fp.Exponential(rate=1), **options):  # noqa: B008
    return fp.Network({"desk": fp.Station(service, buffer=buffer, **options)}, {"c": fp.Open(arrival, "desk")})


def with_priorities(first, second):
    pairs = enumerate((first, second))
    kinds = {f"c{k}": fp.Open(fp.Exponential(rate=0.3), "q", service={"q": each}, priority=k) for k, each in pairs}
    return fp.Network({"q": fp.Station()}, kinds)


def methods(result):
    return {g["method"] for each in result.to_dict()["measures"].values() for g in each["gradient"].values()}


@pytest.mark.parametrize(
    ("model", "measures"),
    [
        (with_priorities(fp.Gamma(2, scale=0.4), fp.Weibull(1.5, 0.8)), ["busy", "queue_length"]),
        (with_priorities(fp.Lognormal(-0.5, 0.5), fp.Hyperexponential([0.8, 0.2], means=[0.5, 1.5])), []),
        (two_types(2, 0.9), ["starved"]),
        (desk(exponential(2), servers=2), ["busy"]),
        (fp.Queue(fp.Exponential(rate=1), fp.Erlang(3, mean=0.5)), ["utilization", "queue_length"]),
        (fp.Line([exponential(1), exponential(1.2)], buffers=2, servers=[1, 2]), ["busy", "blocked[0]"]),
    ],
    ids=range(6),
)
def test_likelihood_ratios_against_closed_forms(model, measures):
    result = fp.simulate(model, measures=measures, method=LR, rng=1)
    assert methods(result) == {LR}
    assert_exact(result, fp.exact.steady_state(model))


@pytest.mark.parametrize("model", FAULTS.values(), ids=FAULTS)
def test_auto_where_one_class_defeats_ipa(model):
    result, differences = fp.simulate(model, rng=1), fp.simulate(model, method="finite_difference", rng=2)
    assert "ipa" not in methods(result)
    for name in model.parameters:
        assert result.gradient("system_time[c1]", name).consistent
        found, other = result.gradient("system_time[c1]", name), differences.gradient("system_time[c1]", name)
        assert_slope(found, other, result["system_time[c1]"], model.parameters[name])


def test_routing_probabilities():
    routing = {"a": {"b": 0.5, "c": 0.3, "a": 0.2}, "b": "a", "c": "a"}
    stations = {"a": station(0.5), "b": station(0.8), "c": station(1)}
    closed = fp.Network(stations, {"x": fp.Closed(3, "a", routing=routing)})
    split = fp.Network(stations, {"x": fp.Open(exponential(2), {"a": 0.4, "b": 0.6}, routing={"a": {"c": 0.5}})})
    assert split.routing_parameters == {"x.start.a": 0.4, "x.start.b": 0.6, "x.routing.a.c": 0.5}
    assert closed.replace({"x.routing.a.b": 0.75}).routing_parameters["x.routing.a.c"] == pytest.approx(0.15)
    # With feedback p the mean time in the system is s / (1 - p - rate * s).
    assert fp.exact.steady_state(feedback(0.5)).gradient("system_time[c1]", "c1.routing.q1.q1") == pytest.approx(8)
    for model in closed, split:
        result = fp.simulate(model, parameters=[*model.routing_parameters, "a.mean"], rng=1)
        assert methods(result) == {"ipa", LR}
        assert_exact(result, fp.exact.steady_state(model))
    assert set(fp.simulate(split, method=LR, rng=1).parameters) == {*split.parameters, *split.routing_parameters}


@pytest.mark.parametrize(
    ("service", "refused"),
    [
        (fp.Uniform(0.2, 1.0), {"low", "high"}),
        (fp.Deterministic(0.6), {"value"}),
        (fp.Pareto(7, 0.5), {"scale"}),
        (fp.Affine(fp.Gamma(2, scale=0.2), shift=0.2), {"shift"}),
        (stats.beta(2, 3, scale=1.5), {"loc", "scale"}),
        (stats.gamma(2, loc=0.1, scale=0.3), {"loc"}),
    ],
    ids=range(6),
)
def test_a_parameter_that_moves_the_support_is_refused(service, refused):
    model = fp.Queue(fp.Exponential(rate=1), service)
    result, exact = fp.simulate(model, customers=500_000, method=LR, rng=1), fp.exact.steady_state(model)
    for name in model.service.parameters:
        if name in refused:
            with pytest.raises(ValueError, match="moves the support"):
                result.gradient("wait", f"service.{name}")
            with pytest.raises(ValueError, match="moves the support"):
                fp.simulate(model, customers=10**4, method=LR, parameters=[f"service.{name}"])
        else:
            assert_near(result.gradient("wait", f"service.{name}"), exact.gradient("wait", f"service.{name}"))


def test_auto_falls_back_on_differences_for_those():
    model = with_priorities(fp.Uniform(0, 1.5), fp.Deterministic(0.8))
    result = fp.simulate(model, customers=300_000, rng=1)
    assert result.gradient("system_time[c1]", "c0.q.low").method == "finite_difference"  # on one side only
    assert result.gradient("system_time[c1]", "c0.arrival.rate").method == LR
    assert_exact(result, fp.exact.steady_state(model))


def test_too_few_cycles():
    """Three clocks with a memory are never all fresh again."""
    stations = {name: fp.Station(fp.Gamma(2, mean=0.5)) for name in "ab"}
    model = fp.Network(stations, {name: fp.Open(fp.Gamma(2, mean=2), "a", routing={"a": "b"}) for name in "xy"})
    options = {"customers": 10**5, "parameters": ["x.arrival.mean"], "rng": 1}
    with pytest.warns(fp.ReliabilityWarning, match="regenerated 1 times"):
        assert fp.simulate(model, method=LR, **options).gradient("system_time[y]", "x.arrival.mean").consistent is None
    assert methods(fp.simulate(model, **options)) == {"finite_difference"}


@pytest.mark.parametrize(("mean", "buffer"), [(0.9, 0), (0.9, 3), (0.6, 6), (1.3, 2)])
def test_smoothed_loss_against_mm1k(mean, buffer):
    model = desk(exponential(mean), buffer)
    result = fp.simulate(model, measures=["busy", "starved", "queue_length"], method="spa", rng=1)
    assert methods(result) == {"spa"}
    assert_exact(result, fp.exact.steady_state(model))


def test_smoothed_loss_without_a_closed_form():
    model = desk(fp.Uniform(0.4, 1.3), 2, fp.Gamma(0.7, mean=1))
    smoothed, differences = (
        fp.simulate(model, customers=400_000, method=name, rng=k) for k, name in enumerate(["spa", "finite_difference"])
    )
    for measure in smoothed.measures:
        for name in model.parameters:
            found, other = smoothed.gradient(measure, name), differences.gradient(measure, name)
            assert_slope(found, other, smoothed[measure], model.parameters[name])
    assert fp.simulate(model, rng=1).gradient("loss[c]", "desk.high").method == "spa"


def test_smoothed_loss_is_doubted_where_the_queue_is_seldom_empty():
    with pytest.warns(fp.ReliabilityWarning, match="a few phantom paths"):
        fp.simulate(desk(exponential(1.6), 10), customers=10**5, method="spa", rng=1)


def exact_chord(model, measure, name, step):
    low, high = (
        fp.exact.steady_state(model.replace({name: model.parameters[name] + h}))[measure] for h in (-step, step)
    )
    return (high - low) / (2 * step)


@pytest.mark.parametrize(
    "model",
    [two_types(1, 0.9), desk(exponential(0.9)), CHAIN, fp.Line([exponential(1), exponential(1.2)], buffers=2)],
    ids=range(4),
)
def test_cut_and_paste_gives_the_exact_finite_difference(model):
    result = fp.simulate(model, method="epa", step=0.1, rng=1)
    for measure in result.measures:
        for name in model.parameters:
            found = result.gradient(measure, name)
            assert (found.method, found.consistent) == ("epa", None)
            assert_slope(found, exact_chord(model, measure, name, 0.1), result[measure], model.parameters[name])


def test_a_splice_that_seldom_resumes():
    with pytest.warns(fp.ReliabilityWarning, match="take a smaller step"):
        fp.simulate(two_types(5, 0.9), customers=10**5, method="epa", step=0.5, rng=1)


@pytest.mark.parametrize("servers", [1, 2, 6])
def test_first_order_analysis_against_the_finite_difference(servers):
    model, errors = fp.Queue(exponential(1), fp.Gamma(2, mean=0.6 * servers), servers=servers), []
    for step in 0.2 * servers, 0.005 * servers:
        options = {"customers": 300_000, "parameters": ["service.mean"], "step": step, "rng": 1}
        found, exact = (
            fp.simulate(model, method=name, **options).gradient("wait", "service.mean")
            for name in ("fpa", "finite_difference")
        )
        errors.append(abs(found.value / exact.value - 1))
    assert found.consistent is None
    assert "approximation" in found.reason
    assert max(errors) < 1e-8 if servers <= 2 else errors[1] < errors[0] / 10


@pytest.mark.parametrize(
    ("method", "model", "measure", "name"),
    [
        (LR, priorities(0.2), "system_time[c2]", "c1.q1.mean"),
        (LR, fp.BirthDeath([1, 1.5], [1.2, 0.9]), "mean_state", "births[1]"),
        ("load_dependent", fp.BirthDeath([1.5, 1], [0.9, 1.2]), "mean_state", "births[1]"),
        ("spa", desk(exponential(0.8), 1), "loss[c]", "desk.mean"),
        ("epa", desk(exponential(0.8), 1), "loss[c]", "desk.mean"),
        ("fpa", fp.Queue(exponential(1), exponential(0.9), servers=2), "wait", "service.mean"),
        ("finite_difference", two_types(1, 0.9), "throughput[c2]", "q2.mean"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
@allow_doubts
def test_coverage(method, model, measure, name):
    options = {"customers": 30_000, "method": method, "parameters": [name], "workers": 1}
    with mock.patch.object(batching, "SUB_BATCHES", batching.BATCHES):  # only the diagnostics read finer sums
        found = [fp.simulate(model, rng=seed, **options).gradient(measure, name) for seed in range(200)]
    assert_covers(found, fp.exact.steady_state(model).gradient(measure, name))


@allow_doubts
def test_a_chord_across_a_bend_is_taken_again(monkeypatch):
    """The line's capacity, 0.7214, is below either station's, so the default step does not know how near it is."""
    model = fp.Line([exponential(1), exponential(1.2)], buffers=2, arrival=fp.Exponential(rate=0.69))

    def slope(method):
        result = fp.simulate(model, customers=4 * 10**6, method=method, parameters=["arrival.rate"], rng=1)
        return result.gradient("system_time", "arrival.rate")

    chord = slope("finite_difference")
    assert chord.consistent
    assert abs(chord.value - slope("ipa").value) < chord.standard_error / 2
    monkeypatch.setattr(steps, "default", lambda *_: 0.026 * 4)
    assert not slope("finite_difference").consistent


def test_nobody_pays_for_a_method_that_they_do_not_need(monkeypatch):
    ran, run = [], driver.run

    def spy(job, estimators, execution):
        ran.append({each.method for each in estimators})
        return run(job, estimators, execution)

    monkeypatch.setattr(driver, "run", spy)
    fp.simulate(feedback(0.5), customers=10**5, rng=1)
    fp.simulate(two_types(2, 0.9), customers=10**5, rng=1)
    fp.simulate(two_types(2, 0.9), customers=10**5, gradients=False, rng=1)
    fp.simulate(fp.Queue(exponential(1), exponential(0.5)), measures=[fp.Quantile("wait", 0.9)], rng=1)
    assert ran == [{"ipa"}, {LR}, {""}, {"ipa", "spa"}]


@pytest.mark.parametrize("method", ["auto", "spa", LR, "epa", "finite_difference"])
@pytest.mark.parametrize("replications", [1, 3])
@allow_doubts
def test_the_same_bits_for_any_workers(method, replications):
    model, seen = desk(exponential(0.9)), []
    options = {"customers": 20_000, "replications": replications, "method": method, "rng": 1}
    expected = fp.simulate(model, workers=1, progress=lambda *pair: seen.append(pair), **options).to_dict()
    assert np.all(np.diff([done for done, _ in seen]) >= 0)
    assert seen[-1][0] == seen[-1][1]
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        assert fp.simulate(model, workers=pool, **options).to_dict() == expected


@pytest.mark.parametrize(
    ("model", "options", "error", "text"),
    [
        (priorities(0.1), {"method": "fpa"}, ValueError, "method must be one of"),
        (priorities(0.1), {"method": "spa"}, ValueError, "one open class at one server"),
        (desk(fp.Gamma(2, mean=1)), {"method": "epa"}, ValueError, "must be Exponential"),
        (priorities(0.1), {"parameters": ["nope"]}, ValueError, "there is no parameter 'nope'"),
        (priorities(0.1), {"parameters": 3}, TypeError, "a list of names"),
        (priorities(0.1), {"method": "ipa", "step": 0.1}, ValueError, "takes no step"),
        (priorities(0.1), {"method": "epa", "step": 0.5}, ValueError, "no model with c1.arrival.rate = -0.4"),
        (priorities(0.1), {"method": "epa", "step": math.nan}, ValueError, "step must be finite"),
        (feedback(0.1), {"method": "ipa", "parameters": ["c1.routing.q1.q1"]}, ValueError, "only in jumps"),
        (fp.Queue(fp.Uniform(1, 2), fp.Deterministic(1)), {"method": LR}, ValueError, "moves the support"),
    ],
)
def test_bad_input(model, options, error, text):
    with pytest.raises(error, match=text):
        fp.simulate(model, customers=10**5, rng=1, **options)


def test_a_route_that_is_seldom_taken_puts_its_gradient_in_doubt():
    model = fp.Network(
        {"a": fp.Station(fp.Exponential(mean=0.5))},
        {"j": fp.Open(fp.Exponential(mean=1), "a", routing={"a": {"a": 1e-5}})},
    )
    options = {"customers": 10**5, "rng": 1, "parameters": ["j.routing.a.a"]}
    with pytest.warns(fp.ReliabilityWarning, match=r"j\.routing\.a\.a moves was taken"):
        scored = fp.simulate(model, method="likelihood_ratio", **options)
    for result in scored, fp.simulate(model, **options):
        assert result.gradient("throughput[j]", "j.routing.a.a").consistent is None
