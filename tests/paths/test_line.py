"""A line on given arrays, against an event-by-event twin, HiGHS and finite differences."""

import copy
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastpa as fp
from tests.support import twins
from tests.support.cases import SEEDS, TIES, traffic
from tests.support.models import layouts


def jobs(n, layout, seed, fed, whole=False):
    rng, shape = np.random.default_rng(seed), (n, len(layout["servers"]))
    if whole:
        return rng.integers(-3, 2 * n + 1, n) if fed else None, rng.integers(0, 4, shape)
    return rng.uniform(-3, n, n) if fed else None, rng.exponential(layout["servers"], shape)


def test_two_stations_with_no_buffer():
    path = fp.solve_line([1, 2, 3, 4, 5], [[0.1, 1.2]] * 5, buffers=[0])
    assert path.exit == pytest.approx([2.3, 3.5, 4.7, 5.9, 7.1])
    assert (path.departure - path.finish)[:, 0] == pytest.approx([0, 0.2, 0.4, 0.6, 0.8])


@given(st.integers(0, 40), layouts(), SEEDS, st.booleans(), TIES)
def test_equals_the_twin(n, layout, seed, fed, ties):
    arrivals, services = jobs(n, layout, seed, fed)
    path, (start, departure) = (
        fp.solve_line(arrivals, services, ties=ties, **layout),
        twins.line(arrivals, services, **layout),
    )
    np.testing.assert_allclose(
        [path.start, path.finish, path.departure], [start, start + services, departure], atol=1e-12
    )
    np.testing.assert_allclose(path.system_time, departure[:, -1] - (arrivals if fed else start[:, 0]), atol=1e-12)
    assert sorted(path.order[:, -1]) == list(range(n))  # everybody comes out
    assert path.tie_count == 0


@given(st.integers(0, 25), layouts(), SEEDS, st.booleans(), st.booleans(), TIES)
def test_primal_equals_dual(n, layout, seed, fed, whole, ties):
    path = fp.solve_line(*jobs(n, layout, seed, fed, whole), ties=ties, **layout)
    check = fp.lp.check(path)
    assert check.problems == ()
    assert check.primal == pytest.approx(path.departure.sum()) == check.dual
    assert fp.lp.dual(path).solve().objective == pytest.approx(check.dual)


@given(st.integers(1, 30), layouts(), SEEDS, st.booleans(), st.sampled_from(["system_time", "exit"]), TIES)
def test_gradients_equal_finite_differences(n, layout, seed, fed, measure, ties):
    (arrivals, services), rng = jobs(n, layout, seed, fed), np.random.default_rng(seed + 1)
    weights, da, ds = rng.normal(size=n), rng.normal(size=n), rng.normal(size=services.shape) * services

    def value(h):
        start, departure = twins.line(arrivals + h * da if fed else None, services + h * ds, **layout)
        entry = arrivals + h * da if fed else start[:, 0]
        return weights @ (departure[:, -1] - entry * (measure == "system_time"))

    found = fp.solve_line(arrivals, services, ties=ties, **layout).gradient(measure, weights=weights)
    assert (found.service * ds).sum() + found.arrival @ da == pytest.approx(
        (value(1e-7) - value(-1e-7)) / 2e-7, abs=1e-4
    )


@pytest.mark.parametrize("ties", ["join", "split"])
def test_one_station_is_a_queue(ties):
    arrivals, services = traffic(500, grid=0.5)
    line, queue = fp.solve_line(arrivals, services[:, None], ties=ties), fp.solve(arrivals, services, ties=ties)
    for mine, theirs in (line.exit, queue.finish), (line.U[:, 0], queue.U), (line.V[:, 0], queue.V):
        np.testing.assert_array_equal(mine, theirs)
    np.testing.assert_allclose(line.gradient().arrival, queue.gradient("system_time").arrival, atol=1e-15)
    assert line.tie_count == queue.tie_count > 0


def test_timestamps_and_tables():
    arrivals = np.datetime64("2024-01-01", "ns") + np.array([100, 0], "m8[ms]")
    table = pytest.importorskip("pandas").DataFrame({"cut": [1, 200], "pack": [300, 100]}).astype("m8[ms]")
    path = fp.solve_line(arrivals, table)
    assert (path.exit.tolist(), path.system_time.tolist(), path.origin) == ([0.6, 0.3], [0.5, 0.3], arrivals[1])


def test_check_fails_on_a_wrong_line():
    path = fp.solve_line([0, 1, 2], [[1.5, 4], [1, 1], [1, 1]], buffers=0)
    wrongs = {
        "departure": path.departure + 1e-6,
        "_duals": [path.U, path.V + path.B, 0 * path.B],
        "finish": path.finish[::-1],
    }
    for name, wrong in wrongs.items():
        changed = copy.copy(path)
        vars(changed)[name] = wrong
        assert not fp.lp.check(changed)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"services": [1, 2]}, "a row for each job"),
        ({"services": [[1, 2], [1]]}, "a row for each job"),
        ({"services": [[1, 2], [1, -1]]}, r"services\[:, 1\]\[1\] is -1"),
        ({"services": [[1, 2], [1, None]]}, "missing"),
        ({"services": [[1e308, 1e308]] * 2}, "overflow"),
        ({"arrivals": [0, math.nan]}, r"arrivals\[1\] is nan"),
        ({"arrivals": [0]}, "arrivals has 1 entries"),
        ({"buffers": [1, 2]}, "buffers has 2 entries, but needs 1"),
        ({"buffers": [-1]}, r"buffers\[0\] must be"),
        ({"servers": [1, math.inf]}, r"servers\[1\] is inf"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        fp.solve_line(**{"arrivals": [0, 1], "services": [[1, 2], [3, 4]]} | change)


@pytest.mark.parametrize(
    ("servers", "name"),
    [(math.inf, "servers"), ([1, math.inf], r"servers\[1\]"), (np.array([math.inf, 2]), r"servers\[0\]")],
)
def test_unlimited_servers_are_refused(servers, name):
    with pytest.raises(ValueError, match=f"{name} is inf, but solve_line .* simulate with a Line"):
        fp.solve_line([0, 1], [[1, 1], [1, 1]], servers=servers)
