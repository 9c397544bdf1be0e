"""The queue kernels that run in SIMD lanes give what the plain recursion gives."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastpa as fp
from fastpa._kernels.queue import few_servers
from fastpa._paths import recursion
from tests.support import twins
from tests.support.cases import LOADS, SEEDS, TIES, allow_doubts, assert_same_path, new_plans, traffic

pytestmark = allow_doubts
FEW = st.sampled_from([1, 2, 3, 4, 5, 8])


def assert_replay_equals(twin, result, arrivals, services):
    assert result["wait"].value == pytest.approx(twin.wait.mean(), rel=1e-9, abs=1e-9)
    for parameter, da, ds in ("service.scale", 0, services), ("service.shift", 0, 1), ("arrival.scale", arrivals, 0):
        slope = twins.wait_slopes(twin, da, ds).mean()
        assert result.gradient("wait", parameter).value == pytest.approx(slope, rel=1e-9, abs=1e-9)


def assert_equals_the_twin(arrivals, services, servers, ties="join", as_gaps=False):
    given = {"interarrivals": np.diff(arrivals, prepend=0)} if as_gaps else {"arrivals": arrivals}
    options, twin = (
        {"services": services, "servers": servers, "ties": ties},
        twins.path(arrivals, services, servers, ties),
    )
    path = fp.solve(**given, **options)
    assert_same_path(path, twin, atol=1e-7)
    assert path.tie_count >= twin.exact_ties
    with mock.patch("fastpa._stats.batching.BATCHES", 1), new_plans():  # for blocks that are long enough
        result = fp.replay(**given, **options)
    assert_replay_equals(twin, result, arrivals, services)
    assert result.tie_count == path.tie_count


@settings(max_examples=40)
@given(st.integers(2**13, 2**15), LOADS, FEW, TIES, SEEDS, st.sampled_from([None, 2.0**-12, 0.5]), st.booleans())
def test_steady_traffic(n, load, servers, ties, seed, grid, as_gaps):
    assert_equals_the_twin(*traffic(n, load, servers, seed, grid), servers, ties, as_gaps)


@settings(max_examples=40)
@given(st.lists(st.sampled_from([0.0, 0.3, 0.9, 1.2, 6.0]), min_size=2, max_size=8), FEW, SEEDS, st.booleans())
def test_floods_and_lulls(loads, servers, seed, as_gaps):
    """Some guesses meet the true path at once, some late and some never."""
    arrivals, services = traffic(24_000, 1, servers, seed, 2.0**-24)
    services *= np.array([0.5, *loads])[np.arange(24_000) * (1 + len(loads)) // 24_000]
    assert_equals_the_twin(arrivals, np.round(services * 2**24) / 2**24, servers, as_gaps=as_gaps)


@pytest.mark.parametrize("servers", [2, 3, 8])
def test_most_stretches_are_taken_from_the_lanes(servers):
    arrivals, services = traffic(2**16, 0.8, servers)
    serially = recursion.Recursion._advance_serially
    with mock.patch.object(recursion.Recursion, "_advance_serially", autospec=True, side_effect=serially) as spy:
        fp.solve(arrivals, services, servers=servers, workers=1)
    assert 0 < sum(len(call.args[1].services) for call in spy.call_args_list) < 2**16 / 4


@pytest.mark.parametrize("servers", [1, *few_servers.SIZES])
@pytest.mark.parametrize("load", [0.8, 5])
@pytest.mark.parametrize("name", ["interarrivals", "services"])
def test_a_bad_number_is_found_wherever_it_falls(servers, load, name):
    arrivals, services = traffic(2**19, load, servers)
    given = {"interarrivals": np.diff(arrivals, prepend=0), "services": services}
    for k, place in enumerate(np.random.default_rng(0).integers(1, 2**19, 12)):
        good, given[name][place] = given[name][place], (math.nan, math.inf, -1e-9)[k % 3]
        for call in fp.solve, fp.replay:
            with pytest.raises(ValueError, match=rf"{name}\[{place}\]"):
                call(**given, servers=servers)
        given[name][place] = good
