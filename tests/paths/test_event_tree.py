"""`EventTree`, and the trees of paths."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastpa as fp
from tests.support.cases import SEEDS, SERVERS, TIES, tied_inputs, traffic
from tests.support.models import layouts

SMALL = fp.EventTree([-1, 0, 0, 2, -1], [1, 2, 4, 0.5, 7])


def forest(n, seed):
    rng = np.random.default_rng(seed)
    parent = np.where(rng.random(n) < 0.1, -1, np.arange(n) - rng.geometric(0.4, n)).clip(-1)
    return fp.EventTree(parent, rng.exponential(1, n)), rng


def test_a_small_tree():
    assert SMALL.time.tolist() == [1, 3, 5, 5.5, 7]
    assert SMALL.duals().tolist() == [4, 1, 2, 1, 1]
    assert SMALL.duals({3: 2.0, 1: -1}).tolist() == [1, -1, 2, 2, 0]
    assert (SMALL.critical_path(3).tolist(), SMALL.critical_path().tolist()) == ([0, 2, 3], [4])
    assert SMALL.tolerance({2: 1}) == (-2, 1.5)
    assert SMALL.tolerance({4: 1}) == (-1.5, math.inf)
    assert fp.EventTree([], []).duals().tolist() == []


@settings(max_examples=50)
@given(st.integers(1, 80), SEEDS)
def test_duals_equal_highs(n, seed):
    tree, rng = forest(n, seed)
    weights, program = rng.random(n), fp.lp.primal(tree)
    assert fp.lp.check(tree).ok
    np.testing.assert_allclose(tree.duals(weights), np.linalg.solve(program.matrix.toarray().T, weights))
    for event in range(n):
        assert tree.delay[tree.critical_path(event)].sum() == pytest.approx(tree.time[event])


@given(st.integers(1, 40), SEEDS)
def test_the_order_holds_just_within_the_tolerance_and_not_beyond(n, seed):
    tree, rng = forest(n, seed)
    direction = rng.normal(size=n)
    for end in (end for end in tree.tolerance(direction) if math.isfinite(end)):
        for factor in 0.999, 1.001:
            delay = tree.delay + factor * end * direction
            same = delay.min() >= 0 and np.array_equal(
                fp.EventTree(tree.parent, delay).time.argsort(), tree.time.argsort()
            )
            assert same == (factor < 1)


@given(tied_inputs(), SERVERS, TIES, st.booleans())
def test_a_queues_tree(inputs, servers, ties, constrained):
    path = fp.solve(*inputs, servers=servers, ties=ties)
    if constrained and servers < math.inf:
        path = path.constrain(
            servers=fp.Schedule(servers, [(5, 0), (9, servers)]), release={0: 3} if len(path) else None
        )
    tree, origin = path.tree, path.arrival.min(initial=0)
    duals = tree.duals(np.isin(np.arange(len(tree)), tree.events["finish"]) * 1.0)
    for name in "arrival", "start", "finish":
        np.testing.assert_array_equal(tree.time[tree.events[name]] + origin, getattr(path, name))
    np.testing.assert_array_equal(duals[tree.events["finish"]], path.U + path.V + path.R)
    np.testing.assert_array_equal(duals[tree.events["arrival"]], path.U)


@given(layouts(4), st.integers(0, 25), st.booleans(), st.sampled_from([None, 0.5]), SEEDS)
def test_a_lines_tree(layout, n, fed, grid, seed):
    stations = len(layout["servers"])
    arrivals, services = traffic(n * stations, 1.5, seed=seed, grid=grid)
    path = fp.solve_line(arrivals[:n] if fed else None, services.reshape(n, stations), **layout)
    tree = path.tree
    for name in "arrival", "start", "finish", "departure":
        np.testing.assert_allclose(tree.time[tree.events[name]], getattr(path, name), atol=1e-9)
    duals = tree.duals(np.isin(np.arange(len(tree)), tree.events["departure"]) * 1.0)
    np.testing.assert_array_equal(duals[tree.events["finish"]], path.U + path.V)


def test_a_changed_array_is_noticed():
    parent, delay = np.array([-1, 0]), np.array([1.0, 2.0])
    tree = fp.EventTree(parent, delay)
    parent[1], delay[1] = 7, 3.0
    assert tree.duals().tolist() == [2, 1]
    with pytest.raises(ValueError, match="was changed"):
        tree.time.sum()


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: fp.EventTree([-1, 1], [1, 1]), ValueError, r"parent\[1\] is 1, but must be an earlier event"),
        (lambda: fp.EventTree([-2], [1]), ValueError, r"parent\[0\] is -2"),
        (lambda: fp.EventTree([-1, 0.5], [1, 1]), ValueError, r"parent\[1\] is 0.5"),
        (lambda: fp.EventTree([-1, math.nan], [1, 1]), ValueError, r"parent\[1\] is nan"),
        (lambda: fp.EventTree(np.array([2**64 - 1], np.uint64), [1]), ValueError, r"parent\[0\]"),
        (lambda: fp.EventTree([-1, 0], [1, -1.0]), ValueError, r"delay\[1\] is -1"),
        (lambda: fp.EventTree([-1, 0], [1, -1]), ValueError, r"delay\[1\] is -1"),
        (lambda: fp.EventTree([-1, 0], [math.nan, 1]), ValueError, r"delay\[0\] is nan"),
        (lambda: fp.EventTree([-1, 0], [1, math.inf]), ValueError, r"delay\[1\] is inf"),
        (lambda: fp.EventTree([-1], [1, 1]), ValueError, "one of each per event"),
        (lambda: fp.EventTree([-1, 0], [1e308, 1e308]).time, ValueError, "overflow"),
        (lambda: SMALL.duals([1, 2]), ValueError, "2 entries for 5 events"),
        (lambda: SMALL.duals([1, 2, math.nan, 1, 1]), ValueError, r"weights\[2\] is nan"),
        (lambda: SMALL.critical_path(5), ValueError, "there are 5 events"),
    ],
)
def test_bad_input(call, error, text):
    with pytest.raises(error, match=text):
        call()
