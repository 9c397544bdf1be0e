"""The sizes of docs/limits.md: what is past one is refused in little memory, and what is within one is right."""

import copy
import itertools
import math
import pickle
import tracemalloc
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import fastpa as fp
from fastpa._distributions.families import ExponentialMixture
from fastpa._util.workers import Workers
from fastpa.exact import erlang_c, steady_state

SERVICE = fp.Exponential(mean=0.5)
QUEUE = fp.Queue(fp.Exponential(rate=1), SERVICE)


def queue(service, servers=1):
    return fp.Queue(QUEUE.arrival, service, servers=servers)


def nested(depth):
    distribution = SERVICE
    for _ in range(depth):
        distribution = fp.Affine(distribution, scale=0.999, shift=0.001)
    return distribution


def mixture(phases):
    return fp.Hyperexponential(np.full(phases, 1 / phases), means=np.linspace(0.1, 0.9, phases))


def line(stations):
    return fp.Line([SERVICE] * stations, buffers=2)


def ring(population, servers):
    stations = {"s": fp.Station(SERVICE, servers=servers)}
    return fp.Network(stations, {"c": fp.Closed(population, "s", routing={"s": "s"})})


REFUSED = {
    "replications is 100,000,000": lambda: fp.simulate(QUEUE, replications=10**8),
    "replications is 1,000,000,000,": lambda: fp.effect(QUEUE, "servers", replications=1e9),
    "replications is about": lambda: fp.finite_difference(QUEUE, "service.mean", 0.1, replications=10**5000),
    r"customers is about 10\^400": lambda: fp.simulate(QUEUE, customers=10**400),
    r"customers is about 10\^300": lambda: fp.sweep(QUEUE, {"servers": [1]}, customers=1e300),
    "customers is 9,223": lambda: fp.study(QUEUE, "wait", customers=[10, 2**63]),
    "warmup is about": lambda: fp.simulate(QUEUE, warmup=10**400),
    "warmup is 10,000": lambda: fp.simulate(QUEUE, precision=0.01, warmup=10**16),
    "customers times replications is 10,": lambda: fp.simulate(QUEUE, customers=10**13, replications=1000),
    "customers times replications is 100,": lambda: fp.study(QUEUE, "wait", customers=10**15),
    "warmup times replications": lambda: fp.simulate(QUEUE, warmup=10**13, replications=1000),
    "values and derivatives": lambda: fp.simulate(line(100), customers=10, replications=10**6),
    "over all lengths": lambda: fp.study(QUEUE, "wait", replications=10**7),
    "customers has more": lambda: fp.study(QUEUE, "wait", customers=itertools.count(2)),
    "measures has more": lambda: fp.simulate(QUEUE, measures=itertools.repeat("wait")),
    "points in grid is 100,000,000": lambda: fp.sweep(QUEUE, {"servers": range(10**4), "service.mean": range(10**4)}),
    r"grid\['servers'\] has more": lambda: fp.sweep(QUEUE, {"servers": range(1, 10**8)}),
    r"grid\['arrival.rate'\] has more": lambda: fp.sweep(QUEUE, {"arrival.rate": range(1, 10**30)}),
    r"grid\['service.mean'\] has more": lambda: fp.sweep(QUEUE, {"service.mean": itertools.repeat(0.5)}),
    "service has more": lambda: fp.Line(itertools.repeat(SERVICE)),
    "stations is 10,000": lambda: fp.simulate(line(10**4), gradients=False),
    "phases is 2,001": lambda: mixture(2001).sample(1),
    "population is 1,000,000,000,000": lambda: fp.Closed(10**12, "s", routing={"s": "s"}),
    "population that starts in service": lambda: ring(10**8, math.inf),
    "size is": lambda: SERVICE.sample(10**12),
    "offered load": lambda: erlang_c(1e15 - 1, servers=10**15),
    "order of the moment": lambda: steady_state(queue(fp.Deterministic(1), math.inf))[fp.Moment("wait", 10**9)],
}


@pytest.mark.parametrize("message", REFUSED)
def test_too_much_is_refused_in_little_memory(message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{message}.* limit of"):
            REFUSED[message]()
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "call",
    [
        lambda number: fp.Exponential(mean=number),
        lambda number: fp.Exponential(mean=Fraction(number, 3)),
        lambda number: fp.Erlang(number, mean=1),
        lambda number: fp.Moment("wait", number),
        lambda number: queue(SERVICE, number),
        lambda number: fp.Line([SERVICE] * 2, buffers=number),
        lambda number: fp.effect(QUEUE, "servers", number),
        lambda number: fp.simulate(QUEUE, workers=number),
        lambda number: fp.sweep(QUEUE, {"servers": [number]}),
    ],
)
def test_a_number_past_the_floats_is_named(call):
    with pytest.raises(ValueError, match=r"about 10\^5000"):
        call(10**5000)


def test_an_endless_grid_is_refused(monkeypatch):
    monkeypatch.setattr("fastpa._simulation.sweep._MOST_POINTS", 3)
    with pytest.raises(ValueError, match="grid has more entries than the limit of 3"):
        fp.sweep(QUEUE, ({"servers": count} for count in itertools.count(1)))
    assert len(fp.sweep(QUEUE, ({"servers": count} for count in (1, 1, 1)), rng=1).results) == 3


def test_a_grid_may_be_a_generator_that_reuses_its_point():
    def points(point):
        for point["service.mean"] in (0.2, 0.4):
            yield point

    assert fp.sweep(QUEUE, points({}), rng=1).points == ({"service.mean": 0.2}, {"service.mean": 0.4})


def test_more_workers_than_are_of_use_are_not_started():
    assert Workers.of(10**30).count == Workers.of(10**6).count < 10**4
    assert fp.simulate(QUEUE, rng=1, workers=10**30).to_dict() == fp.simulate(QUEUE, rng=1, workers=1).to_dict()


@pytest.mark.parametrize(
    ("offered", "servers"), [(0, 1), (1e-9, 3), (1, 150), (99.5, 100), (101, 102), (400, 1200), (19_900, 20_000)]
)
def test_erlang_c_agrees_with_the_recursion_in_many_digits(offered, servers):
    with localcontext(prec=40):
        load, lost = Decimal(offered), Decimal(1)
        for k in range(1, servers + 1):
            lost = load * lost / (k + load * lost)
        expected = float(servers * lost / (servers - load * (1 - lost)))
    assert erlang_c(offered, servers=servers) == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_billion_servers_are_in_the_regime_of_halfin_and_whitt():
    def delayed(offered, servers=10**9):
        spare = (servers - offered) / math.sqrt(offered)
        return 1 / (1 + spare * stats.norm.cdf(spare) / stats.norm.pdf(spare))

    assert erlang_c(9e8, servers=10**9) == 0
    offered = 1e9 - 3e4
    assert erlang_c(offered, servers=10**9) == pytest.approx(delayed(offered), rel=1e-4)
    slope = steady_state(queue(fp.Exponential(mean=offered), 10**9)).gradient(fp.Tail("wait", 0), "service.mean")
    assert slope == pytest.approx((delayed(offered + 1) - delayed(offered - 1)) / 2, rel=1e-4)


def test_a_finite_moment_past_the_floats_is_not_called_infinite():
    with pytest.raises(ValueError, match="lower order"):
        steady_state(fp.Queue(fp.Exponential(mean=2), fp.Exponential(mean=1)))[fp.Moment("wait", 200)]


def test_the_deepest_affine_is_one_scale_and_shift():
    deep, scale = nested(256), 0.999**256
    flat = fp.Affine(SERVICE, scale=scale, shift=1 - scale)
    with pytest.raises(ValueError, match="depth of Affine within Affine is 257"):
        fp.Affine(deep)
    assert len({deep, pickle.loads(pickle.dumps(deep)), copy.deepcopy(deep), deep.base}) == 2
    assert repr(deep).count("Affine(base=") == 256
    found, expected = (fp.simulate(queue(each), parameters=["service.scale"], rng=1) for each in (deep, flat))
    assert found["wait"].value == pytest.approx(expected["wait"].value, rel=1e-9)
    third = fp.Moment("wait", 3)
    assert steady_state(queue(deep))[third] == pytest.approx(steady_state(queue(flat))[third], rel=1e-11)


@pytest.mark.parametrize(
    ("weights", "means"),
    [
        (np.full(300, 1 / 300), np.linspace(0.1, 0.9, 300)),
        ([1 - 1e-9, 1e-9], [1e-6, 1e9]),
        (np.full(64, 1 / 64), np.logspace(-100, 100, 64)),  # more scales than Newton's method has steps
    ],
)
def test_a_mixtures_quantiles_have_their_probabilities(weights, means):
    family, p = ExponentialMixture(tuple(weights), tuple(means)), np.logspace(-16, math.log10(0.49), 200)
    for upper, tail in (True, stats.expon.sf), (False, stats.expon.cdf):
        x = family.quantiles(p, upper)
        np.testing.assert_allclose(tail(x[:, None], scale=means) @ weights, p, rtol=1e-13)


@pytest.mark.parametrize("service", [fp.Exponential(mean=1e160), fp.Deterministic(1e160), fp.Empirical([0, 2e160])])
def test_controls_whose_squares_would_overflow_leave_a_plain_run(service):
    model = fp.Queue(fp.Exponential(mean=2e160), service)
    with pytest.warns(fp.ReliabilityWarning, match="no control variates"):
        found = fp.simulate(model, controls=True, gradients=False, rng=1)
    assert found["wait"].value == fp.simulate(model, gradients=False, rng=1)["wait"].value
