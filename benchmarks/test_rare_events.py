"""The time to a precision of 1% in a tail near 10^-9 and its gradient, and the coverage of the intervals."""

import functools

import numpy as np
import pytest

import fastpa as fp
from benchmarks.checks import assert_matches_exact
from benchmarks.jobs import calls
from tests.methods.rare_tails import CASES, slope

TABLE = "rare"
TARGET_SECONDS = 1
RUNS = 400
LABELS = {
    "M/M/1": "M/M/1 at load 0.8",
    "M/M/1 in heavy traffic": "M/M/1 at load 0.95",
    "D/M/1": "D/M/1",
    "Gamma/M/1": "gamma interarrival times of shape 0.3",
    "M/D/1": "M/D/1",
    "M/Erlang/1": "Erlang service",
    "M/H/1": "hyperexponential service",
    "M/Weibull/1": "Weibull service",
}


def estimates_and_truths(result, name):
    _, model, tail = CASES[name]
    estimates = [result[tail], *(result.gradient(tail, each) for each in model.parameters)]
    return estimates, _truths(name)


@functools.cache
def _truths(name):
    formula, model, tail = CASES[name]
    return [formula(model, tail), *(slope(formula, model, tail, each) for each in model.parameters)]


@calls("fastpa")
@pytest.mark.parametrize("name", LABELS)
def test_time_to_one_percent(measure, record, name):
    _, model, tail = CASES[name]
    if timings := measure(fastpa=lambda: fp.simulate(model, measures=[tail], precision=0.01, rng=1, workers=1)):
        (ours,) = timings
        estimates, truths = estimates_and_truths(ours.result, name)
        for estimate, exact in zip(estimates, truths, strict=True):
            assert_matches_exact(estimate, exact)
        missed = ", missed" if ours.seconds > TARGET_SECONDS else ""
        record(
            f"a tail of {truths[0]:.0e} and its gradient to 1%, {LABELS[name]}",
            f"**{ours.ms:,.0f} ms** (target {TARGET_SECONDS} s{missed})",
        )


@pytest.mark.parametrize("name", ["M/M/1", "D/M/1", "Gamma/M/1", "M/D/1", "M/Erlang/1"])
def test_coverage(record, name):
    _, model, tail = CASES[name]
    hits = []
    for seed in range(RUNS):
        result = fp.simulate(model, measures=[tail], precision=0.01, rng=seed)
        pairs = zip(*estimates_and_truths(result, name), strict=True)
        hits.append(
            [each.confidence_interval().low <= exact <= each.confidence_interval().high for each, exact in pairs]
        )
    value, *slopes = 100 * np.mean(hits, axis=0)
    record(
        f"coverage in {RUNS} runs, {LABELS[name]}",
        f"{value:.1f}% for the value, {np.mean(slopes):.1f}% for derivatives",
    )
