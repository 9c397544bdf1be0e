"""Tolerance limits, against fresh solves on both sides of them."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastpa as fp
from tests.support import twins
from tests.support.cases import DIRECTIONS, LOADS, SEEDS, SERVERS, TIES, direction, duals, stepped, tied_inputs, traffic


def shuffled(n, load, servers, seed):
    order = np.random.default_rng(seed).permutation(n)
    return (column[order] for column in traffic(n, load, servers, seed))


def test_a_small_case_and_who_sets_its_ends():
    path = fp.solve([10, 0, 1], [1, 2, 3])  # customer 2 waits 1 and leaves at 5
    found = path.tolerance(service=path.service)
    low, high = found
    assert (low, high) == (-0.5, 1.0) == (found.low, found.high)
    assert (found.low_customer, found.low_reason) == (2, "stops waiting")
    assert (found.high_customer, found.high_reason) == (0, "starts to wait")
    assert "customer 2 stops waiting" in repr(found)
    assert vars(pickle.loads(pickle.dumps(found))) == vars(found)
    low, high = path.service_range()
    assert (low.tolist(), high.tolist()) == ([0, 1, 0], [math.inf, 7, 8])


def test_inputs_must_stay_valid():
    path = fp.solve([0, 10, 20], [1, 2, 3])
    found = path.tolerance(service={2: 1})
    assert (*found, found.low_customer, found.high_customer, found.high_reason) == (-3, math.inf, 2, None, None)
    found = fp.solve([0, 1, 2], [9, 9, 9]).tolerance(arrival={1: 1})
    assert (*found, found.low_customer, found.high_customer) == (-1, 1, 1, 2)
    assert fp.solve([0, 1, 2], [9, 9, 9], servers=math.inf).tolerance(arrival={1: 1}) == (-math.inf, math.inf)
    assert path.tolerance(arrival=1) == fp.solve([], []).tolerance(service=[]) == (-math.inf, math.inf)


@pytest.mark.parametrize(("ties", "interval"), [("join", (0, math.inf)), ("split", (-1, 0))])
def test_a_tie_leaves_one_side(ties, interval):
    assert fp.solve([0, 1], [1, 1], ties=ties).tolerance(service=[1, 0]) == interval


def assert_holds_inside(arrivals, services, along, **options):
    path, base = fp.solve(arrivals, services, **options), twins.path(arrivals, services, **options)
    low, high = path.tolerance(**along)
    assert low <= 0 <= high
    gradient = path.gradient("finish", weights=np.ones(len(path)))
    slope = sum(getattr(gradient, name) @ rates for name, rates in along.items())
    for end in max(low, -50), min(high, 50):
        step = np.trunc(0.999 * end * 2**30) / 2**30  # so that whole numbers move without rounding
        twin = twins.path(*stepped(arrivals, services, step, **along), **options)
        assert twin.finish.sum() == pytest.approx(base.finish.sum() + step * slope, abs=1e-7)
        if not path.tie_count or all(np.all(rates == np.round(rates)) for rates in along.values()):
            assert twin.parent.tolist() == base.parent.tolist()


@given(st.integers(1, 60), LOADS, SERVERS, SEEDS, DIRECTIONS)
def test_inside_it_the_duals_hold_and_the_objective_is_linear(n, load, servers, seed, kind):
    arrivals, services = shuffled(n, load, servers, seed)
    assert_holds_inside(arrivals, services, direction(kind, arrivals, services, seed), servers=servers)


@given(tied_inputs(), SERVERS, TIES, SEEDS, DIRECTIONS)
def test_it_is_valid_under_ties(inputs, servers, ties, seed, kind):
    assert_holds_inside(*inputs, direction(kind, *inputs, seed), servers=servers, ties=ties)


@given(st.integers(1, 60), LOADS, SERVERS, SEEDS, DIRECTIONS)
def test_outside_it_the_named_customer_changes(n, load, servers, seed, kind):
    arrivals, services = shuffled(n, load, servers, seed)
    along, base = direction(kind, arrivals, services, seed), twins.path(arrivals, services, servers)
    found = fp.solve(arrivals, services, servers=servers).tolerance(**along)
    for end, customer, reason in (
        (found.low, found.low_customer, found.low_reason),
        (found.high, found.high_customer, found.high_reason),
    ):
        if abs(end) > 1e6:
            continue
        moved = stepped(arrivals, services, end * (1 + 1e-6), **along)
        twin = twins.path(*moved, servers)
        if reason == "has no service time left":
            assert moved[1][customer] < 0
        elif "together" in reason:
            assert twin.order != base.order
        elif servers == 1 or reason != "starts to wait":  # with more, another server may be idle by then
            assert twin.parent[customer] != base.parent[customer] or moved[1].min() < 0 or twin.order != base.order


@given(st.integers(1, 25), LOADS, SERVERS, SEEDS)
def test_service_ranges_are_the_tolerances_of_single_customers(n, load, servers, seed):
    path = fp.solve(*shuffled(n, load, servers, seed), servers=servers)
    expected = [path.service[i] + np.array(path.tolerance(service={i: 1})) for i in range(n)]
    np.testing.assert_allclose(np.transpose(path.service_range()), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("servers", [1, 2, 9])
def test_a_long_clock_costs_no_digits(servers):
    arrivals, services = traffic(20_000, servers=servers)
    gaps = np.diff(arrivals, prepend=0)
    near, far = (
        fp.solve(interarrivals=np.append(first, gaps[1:]), services=services, servers=servers) for first in (0, 1e12)
    )
    found = far.tolerance(service=services)
    assert found == pytest.approx(near.tolerance(service=services), rel=1e-8)
    assert duals(far.perturb(0.999 * found.high, service=services)) == duals(far)
    assert duals(far.perturb(1.001 * found.high, service=services)) != duals(far)


def test_timestamps_give_seconds():
    arrivals = np.datetime64("2024-01-01", "ns") + np.array([0, 100, 900], "timedelta64[ms]")
    path = fp.solve(arrivals, np.array([300, 100, 100], "timedelta64[ms]"))
    assert path.tolerance(service={0: 1}) == (-0.2, 0.5)
    assert path.tolerance(service={0: np.timedelta64(100, "ms")}) == (-2, 5)
    assert path.service_range().high.tolist() == [0.8, 0.6, math.inf]


@pytest.mark.parametrize(
    ("along", "error", "message"),
    [
        ({}, TypeError, "give a direction"),
        ({"service": [1, 2]}, ValueError, "service has 2 entries for 3 customers"),
        ({"arrival": [1, math.nan, 2]}, ValueError, r"arrival\[1\] is nan"),
        ({"service": {2: math.inf}}, ValueError, r"service\[2\] is inf"),
        ({"service": np.array([1, "NaT", 1], "timedelta64[s]")}, ValueError, r"service\[1\] is NaT"),
        ({"service": {3: 1}}, ValueError, "key 3, but there are 3"),
        ({"service": {2: 1, -1: 1}}, ValueError, "twice"),
        ({"service": {"a": 1}}, TypeError, "keys must be"),
        ({"service": "a"}, TypeError, "not a number"),
        ({"service": 1e308}, ValueError, "overflow"),
        ({"arrival": np.datetime64("2024-01-01")}, TypeError, "timestamps"),
    ],
)
def test_a_bad_direction_names_its_cause(along, error, message):
    path = fp.solve([0, 1, 2], [1, 1, 1])
    for call in (
        path.tolerance,
        path.response_curve,
        lambda **k: path.perturb(1, **k),
        lambda **k: path.response([1], **k),
    ):
        with pytest.raises(error, match=message):
            call(**along)


def test_idle_servers_keep_their_order_where_their_numbers_settle_a_tie():
    assert fp.solve([2, 5, 8, 10, 11], [1, 2, 4, 2, 2], servers=2).tolerance(service={0: 1}) == (-1, 4)


def test_a_long_paths_tolerance_does_not_depend_on_workers():
    arrivals, services = traffic(300_000)
    rates = np.append(np.zeros(len(services) - 1), 1.0)  # its low end is the last service time's
    for along in services, rates:
        one, two = (fp.solve(arrivals, services, workers=k).tolerance(service=along) for k in (1, 2))
        assert (one, vars(one)) == (two, vars(two))
    assert one == (-services[-1], math.inf)
