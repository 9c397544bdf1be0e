"""How often the 95% intervals hold the truth on awkward models, and whether any estimate is silently wrong."""

import functools
from concurrent.futures import ThreadPoolExecutor

import fastpa as fp
from tests.awkward.families import FAMILIES
from tests.awkward.trials import is_a_fault, run
from tests.simulation.test_controls import MODELS, true_wait, waits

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


def test_coverage_with_controls(record):
    """The mean wait and its derivatives, in runs of a given length and under the stopping rule."""

    def shares(model, options):
        exact = true_wait(model)
        with ThreadPoolExecutor(2) as pool:
            runs = list(pool.map(lambda seed: fp.simulate(model, rng=seed, workers=1, **options), range(1000)))
        assert sum(bool(each.warnings) for each in runs) < 10
        intervals = [{key: each.confidence_interval() for key, each in waits(result).items()} for result in runs]
        value, *slopes = (sum(run[key].low <= exact[key] <= run[key].high for run in intervals) / 1000 for key in exact)
        return f"{value:.1%}", " to ".join(dict.fromkeys(f"{each:.1%}" for each in (min(slopes), max(slopes))))

    for name, (model, _) in MODELS.items():
        for options in {"customers": 10**6, "controls": True}, {"precision": 0.01}:
            record(name, *shares(model, options), table="controlled")
