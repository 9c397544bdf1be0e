"""A line in SIMD lanes gives what the plain recursion gives."""

import math
from unittest import mock

import numpy as np
import pytest

import fastpa as fp
from fastpa._engines.line import job, replication
from fastpa._kernels.line import simd
from fastpa._stats import batching
from tests.support.cases import allow_doubts
from tests.support.models import exponential

pytestmark = allow_doubts


LINES = {
    "never starved": fp.Line([exponential(1), exponential(1.2), exponential(0.9)], buffers=[0, 3]),
    "fed": fp.Line([exponential(1), exponential(0.8)], buffers=1, arrival=exponential(2)),
    "unlimited": fp.Line([exponential(1), fp.Gamma(2, mean=0.4)], buffers=math.inf),
}


def in_lanes_and_in_turn(model, lead=None, **options):
    """Both results' numbers, and whether each block that ran in lanes was taken."""
    taken, adopt, lane_layout = [], simd.adopt, job.lane_layout

    def run(workers):
        result = fp.simulate(model, customers=200_003, warmup=150_001, rng=1, workers=workers, **options)
        return [(row["value"], row["standard_error"]) for row in result.to_records()]

    with (
        mock.patch.object(batching, "SUB_BATCHES", 32),
        mock.patch.object(replication, "FEWEST_IN_LANES", 0),
        mock.patch.object(job, "lane_layout", lambda *given: lane_layout(*given)._replace(lead=lead or 300)),
        mock.patch.object(simd, "adopt", lambda *given: taken.append(adopt(*given)) or taken[-1]),
    ):
        found = run(1)
        assert run(3) == found
        with mock.patch.object(job, "lane_layout", return_value=None):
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
