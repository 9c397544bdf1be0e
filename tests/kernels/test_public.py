"""The kernels that users call from their own compiled code."""

import numpy as np
import pytest
from numba import njit

from fastpa import kernels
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


@njit
def users_own(arrivals, services, weights, servers):
    waits, ahead = kernels.wait(arrivals, services, servers)
    by_arrival, by_service = kernels.wait_gradient(ahead, weights)
    return waits, by_arrival, by_service
