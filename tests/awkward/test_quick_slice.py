"""The first seeds of every family. benchmarks/test_coverage.py runs many more."""

import functools
import itertools
import statistics

import pytest

import fastpa as fp
from tests.awkward.families import FAMILIES, draw
from tests.awkward.trials import run

pytestmark = pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning")


@functools.cache
def trials_of(family):
    return [trial for seed in range(10) for trial in run(family, seed)]


@pytest.mark.parametrize("family", FAMILIES)
def test_no_estimate_is_silently_wrong(family):
    assert [str(trial) for trial in trials_of(family) if trial.silent_error] == []


@pytest.mark.parametrize(("kind", "cap"), [("value", 0.02), ("gradient", 0.05)])
def test_warnings_and_wide_intervals_are_no_way_to_pass(kind, cap):
    trials = [trial for family in FAMILIES for trial in trials_of(family) if trial.kind == kind]
    quiet = [trial for trial in trials if not trial.flagged]
    assert len(quiet) > len(trials) / 2
    assert statistics.median(trial.estimate.standard_error / abs(trial.truth) for trial in quiet if trial.truth) < cap


@pytest.mark.parametrize("family", ["near constant", "lattice", "times of zero", "rare values", "heavy tails"])
def test_no_controlled_mean_is_silently_wrong(family):
    cases = ((seed, draw(family, seed)[0]) for seed in range(200))
    seeds = (seed for seed, case in cases if isinstance(case.model, fp.Queue) and isinstance(case.measure, str))
    trials = [trial for seed in itertools.islice(seeds, 12) for trial in run(family, seed, controls=True)]
    assert sum(not trial.flagged for trial in trials) >= 5
    assert [str(trial) for trial in trials if trial.silent_error] == []
