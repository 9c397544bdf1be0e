"""The fused kernel runs the path of the sampler's own variates, however its blocks fall among the lanes."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fastpa as fp
from fastpa._engines.queue import fused, lanes
from tests.support import twins
from tests.support.cases import SEEDS, allow_doubts, cut
from tests.support.models import variates

pytestmark = allow_doubts
SHAPES = {  # each with a mean of 1
    "exponential": fp.Exponential(mean=1),
    "gamma": fp.Gamma(2, mean=1),
    "uniform": fp.Uniform(0.5, 1.5),
    "shifted": fp.Affine(fp.Exponential(mean=0.5), shift=0.5),
    "phases": fp.Hyperexponential([0.9, 0.1], means=[0.5, 5.5]),
    "atoms": fp.Empirical([0, 0.7, 2.3]),
    "constant": fp.Deterministic(1),
}
DISCRETE = {"atoms", "constant"}


def queue(gaps, services, load, servers):
    return fp.Queue(SHAPES[gaps], fp.Affine(SHAPES[services], scale=load * min(servers, 50)), servers=servers)


def numbers(result):
    return [[row["value"], row["standard_error"]] for row in result.to_records()]


def on_fused_kernel(model, **options):
    with mock.patch.object(lanes.schedule, "run", side_effect=lanes.schedule.run) as spy:
        result = fp.simulate(model, **options)
    assert spy.called
    return result


@pytest.mark.parametrize("servers", [1, 2, 7, 40])
def test_the_path_is_the_twins(servers):
    model, n = queue("gamma", "exponential", 0.9, servers), 9000
    gaps, services = variates(model.arrival, 3, 0, n), variates(model.service, 3, 1, n)
    twin = twins.path(np.cumsum(gaps), services, servers)
    result = on_fused_kernel(model, customers=n, warmup=0, rng=3)
    assert result["wait"].value == pytest.approx(np.mean(twin.wait), rel=1e-9)
    slope = np.mean(twins.wait_slopes(twin, np.zeros(n), np.ones(n)))
    assert result.gradient("wait", "service.shift").value == pytest.approx(slope, rel=1e-9)


@settings(max_examples=80)
@given(
    st.tuples(*[st.sampled_from(list(SHAPES))] * 2).filter(lambda pair: not DISCRETE.issuperset(pair)),
    st.sampled_from([0.1, 0.8, 0.999]),
    st.sampled_from([1, 2, 3, 16, 17, 50, math.inf]),
    st.sampled_from([(30, 1), (3000, 1), (30_011, 1), (20, 77), (2500, 3), (2048, 8), (700, 40)]),
    st.sampled_from([None, 0, 2049]),
    st.sampled_from([90, 1000, 8192]),
    SEEDS,
)
def test_it_agrees_with_the_run_by_blocks(shapes, load, servers, size, warmup, block, seed):
    model = queue(*shapes, load, servers)
    options = {"customers": size[0], "replications": size[1], "warmup": warmup, "rng": seed, "measures": "in_system"}
    with cut(block, 40):
        found = on_fused_kernel(model, workers=1, **options)
    with cut(block, 7):
        assert numbers(fp.simulate(model, workers=3, **options)) == numbers(found)
    with mock.patch.object(fused, "suits", return_value=False):
        expected = fp.simulate(model, workers=1, **options)
    np.testing.assert_allclose(numbers(found), numbers(expected), rtol=1e-7, atol=1e-9)
    assert found.warnings == expected.warnings


def test_a_variate_that_is_in_no_table_comes_from_its_distribution():
    """The cell at a triangle's mode is left out. The kernel meets such a model only under controls."""
    model = fp.Queue(fp.Affine(stats.triang(0.3), scale=3, shift=0.1), fp.Gamma(2, mean=1.1))
    expected = fp.simulate(model, customers=20_000, rng=1)
    with mock.patch.object(fused, "suits", return_value=True):
        found = on_fused_kernel(model, customers=20_000, rng=1)
    np.testing.assert_allclose(numbers(found), numbers(expected), rtol=1e-9)


def test_many_servers_keep_their_digits_beside_huge_gaps():
    """One gap in a thousand is 10^15, so times that counted from a block's start would round the services away."""
    model = fp.Queue(fp.Empirical([1e15] + [1] * 999), fp.Exponential(mean=19), servers=20)
    with mock.patch.object(fused, "suits", return_value=False):
        expected = fp.simulate(model, customers=20_000, rng=1)["wait"].value
    assert expected > 1
    assert on_fused_kernel(model, customers=20_000, rng=1)["wait"].value == pytest.approx(expected, rel=1e-9)
