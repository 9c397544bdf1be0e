"""A short path from plain arrays is checked and sorted as any other is."""

import math

import numpy as np
import pytest

import fastpa as fp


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
