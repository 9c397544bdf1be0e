"""The short cuts that make queues and lines fast give what the plain recursion gives."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastpa as fp
from fastpa._engines.line import job, replication
from fastpa._kernels.line import simd
from fastpa._kernels.queue import few_servers
from fastpa._paths import recursion, short
from fastpa._stats import soundness
from tests.support import twins
from tests.support.cases import LOADS, SEEDS, TIES, allow_doubts, assert_same_path, traffic
from tests.support.models import exponential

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
    with mock.patch("fastpa._stats.batching.BATCHES", 1):  # for blocks that are long enough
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
    in_turn = recursion.Recursion._in_turn
    with mock.patch.object(recursion.Recursion, "_in_turn", autospec=True, side_effect=in_turn) as spy:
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


@given(st.integers(2, short.LONGEST), LOADS, FEW, TIES, SEEDS, st.sampled_from([None, 0.5]))
def test_a_short_path_has_the_bits_of_the_usual_route(n, load, servers, ties, seed, grid):
    arrivals, services = traffic(n, load, servers, seed, grid)
    quick = fp.solve(arrivals, services, servers=servers, ties=ties)
    usual = fp.solve(arrivals.tolist(), services.tolist(), servers=servers, ties=ties)
    assert isinstance(quick._source, short.Short) == (servers < n)
    assert quick.tie_count == usual.tie_count
    arrivals[:], services[:] = 0, 0  # the path has its own copy
    assert_same_path(quick, usual)


@pytest.mark.parametrize(
    ("arrivals", "services", "message"),
    [
        ([0, 1, 2], [1, -1, 1], r"services\[1\]"),
        ([0, 1, 2], [1, 1, math.nan], r"services\[2\]"),
        ([-math.inf, 1, 2], [1, 1, 1], r"arrivals\[0\]"),
        ([0, 1, math.inf], [1, 1, 1], r"arrivals\[2\]"),
    ],
)
@pytest.mark.parametrize("servers", [1, 2])
def test_a_short_path_is_checked(arrivals, services, message, servers):
    with pytest.raises(ValueError, match=message):
        fp.solve(np.array(arrivals, float), np.array(services, float), servers=servers)


def test_a_short_path_out_of_order():
    assert fp.solve(np.array([2.0, 0, 1]), np.array([1.0, 3, 1])).finish.tolist() == [5, 3, 4]


LINES = {
    "never starved": fp.Line([exponential(1), exponential(1.2), exponential(0.9)], buffers=[0, 3]),
    "fed": fp.Line([exponential(1), exponential(0.8)], buffers=1, arrival=exponential(2)),
    "unlimited": fp.Line([exponential(1), fp.Gamma(2, mean=0.4)], buffers=math.inf),
}


def in_lanes_and_in_turn(model, lead=None, **options):
    """Both results' numbers, and whether each block that ran in lanes was taken."""
    taken, adopt, outline = [], simd.adopt, job.LineSystem._outline

    def run(workers):
        result = fp.simulate(model, customers=200_003, warmup=150_001, rng=1, workers=workers, **options)
        return [(row["value"], row["standard_error"]) for row in result.to_records()]

    with (
        mock.patch.object(soundness, "PARTS", 32),
        mock.patch.object(replication, "FEWEST_IN_LANES", 0),
        mock.patch.object(job.LineSystem, "_outline", lambda self: outline(self)._replace(lead=lead or 300)),
        mock.patch.object(simd, "adopt", lambda *given: taken.append(adopt(*given)) or taken[-1]),
    ):
        found = run(1)
        assert run(3) == found
        with mock.patch.object(job.LineSystem, "_outline", return_value=None):
            return found, run(1), taken


@pytest.mark.parametrize("name", LINES)
@pytest.mark.parametrize("gradients", [True, False])
def test_a_line_in_lanes(name, gradients):
    found, expected, taken = in_lanes_and_in_turn(LINES[name], gradients=gradients)
    assert len(taken) > 32
    assert all(taken)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", LINES)
def test_a_stretch_of_a_line_that_has_not_met_the_true_path_is_left(name):
    outcomes = set()
    for lead in 1, 6, 11, 17, 25, 40:
        found, expected, taken = in_lanes_and_in_turn(LINES[name], lead)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
        outcomes.add(frozenset(taken))
    assert frozenset([False, True]) in outcomes  # a run that went from one route to the other


def test_an_overloaded_line_soon_stops_trying_lanes():
    found, expected, taken = in_lanes_and_in_turn(LINES["fed"].replace({"arrival.mean": 0.9}))
    assert (found, any(taken), len(taken) < 8) == (expected, False, True)
