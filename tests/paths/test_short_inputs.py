"""A short path from plain arrays is checked and sorted as any other is."""

import numpy as np

import fastpa as fp


def test_a_short_path_out_of_order():
    assert fp.solve(np.array([2.0, 0, 1]), np.array([1.0, 3, 1])).finish.tolist() == [5, 3, 4]
