"""Legitimate models that once gave a wrong number with a narrow interval and no warning."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastpa as fp
from fastpa._util import lattice
from tests.support import graphs
from tests.support.cases import allow_doubts, assert_near
from tests.support.models import exponential, station

POISSON = fp.Exponential(rate=1)
UNITS = [0.1, 1 / 3, 1 / 60, math.pi, 1e-6, 1e7 / 7]


def desk(arrival, service, **options):
    return fp.Network({"desk": fp.Station(service, **options)}, {"c": fp.Open(arrival, "desk")})


def assert_sound(gradient, truth, relative_error):
    assert gradient.consistent
    assert gradient.standard_error < relative_error * abs(truth)
    assert abs(gradient.value - truth) <= 4 * gradient.standard_error, (gradient, truth)


def covered(estimates, truth):
    return np.mean([low <= truth <= high for low, high in (each.confidence_interval() for each in estimates)])


@given(st.lists(st.integers(1, 10**5), min_size=1, max_size=20), st.sampled_from(UNITS))
def test_the_ticks_make_times_whole(counts, unit):
    times = np.array(counts) * unit
    in_ticks = times * lattice.ticks_for(times)
    # Binary fractions stay as they are, since their sums are exact.
    already_exact = (times.astype(np.float32) == times).all()
    assert already_exact or in_ticks == pytest.approx(np.array(counts) // math.gcd(*counts), rel=1e-13)


def test_times_with_no_common_unit_or_with_exact_sums_stay_as_they_are():
    assert lattice.ticks_for(np.random.default_rng(1).random(50)) == lattice.ticks_for(np.array([0, 0.25, 3])) == 1


def test_decimal_ties_in_a_queue():
    """The wait is a random walk on the whole numbers, reflected at 0."""
    moves = np.zeros((200, 200))
    for wait in range(200):
        for service, gap in np.ndindex(4, 4):
            moves[wait, min(max(wait + (service + 1) - (gap + 2), 0), 199)] += 1 / 16
    truth = np.linalg.matrix_power(moves, 4096)[0, 2:].sum()
    assert truth == pytest.approx(0.14645, abs=1e-5)
    model, late = fp.Queue(fp.Empirical([0.2, 0.3, 0.4, 0.5]), fp.Empirical([0.1, 0.2, 0.3, 0.4])), fp.Tail("wait", 0.1)
    assert_near(fp.simulate(model, measures=late, rng=1)[late], truth)


def lattice_models(unit):
    gaps, services = fp.Empirical(np.array([2, 3, 5]) * unit), fp.Affine(fp.Empirical([1, 2, 4]), scale=unit)
    times = [fp.Tail("wait", unit), fp.Tail("system_time", 3 * unit), fp.Quantile("system_time", 0.8)]
    mixed = fp.Network(
        {
            "a": fp.Station(fp.Deterministic(unit)),
            "b": fp.Station(fp.Deterministic(3 * unit), speeds=[1.5, 1.5], buffer=0, when_full="lose"),
        },
        {"c": fp.Open(exponential(1.5 * unit), "a", routing={"a": "b"})},
    )
    return [
        (fp.Queue(gaps, services), [*times, "busy_period_customers"]),
        (fp.Line([services, fp.Deterministic(2 * unit)], buffers=0, arrival=gaps), times),
        (desk(gaps, services, buffer=0), []),
        (mixed, []),
    ]


@allow_doubts
@pytest.mark.parametrize("unit", UNITS)
def test_no_result_depends_on_the_unit_of_time(unit):
    for (whole, asked), (scaled, in_unit) in zip(lattice_models(1), lattice_models(unit), strict=True):
        first = fp.simulate(whole, customers=20_000, measures=asked, gradients=False, rng=1)
        second = fp.simulate(scaled, customers=20_000, measures=in_unit, gradients=False, rng=1)
        for measure, other in zip(first.measures, second.measures, strict=True):
            name = str(measure)
            power = -1 if "throughput" in name else 0 if name.startswith(("loss", "busy")) or "tail" in name else 1
            assert second[other].value == pytest.approx(first[measure].value * unit**power, rel=1e-3), (whole, measure)


def test_decimal_ties_in_a_graph():
    """Each service ends just as the third arrival after its own comes, and the departure has priority."""
    graph = graphs.finite_queue(1)._rebuilt({"arrival": fp.Deterministic(0.1), "service": fp.Deterministic(0.3)}, {})
    assert fp.simulate(graph, customers=10**4, gradients=False)["present"].value == pytest.approx(1)


def test_decimal_ties_decide_who_is_lost():
    """An arrival comes before the departure that it ties with, so every third finds both servers busy."""
    result = fp.simulate(desk(fp.Deterministic(0.1), fp.Deterministic(0.2), servers=2, buffer=0), gradients=False)
    assert result["loss[c]"].value == pytest.approx(1 / 3, abs=2e-6)


@pytest.mark.parametrize("sigma", [1e-2, 1e-4])
def test_loss_with_nearly_constant_interarrival_times(sigma):
    """The next arrival is lost with probability p = P(gap < service), and the one after never is."""
    service, gaps = 1 - 3 * sigma, stats.lognorm(sigma)
    result = fp.simulate(desk(fp.Lognormal(0, sigma), fp.Deterministic(service), buffer=0), rng=1)
    assert_sound(result.gradient("loss[c]", "desk.value"), gaps.pdf(service) / (1 + gaps.cdf(service)) ** 2, 0.01)


def lindley_quantile(service, sigma, probability):
    """Iterate the distribution of the wait on a fine grid."""
    cell = sigma / 400
    steps = np.arange(-4000, 4001)
    masses = -np.diff(stats.lognorm(sigma).cdf(service - cell * (np.append(steps, 4001) - 0.5)))
    waits = np.eye(1, 6000)[0]
    for _ in range(200):
        moved = np.fft.irfft(np.fft.rfft(waits, 2**14) * np.fft.rfft(masses, 2**14))
        waits = np.append(moved[:4001].sum(), moved[4001:10000])
    return np.interp(probability, np.cumsum(waits), cell * (np.arange(6000) + 0.5))


def test_a_quantile_with_nearly_constant_interarrival_times():
    low, value, high = (lindley_quantile(0.99 + step, 0.01, 0.9) for step in (-1e-4, 0, 1e-4))
    assert (value, (high - low) / 2e-4) == pytest.approx((0.004648, 1.5345), rel=1e-4)  # on a grid 4 times finer
    p90 = fp.Quantile("wait", 0.9)
    result = fp.simulate(fp.Queue(fp.Lognormal(0, 0.01), fp.Deterministic(0.99)), measures=p90, rng=1)
    assert_near(result[p90], value)
    assert_sound(result.gradient(p90, "service.value"), (high - low) / 2e-4, 0.01)


@pytest.mark.parametrize("width", [0.01, 1e-4])
def test_a_chord_does_not_span_an_inflection(width):
    """With p = P(service > gap), the loss is p / (1 + p)."""
    model = desk(fp.Deterministic(1), fp.Uniform(1 - 2 * width, 1 + width), buffer=0)
    result = fp.simulate(model, customers=300_000, parameters=["c.arrival.value"], rng=1)
    assert_sound(result.gradient("loss[c]", "c.arrival.value"), -1 / (3 * width) / (4 / 3) ** 2, 0.05)


def test_auto_tests_the_ipa_of_a_graph():
    lossy = graphs.finite_queue()
    assert_sound(fp.simulate(lossy, rng=1).gradient("present", "service.mean"), 1.25, 0.05)
    assert fp.Objective(lossy, "service.mean", "present", rng=1)([1])[1] == pytest.approx([1.25], abs=0.15)
    with pytest.warns(fp.ReliabilityWarning, match="derivative of present in service.mean, which may be wrong"):
        fp.Objective(lossy, "service.mean", "present", method="ipa", customers=10**5, rng=1)([1])


@allow_doubts
@pytest.mark.parametrize(
    "model",
    [
        fp.Queue(POISSON, exponential(0.9)),
        fp.Line([exponential(0.9)], arrival=POISSON),
        desk(POISSON, exponential(0.9)),
    ],
    ids=["queue", "line", "network"],
)
def test_a_short_run_is_not_passed_for_having_come_out_low(model):
    for seed in range(20):
        warnings = fp.simulate(model, customers=20_000, gradients=False, rng=seed).warnings
        assert any("spells of congestion" in text for text in warnings)


HEAVY = fp.Pareto(2.1, 0.25)


@pytest.mark.parametrize(
    "model",
    [
        fp.Network(
            {"a": station(0.3), "b": fp.Station(HEAVY, buffer=5)}, {"c": fp.Open(POISSON, "a", routing={"a": "b"})}
        ),
        fp.Network(
            {"a": station(0.3), "b": station(5)},
            {"c": fp.Open(POISSON, "a"), "d": fp.Closed(1, "b", routing={"a": "b", "b": "a"}, service={"a": HEAVY})},
        ),
        graphs.queue()._rebuilt({"arrival": POISSON, "service": HEAVY}, {}),
    ],
    ids=["by blocking", "from a closed class", "in a graph"],
)
def test_a_heavy_tail_that_feeds_a_queue_indirectly(model):
    with pytest.warns(fp.ReliabilityWarning, match="heavy tail"):
        fp.simulate(model, customers=10**5, gradients=False, rng=1)


def test_a_heavy_tail_that_holds_up_only_a_few_is_no_cause_for_a_warning():
    assert not fp.simulate(
        desk(POISSON, fp.Pareto(3.5, 0.25), buffer=1), customers=10**5, gradients=False, rng=1
    ).warnings


def test_a_derivative_with_a_heavy_tail_of_its_own():
    model, weight = fp.Queue(POISSON, fp.Hyperexponential([1 - 1e-5, 1e-5], means=[0.5, 5])), "service.probabilities[1]"
    with pytest.warns(fp.ReliabilityWarning, match=r"derivative in probabilities\[1\] .* seldom or never"):
        result = fp.simulate(model, customers=10**5, parameters=[weight, "arrival.rate"], rng=1)
    assert [result.gradient("wait", name).consistent for name in result.parameters] == [None, True]
    assert_sound(
        fp.simulate(model, customers=5 * 10**7, parameters=[weight], rng=1).gradient("wait", weight), 54.0, 0.1
    )


def test_service_times_of_zero_have_a_one_sided_derivative():
    """P(wait > 0) is the load."""
    waits = fp.Tail("wait", 0)
    result = fp.simulate(fp.Queue(POISSON, fp.Affine(fp.Empirical([0, 1]))), measures=waits, rng=1)
    for name, truth in ("service.shift", 1), ("service.scale", 0.5), ("arrival.rate", 0.5):
        assert_sound(result.gradient(waits, name), truth, 0.05)


@pytest.mark.parametrize("method", ["auto", "finite_difference"])
def test_a_kink_withholds_the_true_only_in_the_parameters_that_move_it(method):
    """In M/D/1, P(wait <= x) = (1 - load) exp(rate * x) up to x = the service time."""
    late = fp.Tail("wait", 0.5)
    model = fp.Queue(POISSON, fp.Deterministic(0.5))
    result = fp.simulate(model, customers=4 * 10**6, measures=late, method=method, rng=1)
    assert "kink" in result.gradient(late, "service.value").reason
    assert_sound(result.gradient(late, "arrival.rate"), 0.25 * math.exp(0.5), 0.05)


@pytest.mark.parametrize(
    ("model", "probability", "truth"),
    [
        (fp.Queue(fp.Deterministic(2), fp.Empirical([1, 1, 3])), 0.874, 2),  # P(wait <= k) = 1 - 2 ** -(k + 1)
        (fp.Queue(fp.Deterministic(2), fp.Empirical([1, 1, 3])), 0.501, 1),
        (fp.Queue(POISSON, exponential(0.5)), 0.501, -math.log(0.998)),
    ],
    ids=range(3),
)
def test_a_quantiles_interval_reaches_across_an_atom(model, probability, truth):
    quantile = fp.Quantile("wait", probability)
    found = [
        fp.simulate(model, customers=10**5, measures=quantile, gradients=False, rng=k)[quantile] for k in range(100)
    ]
    assert covered(found, truth) >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / 100)
    assert max(each.standard_error for each in found) < 0.6


def test_a_rare_value_that_the_run_may_not_draw():
    values = np.full(400_000, 0.5)
    values[0] = 1000
    with pytest.warns(fp.ReliabilityWarning, match="seldom or never"):
        fp.simulate(fp.Queue(POISSON, fp.Empirical(values)), rng=2)
    values[0] = 0.6
    assert not fp.simulate(fp.Queue(POISSON, fp.Empirical(values)), rng=2).warnings


def test_skewed_gradients_are_covered():
    model, runs = fp.Queue(POISSON, exponential(0.8)), 2000
    results = [fp.simulate(model, customers=30_000, rng=seed, workers=1) for seed in range(runs)]
    share = covered([each.gradient("wait", "service.mean") for each in results], 24)
    assert abs(share - 0.95) < 4 * math.sqrt(0.95 * 0.05 / runs)
    assert fp.simulate(model, rng=1).gradient("wait", "service.mean").degrees_of_freedom == 31


def test_likelihood_ratios_on_short_replications_with_no_warm_up():
    model = fp.Network(
        {"q": station(1)}, {name: fp.Open(fp.Exponential(rate=0.3), "q", priority=k) for k, name in enumerate("cd")}
    )
    options = {"customers": 20, "replications": 300, "warmup": 0, "parameters": ["q.mean"], "rng": 1}
    with pytest.warns(fp.ReliabilityWarning) as caught:
        scored = fp.simulate(model, method="likelihood_ratio", **options)
    assert any("its gradients are biased; use warmup=" in str(each.message) for each in caught)
    assert scored.gradient("system_time[d]", "q.mean").consistent is None
    with pytest.warns(fp.ReliabilityWarning, match="warm-up"):
        assert fp.simulate(model, **options).gradient("system_time[d]", "q.mean").method == "finite_difference"


@pytest.mark.parametrize(("gap", "service", "servers"), [(1, 1, 1), (0.1, 0.3, 3), (0.1, 0.1 * 3, 3)])
def test_constant_times_at_load_1_have_a_steady_state(gap, service, servers):
    arrival, duration, run = fp.Deterministic(gap), fp.Deterministic(service), {"customers": 10**4, "method": "ipa"}
    models = fp.Queue(arrival, duration, servers=servers), fp.Line([duration], servers=servers, arrival=arrival)
    for model in *models, desk(arrival, duration, servers=servers):
        result = fp.simulate(model, **run)
        assert result["system_time" if model in models else "system_time[c]"].value == pytest.approx(service)
    assert fp.replay(np.arange(1000), np.ones(1000))["wait"].value == 0


def test_a_traces_warnings_point_at_the_caller_and_suit_a_trace():
    for services in np.full(50, 0.5), np.full(5000, 2.0):
        with pytest.warns(fp.ReliabilityWarning, match="values are exact") as caught:
            fp.replay(np.arange(len(services)), services)
        assert caught[0].filename == __file__
        assert "customers" not in str(caught[0].message).partition(";")[2]


@pytest.mark.parametrize(("service", "buffer", "customers"), [(2, 10, 10**5), (1.3, 20, 10**5), (1.43, 12, 30_000)])
def test_loss_at_a_station_that_is_seldom_empty(service, buffer, customers):
    """The server hardly ever idles, so the loss is 1 - 1 / load to four digits."""
    model, options = desk(POISSON, fp.Deterministic(service), buffer=buffer), {"customers": customers, "rng": 1}
    options |= {"measures": "loss[c]", "parameters": ["desk.value"]}
    assert_sound(fp.simulate(model, **options).gradient("loss[c]", "desk.value"), service**-2, 0.1)
    with pytest.warns(fp.ReliabilityWarning, match="seldom empty"):
        assert not fp.simulate(model, method="spa", **options).gradient("loss[c]", "desk.value").consistent


@pytest.mark.parametrize(
    "model",
    [
        fp.Line([POISSON, fp.Exponential(mean=1.06)], buffers=200),
        fp.Line([fp.Exponential(mean=1.06), fp.Exponential(mean=0.3), POISSON], buffers=100),
        desk(POISSON, fp.Exponential(mean=1.03), buffer=200),
        desk(POISSON, POISSON, buffer=200),
    ],
)
def test_a_long_buffer_near_balance_forgets_slowly(model):
    for seed in range(10):
        with pytest.warns(fp.ReliabilityWarning, match="independent spells of congestion"):
            fp.simulate(model, customers=10**5, gradients=False, rng=seed)
    assert not fp.simulate(model, customers=3 * 10**6, gradients=False, rng=1).warnings


def test_likelihood_ratios_need_more_spells_of_congestion():
    model = desk(POISSON, fp.Exponential(mean=1.05), buffer=100)
    truth = fp.exact.steady_state(model).gradient("system_time[c]", "desk.mean")
    options = {"measures": "system_time[c]", "parameters": ["desk.mean"], "customers": 300_000, "rng": 1}
    assert_sound(fp.simulate(model, **options).gradient("system_time[c]", "desk.mean"), truth, 0.2)
    with pytest.warns(fp.ReliabilityWarning, match="likelihood-ratio method needs 2880"):
        fp.simulate(model, method="likelihood_ratio", **options)
