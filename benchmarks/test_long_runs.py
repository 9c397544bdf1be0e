"""Neither the time per customer nor the memory of `simulate` grows with the length of the run."""

import functools
import tracemalloc

import pytest

import fastpa as fp
from benchmarks.checks import assert_matches_exact
from benchmarks.inputs import markov_queue
from benchmarks.jobs import Slow, calls

TABLE = "lengths"


def measure_length(measure, record, power, rounds=None):
    run = functools.partial(fp.simulate, markov_queue(), customers=10**power, rng=1)
    (ours,) = measure(fastpa=Slow(run, rounds) if rounds else run, per=10**power)
    estimate = ours.result["system_time"]
    assert_matches_exact(estimate, 4)
    tracemalloc.start()
    run()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    low, high = estimate.confidence_interval()
    record(f"10^{power}", f"{ours.ns:.2f} ns", f"{peak / 1e6:.0f} MB", f"{low:.4f} to {high:.4f}")


@calls("fastpa")
@pytest.mark.parametrize("power", [6, 7, 8, 9])
def test_length(measure, record, power):
    measure_length(measure, record, power, rounds=2 if power == 9 else None)


@calls(others=["fastpa"])  # too long to repeat in every comparison of two versions
def test_ten_billion_customers(measure, record):
    measure_length(measure, record, 10, rounds=1)
