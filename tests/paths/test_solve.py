import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastpa as fp
from tests.support import twins
from tests.support.cases import LOADS, SEEDS, SERVERS, TIES, assert_same_path, cut, tied_inputs, traffic


@pytest.mark.parametrize(
    ("arrivals", "services", "servers", "finish"),
    [
        ((2, 0, 1), (1, 3, 1), 1, (5, 3, 4)),
        ((0, 0, 0), (2, 0, 1), 1, (2, 2, 3)),
        ((0, 0, 0), (2, 0, 1), 2, (2, 0, 1)),
        ((0, 1, 2), (5, 1, 1), math.inf, (5, 2, 3)),
        ((0, 1, 2), (5, 1, 1), 10**12, (5, 2, 3)),
        ((), (), 3, ()),
    ],
)
def test_small_cases(arrivals, services, servers, finish):
    assert fp.solve(arrivals, services, servers=servers).finish.tolist() == list(finish)


@pytest.mark.parametrize("servers", [1, 2, 3, 9])
def test_no_wait_is_exactly_zero(servers):
    assert fp.solve([0.7], [0.1], servers=servers).wait.tolist() == [0.0]
    assert not fp.solve(0.7 * np.arange(1000), np.full(1000, 0.1), servers=servers).wait.any()


@pytest.mark.parametrize(("ties", "slope"), [("join", 1), ("split", 0)])
def test_tie_rule(ties, slope):
    path = fp.solve([0, 1], [1, 1], ties=ties)
    assert path.tie_count == 1
    assert path.gradient("wait", weights=[0, 1]).service.tolist() == [slope, 0]


def test_a_tie_that_rounding_broke_is_still_reported():
    assert fp.solve([0.1, 0.3], [0.2, 1]).tie_count == 1
    assert fp.solve([0.1, 0.3], [0.2 + 1e-9, 1]).tie_count == 0


@pytest.mark.parametrize("servers", [2, 3, 9])
def test_waiting_for_servers_that_free_at_once_is_a_tie(servers):
    arrivals, services = [*range(servers), 9], [*(10 - k for k in range(servers)), 1]
    assert fp.solve(arrivals, services, servers=servers).tie_count == 1
    assert fp.solve([*arrivals[:-1], 11], services, servers=servers).tie_count == 0


def test_the_whole_busy_period_counts():
    path = fp.solve([0, 1, 2.5], [2, 2, 1])
    assert [path.gradient("system_time", weights=one).service @ path.service for one in np.eye(3)] == [2, 4, 5]


@given(tied_inputs(), SERVERS, TIES)
def test_equals_the_twin_under_ties(inputs, servers, ties):
    path, twin = fp.solve(*inputs, servers=servers, ties=ties), twins.path(*inputs, servers, ties)
    assert_same_path(path, twin)
    assert path.order.tolist() == twin.order
    assert path.tie_count == twin.exact_ties if servers == 1 else path.tie_count >= twin.exact_ties


@given(
    st.integers(1, 3000),
    LOADS,
    SERVERS,
    TIES,
    SEEDS,
    st.sampled_from([None, 0.5]),
    st.sampled_from([8, 200, 1000]),
    st.integers(1, 6),
    st.integers(1, 3),
    st.booleans(),
)
def test_equals_the_twin_across_borders(n, load, servers, ties, seed, grid, block, segment, workers, as_gaps):
    arrivals, services = traffic(n, load, servers, seed, grid)
    given = {"interarrivals": np.diff(arrivals, prepend=0)} if as_gaps else {"arrivals": arrivals}
    with cut(block, segment):
        path = fp.solve(**given, services=services, servers=servers, ties=ties, workers=workers)
    twin = twins.path(arrivals, services, servers, ties)
    assert_same_path(path, twin, atol=0 if grid else 1e-9)
    if servers == 1:
        assert path.tie_count == twin.exact_ties


@pytest.mark.parametrize("load", [0.8, 0.999, 1.5])
@pytest.mark.parametrize("servers", [1, 2, 7, 100])
def test_long_paths_at_full_size(load, servers):
    arrivals, services = traffic(540_001, load, servers, grid=2.0**-10)
    assert_same_path(fp.solve(arrivals, services, servers=servers, workers=2), twins.path(arrivals, services, servers))


@given(st.integers(1, 12), LOADS, SERVERS, SEEDS, st.sampled_from(["wait", "system_time", "finish"]), st.booleans())
def test_gradients_equal_finite_differences(n, load, servers, seed, measure, weighted):
    rng = np.random.default_rng(seed)
    arrivals, services = traffic(n, load, servers, seed)
    arrivals, weights = rng.permutation(arrivals), rng.normal(size=n) if weighted else np.full(n, 1 / n)
    gradient = fp.solve(arrivals, services, servers=servers).gradient(measure, weights=weights if weighted else None)

    def value(da, ds):
        return weights @ getattr(twins.path(arrivals + da, services + ds, servers), measure)

    for i, step in enumerate(1e-7 * np.eye(n)):
        assert gradient.service[i] == pytest.approx((value(0, step) - value(0, -step)) / 2e-7, abs=1e-4)
        assert gradient.arrival[i] == pytest.approx((value(step, 0) - value(-step, 0)) / 2e-7, abs=1e-4)


@given(tied_inputs(), SERVERS, TIES)
def test_the_duals_are_the_gradient_of_the_objective(inputs, servers, ties):
    path = fp.solve(*inputs, servers=servers, ties=ties)
    gradient = path.gradient("finish", weights=np.ones(len(path)))
    assert gradient.arrival.tolist() == path.U.tolist()
    assert gradient.service.tolist() == (path.U + path.V).tolist()
    assert path.finish.sum() == path.arrival @ path.U + path.service @ (path.U + path.V)


@given(tied_inputs(), SERVERS, TIES)
def test_split_gives_each_servers_own_path(inputs, servers, ties):
    path = fp.solve(*inputs, servers=servers, ties=ties)
    parts = path.split()
    assert sum(map(len, parts)) == len(path)
    for server, part in enumerate(parts):
        mine = path.server == server
        alone = twins.path(path.arrival[mine], path.service[mine], 1, ties)
        assert_same_path(part, alone)
        assert part.tie_count == alone.exact_ties
        assert (part.finish.tolist(), part.V.tolist()) == (path.finish[mine].tolist(), path.V[mine].tolist())


@pytest.mark.parametrize("servers", [1, 2, 3, 9])
def test_a_long_lull_costs_no_digits(servers):
    arrivals, services = traffic(300, 0.9, servers)
    gaps = np.diff(arrivals, prepend=0)
    gaps[0] = 1e15
    path = fp.solve(interarrivals=np.tile(gaps, 3), services=np.tile(services, 3), servers=servers)
    np.testing.assert_allclose(path.wait, np.tile(twins.path(arrivals, services, servers).wait, 3), rtol=0, atol=1e-11)


@pytest.mark.parametrize("servers", [1, 2, 3, 9])
def test_negative_zero_is_zero(servers):
    arrivals, services = [0.0, -0.0, -0.0, 0.0, -0.0, 1.0], [-0.0, 1.0, -0.0, 2.0, 3.0, 1.0]
    assert_same_path(fp.solve(arrivals, services, servers=servers), twins.path(arrivals, services, servers))


def test_results_are_read_only_and_can_be_pickled():
    path = fp.solve([0, 1], [2, 1])
    with pytest.raises(ValueError, match="read-only"):
        path.wait[0] = 1
    assert pickle.loads(pickle.dumps(path)).finish.tolist() == [2, 3]
    assert repr(path) == "Path(customers=2, servers=1, mean_wait=0.5, tie_count=0)"


@pytest.mark.parametrize("servers", [2, 3, 9])
def test_servers_that_free_at_once_but_for_rounding_tie(servers):
    arrivals, services = [0] * (servers - 1) + [0.1, 0.2], [5] * (servers - 2) + [0.3 + 1e-15, 0.2, 1]
    assert fp.solve(arrivals, services, servers=servers).tie_count == 1
    assert fp.solve(arrivals, services, servers=servers, release=-1).tie_count == 1
