"""Intervals cover the truth, or a warning says that they may not."""

import numpy as np
import pytest

import fastpa as fp
from tests.support import graphs
from tests.support.cases import allow_doubts, assert_covers, assert_near, traffic

POISSON = fp.Exponential(mean=1)


def mmm(load, servers=1):
    return fp.Queue(POISSON, fp.Exponential(mean=load * servers), servers=servers)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (mmm(0.5), {"customers": 100_000}),
        (mmm(0.8), {"customers": 500_000}),
        (mmm(0.8, 2), {"customers": 300_000}),
        (mmm(0.7, 3), {"customers": 20_000, "replications": 10}),
        (mmm(0.5), {"customers": 50_000, "replications": 2}),
        (fp.Queue(POISSON, fp.Gamma(2, mean=0.6)), {"customers": 100_000}),
    ],
)
def test_simulated_intervals_cover_95_percent(model, options):
    exact, ratios = fp.exact.steady_state(model), ["utilization", "queue_length", "busy_period_customers"]
    results = [fp.simulate(model, measures=ratios, method="ipa", rng=seed, workers=1, **options) for seed in range(800)]
    for measure in "wait", "system_time", *ratios:
        assert_covers([result[measure] for result in results], exact[measure])
    for parameter in model.parameters:
        assert_covers([result.gradient("wait", parameter) for result in results], exact.gradient("wait", parameter))


@pytest.mark.filterwarnings("ignore:the trace drifts")
def test_replayed_intervals_cover_95_percent():
    results = [fp.replay(*traffic(100_000, 0.5, seed=seed)) for seed in range(800)]
    assert_covers([result["wait"] for result in results], 0.5)
    assert_covers([result.gradient("system_time", "service.scale") for result in results], 2)
    assert sum(bool(result.warnings) for result in results) <= 4  # 0.4 expected


@pytest.mark.parametrize(
    ("model", "options", "message", "consistent"),
    [
        (mmm(1.5), {}, "overloaded", None),
        (mmm(1.0, 2), {}, "overloaded", None),
        (fp.Queue(POISSON, fp.Pareto(0.9, 0.01)), {}, "overloaded", None),
        (mmm(0.8), {"customers": 1000}, "too short", True),
        (mmm(0.8), {"customers": 1}, "too short", True),
        (mmm(0.999), {}, "too short", True),
        (mmm(0.1, 100), {}, "nobody waited", True),
        (mmm(0.9), {"customers": 500, "replications": 2000}, "warm-up of 50 is too short", True),
        (
            fp.Queue(POISSON, fp.Exponential(mean=500), servers=500 + 100),
            {"customers": 5, "replications": 50},
            "too short",
            True,
        ),
        (
            fp.Queue(POISSON, fp.Hyperexponential([1 - 1e-6, 1e-6], means=[0.5, 3000])),
            {},
            "too short for the tail",
            None,
        ),
        (fp.Queue(fp.Exponential(mean=6), fp.Lognormal(0, 1.5)), {"customers": 10**5}, "too short for the tail", None),
        (mmm(0.8), {"customers": 30_000, "measures": [fp.Moment("wait", 4)]}, "too short for the tail", True),
        (
            fp.Queue(fp.Pareto(1.2, 1), fp.Exponential(mean=3)),
            {"measures": ["utilization"]},
            "interarrival times",
            True,
        ),
        (fp.Queue(POISSON, fp.Pareto(3, 0.2)), {}, "heavy tail", True),
        (fp.Queue(POISSON, fp.Pareto(1.9, 0.02)), {}, "heavy tail", None),
    ],
)
def test_simulate_warns(model, options, message, consistent):
    with pytest.warns(fp.ReliabilityWarning) as caught:
        result = fp.simulate(model, rng=1, **options)
    assert result.warnings == tuple(str(each.message) for each in caught)
    assert any(message in text for text in result.warnings)
    assert caught[0].filename == __file__
    assert "Warning:" in str(result)
    assert result.gradient("wait", result.parameters[-1]).consistent is consistent


def test_a_queue_that_cannot_form_needs_no_warning():
    result = fp.simulate(fp.Queue(fp.Uniform(1, 2), fp.Deterministic(0.9)), rng=1)
    assert (result["wait"].value, result["wait"].standard_error, result.warnings) == (0, 0, ())


def test_discrete_ties_put_the_gradient_in_doubt():
    model = fp.Queue(fp.Empirical([1, 2, 3]), fp.Deterministic(1))
    slopes = [fp.simulate(model, ties=ties, rng=1).gradient("wait", "service.value") for ties in ("join", "split")]
    assert [each.consistent for each in slopes] == [None, None]
    assert abs(slopes[0].value - 0.5) < 4 * slopes[0].standard_error  # a geometric run of gaps of 1
    assert slopes[1].value == 0


def test_utilization_stays_a_share_in_overload():
    with pytest.warns(fp.ReliabilityWarning, match="overloaded"):
        assert fp.simulate(mmm(1.5), measures=["utilization"], rng=1)["utilization"].value == pytest.approx(1)


def test_replay_warns():
    arrivals, services = traffic(200_000, 0.3)
    for inputs, message in [
        (traffic(10_000, 1.5), "overloaded"),
        (traffic(500), "too short"),
        ((arrivals, services * np.linspace(0.5, 2, 200_000)), "drifts"),
    ]:
        with pytest.warns(fp.ReliabilityWarning, match=message):
            fp.replay(*inputs)


def desk(arrival, buffer=None):
    return fp.Network({"desk": fp.Station(POISSON, buffer=buffer)}, {"calls": fp.Open(arrival, "desk")})


@pytest.mark.parametrize(
    ("make", "measure", "method"),
    [
        (lambda gaps: fp.Line([POISSON], arrival=gaps), "system_time", "auto"),
        (desk, "system_time[calls]", "auto"),
        (desk, "system_time[calls]", "likelihood_ratio"),
        (lambda gaps: desk(gaps, 2), "system_time[calls]", "spa"),
        (lambda gaps: graphs.queue().replace({"arrival.mean": gaps.mean, "service.mean": 1}), "system_time", "ipa"),
        (lambda gaps: fp.Queue(gaps, POISSON), "system_time", "fpa"),
    ],
)
@pytest.mark.parametrize("gap", [1e6, 1e14])
@allow_doubts
def test_times_that_the_clock_rounds_away_are_reported(make, measure, method, gap):
    result = fp.simulate(make(fp.Exponential(mean=gap)), customers=10**5, method=method, rng=1)
    assert any("lose their digits" in text for text in result.warnings) == (gap > 1e6)
    assert gap == 1e6 or all(row["consistent"] is None for row in result.to_records())
    if gap == 1e6:
        assert_near(result[measure], 1)
