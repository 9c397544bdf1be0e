"""The first seeds of every family. benchmarks/test_coverage.py runs many more."""

import functools
import statistics

import pytest

from tests.awkward.families import FAMILIES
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
