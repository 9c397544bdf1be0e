"""`solve` skips the conversions for short float arrays. The path must be the one that the general route gives."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastpa as fp
from fastpa._paths import solve, solving
from fastpa._paths.inputs import BlockInputs
from fastpa._paths.recursion import Recursion
from tests.paths.comparison import assert_identical_paths
from tests.support.cases import LOADS, SEEDS, TIES, traffic

SERVERS = st.sampled_from([1, 2, 3, 4, 5, 8, 70])


@given(st.integers(2, solving.LONGEST_SMALL), LOADS, SERVERS, TIES, SEEDS, st.sampled_from([None, 0.5]))
def test_a_small_path_has_the_bits_of_the_general_route(n, load, servers, ties, seed, grid):
    arrivals, services = traffic(n, load, servers, seed, grid)
    quick = fp.solve(arrivals, services, servers=servers, ties=ties)
    converted = fp.solve(arrivals.tolist(), services.tolist(), servers=servers, ties=ties)
    with mock.patch.object(solve, "LARGEST_COPIED", 0):  # borrowed inputs are always run as a job of segments
        general = fp.solve(arrivals.tolist(), services.tolist(), servers=servers, ties=ties)
    assert isinstance(quick._record.inputs, BlockInputs) == (servers < n)
    assert quick._record.has_draws == general._record.has_draws
    arrivals[:], services[:] = 0, 0  # the path has its own copy
    assert_identical_paths(quick, general)
    assert_identical_paths(converted, general)


@pytest.mark.parametrize("servers", [1, 3])
def test_a_small_path_is_solved_once(servers):
    with mock.patch.object(Recursion, "advance", autospec=True, side_effect=Recursion.advance) as advance:
        path = fp.solve(*traffic(100, servers=servers), servers=servers)
        len(path), path.wait, path.U, path.V, path.R, path.start, path.finish, path.system_time, path.gradient()
    assert advance.call_count == 1


@pytest.mark.parametrize(
    ("arrivals", "services", "message"),
    [
        ([0, 1, 2], [1, -1, 1], r"services\[1\]"),
        ([0, 1, 2], [1, 1, math.nan], r"services\[2\]"),
        ([-math.inf, 1, 2], [1, 1, 1], r"arrivals\[0\]"),
        ([0, 1, math.inf], [1, 1, 1], r"arrivals\[2\]"),
        ([0, 1, 2], [1e308, 1e308, 1e308], "overflow"),
        ([0, 1, 2], [1, 1], "one of each per customer"),
    ],
)
@pytest.mark.parametrize("servers", [1, 2])
def test_a_small_path_is_checked(arrivals, services, message, servers):
    with pytest.raises(ValueError, match=message):
        fp.solve(np.array(arrivals, float), np.array(services, float), servers=servers)


@pytest.mark.parametrize(("name", "value"), [("servers", 0), ("servers", True), ("ties", "both"), ("workers", 0)])
def test_the_options_of_a_small_path_are_checked(name, value):
    with pytest.raises((TypeError, ValueError), match=f"{name} must be"):
        fp.solve(*traffic(10), **{name: value})


def test_a_small_path_out_of_order():
    assert fp.solve(np.array([2.0, 0, 1]), np.array([1.0, 3, 1])).finish.tolist() == [5, 3, 4]


def test_strided_inputs_are_copied_and_stay_writable():
    table = np.column_stack(traffic(50))
    assert_identical_paths(fp.solve(*table.T), fp.solve(*table.T.tolist()))
    arrivals, services = traffic(50)
    fp.solve(arrivals, services).gradient()
    assert arrivals.flags.writeable
    assert services.flags.writeable
