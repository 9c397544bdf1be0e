"""Stacks of paths, and the waits and gradients that `solve` gives for one of them."""

import numpy as np
import pytest

import fastpa as fp
from tests.support.cases import traffic

AUTODIFF_CASES = pytest.mark.parametrize(
    ("dtype", "servers", "shuffled"), [("float64", 1, False), ("float64", 2, True), ("float32", 3, False)]
)


def stack(paths, n, servers=1, seed=0, grid=None, *, shuffled=False):
    arrivals, services = (
        np.array([traffic(n, 0.9, servers, seed + k, grid) for k in range(paths)]).reshape(paths, 2, n).swapaxes(0, 1)
    )
    return np.random.default_rng(seed).permuted(arrivals, axis=1) if shuffled else arrivals, services


def expected(arrivals, services, weights, servers):
    path = fp.solve(arrivals, services, servers=servers)
    gradient = path.gradient("wait", weights=weights)
    return path.wait, gradient.arrival, gradient.service
