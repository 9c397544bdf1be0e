import functools
import json
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import fastpa as fp
from tests.support.cases import allow_doubts, assert_near, assert_slope

POISSON = fp.Exponential(rate=1)
MM1 = fp.Queue(arrival=POISSON, service=fp.Exponential(mean=0.5))
SMOOTH = ["wait", "system_time", "utilization", "queue_length", fp.Moment("wait", 2), fp.Moment("system_time", 2)]
BUSY = ["busy_period_customers", "busy_period_length"]

# How to make each distribution from its parameters, and their values, for a mean near 0.5.
MAKERS = [
    (fp.Exponential, {"mean": 0.5}),
    (fp.Exponential, {"rate": 2}),
    (fp.Deterministic, {"value": 0.5}),
    (fp.Uniform, {"low": 0.2, "high": 0.9}),
    (fp.Gamma, {"shape": 2, "scale": 0.25}),
    (fp.Gamma, {"shape": 0.5, "rate": 1}),
    (fp.Gamma, {"shape": 3, "mean": 0.5}),
    (lambda mean: fp.Erlang(3, mean=mean), {"mean": 0.5}),
    (fp.Weibull, {"shape": 0.8, "scale": 0.5}),
    (fp.Lognormal, {"mu": -1, "sigma": 0.7}),
    (fp.Pareto, {"shape": 9, "scale": 0.45}),
    (
        lambda p, q, a, b: fp.Hyperexponential([p, 1 - p] if q == 0.2 else [1 - q, q], means=[a, b]),
        {"p": 0.8, "q": 0.2, "a": 0.25, "b": 1.5},
    ),
    (
        lambda scale, shift: fp.Affine(fp.Empirical([0, 1, 1, 5]), scale=scale, shift=shift),
        {"scale": 0.2, "shift": 0.1},
    ),
    (
        lambda scale, shift, k, size: fp.Affine(fp.Weibull(k, size), scale=scale, shift=shift),
        {"scale": 2, "shift": 0.1, "k": 1.5, "size": 0.2},
    ),
    (stats.beta, {"a": 2, "b": 3, "loc": 0.1, "scale": 1.1}),
    (stats.genpareto, {"c": -0.2, "loc": 0.05, "scale": 0.6}),
]


@functools.cache
def made(make, **values):
    """SciPy copies its generator for each frozen distribution, and each copy is tabulated anew."""
    return make(**values)


def assert_matches_closed_form(model, measures, seed, customers=10**6):
    """Only the values of the measures that are not smooth are checked, and their gradients would take further runs."""
    smooth, rough = ([each for each in measures if (each in SMOOTH) is kind] for kind in (True, False))
    result, exact = fp.simulate(model, customers=customers, measures=smooth, rng=seed), fp.exact.steady_state(model)
    values = fp.simulate(model, customers=customers, measures=rough, gradients=False, rng=seed)
    assert result.parameters == tuple(model.parameters)
    for measure in rough:
        assert_near(values[measure], exact[measure])
    for measure in smooth:
        assert_near(result[measure], exact[measure])
        for parameter in result.parameters:
            gradient = result.gradient(measure, parameter)
            assert_slope(gradient, exact.gradient(measure, parameter), exact[measure], model.parameters[parameter])
            assert (gradient.method, gradient.consistent) == ("ipa", True)


@pytest.mark.parametrize("case", range(len(MAKERS)))
def test_mg1_matches_the_closed_form(case):
    make, values = MAKERS[case]
    assert_matches_closed_form(
        fp.Queue(POISSON, make(**values)), SMOOTH + BUSY + [fp.Moment(name, 2) for name in BUSY], case
    )


@pytest.mark.parametrize(("servers", "millions"), [(2, 4), (3, 4), (10, 4), (100, 20)])
def test_mmm_matches_the_closed_form(servers, millions):
    assert_matches_closed_form(
        fp.Queue(POISSON, fp.Exponential(mean=0.8 * servers), servers=servers), SMOOTH + BUSY, servers, millions * 10**6
    )


def test_unlimited_servers_match_the_closed_form():
    model = fp.Queue(fp.Weibull(2, 1), fp.Gamma(2, scale=30), servers=math.inf)
    assert_matches_closed_form(model, [each for each in SMOOTH + BUSY if each != "utilization"], 1)


@allow_doubts
@pytest.mark.parametrize(
    ("role", "servers", "load"),
    [("arrival", 1, 0.7), ("arrival", 3, 0.7), ("service", 2, 0.7), ("arrival", 2, 1.5), ("service", 1, 1.5)],
)
@pytest.mark.parametrize(("make", "values"), MAKERS)
def test_gradients_equal_differences_on_the_same_seed(role, servers, load, make, values):
    other = (
        {"service": fp.Gamma(2, mean=0.5 * load * servers)}
        if role == "arrival"
        else {"arrival": fp.Gamma(2, mean=0.5 / load / servers)}
    )

    def run(gradients=False, **moved):
        model = fp.Queue(**{role: made(make, **values | moved)}, **other, servers=servers)
        return fp.simulate(model, customers=300, measures=SMOOTH, gradients=gradients, rng=5)

    result = run(gradients=True)
    parameters = [name for name in result.parameters if name.startswith(role)]
    for parameter, (name, value) in zip(parameters, values.items(), strict=True):
        above, below = run(**{name: value + 1e-7}), run(**{name: value - 1e-7})
        for measure in SMOOTH:
            difference = (above[measure].value - below[measure].value) / 2e-7
            assert result.gradient(measure, parameter).value == pytest.approx(difference, rel=1e-4, abs=1e-5), (
                measure,
                parameter,
            )


def test_the_overviews_link():
    """Service is (H + L) θ + γ, and the derivatives of mean system time in θ and γ come from one run."""
    model = fp.Queue(POISSON, fp.Affine(fp.Affine(fp.Exponential(mean=400), shift=100), scale=1e-3, shift=0.1))

    def system_time(theta, gamma):
        mean = 500 * theta + gamma
        return mean + (mean**2 + (400 * theta) ** 2) / (2 * (1 - mean))

    result = fp.simulate(model, rng=1)
    assert_near(result.gradient("system_time", "service.scale"), system_time(1e-3 + 1e-20j, 0.1).imag / 1e-20)
    assert_near(result.gradient("system_time", "service.shift"), system_time(1e-3, 0.1 + 1e-20j).imag / 1e-20)


@pytest.mark.parametrize("measure", [*BUSY, fp.Moment("busy_period_customers", 2)])
def test_busy_periods_have_no_ipa_derivative(measure):
    result = fp.simulate(MM1, measures=[measure], method="ipa", rng=1)
    with pytest.raises(ValueError, match="no IPA derivative"):
        result.gradient(measure, "service.mean")
    assert "no IPA derivative" in str(result)
    entry = json.loads(json.dumps(result.to_dict()))["measures"][str(measure)]["gradient"]["service.mean"]
    assert (entry["value"], entry["consistent"]) == (None, False)


def test_rng_follows_spec_7():
    def wait(rng):
        return fp.simulate(MM1, customers=10**5, rng=rng)["wait"].value

    generator = np.random.default_rng(7)
    assert wait(7) == wait(np.random.SeedSequence(7)) == wait(np.random.PCG64(7)) == wait(generator)
    assert len({wait(7), wait(8), wait(generator), wait(None), wait(None)}) == 5


@allow_doubts
def test_the_warm_up_is_run_and_left_out():
    def total(warmup, customers):
        return fp.simulate(MM1, customers=customers, warmup=warmup, rng=1)["wait"].value * customers

    assert total(0, 70_001) + total(70_001, 5000) == pytest.approx(total(0, 75_001), rel=1e-12)
    assert [fp.simulate(MM1, customers=n).warmup for n in (1, 1000, 200_000, 2e6)] == [0, 100, 10_000, 20_000]


def test_memory_does_not_grow_with_the_run():
    def peak(customers):
        tracemalloc.start()
        fp.simulate(MM1, customers=customers, workers=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    short = peak(3 * 10**7)  # long enough for full segments
    assert peak(3 * 10**8) < 1.2 * short


def test_results_are_named_objects():
    result = fp.simulate(MM1, measures="utilization", rng=1)
    assert result.measures == ("wait", "system_time", "utilization")
    assert "wait" in result
    assert pickle.loads(pickle.dumps(result)) == result
    for thing in result, result["wait"]:
        with pytest.raises(TypeError):
            _, _ = thing
    with pytest.raises(KeyError, match="measures= asks for more"):
        result["queue_length"]
    with pytest.raises(ValueError, match=r"arrival\.rate, service\.mean"):
        result.gradient("wait", "service.rate")
    with pytest.raises(ValueError, match="between 0 and 1"):
        result["wait"].confidence_interval(95)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"model": POISSON}, TypeError, "model must be a Queue"),
        ({"customers": 0}, ValueError, "customers must be"),
        ({"customers": 10.5}, ValueError, "customers must be"),
        ({"customers": "1e6"}, TypeError, "customers must be"),
        ({"replications": 0}, ValueError, "replications must be"),
        ({"warmup": -1}, ValueError, "warmup must be"),
        ({"measures": ["wait", "waiting"]}, ValueError, r"measures\[1\] is 'waiting'"),
        ({"method": "magic"}, ValueError, "method must be"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"progress": True}, TypeError, "progress must be"),
        (
            {"model": fp.Queue(POISSON, POISSON, servers=math.inf), "measures": ["utilization"]},
            ValueError,
            "undefined for unlimited",
        ),
        ({"model": fp.Queue(POISSON, POISSON, servers=10**8), "customers": 10**9}, ValueError, "past the limit"),
        ({"model": fp.Queue(POISSON, fp.Pareto(0.001, 1))}, ValueError, "not finite"),
        ({"measures": [fp.Moment("wait", 900)]}, ValueError, "overflows"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        fp.simulate(**{"model": MM1, "customers": 10**5, "rng": 1} | options)
