"""Inputs and assertions that several test files share."""

import contextlib
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import strategies as st

import fastpa as fp
from fastpa._engines.queue import job
from fastpa._paths import constrained, segments, solving

SERVERS = st.sampled_from([1, 1, 2, 2, 3, 4, 5, 8, 9, 70, math.inf])
TIES = st.sampled_from(["join", "split"])
LOADS = st.sampled_from([0.1, 0.8, 0.999, 1.5])
SEEDS = st.integers(0, 2**32)
DIRECTIONS = st.sampled_from(["scale", "shift", "stretch", "services", "both", "whole", "few"])

allow_doubts = pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning")


def traffic(n, load=0.8, servers=1, seed=0, grid=None):
    """Poisson arrivals and exponential service. On a grid the arithmetic is exact and events tie."""
    rng = np.random.default_rng(seed)
    gaps, services = rng.exponential(1, n), rng.exponential(load * min(servers, 1000), n)
    if grid:
        gaps, services = np.round(gaps / grid) * grid, np.round(services / grid) * grid
    return np.cumsum(gaps), services


@st.composite
def tied_inputs(draw, min_size=0):
    """Small whole numbers, in any order, with zeros and ties of every kind."""
    pairs = draw(st.lists(st.tuples(st.integers(-3, 25), st.integers(0, 6)), min_size=min_size, max_size=25))
    return [a for a, _ in pairs], [s for _, s in pairs]


def direction(kind, arrivals, services, seed=0):
    """The keywords of a direction."""
    rng, n = np.random.default_rng(seed), len(services)
    few = rng.random(n) < 3 / max(n, 1)
    return {
        "scale": {"service": np.array(services, float)},
        "shift": {"service": np.ones(n)},
        "stretch": {"arrival": np.array(arrivals, float)},
        "services": {"service": rng.normal(size=n) * services},
        "both": {"service": rng.normal(size=n) * services, "arrival": rng.normal(size=n)},
        "whole": {"service": rng.integers(-1, 3, n) * 1.0, "arrival": rng.integers(-1, 2, n) * 1.0},
        "few": {"service": few * rng.normal(size=n) * services, "arrival": np.roll(few, seed % 2) * rng.normal(size=n)},
    }[kind]


def stepped(arrivals, services, step, service=0.0, arrival=0.0):
    return np.asarray(arrivals, float) + step * arrival, np.asarray(services, float) + step * service


def duals(path):
    return path.U.tolist(), path.V.tolist(), path.R.tolist()


def new_plans():
    """Plan each replay anew, and forget those plans afterwards. A test that patches the cuts of a run needs this."""
    return mock.patch("fastpa._simulation.replay._PLANS", {})


@contextlib.contextmanager
def cut(block, segment):
    """Make blocks and segments so small that a short path crosses many borders."""
    with (
        mock.patch.object(solving, "BLOCK_SIZE", block),
        mock.patch.object(constrained, "BLOCK_SIZE", block),
        mock.patch.multiple(job, BLOCK_SIZE=block, LONG_BLOCK_SIZE=block, FUSED_BLOCK_SIZE=block),
        mock.patch.multiple(segments, SHORTEST_SEGMENT=1, LONGEST_SEGMENT=segment * block),
        new_plans(),
    ):
        yield


def assert_same_path(path, twin, atol=0.0):
    for name in "start", "finish", "wait", "system_time":
        np.testing.assert_allclose(getattr(path, name), getattr(twin, name), rtol=0, atol=atol, err_msg=name)
    for name in "server", "U", "V":
        np.testing.assert_array_equal(getattr(path, name), getattr(twin, name), err_msg=name)


def assert_covers(estimates, exact):
    """The share of 95% intervals that hold the exact value, within 4 of its standard errors."""
    hits = [low <= exact <= high for low, high in (each.confidence_interval(0.95) for each in estimates)]
    assert abs(np.mean(hits) - 0.95) < 4 * math.sqrt(0.95 * 0.05 / len(hits)), np.mean(hits)


def assert_agree(first, second, *, scale=None):
    """Two independent estimates, by the rule of `assert_near`. The scale is by default the size of the second."""
    error = math.hypot(first.standard_error, second.standard_error)
    assert_near(fp.Estimate(first.value, error, first.degrees_of_freedom), second.value, scale=scale)


def assert_near(estimate, exact, errors=4, *, scale=None):
    """Within some standard errors, or within rounding where the estimate has no variance.

    A wide enough interval holds anything, so the standard error must be at most 5% of `scale`. That is by default the
    size of the exact value, and so has to be stated where that is 0 or nearly.
    """
    cap = 0.05 * abs(exact if scale is None else scale)
    assert estimate.standard_error <= cap + 1e-11, f"{estimate} is too vague to test against {exact}: the cap is {cap}"
    assert abs(estimate.value - exact) <= errors * estimate.standard_error + 1e-11, (estimate, exact)


def assert_slope(estimate, exact, measure, parameter):
    """A derivative against an exact one or another estimate, given the values of its measure and its parameter.

    It may be near 0, so its scale is at least the slope of a measure that is in proportion to the parameter.
    """
    check = assert_agree if isinstance(exact, fp.Estimate) else assert_near
    check(estimate, exact, scale=max(abs(float(exact)), abs(float(measure) / (parameter or 1))))


def assert_refused(outcome, message):
    status, out, err = outcome
    assert (status, out) == (2, "")
    (line,) = [line for line in err.splitlines() if "compiling" not in line]
    assert message in line
