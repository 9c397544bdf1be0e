"""A study's runs that are made and summarised together are those that `simulate` would make one by one."""

import json
import pathlib
import shutil
from unittest import mock

import numpy as np
import pytest

import fastpa as fp
from fastpa._distributions.streams import InputStream, key_of_replication
from fastpa._driver import repeated
from fastpa._studies import consistency
from fastpa._studies.checkpoint import Checkpoint
from fastpa._util import validation
from tests.support.cases import allow_doubts
from tests.support.models import exponential

pytestmark = allow_doubts

MM1 = fp.Queue(exponential(1), exponential(0.5))
STORED = pathlib.Path(__file__).parents[1] / "stored" / "study-1.json"


@pytest.fixture
def trials(tmp_path):
    def run(*arguments, **options):
        file = tmp_path / "study.json"
        file.unlink(missing_ok=True)
        fp.study(*arguments, **{"reference": 1, "rng": 1, "checkpoint": file} | options)
        return [cell.trials for cell in Checkpoint.load(file).cells]

    return run


@pytest.mark.parametrize("slot", [0, 1, 6])
def test_a_replications_key_gives_its_variates(slot):
    key, uniform = validation.stream_key(1), fp.Uniform(0, 1)
    shifted = InputStream.of(uniform, key_of_replication(key, 10**6), slot)
    np.testing.assert_array_equal(shifted.draw(2, 0, 9), InputStream.of(uniform, key, slot).draw(10**6 + 2, 0, 9))


@pytest.mark.parametrize(
    ("model", "measure", "parameter", "options", "differ"),
    [
        (MM1, "wait", "service.mean", {"customers": 4400}, "warned"),  # on either side of enough spells
        (MM1, "system_time", None, {"customers": 3}, None),
        (MM1, "queue_length", "arrival.mean", {"customers": 5000}, "degrees_of_freedom"),
        (fp.Queue(exponential(1), exponential(1.2)), "throughput", "service.mean", {"customers": 300}, None),
        (fp.Queue(exponential(1), fp.Gamma(2, mean=1), servers=2), "wait", "service.shape", {"customers": 999}, None),
        (  # some runs have a tie, and some of those only in the warm-up
            fp.Queue(fp.Empirical([1, *range(3, 40)]), fp.Deterministic(1)),
            *("wait", "service.value", {"customers": 10, "warmup": 20}, "consistent"),
        ),
    ],
)
def test_together_they_equal_the_runs_alone(trials, model, measure, parameter, options, differ):
    with mock.patch.object(repeated, "run", side_effect=repeated.run) as spy:
        (together,) = trials(model, measure, parameter, replications=60, workers=1, **options)
    assert spy.call_count == 1
    with mock.patch.object(repeated, "can_repeat", return_value=False):
        (alone,) = trials(model, measure, parameter, replications=60, **options)
    for mine, theirs in zip(together, alone, strict=True):
        assert (mine[:2], mine[2:]) == (pytest.approx(theirs[:2], rel=1e-9, abs=1e-12), theirs[2:])
    assert differ is None or len({getattr(trial, differ) for trial in together}) > 1


def test_a_run_whose_batches_are_correlated_warns_as_it_would_alone(trials):
    options = {"customers": 20_000, "replications": 30}
    with mock.patch("fastpa._stats.diagnostics._CORRELATION_IF_STEADY", 0.0):
        (together,) = trials(MM1, "wait", **options)
        with mock.patch.object(repeated, "can_repeat", return_value=False):
            (alone,) = trials(MM1, "wait", **options)
    assert [trial.warned for trial in together] == [trial.warned for trial in alone]
    assert {trial.warned for trial in together} == {False, True}


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize("customers", [100, 70_000])
def test_a_run_does_not_depend_on_the_others(trials, servers, customers):
    model = fp.Queue(exponential(1), exponential(0.8 * servers), servers=servers)
    (expected,) = trials(model, "wait", "service.mean", customers=customers, replications=21, workers=1)
    assert len({trial.value for trial in expected}) == 21
    for count, workers, at_once in (2, 2, 512), (9, 1, 512), (21, 3, 512), (21, 1, 5):
        with mock.patch.object(consistency, "_MOST_RUNS_AT_ONCE", at_once):
            found = trials(model, "wait", "service.mean", customers=customers, replications=count, workers=workers)
        assert found == [expected[:count]]


def test_methods_that_run_alone_have_the_same_random_numbers(trials):
    options = {"customers": 1000, "replications": 10, "method": ["ipa", "finite_difference"], "step": 1e-7}
    ipa, differences = trials(MM1, "wait", "service.mean", **options)
    assert [trial.value for trial in ipa] == pytest.approx([trial.value for trial in differences], rel=1e-4)


def test_a_stored_checkpoint_resumes_with_fresh_random_numbers(tmp_path):
    file = shutil.copy(STORED, tmp_path)
    fp.study(MM1, "wait", "service.mean", customers=[500, 2000], replications=[6, 4], checkpoint=file)
    values = [trial[0] for trial in json.loads(pathlib.Path(file).read_text())["cells"][1]["trials"]]
    assert len({round(value, 6) for value in values}) == 4


def test_an_undefined_mean_is_an_error():
    with pytest.raises(ValueError, match="no busy period begins"):
        fp.study(
            fp.Queue(exponential(1), exponential(50)),
            "busy_period_length",
            customers=100,
            replications=9,
            reference=1,
            rng=1,
        )
