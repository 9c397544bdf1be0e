"""Control variates for a queue: the same truths, far smaller errors, and intervals that keep their level."""

import math

import numpy as np
import pytest
from scipy import stats

import fastpa as fp
from fastpa._distributions.moments import moments_of
from fastpa._stats.control_variates import corrected
from tests.awkward import truths
from tests.support.cases import allow_doubts, assert_covers, assert_near, assert_slope, cut
from tests.support.models import exponential


def markov(servers=1, load=0.8):
    return fp.Queue(exponential(1), exponential(load * servers), servers=servers)


def true_wait(model):
    """The mean wait under the key None, and its derivative in each parameter."""

    def wait(at):
        if not isinstance(at.arrival, fp.Exponential):
            return truths.gm1(at.arrival, at.service, "wait")
        return truths.mg1(at.arrival, at.service, "wait") if at.servers == 1 else fp.exact.steady_state(at)["wait"]

    def slope(name, value):
        return (wait(model.replace({name: value + 1e-6})) - wait(model.replace({name: value - 1e-6}))) / 2e-6

    return {None: wait(model)} | {name: slope(name, value) for name, value in model.parameters.items()}


def waits(result):
    return {None: result["wait"]} | {name: result.gradient("wait", name) for name in result.parameters}


MODELS = {  # and the least factor by which each variance must fall
    "M/M/1": (markov(), 50),
    "heavy traffic": (markov(load=0.95), 1000),
    "M/M/2": (markov(2), 50),
    "M/M/20": (markov(20, 0.9), 15),
    "M/D/1": (fp.Queue(exponential(1), fp.Deterministic(0.8)), 30),
    "lognormal service": (fp.Queue(exponential(1), fp.Lognormal(-0.55, 0.8)), 50),
    "phases of service": (fp.Queue(exponential(1), fp.Hyperexponential([0.8, 0.2], means=[0.5, 2])), 20),
    "uniform gaps": (fp.Queue(fp.Uniform(0.2, 1.8), exponential(0.8)), 30),
    "gamma gaps": (fp.Queue(fp.Gamma(0.5, mean=1), exponential(0.8)), 30),
}


@pytest.mark.parametrize("name", MODELS)
def test_controls_keep_the_truth_and_cut_the_variance(name):
    model, least_gain = MODELS[name]
    plain, controlled = (fp.simulate(model, customers=10**7, controls=each, rng=1) for each in (False, True))
    assert (plain.controls, controlled.controls) == (False, True)
    exact = true_wait(model)
    assert_near(controlled["wait"], exact[None])
    for parameter, value in model.parameters.items():
        assert_slope(controlled.gradient("wait", parameter), exact[parameter], exact[None], value)
    for key, estimate in waits(controlled).items():
        assert (waits(plain)[key].standard_error / estimate.standard_error) ** 2 > least_gain, key


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("M/M/2", {"customers": 10**5, "controls": True}),
        ("gamma gaps", {"precision": 0.02}),
    ],
)
def test_intervals_cover(name, options):
    model, exact = MODELS[name][0], true_wait(MODELS[name][0])
    runs = [waits(fp.simulate(model, parameters=["service.mean"], rng=k, workers=1, **options)) for k in range(750)]
    for key in None, "service.mean":
        assert_covers([run[key] for run in runs], exact[key])


def test_every_mean_is_controlled_and_the_other_measures_stay_plain():
    means, others = (
        ["throughput", "utilization", "queue_length", "in_system"],
        [fp.Tail("wait", 1), "busy_period_length"],
    )
    model = markov()
    exact, options = fp.exact.steady_state(model), {"measures": means + others, "rng": 2}
    plain, controlled = fp.simulate(model, **options), fp.simulate(model, controls=True, **options)
    assert controlled.measures == plain.measures
    for measure in means:
        assert_near(controlled[measure], exact[measure])
        assert 0 < controlled[measure].standard_error < plain[measure].standard_error / 5
        for name, value in model.parameters.items():
            assert_slope(controlled.gradient(measure, name), exact.gradient(measure, name), exact[measure], value)
    for measure in others:
        assert controlled[measure].value == pytest.approx(plain[measure].value, rel=1e-12)


def test_unlimited_servers():
    model = fp.Queue(exponential(1), fp.Gamma(2, scale=3), servers=math.inf)
    result = fp.simulate(model, customers=10**4, measures="in_system", controls=True, rng=1)
    assert result["wait"].value == 0
    assert_near(result["in_system"], 6, scale=1e-6)
    assert_near(result.gradient("system_time", "service.shape"), 3, scale=1e-6)


@pytest.mark.parametrize("replications", [7, 2000])
def test_replications(replications):
    options = {"customers": 2 * 10**6 // replications, "warmup": 2000, "replications": replications}
    assert_near(fp.simulate(markov(2), controls=True, rng=1, **options)["wait"], 128 / 45, scale=0.1)


@allow_doubts
@pytest.mark.parametrize("servers", [1, 3, 20])
def test_the_same_bits_for_any_workers(servers):
    model = fp.Queue(fp.Uniform(0, 2), fp.Gamma(2, mean=0.9 * servers), servers=servers)
    with cut(500, 13):
        one, three = (fp.simulate(model, customers=10**5, controls=True, rng=1, workers=each) for each in (1, 3))
    assert one.controls
    assert one.to_dict() == three.to_dict()


@pytest.mark.parametrize(
    "model",
    [
        fp.Queue(fp.Empirical([0.1, 0.3]), fp.Empirical([0.1, 0.2])),
        fp.Queue(fp.Deterministic(2), fp.Empirical([1, 3, 7]), servers=2),  # only two servers' finishes can tie
    ],
)
def test_ties_still_cast_their_doubt(model):
    plain, controlled = (fp.simulate(model, customers=10**5, controls=each, rng=1) for each in (False, True))
    assert controlled.controls
    assert controlled.tie_count > 0
    assert abs(controlled["wait"].value - plain["wait"].value) < 4 * plain["wait"].standard_error
    assert [each.consistent for each in list(waits(controlled).values())[1:]] == [None] * len(model.parameters)


@allow_doubts
@pytest.mark.parametrize(
    ("model", "customers", "reason"),
    [
        (fp.Queue(exponential(1), fp.Pareto(3.5, 0.5)), 10**5, "moments of the service times up to order 4"),
        (fp.Queue(fp.Pareto(3, 1), exponential(1)), 10**5, "moments of the interarrival times up to order 4"),
        (markov(load=1.2), 10**5, "they need a steady state"),
        (markov(), 20, "too short to fit them"),
        # The long service is not drawn, so the regression alone would give a wait of 0 with no error.
        (fp.Queue(exponential(2), fp.Empirical([1] * 10**6 + [10])), 30_000, "own means came out far from 0"),
    ],
)
def test_a_run_that_cannot_have_controls_is_plain_and_says_so(model, customers, reason):
    plain, asked = (fp.simulate(model, customers=customers, controls=each, rng=1) for each in (False, True))
    assert not asked.controls
    assert asked["wait"] == plain["wait"]
    (said,) = set(asked.warnings) - set(plain.warnings)
    assert said.startswith("the run has no control variates, since")
    assert reason in said


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (fp.Line([exponential(1)] * 2, buffers=1), {}, "or a Line with an arrival process"),
        (markov(600), {}, "at most 512 servers"),
        (markov(), {"method": "likelihood_ratio"}, "cannot be used with method='likelihood_ratio'"),
    ],
)
def test_controls_are_refused_by_name(model, options, message):
    with pytest.raises(ValueError, match=message):
        fp.simulate(model, controls=True, **options)


def test_each_group_is_corrected_by_a_fit_to_the_others():
    rng = np.random.default_rng(1)
    customers, controls = rng.integers(90, 110, 40).astype(float), rng.normal(size=(40, 3))
    sums = (2 * customers + controls @ [1, -2, 3] + rng.normal(size=40))[:, None]
    corrections = []
    for group in range(40):
        others = np.arange(40) != group
        fit = np.linalg.lstsq(np.column_stack([customers, controls])[others], sums[others])[0]
        corrections.append(controls[group] @ fit[1:])
    share = np.linalg.lstsq(np.column_stack([customers, corrections]), sums)[0][1].item()
    assert 0.9 < share < 1
    needless = np.column_stack([np.zeros(40), 5 * controls[:, 0]])
    found = corrected(customers, np.hstack([controls, needless]), sums)
    np.testing.assert_allclose(found, sums - share * np.array(corrections), rtol=1e-12)


def test_controls_that_explain_little_cost_nothing():
    """A hundred fitted coefficients would add a quarter to the variance of sums that are only noise."""
    rng = np.random.default_rng(4)
    sums = 5 + rng.normal(size=(512, 2000))
    found = corrected(np.full(512, 10.0), rng.normal(size=(512, 100)), sums)
    assert found.sum(axis=0).var() < 1.03 * sums.sum(axis=0).var()


@pytest.mark.parametrize(
    ("make", "shape"),
    [(stats.gamma, 0.3), (stats.lognorm, 0.8), (stats.weibull_min, 1.5), (stats.triang, 0.3), (stats.pareto, 6)],
)
def test_moments_against_closed_forms(make, shape):
    """A shape's covariance with the variate is half the variance's derivative."""
    moments = moments_of(fp.Queue(exponential(100), make(shape)).service._law)
    slopes = (np.array(make(shape + 1e-6).stats()) - make(shape - 1e-6).stats()) / 2e-6
    assert (moments.mean, moments.variance) == pytest.approx(make(shape).stats(), rel=1e-9)
    assert (moments.shape_means[0], 2 * moments.shape_covariances[0]) == pytest.approx(slopes, rel=1e-6)
