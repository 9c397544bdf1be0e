"""`solve_batch` gives what `solve` gives for each path."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastpa as fp
from fastpa._paths import links
from tests.support.cases import SEEDS, TIES
from tests.support.stacks import stack


@settings(max_examples=80)
@given(st.integers(0, 9), st.integers(0, 30), st.sampled_from([1, 2, 5, 60, math.inf]), TIES, st.booleans(), SEEDS)
def test_a_batch_equals_its_paths(paths, n, servers, ties, shuffled, seed):
    arrivals, services = stack(paths, n, servers, seed, 0.5, shuffled=shuffled)
    batch = fp.solve_batch(arrivals, services, servers=servers, ties=ties)
    for k in range(paths):
        path = fp.solve(arrivals[k], services[k], servers=servers, ties=ties)
        for name in "wait", "finish", "U", "V":
            np.testing.assert_array_equal(getattr(batch, name)[k], getattr(path, name), name)
        for measure in "wait", "system_time", "finish":
            np.testing.assert_allclose(batch.gradient(measure).arrival[k], path.gradient(measure).arrival, atol=1e-12)
            np.testing.assert_allclose(batch.gradient(measure).service[k], path.gradient(measure).service, atol=1e-12)


@pytest.mark.parametrize("longest", [2, 100])
@pytest.mark.parametrize("bad", [-1, math.nan, math.inf])
def test_a_batch_names_its_bad_entry(monkeypatch, longest, bad):
    monkeypatch.setattr(links, "_LONGEST", longest)
    arrivals, services = stack(6, 5)
    services[4, 3] = bad
    with pytest.raises(ValueError, match=r"services\[4, 3\]"):
        fp.solve_batch(arrivals, services)
    with pytest.raises(ValueError, match="last axis"):
        fp.solve_batch(arrivals[:, :4], services)
