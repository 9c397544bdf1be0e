"""Control variates for open networks."""

import math

import numpy as np
import pytest

import fastpa as fp
from fastpa._engines.network import controls
from tests.support.cases import allow_doubts, assert_covers, assert_near
from tests.support.models import FAULTS, exponential, one_class, station

MEANS = ["wait", "system_time", "throughput", "utilization", "starved", "blocked", "queue_length", "in_system", "loss"]
JACKSON = one_class(
    {"a": station(0.5), "b": station(1.6, servers=2), "c": station(0.7)},
    "a",
    a={"b": 0.6, "c": 0.3},
    b={"c": 0.5, "a": 0.2},
    c={"a": 0.2, "c": 0.1},
)
POOLED = one_class(
    {"idle": station(1), "delay": station(3, servers=math.inf), **{name: station(0.6) for name in "abcde"}},
    {"a": 0.5, "delay": 0.5},
    delay="b",
    a={"b": 0.3, "c": 0.7},
    b="d",
    c={"d": 0.2, "e": 0.6},
    d={"e": 0.3, "a": 0.2},
)


def estimates(result, measure):
    return [result[measure], *(result.gradient(measure, name) for name in result.parameters)]


@allow_doubts
@pytest.mark.parametrize(("network", "replications"), [(JACKSON, 1), (JACKSON, 30), (POOLED, 1)])
def test_every_mean_and_derivative_against_jackson(network, replications):
    options = {"customers": 300_000 // replications, "replications": replications, "measures": MEANS}
    result, exact = fp.simulate(network, controls=True, rng=1, **options), fp.exact.steady_state(network)
    assert result.controls
    for measure in result.measures:
        if "idle" not in measure:
            assert_near(result[measure], exact[measure])
            for name in result.parameters:
                scale = exact["system_time[c1]"] / network.parameters[name]
                assert_near(result.gradient(measure, name), exact.gradient(measure, name), scale=scale)


def test_the_variance_falls():
    plain, controlled = (fp.simulate(JACKSON, customers=300_000, controls=each, rng=2) for each in (False, True))
    before, after = (np.array([e.standard_error for e in estimates(r, "system_time[c1]")]) for r in (plain, controlled))
    assert after[0] ** 2 < before[0] ** 2 / 15
    assert (after[1:] ** 2 < before[1:] ** 2 / 2).all()


@allow_doubts
def test_intervals_cover_with_gamma_service():
    """Poisson arrivals that are split at random make two M/G/1 queues, whose waits Pollaczek and Khinchine give."""
    shape, shares, means = 0.5, np.array([0.4, 0.6]), np.array([1.5, 0.8])
    stations = {name: fp.Station(fp.Gamma(shape, scale=mean / shape)) for name, mean in zip("ab", means, strict=True)}
    network, loads = one_class(stations, dict(zip("ab", shares, strict=True))), shares * means
    options = {"customers": 20_000, "parameters": ["a.shape"], "controls": True}
    results = [fp.simulate(network, rng=seed, **options) for seed in range(100)]
    assert all(each.controls for each in results)
    waits = loads * means * (1 + 1 / shape) / (2 * (1 - loads))
    slope = shares[0] * (
        means[0] / shape + waits[0] * (1 / shape + 1 / (shape + 1) + loads[0] / shape / (1 - loads[0]))
    )
    assert_covers([each["system_time[c1]"] for each in results], shares @ (means + waits))
    assert_covers([each.gradient("system_time[c1]", "a.shape") for each in results], slope)


@allow_doubts
@pytest.mark.parametrize("replications", [1, 5, 600])
def test_the_path_is_that_of_a_plain_run(monkeypatch, replications):
    monkeypatch.setattr(controls.ControlledNetworkJob, "complete", lambda *_: None)
    options = {"customers": 30_000 // replications, "replications": replications, "measures": MEANS, "rng": 3}
    plain, uncorrected = (fp.simulate(JACKSON, controls=each, **options) for each in (False, True))
    for measure in plain.measures:
        expected = [each.value for each in estimates(plain, measure)]
        assert [each.value for each in estimates(uncorrected, measure)] == pytest.approx(expected, rel=1e-7, abs=1e-9)


@allow_doubts
@pytest.mark.parametrize("replications", [1, 200])
def test_the_same_bits_for_any_workers(replications):
    options = {"customers": 200_000 // replications, "replications": replications, "controls": True, "rng": 4}
    one, two = (fp.simulate(JACKSON, workers=workers, **options) for workers in (1, 2))
    assert one.controls
    assert one == two


def test_constant_and_two_valued_times():
    """A time of 0.2 or 0.8 has a mean square of 0.34. The second station is too quick for anybody to wait."""
    network = one_class({"a": fp.Station(fp.Empirical([0.2, 0.8])), "b": fp.Station(fp.Deterministic(0.1))}, "a", a="b")
    result = fp.simulate(network, customers=50_000, gradients=False, controls=True, rng=5)
    assert result.controls
    assert_near(result["system_time[c1]"], 0.34 + 0.6)


@allow_doubts
def test_a_routing_probability_keeps_its_derivative():
    options = {"customers": 50_000, "parameters": ["c1.routing.a.b", "a.mean"], "rng": 6}
    reports = []
    controlled = fp.simulate(JACKSON, controls=True, progress=lambda done, _: reports.append(done), **options)
    plain, names = fp.simulate(JACKSON, **options), ("system_time[c1]", "c1.routing.a.b")
    assert controlled.controls
    assert controlled.gradient(*names).value == pytest.approx(plain.gradient(*names).value)
    assert controlled.gradient("system_time[c1]", "a.mean").method == "ipa"
    assert reports == sorted(reports)


def test_a_route_that_was_never_taken_leaves_the_run_plain():
    network = one_class({"a": station(0.5), "b": station(0.5)}, "a", a={"b": 1e-9})
    with pytest.warns(fp.ReliabilityWarning) as caught:
        assert not fp.simulate(network, customers=20_000, controls=True, rng=7).controls
    assert any("no control variates" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "network",
    [
        *FAULTS.values(),
        one_class({"a": station(0.5), "b": station(0.5, buffer=1)}, "a", a="b"),
        fp.Network({"a": station(1)}, {"c1": fp.Closed(2, "a", routing={"a": "a"})}),
        fp.Network({"a": station(0.2)}, {name: fp.Open(exponential(1), "a") for name in ("c1", "c2")}),
    ],
)
def test_other_networks_are_refused(network):
    with pytest.raises(ValueError, match="or a Network of one Open class"):
        fp.simulate(network, controls=True)
