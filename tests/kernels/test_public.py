"""The kernels that users call from their own compiled code."""

import numpy as np
import pytest
from numba import njit

from fastpa import kernels
from fastpa._util.arrays import frozen
from tests.support.cases import traffic
from tests.support.stacks import expected


@pytest.mark.parametrize("servers", [1, 3])
def test_the_public_kernels_in_a_users_function(servers):
    (arrivals, services), weights = traffic(500, 0.9, servers), np.random.default_rng(1).normal(size=500)
    np.testing.assert_allclose(
        users_own(arrivals, services, weights, servers), expected(arrivals, services, weights, servers), atol=1e-9
    )
    with pytest.raises(ValueError, match="in order"):
        users_own(arrivals[::-1].copy(), services, weights, servers)
    assert kernels.tree_times(np.array([-1, 0, 0]), np.array([1.0, 2, 4])).tolist() == [1, 3, 5]
    with pytest.raises(ValueError, match="parent that is earlier"):
        kernels.tree_duals(np.array([0]), np.ones(1))


@pytest.mark.parametrize("name", kernels.__all__)
def test_byte_order_and_masks_are_heeded(name):
    first, second = np.array([0, 1, 2.5] if name == "wait" else [-1, 0, 1]), np.array([2.0, 2, 1])
    right = {
        "wait": [[0, 1, 1.5], [-1, 0, 1]],
        "wait_gradient": [[3, -2, -1], [3, 1, 0]],
        "tree_times": [2, 4, 5],
        "tree_duals": [5, 3, 1],
    }[name]
    function = getattr(kernels, name)
    # The native call comes first, since Numba then takes other read-only arrays for the same type.
    for order in "=", "S":
        inputs = (frozen(each.astype(each.dtype.newbyteorder(order))) for each in (first, second))
        np.testing.assert_array_equal(function(*inputs), right)
    np.testing.assert_array_equal(function(frozen(first), frozen(np.ma.array(second))), right)
    with pytest.raises(ValueError, match=r"\[2\] is masked"):
        function(first, np.ma.masked_equal(second, 1))


def test_nanoseconds_keep_their_digits():
    arrivals, services = np.array([0, 10, 20, 50]), np.full(4, 12)
    for origin in 17 * 10**17, -17 * 10**17:
        assert kernels.wait(services=services, arrivals=origin + arrivals)[0].tolist() == [0, 2, 4, 0]
        with pytest.raises(ValueError, match="in order"):
            kernels.wait(origin + arrivals[::-1], services)


def test_a_public_kernel_can_be_an_argument():
    call = njit(lambda function, parent, delay: function(parent, delay))
    assert call(kernels.tree_times, np.array([-1, 0]), np.ones(2)).tolist() == [1, 2]


@njit
def users_own(arrivals, services, weights, servers):
    waits, ahead = kernels.wait(arrivals, services, servers)
    by_arrival, by_service = kernels.wait_gradient(ahead, weights)
    return waits, by_arrival, by_service
