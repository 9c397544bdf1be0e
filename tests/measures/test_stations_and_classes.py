"""Waits, numbers present and the distributions of times, by station and class, in lines and networks."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scipy import optimize

import fastpa as fp
from fastpa._engines.network import supplies, tracking
from fastpa._kernels.network import events
from fastpa._stats import batching
from tests.support import twins
from tests.support.cases import SEEDS, allow_doubts, assert_agree, assert_covers, assert_near, assert_slope
from tests.support.models import (
    assert_exact,
    assert_ipa_is_the_paths_derivative,
    exponential,
    lines,
    networks,
    station,
    variates,
)

MEANS = ["wait", "queue_length", "in_system", "utilization"]
JACKSON = fp.Network(
    {"a": fp.Station(fp.Exponential(rate=8)), "b": fp.Station(fp.Exponential(rate=10))},
    {"c": fp.Open(fp.Exponential(rate=9), {"a": 4 / 9, "b": 5 / 9}, routing={"a": {"b": 0.5}, "b": {"a": 0.25}})},
)
TANDEM = fp.Line([exponential(0.5), exponential(0.6), exponential(0.25)], arrival=fp.Exponential(rate=1))


def by_station(model, *quantities):
    names = model.stations if isinstance(model, fp.Network) else range(len(model.service))
    return [f"{quantity}[{name}]" for quantity in quantities for name in names]


def test_the_waits_of_a_jackson_network():
    asked = [*MEANS, *by_station(JACKSON, "throughput", "system_time", "in_system"), "in_system[c]"]
    result = fp.simulate(JACKSON, customers=2 * 10**6, measures=asked, rng=1)
    assert_near(result["wait[a]"], 0.375)
    assert_near(result["wait[b]"], 0.4)
    assert_exact(result, fp.exact.steady_state(JACKSON))
    assert result["utilization[a]"] == fp.simulate(JACKSON, customers=2 * 10**6, measures="busy", rng=1)["busy[a]"]


@pytest.mark.parametrize(
    "model",
    [
        fp.Network(
            {"think": station(4, servers=math.inf), "cpu": station(0.8, servers=2), "disk": station(0.5)},
            {"c": fp.Closed(6, "think", routing={"think": "cpu", "cpu": {"disk": 0.6, "think": 0.4}, "disk": "cpu"})},
        ),
        fp.Network(
            {"q": fp.Station(fp.Gamma(2, mean=1))},
            {"c": fp.Open(exponential(4), "q"), "d": fp.Open(exponential(3), "q", priority=1)},
        ),
        fp.Network({"q": station(0.9, buffer=2)}, {"c": fp.Open(exponential(1), "q")}),
        fp.Network(
            {"a": station(0.5), "b": station(3)},
            {"c": fp.Open(exponential(1), "a"), "d": fp.Open(exponential(7), "b")},
        ),
        fp.Line([exponential(1), exponential(1.2)], buffers=2, servers=[1, 2]),
        fp.Line(
            [exponential(0.7), fp.Gamma(2, mean=5), exponential(0.5)], servers=[1, math.inf, 1], arrival=exponential(1)
        ),
        fp.Line([exponential(1), exponential(3), exponential(0.5)], servers=[1, math.inf, 1]),
    ],
    ids=["closed", "priorities", "loss", "apart", "blocking", "unlimited servers", "unlimited and never starved"],
)
def test_means_equal_their_closed_forms_with_gradients(model):
    asked = [*MEANS, *by_station(model, "wait", "throughput", "system_time", "in_system")]
    assert_exact(fp.simulate(model, measures=asked, rng=1), fp.exact.steady_state(model))


def tandem_sojourn(model, measure):
    """The sojourn time is a sum of independent exponentials, whose rates are the stations' spare capacities."""
    rates = np.array([1 / each.mean - 1 / model.arrival.mean for each in model.service])
    weights = np.array([np.prod([other / (other - rate) for other in rates if other != rate]) for rate in rates])
    if isinstance(measure, fp.Moment):
        return weights @ (math.factorial(measure.order) / rates**measure.order)
    if isinstance(measure, fp.Tail):
        return weights @ np.exp(-rates * measure.threshold)
    return optimize.brentq(lambda x: weights @ np.exp(-rates * x) - 1 + measure.probability, 0, 100, xtol=1e-13)


def slope(truth, model, parameter):
    low, high = (truth(model.replace({parameter: model.parameters[parameter] + h})) for h in (-1e-5, 1e-5))
    return (high - low) / 2e-5


def assert_sound(result, model, measure, truth, method, size=None):
    assert_near(result[measure], truth(model))
    for parameter in model.parameters:
        found = result.gradient(measure, parameter)
        assert (found.method, found.consistent) == (method, True), (measure, parameter)
        assert_slope(found, slope(truth, model, parameter), size or truth(model), model.parameters[parameter])


def test_the_sojourn_time_of_an_exponential_tandem():
    measures = {fp.Moment("system_time", 2): "ipa", fp.Tail("system_time", 5): "window"}
    measures[fp.Quantile("system_time", 0.99)] = "window"
    result = fp.simulate(TANDEM, measures=measures, rng=1)
    for measure, method in measures.items():
        assert_sound(result, TANDEM, measure, lambda model, measure=measure: tandem_sojourn(model, measure), method)


@pytest.mark.parametrize("servers", [1, 3])
def test_a_station_of_a_tandem_is_an_mmm_queue(servers):
    model = fp.Line([exponential(0.5), exponential(0.7 * servers)], servers=[1, servers], arrival=exponential(1))
    statistics = [(fp.Moment, 2), (fp.Tail, 0), (fp.Tail, 1.5), (fp.Quantile, 0.95), (fp.Quantile, 0.1)]
    cases = [(kind, time, argument) for kind, argument in statistics for time in ("wait", "system_time")]
    result = fp.simulate(model, measures=[kind(f"{time}[1]", argument) for kind, time, argument in cases], rng=1)
    for kind, time, argument in cases:

        def truth(line, measure=kind(time, argument)):  # noqa: B008
            return fp.exact.steady_state(fp.Queue(line.arrival, line.service[1], servers=servers))[measure]

        measure = kind(f"{time}[1]", argument)
        assert_near(result[measure], truth(model))
        for parameter in model.parameters:
            assert result.gradient(measure, parameter).consistent
            found = result.gradient(measure, parameter)
            assert_slope(found, slope(truth, model, parameter), truth(model), model.parameters[parameter])


def test_overtaking_biases_ipa_for_a_stay_and_auto_takes_differences():
    """Two stages that nobody waits for: the sojourn time is the sum of a customer's own two service times."""
    model = fp.Line([exponential(1), exponential(0.5)], servers=math.inf, arrival=fp.Exponential(rate=2))
    second, late = fp.Moment("system_time", 2), fp.Tail("system_time", 3)
    result = fp.simulate(model, customers=400_000, measures=[second, late], rng=1)
    for measure in second, late:

        def truth(line, measure=measure):
            return tandem_sojourn(line.replace({"arrival.rate": 1e-12}), measure)

        assert_sound(result, model, measure, truth, "finite_difference")

    feedback = fp.Network({"q": station(0.3)}, {"c": fp.Open(exponential(1), "q", routing={"q": {"q": 0.5}})})
    second = fp.Moment("system_time[c]", 2)
    with pytest.warns(fp.ReliabilityWarning, match="routes merge at q"):
        assert (
            fp.simulate(feedback, measures=second, method="ipa", rng=1).gradient(second, "q.mean").consistent is False
        )

    assert_agree(
        fp.simulate(feedback, measures=second, rng=1).gradient(second, "q.mean"),
        fp.finite_difference(feedback, "q.mean", 0.005, measures=second, rng=2)[second],
    )


def test_the_waits_of_a_class_with_priority():
    """The first class's wait is a residual service time and then an M/M/1 wait among its own customers."""
    model = fp.Network(
        {"q": station(1)},
        {"c": fp.Open(fp.Exponential(rate=0.3), "q"), "d": fp.Open(exponential(2.5), "q", priority=1)},
    )

    def tail(network):
        own, other, mean = (network.parameters[name] for name in ("c.arrival.rate", "d.arrival.mean", "q.mean"))
        return (own + 1 / other) * mean * math.exp(-(1 / mean - own) * 2)

    late = fp.Tail("wait[c]", 2)
    result = fp.simulate(model, customers=10**7, measures=late, rng=1)
    assert_sound(result, model, late, tail, "finite_difference", size=0.35)  # caps the noisiest difference at 10%


@allow_doubts
@pytest.mark.parametrize("method", ["auto", "finite_difference"])
def test_intervals_of_tails_and_quantiles_cover(method):
    measures = fp.Tail("system_time", 5), fp.Quantile("system_time", 0.9)
    options = {"customers": 10_000, "measures": measures, "parameters": ["service[1].mean"], "method": method}
    with mock.patch.object(batching, "SUB_BATCHES", 32):
        results = [fp.simulate(TANDEM, rng=seed, workers=1, **options) for seed in range(120)]
    for measure in measures:

        def truth(model, measure=measure):
            return tandem_sojourn(model, measure)

        assert_covers([each[measure] for each in results], truth(TANDEM))
        found = [each.gradient(measure, "service[1].mean") for each in results]
        assert_covers(found, slope(truth, TANDEM, "service[1].mean"))


@allow_doubts
@settings(max_examples=40)
@given(lines(), SEEDS, st.integers(1, 150), st.integers(0, 30), st.booleans())
def test_each_job_has_the_times_of_the_twin(model, seed, n, warmup, unlimited):
    class Drawing:
        def __getitem__(self, station):
            return next(streams[station])

    last, size = len(model.service) - 1, 4 * (warmup + n) + 400
    if unlimited and last:
        model = fp.Line(
            model.service, buffers=model.buffers, servers=[*model.servers[:-1], math.inf], arrival=model.arrival
        )
    streams = [iter(variates(each, seed, 1 + k, size)) for k, each in enumerate(model.service)]
    arrivals = None if model.arrival is None else np.cumsum(variates(model.arrival, seed, 0, size))
    start, departure = twins.line(arrivals, [Drawing()] * size, model.buffers, model.servers)
    entry = start[:, 0] if arrivals is None else arrivals
    waits = start - np.column_stack([entry, departure[:, :-1]])
    measured = np.argsort(departure[:, -1])[warmup : warmup + n]
    if arrivals is None and departure[measured[-1], -1] > start[:, 0].max():
        reject()  # the twin ran out of jobs
    times = {"system_time": departure[:, -1] - entry, "wait": waits.sum(axis=1), f"wait[{last}]": waits[:, -1]}
    times[f"system_time[{last}]"] = departure[:, -1] - start[:, -1] + waits[:, -1]
    asked = [each for name in times for each in (fp.Moment(name, 2), fp.Tail(name, 1), fp.Quantile(name, 0.75))]
    with mock.patch.object(batching, "SUB_BATCHES", 4), mock.patch.object(tracking, "OUTPUT_SIZE", 0):
        result = fp.simulate(model, customers=n, warmup=warmup, measures=asked, gradients=False, rng=seed)
    for name, values in times.items():
        own = values[measured]
        assert result[fp.Moment(name, 2)].value == pytest.approx(np.mean(own**2))
        assert result[fp.Tail(name, 1)].value == pytest.approx(np.mean(own > 1))
        assert result[fp.Quantile(name, 0.75)].value == pytest.approx(np.sort(own)[math.ceil(0.75 * n) - 1], abs=1e-9)


@allow_doubts
@settings(max_examples=20)
@given(networks(), SEEDS)
def test_ipa_of_the_new_measures_is_the_paths_derivative(model, seed):
    times = [f"{time}[{name}]" for time in ("wait", "system_time") for name in (*model.classes, *model.stations)]
    asked = [
        *times,
        "in_system",
        *by_station(model, "in_system", "throughput"),
        *(fp.Moment(each, 2) for each in times),
    ]
    try:
        with mock.patch.object(batching, "SUB_BATCHES", 4), mock.patch.object(supplies, "VARIATES", 64):
            assert_ipa_is_the_paths_derivative(model, customers=80, warmup=10, measures=asked, rng=seed)
    except fp.DeadlockError:
        reject()


@allow_doubts
@settings(max_examples=30)
@given(networks(), SEEDS)
def test_customers_own_times_obey_littles_law(model, seed):
    """The two differ only by those who are inside at either end of the run."""
    times = [f"{time}[{name}]" for time in ("wait", "system_time") for name in (*model.classes, *model.stations)]
    try:
        result = fp.simulate(
            model,
            customers=20_000,
            measures=[*times, *(fp.Moment(each, 1) for each in times)],
            gradients=False,
            rng=seed,
        )
    except fp.DeadlockError:
        reject()
    if not result.warnings:
        for name in times:
            assert abs(result[fp.Moment(name, 1)].value - result[name].value) <= result[name].standard_error / 2 + 1e-12


@allow_doubts
@pytest.mark.parametrize("ties", ["join", "split"])
@pytest.mark.parametrize(
    "model",
    [
        fp.Line([fp.Deterministic(0.5)] * 2, arrival=exponential(1)),
        fp.Line([exponential(1), exponential(3)], buffers=2),
    ],
    ids=["tied", "blocked"],
)
def test_asking_a_line_for_more_changes_nothing_else(model, ties):
    plain, more = (fp.simulate(model, customers=20_000, ties=ties, measures=each, rng=1) for each in ([], ["wait"]))
    assert more.to_records()[: len(plain.to_records())] == plain.to_records()


def test_one_class_needs_no_brackets():
    asked = [fp.Moment("wait", 2), fp.Moment("wait[c]", 2), fp.Tail("system_time", 0), "wait"]
    result = fp.simulate(JACKSON, customers=200_000, measures=asked, gradients=False, rng=1)
    assert (result[asked[0]], result["wait"]) == (result[asked[1]], result["wait[c]"])
    positive = fp.simulate(TANDEM, customers=200_000, measures=asked[2], rng=1)
    assert (positive[asked[2]].value, positive.gradient(asked[2], "service[0].mean").value) == (1, 0)


def test_what_the_structure_holds_at_zero_is_zero_and_quiet():
    stations = {"door": fp.Station(fp.Deterministic(0)), "desk": station(0.5), "spare": station(1)}
    model = fp.Network(stations, {"c": fp.Open(exponential(1), "door", routing={"door": "desk"})})
    zeros = [*(f"{each}[{at}]" for each in ("busy", "in_system") for at in ("door", "spare")), "wait[door]"]
    result = fp.simulate(model, customers=200_000, measures=[*zeros, "starved[spare]"], rng=1)
    assert [result[each].value for each in (*zeros, "starved[spare]")] == [0, 0, 0, 0, 0, 1]


def test_a_threshold_at_a_constant_service_time():
    """In M/D/1 the sojourn time is above the service time only for those who wait, whatever the clock's rounding."""
    model, late = fp.Line([fp.Deterministic(0.3)], arrival=exponential(1)), fp.Tail("system_time[0]", 0.3)
    result = fp.simulate(model, measures=[late, fp.Tail("wait", 0)], gradients=False, rng=1)
    assert result[late].value == result[fp.Tail("wait", 0)].value
    assert_near(result[late], 0.3)


def test_a_run_that_asks_for_no_distribution_follows_no_customer():
    with mock.patch.object(events, "advance", side_effect=events.advance) as spy:
        fp.simulate(TANDEM, customers=10**5, measures="utilization", rng=1)
        assert not spy.called
        fp.simulate(JACKSON, customers=10**5, measures=MEANS, rng=1)
    assert {call.args[3] for call in spy.call_args_list} == {None}


@allow_doubts
@pytest.mark.parametrize("replications", [1, 300])
def test_the_same_bits_for_any_workers(replications):
    asked = [fp.Quantile("wait[a]", 0.9), fp.Tail("system_time[b]", 1), fp.Moment("wait[b]", 2), "in_system"]
    options = {"customers": 60_000 // replications, "replications": replications, "measures": asked, "rng": 1}
    assert fp.simulate(JACKSON, workers=1, **options).to_dict() == fp.simulate(JACKSON, workers=3, **options).to_dict()


def test_a_tail_that_is_seldom_seen():
    with pytest.warns(fp.ReliabilityWarning, match=r"too few customers lie beyond the threshold of wait\[1\]:tail=14"):
        fp.simulate(TANDEM, measures=[fp.Tail("wait[1]", 14)], gradients=False, rng=1)


@pytest.mark.parametrize(
    ("model", "measure", "message"),
    [
        (JACKSON, fp.Tail("wait[z]", 1), r"Tail takes system_time\[c\], .*wait\[a\]"),
        (JACKSON, "wait[z]", r"in brackets, as in wait\[c\]"),
        (TANDEM, fp.Quantile("wait[3]", 0.5), "Quantile takes wait, system_time"),
        (TANDEM, fp.Moment("busy_period_length", 2), "Moment takes"),
        (fp.Queue(exponential(1), exponential(0.5)), fp.Tail("wait[0]", 1), "Tail takes wait, system_time in"),
        (fp.BirthDeath([1], [2]), fp.Tail("wait", 1), "Tail takes nothing"),
        (
            fp.Line([exponential(1)], servers=math.inf, arrival=exponential(1)),
            "utilization[0]",
            "undefined for unlimited",
        ),
        (
            fp.Network({"q": station(1, buffer=1)}, {"c": fp.Open(exponential(1), "q")}),
            fp.Derivative("wait[q]", "q.mean"),
            "IPA, which may be wrong here: customers of c can be lost",
        ),
    ],
    ids=range(8),
)
def test_what_has_no_meaning_is_refused_by_name(model, measure, message):
    with pytest.raises(ValueError, match=message):
        fp.simulate(model, measures=[measure])
