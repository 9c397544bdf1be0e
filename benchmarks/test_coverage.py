"""How often the 95% intervals hold the truth on awkward models, and whether any estimate is silently wrong."""

import functools
from concurrent.futures import ThreadPoolExecutor

from tests.awkward.families import FAMILIES
from tests.awkward.trials import is_a_fault, run

TABLE = "coverage"
SEEDS = range(120)


def cells(trials):
    if not trials:
        return ["0", "", "", ""]
    quiet = [trial for trial in trials if not trial.flagged]
    coverage = f"{sum(trial.covered for trial in quiet) / len(quiet):.1%}" if quiet else ""
    flagged = 1 - len(quiet) / len(trials)
    return [f"{len(trials):,}", f"{flagged:.0%}", coverage, str(sum(trial.silent_error for trial in quiet))]


def test_coverage(record):
    with ThreadPoolExecutor(2) as pool:
        found = {
            family: [trial for trials in pool.map(functools.partial(run, family), SEEDS) for trial in trials]
            for family in FAMILIES
        }
    found["**all**"] = [trial for trials in found.values() for trial in trials]
    for family, trials in found.items():
        for kind in "value", "gradient":
            record(family, *cells([trial for trial in trials if trial.kind == kind]))
    assert [str(trial) for trial in found["**all**"] if trial.silent_error and is_a_fault(trial)] == []
