"""Perturbed paths and responses, against fresh solves."""

import math
import pickle
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fastpa as fp
from fastpa._paths import solve
from fastpa._paths.what_if import curve as tracing
from fastpa._paths.what_if import patches
from tests.support import twins
from tests.support.cases import (
    DIRECTIONS,
    LOADS,
    SEEDS,
    SERVERS,
    TIES,
    assert_same_path,
    direction,
    stepped,
    tied_inputs,
    traffic,
)


def solved(arrivals, services, as_gaps, **options):
    if as_gaps:
        return fp.solve(interarrivals=np.diff(arrivals, prepend=0), services=services, **options)
    return fp.solve(arrivals, services, **options)


def assert_is_fresh(path, arrivals, services, step, along, atol=0.0):
    options, moved = {"servers": path.servers, "ties": path.ties}, stepped(arrivals, services, step, **along)
    new, twin = path.perturb(step, **along), twins.path(*moved, **options)
    assert new.changed == np.count_nonzero(twin.parent != twins.path(arrivals, services, **options).parent)
    assert new.tie_count == fp.solve(*moved, **options).tie_count
    assert_same_path(new, twin, atol)
    assert new.order.tolist() == twin.order
    np.testing.assert_allclose([new.arrival, new.service], moved, rtol=0, atol=atol)
    return new, moved


@given(tied_inputs(), SERVERS, TIES, SEEDS, st.integers(-4, 4))
def test_equals_a_fresh_solve_under_ties(inputs, servers, ties, seed, step):
    along = direction("whole", *inputs, seed)
    along["service"][stepped(*inputs, step, **along)[1] < 0] = 0
    assert_is_fresh(fp.solve(*inputs, servers=servers, ties=ties), *inputs, step, along)


@given(st.integers(1, 400), LOADS, SERVERS, SEEDS, DIRECTIONS, st.floats(-0.2, 0.2), st.booleans())
def test_equals_a_fresh_solve(n, load, servers, seed, kind, step, as_gaps):
    arrivals, services = traffic(n, load, servers, seed)
    along = direction(kind, arrivals, services, seed)
    assume(stepped(arrivals, services, step, **along)[1].min() >= 0)
    assert_is_fresh(solved(arrivals, services, as_gaps, servers=servers), arrivals, services, step, along, 1e-9)


@settings(max_examples=400)
@given(LOADS, SERVERS, TIES, SEEDS, st.sampled_from([2**-30, 2**-3, 1]), st.sampled_from(["times", "gaps", "shuffled"]))
def test_patches_equal_a_fresh_solve_again_and_again(load, servers, ties, seed, grid, form):
    n, rng = 500, np.random.default_rng(seed)
    order = rng.permutation(n) if form == "shuffled" else np.arange(n)
    inputs = [column[order] for column in traffic(n, load, servers, seed, grid)]
    path = solved(*inputs, form == "gaps", servers=servers, ties=ties)
    for _ in range(2):
        along = {name: np.zeros(n) for name in ("service", "arrival")}
        along["service"][rng.integers(n, size=3)] = rng.integers(1, 9, 3)
        along["arrival"][rng.integers(n, size=2)] = rng.integers(-6, 7, 2) * rng.choice([grid, 1])
        with mock.patch.object(patches, "SHORTEST_WINDOW", 1):
            assert path.response(1, **along) == pytest.approx(path.perturb(1, **along).system_time.mean(), rel=1e-11)
            path, inputs = assert_is_fresh(path, *inputs, 1, along)


@pytest.mark.parametrize("servers", [1, 2, 8, 48])
@pytest.mark.parametrize("dense", [False, True])
def test_a_few_customers_cost_a_few_recomputed(servers, dense):
    arrivals, services = traffic(200_000, servers=servers)
    along = {"service": {1000: 30.0, 150_000: 9.0}, "arrival": {90_000: -25.0}}
    arrays = {name: np.bincount(list(few), list(few.values()), len(arrivals)) for name, few in along.items()}
    new = fp.solve(arrivals, services, servers=servers).perturb(1, **(arrays if dense else along))
    assert new.changed < new.recomputed < 5000
    assert_same_path(
        pickle.loads(pickle.dumps(new)), twins.path(*stepped(arrivals, services, 1, **arrays), servers), 1e-8
    )


def test_the_old_path_is_untouched_and_borrowed_inputs_are_checked():
    arrivals, services = traffic(5000)
    with mock.patch.object(solve, "LARGEST_COPIED", 10):
        path, late = fp.solve(arrivals, services), fp.solve(arrivals, services)
    twin, expected = twins.path(arrivals, services), fp.solve(arrivals, services + 5 * (np.arange(5000) == 7))
    assert late.tolerance(service=1) == fp.solve(arrivals, services).tolerance(service=1)
    new = path.perturb(5, service={7: 1})
    services *= 2
    np.testing.assert_array_equal(new.finish, expected.finish)
    assert_same_path(path, twin, 1e-9)
    with pytest.raises(ValueError, match="changed after solve"):
        late.tolerance(service=1)


@pytest.mark.parametrize("origin", [np.datetime64("2024-01-01", "ns"), 1_700_000_000_000_000_000])
@pytest.mark.parametrize("along", [{"service": {0: 2}}, {"arrival": {1: -2}}, {"service": 2}])
def test_large_clocks_keep_their_digits_and_ties(origin, along):
    arrivals, services = traffic(100, grid=1)
    whole = arrivals.astype(int) * (10**9 if isinstance(origin, np.datetime64) else 1)
    far, near = fp.solve(origin + whole, services).perturb(1, **along), fp.solve(arrivals, services).perturb(1, **along)
    assert (far.wait.tolist(), far.tie_count, far.changed) == (near.wait.tolist(), near.tie_count, near.changed)
    assert far.origin == fp.solve(origin + whole, services).origin
    assert far.arrival[-1] == (float(origin + whole[-1]) if far.origin is None else arrivals[-1] - arrivals[0])


@pytest.mark.parametrize("servers", [1, 2])
@pytest.mark.parametrize("n", [3, 100])
def test_a_negative_service_time_is_refused(servers, n):
    path = fp.solve(np.arange(n)[::-1], [3, 0.875, *[2] * (n - 2)], servers=servers)
    for call in path.perturb, lambda step, **along: path.response([0, step, 1], **along):
        with pytest.raises(ValueError, match=r"step of -30.0 makes the service time of customer 1 negative.*above -7"):
            call(-30, service=0.125)


@given(SEEDS)
def test_the_end_of_the_tolerance_is_a_valid_step(seed):
    path = fp.solve([0], np.random.default_rng(seed).random(1))
    assert path.perturb(path.tolerance(service=0.3).low, service=0.3).service[0] == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("step", [math.nan, math.inf, 1e308])
def test_a_bad_step_is_refused(step):
    path = fp.solve(*traffic(100))
    for along in {"service": 10}, {"service": {3: 10}}, {"arrival": {3: 10}}:
        for call in path.perturb, path.response:
            with pytest.raises(ValueError, match=r"finite|overflow"):
                call(step, **along)


def fresh_means(arrivals, services, steps, along, **options):
    return [twins.path(*stepped(arrivals, services, step, **along), **options).system_time.mean() for step in steps]


@given(st.integers(1, 200), LOADS, st.sampled_from([1, 1, 1, 2, 5, math.inf]), SEEDS, DIRECTIONS, st.booleans())
def test_response_equals_fresh_solves(n, load, servers, seed, kind, as_gaps):
    arrivals, services = traffic(n, load, servers, seed)
    along, tried = direction(kind, arrivals, services, seed), [0.3, -0.9, 0, 1e-3, -1e-3, 4, -0.2, 0.05, 0.3]
    steps = [step for step in tried if stepped(arrivals, services, step, **along)[1].min() >= 0]
    found = solved(arrivals, services, as_gaps, servers=servers).response(steps, **along)
    np.testing.assert_allclose(found, fresh_means(arrivals, services, steps, along, servers=servers), rtol=1e-10)


def assert_is_the_curve(arrivals, services, along, ties="join"):
    curve = fp.solve(arrivals, services, ties=ties).response_curve(**along)
    knots = np.concatenate(
        [[max(curve.low, -1e3)], curve.breakpoints[abs(curve.breakpoints) < 1e3], [min(curve.high, 1e3)]]
    )
    # A convex function that meets a chord in the middle is that chord.
    steps = np.concatenate([knots[1:-1], (knots[1:] + knots[:-1]) / 2, 0.999999 * knots[[0, -1]]])
    np.testing.assert_allclose(curve(steps), fresh_means(arrivals, services, steps, along), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(curve(curve.breakpoints), curve.values, rtol=1e-9, atol=1e-9)
    assert len(curve.slopes) == len(curve.breakpoints) + 1
    assert np.all(np.diff(curve.breakpoints) > 0)
    return curve


@given(st.integers(1, 80), LOADS, SEEDS, DIRECTIONS)
def test_the_curve_is_exact_and_first_bends_at_the_tolerance(n, load, seed, kind):
    arrivals, services = traffic(n, load, seed=seed)
    along = direction(kind, arrivals, services, seed)
    with mock.patch.object(tracing, "SHORTEST_ENVELOPE", 4):
        curve = assert_is_the_curve(arrivals, services, along)
    assert np.all(np.diff(curve.slopes) >= 0)
    ends = np.concatenate([[curve.low], curve.breakpoints, [curve.high]])
    nearest = ends[np.searchsorted(ends, 0) - 1 :][:2]
    np.testing.assert_allclose(nearest, fp.solve(arrivals, services).tolerance(**along), rtol=1e-7)


@settings(max_examples=400)
@given(tied_inputs(min_size=1), TIES, SEEDS, st.booleans())
def test_the_curve_is_exact_under_ties(inputs, ties, seed, moves_arrivals):
    arrivals, services = np.array(inputs[0], float), np.array(inputs[1]) + 3.0 * (seed % 2)
    along = direction("whole", arrivals, services, seed)
    curve = assert_is_the_curve(
        3 * arrivals, services, along if moves_arrivals else {"service": along["service"]}, ties
    )
    assert np.all(np.diff(curve.slopes) > 0)


def test_a_curve_on_which_every_customer_bends():
    arrivals, services = np.cumsum(2 + np.arange(3000) / 1000), np.ones(3000)
    for gaps in np.diff(arrivals), np.diff(arrivals)[::-1]:
        path = fp.solve(interarrivals=np.append(0, gaps), services=services)
        steps = np.linspace(-1, 5, 7)
        expected = fresh_means(path.arrival, services, steps, {"service": services})
        np.testing.assert_allclose(path.response_curve(service=1)(steps), expected, rtol=1e-10, atol=1e-12)


def test_merging_busy_periods_form_a_queue():
    """Heidelberger et al., equation A.3: a period's extra delay is its wait in the queue of periods."""
    arrivals, services = traffic(2000)
    path, step = fp.solve(arrivals, services), 0.1
    openers = np.flatnonzero(path.U)
    work, idle = np.add.reduceat(services, openers), arrivals[openers[1:]] - path.finish[openers[1:] - 1]
    extra = twins.path(np.cumsum(np.append(0, idle)), step * work).wait
    linear = path.system_time.mean() + step * path.gradient("system_time").service @ services
    assert path.response(step, service=services) == pytest.approx(linear + path.U[openers] @ extra / 2000, rel=1e-12)


@pytest.mark.parametrize("load", [0.8, 1.5])
def test_a_long_response_keeps_its_digits(load):
    arrivals, services = traffic(10**6, load)
    steps = np.array([-0.9, -0.4, 1e-9, 0.2, 1])
    expected = [fp.solve(arrivals, services + step * services).system_time.mean() for step in steps]
    np.testing.assert_allclose(fp.solve(arrivals, services).response(steps, service=services), expected, rtol=1e-7)


def test_bad_response_requests():
    with pytest.raises(ValueError, match="only for one server"):
        fp.solve([0, 1], [1, 1], servers=2).response_curve(service=1)
    with pytest.raises(ValueError, match="no customers"):
        fp.solve([], []).response([1], service=1)
    with pytest.raises(ValueError, match=r"step -2.0 is outside the curve, which runs from -1.0 to inf"):
        fp.solve([0, 1], [1, 1]).response_curve(service=1)([0, -2])
    assert fp.solve([0], [1]).response([], service=1).shape == (0,)


def test_a_step_of_zero_changes_nothing():
    path = fp.solve([0, 0.3, 0.6, 0.7], [0.8, 0.4, 0.9, 0.5], servers=3, ties="split")
    assert_same_path(path.perturb(0, service={3: 1}), path)
