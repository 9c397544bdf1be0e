"""Rare tails of one server by importance sampling, against closed forms and the plain count."""

import math
import pickle
from concurrent.futures import Future

import numpy as np
import pytest
from scipy import stats

import fastpa as fp
from fastpa._methods.importance_sampling.method import IMPORTANCE_SAMPLING
from tests.methods.rare_tails import CASES, slope
from tests.support.cases import allow_doubts, assert_agree, assert_covers, assert_near, assert_slope

METHOD = IMPORTANCE_SAMPLING.name
POISSON = fp.Exponential(rate=1)
pytestmark = pytest.mark.filterwarnings("ignore:the run is too short for (a sound|sound|the tail)")  # about the means


def tilted(model, tail, customers=10**5, **options):
    return fp.simulate(model, customers=customers, measures=[tail], method=METHOD, **({"rng": 1} | options))


@pytest.mark.parametrize("name", CASES)
def test_closed_forms(name):
    formula, model, tail = CASES[name]
    result, exact = tilted(model, tail, 300_000 if "M/H/1" in name else 10**5), formula(model, tail)

    def relative(estimate):  # the assertions allow for an absolute error of rounding, which would swamp a rare tail
        return fp.Estimate(estimate.value / exact, estimate.standard_error / exact, estimate.degrees_of_freedom)

    assert_near(relative(result[tail]), 1.0)
    for parameter, value in model.parameters.items():
        found = result.gradient(tail, parameter)
        assert (found.method, found.consistent) == (METHOD, True)
        assert_slope(relative(found), slope(formula, model, tail, parameter) / exact, 1.0, value)


@pytest.mark.parametrize(
    ("arrival", "service", "tail"),
    [
        (POISSON, fp.Uniform(0.69, 0.71), fp.Tail("system_time", 0.705)),  # which some pass without a wait
        (fp.Weibull(0.5, 0.5), fp.Deterministic(0.5), fp.Tail("wait", 1.3)),  # whose only density has a pole
        (fp.Deterministic(1), stats.triang(0.3, loc=0.1, scale=1.5), fp.Tail("wait", 0.2)),
    ],
)
def test_a_common_tail_agrees_with_the_plain_run(arrival, service, tail):
    model = fp.Queue(arrival, service)
    ours, plain = tilted(model, tail), fp.simulate(model, measures=[tail], rng=2)
    assert_agree(ours[tail], plain[tail])
    for name, value in model.parameters.items():
        assert_slope(ours.gradient(tail, name), plain.gradient(tail, name), plain[tail], value)


@pytest.mark.parametrize("name", ["M/M/1", "M/D/1, sojourn"])
def test_coverage(name):
    formula, model, tail = CASES[name]
    parameter = list(model.parameters)[-1]
    results = [tilted(model, tail, 6000, rng=seed, workers=1) for seed in range(150)]
    assert_covers([each[tail] for each in results], formula(model, tail))
    assert_covers([each.gradient(tail, parameter) for each in results], slope(formula, model, tail, parameter))


@pytest.mark.parametrize(("threshold", "steps"), [(6.0, 21), (6.2, 21), (0, 1)])
def test_discrete_times_have_a_value_and_no_gradient(threshold, steps):
    """The walk goes 0.3 up or down, so this is the gambler's ruin. A wait that equals the threshold is not above it."""
    model, tail = fp.Queue(fp.Deterministic(0.4), fp.Empirical([0.1, 0.1, 0.1, 0.7])), fp.Tail("wait", threshold)
    result = tilted(model, tail, 10**4)
    assert result[tail].value == pytest.approx(3.0**-steps, rel=1e-6, abs=0)
    with pytest.raises(ValueError, match="all times are discrete"):
        result.gradient(tail, "arrival.value")


@pytest.mark.parametrize(
    ("arrival", "service", "tail", "kinked"),
    [
        (POISSON, fp.Deterministic(0.5), fp.Tail("wait", 0.5), {"service.value"}),
        (POISSON, fp.Deterministic(0.5), fp.Tail("system_time", 1), {"service.value"}),
        (POISSON, fp.Deterministic(0.5), fp.Tail("wait", 1), set()),
        (fp.Weibull(0.5, 0.5), fp.Deterministic(0.5), fp.Tail("wait", 1), {"service.value"}),
        (POISSON, fp.Uniform(0.2, 1), fp.Tail("system_time", 1), {"service.high"}),
        (fp.Deterministic(1), fp.Uniform(0.2, 1.5), fp.Tail("wait", 0.5), {"arrival.value", "service.high"}),
    ],
)
def test_kinks(arrival, service, tail, kinked):
    result = tilted(fp.Queue(arrival, service), tail, 20_000)
    assert {name for name in result.parameters if "kink" in result.gradient(tail, name).reason} == kinked


def test_an_infinite_derivative_is_doubted():
    """The difference of these two times has a pole at 0, which a shift moves across the threshold."""
    model, tail = fp.Queue(fp.Gamma(0.3, mean=1), fp.Affine(fp.Gamma(0.3, mean=0.5))), fp.Tail("wait", 0)
    result = tilted(model, tail, 200_000)
    assert [name for name in result.parameters if not result.gradient(tail, name).consistent] == ["service.shift"]


@allow_doubts
@pytest.mark.parametrize(
    ("arrival", "service", "threshold", "cause"),
    [
        (POISSON, fp.Lognormal(-1, 0.8), 3, "heavier than an exponential"),
        (POISSON, fp.Pareto(5, 0.4), 3, "heavier than an exponential"),
        (POISSON, fp.Weibull(0.8, 0.5), 3, "heavier than an exponential"),
        (POISSON, fp.Exponential(mean=1), 3, "no steady state"),
        (POISSON, fp.Exponential(mean=0.99999), 10**5, "so near 1"),
        (POISSON, fp.Exponential(mean=0.5), 1e300, "1e-250"),
        (fp.Deterministic(1), fp.Uniform(0, 1), 3, "nobody ever waits"),
    ],
)
def test_where_it_does_not_apply_it_says_so(arrival, service, threshold, cause):
    model, tail = fp.Queue(arrival, service), fp.Tail("wait", threshold)
    result = tilted(model, tail, 10**4)
    assert result[tail] == fp.simulate(model, customers=10**4, measures=[tail], gradients=False, rng=1)[tail]
    assert any(cause in text for text in result.warnings)
    with pytest.raises(ValueError, match=cause):
        result.gradient(tail, result.parameters[0])


def test_a_tail_beyond_the_known_quantiles_is_refused():
    class Naive(stats.rv_continuous):
        """An exponential distribution whose upper tail is 1 less its distribution function."""

        def _cdf(self, x):
            return stats.expon.cdf(x)

        def _ppf(self, p):
            return stats.expon.ppf(p)

        def _stats(self):
            return 1.0, 1.0, None, None

    with pytest.warns(fp.ReliabilityWarning) as caught:
        tilted(fp.Queue(POISSON, Naive(a=0)(scale=0.1)), fp.Tail("wait", 4), 10**4)
    assert any("cannot be computed precisely enough" in str(each.message) for each in caught)


def test_wrong_quantiles_of_a_neighbouring_shape_end_the_tables():
    class Faulty(type(stats.weibull_min)):
        """As SciPy's inverse Gaussian, its quantiles go wild far out, and at a depth that depends on the shape."""

        def _isf(self, p, c):
            return np.where((p < 1e-22) & (c > 1), 1e30 * (2 + np.sin(1e3 * np.log(p))), super()._isf(p, c))

    tail = fp.Tail("wait", 2)
    faulty, sound = (
        tilted(fp.Queue(POISSON, each), tail).gradient(tail, name)
        for each, name in [(Faulty(a=0)(1, scale=0.1), "service.c"), (fp.Weibull(1, 0.1), "service.shape")]
    )
    assert faulty.value == pytest.approx(sound.value, abs=4 * math.sqrt(2) * sound.standard_error)


def test_a_derivative_from_smoothly_wrong_quantiles_is_refused():
    class Faulty(type(stats.weibull_min)):
        def _isf(self, p, c):
            return super()._isf(p, c) * np.where((p < 1e-6) & (c > 1), 2, 1)

    tail = fp.Tail("wait", 2)
    result = tilted(fp.Queue(POISSON, Faulty(a=0)(1, scale=0.1)), tail)
    assert result.gradient(tail, "service.scale").consistent
    with pytest.raises(ValueError, match="cannot be computed precisely enough"):
        result.gradient(tail, "service.c")


def test_several_servers_are_refused():
    with pytest.raises(ValueError, match="cannot handle several servers"):
        tilted(fp.Queue(POISSON, fp.Exponential(mean=1), servers=2), fp.Tail("wait", 20))


@allow_doubts
@pytest.mark.parametrize(
    ("arrival", "service", "threshold", "customers"),
    [
        (POISSON, fp.Exponential(mean=0.8), 82, 1),
        (POISSON, fp.Exponential(mean=0.8), 82, 500),
        # Most of the density comes from a peak so narrow that this run is unlikely to hit it.
        (fp.Deterministic(1), fp.Hyperexponential([0.999, 0.001], means=[0.001, 100]), 2000, 10**5),
    ],
)
def test_a_short_run_warns(arrival, service, threshold, customers):
    tail = fp.Tail("wait", threshold)
    result = tilted(fp.Queue(arrival, service), tail, customers)
    assert any("too short for importance sampling" in text for text in result.warnings)
    assert result.gradient(tail, result.parameters[0]).consistent is None


class Pickling:
    """An executor whose tasks are copied, as for another process."""

    def submit(self, task):
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(task))())
        return future


@pytest.mark.parametrize("length", [{"customers": 10**5}, {"customers": 300, "replications": 300, "warmup": 1000}])
def test_the_same_bits_for_any_workers_and_parameters(length):
    _, model, tail = CASES["M/Weibull/1"]
    first, *others = (tilted(model, tail, **length, workers=each) for each in (1, 3, Pickling()))
    assert all(each.to_records() == first.to_records() for each in others)
    alone = tilted(model, tail, **length, parameters=["service.shape"])
    assert (alone[tail], alone.gradient(tail, "service.shape")) == (first[tail], first.gradient(tail, "service.shape"))


@allow_doubts
def test_auto_keeps_the_plain_count_in_a_run_of_a_given_length():
    """Even where no other method settles the derivative, as in a run this short."""
    model, tail = fp.Queue(fp.Empirical([0.1, 2]), fp.Uniform(0.1, 1)), fp.Tail("wait", 40)
    result = fp.simulate(model, customers=100, measures=[tail], rng=1)
    assert result[tail].value == 0
    assert METHOD not in result.to_json()


def test_precision_leaves_only_the_rare_tails_to_it():
    formula, model, rare = CASES["M/M/1"]
    common, reports = fp.Tail("wait", 2), []
    result = fp.simulate(model, precision=0.01, measures=[rare, common], rng=1, progress=lambda *x: reports.append(x))
    assert result.measures[-2:] == (rare, common)
    assert [result.gradient(each, "service.mean").method for each in (rare, common)] == [METHOD, "spa"]
    exact = [formula(model, rare), *(slope(formula, model, rare, name) for name in model.parameters)]
    for found, value in zip([result[rare], *(result.gradient(rare, k) for k in model.parameters)], exact, strict=True):
        low, high = found.confidence_interval()
        assert abs(found.value - value) < 4 * found.standard_error
        assert high - low <= 0.02 * abs(found.value)
    without = fp.simulate(model, precision=0.01, measures=[common], rng=1)
    assert (result["wait"], result.customers, result.controls) == (without["wait"], without.customers, True)
    assert [done for done, _ in reports] == sorted(done for done, _ in reports)


@allow_doubts
def test_precision_keeps_to_the_cap():
    _, model, tail = CASES["M/M/1"]
    result = fp.simulate(model, precision=1e-5, customers=10**5, measures=[tail], rng=1)
    assert any("cap of 100,000" in text and str(tail) in text for text in result.warnings)
    assert math.isclose(result[tail].value, 1e-9, rel_tol=0.05)


@pytest.mark.parametrize("options", [{"precision": 0.05}, {"method": METHOD, "customers": 10**5}])
def test_a_value_names_its_method_even_without_gradients(options):
    _, model, tail = CASES["M/M/1"]
    result = pickle.loads(pickle.dumps(fp.simulate(model, measures=[tail], gradients=False, rng=1, **options)))
    assert math.isclose(result[tail].value, 1e-9, rel_tol=0.05)
    assert [name for name, each in result.to_dict()["measures"].items() if each.get("method") == METHOD] == [str(tail)]
    assert [line.split()[0] for line in str(result).splitlines() if line.endswith(METHOD)] == [str(tail)]
