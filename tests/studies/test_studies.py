"""Consistency studies, and their checkpoints."""

import csv
import json
import math
import pathlib
import pickle
import shutil
import signal
import subprocess
import sys
import time
import zipfile

import numpy as np
import pytest

import fastpa as fp
from fastpa._cli.main import main
from fastpa._studies.papers.heidelberger import two_types
from tests.support.cases import assert_near
from tests.support.models import exponential

MM1 = fp.Queue(exponential(1), exponential(0.5))
SMALL = {"customers": [500, 2000], "replications": [6, 4], "rng": 1}
STORED = pathlib.Path(__file__).parents[1] / "stored" / "study-1.json"

allow_short_rows = pytest.mark.filterwarnings("ignore:most runs of .* gave warnings")


@allow_short_rows
def test_a_sound_estimator_converges_at_the_usual_rate():
    found = fp.study(MM1, "system_time", "service.mean", customers=[3000, 20_000, 500_000], replications=200, rng=1)
    assert (found.reference.value, found.reference_method, found.complete) == (pytest.approx(4), "exact", True)
    assert_near(found.rates["auto"], -0.5)
    for row in found.rows:
        assert row.mse == pytest.approx(row.bias**2 + row.variance * 199 / 200)
        assert abs(row.bias) < 4 * row.bias_error
    assert abs(found.rows[-1].coverage - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 200)


def test_a_biased_one_does_not():
    options = {"customers": [10_000, 100_000], "replications": 40, "method": ["ipa", "auto"], "rng": 1}
    found = fp.study(two_types(2, 1.2), "throughput[c2]", "q2.mean", **options)
    assert (found.rows[1].bias, found.rows[1].coverage) == (pytest.approx(-0.0439 - 0.0552, abs=0.001), 0)
    assert abs(found.rates["ipa"].value) < 0.02
    assert [row["consistent"] for row in found.to_dict()["rows"]] == [False, False, True, True]
    assert repr(found).count("INCONSISTENT") == 2
    assert_near(found.rates["auto"], -0.5, scale=2)  # a cap of 0.1 still tells it from IPA's rate of 0


@pytest.mark.parametrize(
    ("parameter", "method"),
    [("arrival.mean", "likelihood_ratio"), ("service.high", "finite_difference"), (None, "auto")],
)
def test_without_a_closed_form_another_estimator_is_the_reference(parameter, method):
    model = fp.Queue(fp.Erlang(2, mean=1), fp.Uniform(0.2, 0.9))
    found = fp.study(model, "wait", parameter, customers=20_000, replications=10, rng=1)
    assert (found.reference_method, found.rates) == (method, {})
    assert 0 < abs(found.rows[0].bias) < 4 * found.rows[0].bias_error


@allow_short_rows
def test_any_workers_and_any_break_give_the_same_numbers(tmp_path):
    def stop(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    file, options = tmp_path / "study.json", SMALL | {"checkpoint": tmp_path / "study.json"}
    with pytest.raises(KeyboardInterrupt):
        fp.study(MM1, fp.Tail("wait", 1), "service.mean", progress=stop, **options)
    assert not fp.load_study(file).complete
    whole = fp.study(MM1, fp.Tail("wait", 1), "service.mean", workers=1, **SMALL)
    assert fp.study(MM1, fp.Tail("wait", 1), "service.mean", workers=3, **options | {"rng": None}) == whole
    assert fp.load_study(file) == whole
    assert [each.name for each in tmp_path.iterdir()] == ["study.json"]


def test_a_killed_command_resumes(tmp_path, capsys):
    file = tmp_path / "study.json"
    arguments = ["study", "--customers", "1e4,3e6", "--replications", "100", "--seed", "1", "--json"]
    program = (
        "import runpy, fastpa._studies.consistency as studies; studies.SECONDS_BETWEEN_SAVES = 0; "
        "runpy.run_module('fastpa', run_name='__main__')"
    )
    with subprocess.Popen([sys.executable, "-c", program, *arguments, "--checkpoint", file, "--workers", "1"]) as child:
        while child.poll() is None and not (file.exists() and fp.load_study(file).rows):
            time.sleep(0.02)
        child.send_signal(signal.SIGKILL)
    assert not fp.load_study(file).complete
    outputs = []
    for more in ["--checkpoint", str(file)], []:
        assert main([*arguments, *more]) == 0
        outputs.append(json.loads(capsys.readouterr().out))
    assert outputs[0] == outputs[1]


@allow_short_rows
def test_a_checkpoint_of_format_1_opens_and_resumes(tmp_path):
    assert [row.replications for row in fp.load_study(STORED).rows] == [6, 2]
    file = shutil.copy(STORED, tmp_path)
    found = fp.study(MM1, "wait", "service.mean", checkpoint=file, **SMALL)
    assert found.complete
    assert found.rows[0] == fp.load_study(STORED).rows[0]
    assert (found.rows[0].consistent, found.rows[0].left_out) == (None, True)
    old, new = (json.loads(pathlib.Path(each).read_text()) for each in (STORED, file))
    assert (new["format_version"], new["entropy"]) == (2, old["entropy"])
    for before, after in zip(old["cells"], new["cells"], strict=True):
        assert after["trials"][: len(before["trials"])] == [[*trial, None] for trial in before["trials"]]
    assert fp.load_study(file) == found
    again = fp.study(MM1, "wait", "service.mean", **SMALL | {"rng": fp.load_study(STORED).seed})
    assert again == fp.study(MM1, "wait", "service.mean", **SMALL)
    assert found.version is None


def test_format_1_with_an_estimated_reference(tmp_path):
    file, content = tmp_path / "study.json", json.loads(STORED.read_text())
    file.write_text(json.dumps(content | {"reference": content["cells"][0], "source": "auto"}))
    found = fp.load_study(file)
    assert found.reference.value == found.rows[0].mean


def test_a_study_that_was_pickled_without_verdicts():
    with zipfile.ZipFile(STORED.with_name("pickles-1.zip")) as stored:
        found = pickle.loads(stored.read("study"))
    assert [(row["consistent"], row["left_out"]) for row in found.to_dict()["rows"]] == [(None, False)] * 2


def test_rows_in_which_most_runs_warned_are_left_out_of_the_rate():
    options = {"customers": [200, 50_000, 500_000], "replications": 20, "rng": 1}
    with pytest.warns(fp.ReliabilityWarning, match="at customers = 200, so its rate leaves them out"):
        found = fp.study(MM1, "wait", "service.mean", **options)
    assert found.rates == fp.study(MM1, "wait", "service.mean", **options | {"customers": [50_000, 500_000]}).rates
    assert [row["left_out"] for row in json.loads(found.to_json())["rows"]] == [True, False, False]
    assert repr(found).count("left out") == 1


def test_a_study_in_heavy_traffic_has_no_rate():
    model = fp.Queue(exponential(1), exponential(0.99))
    with pytest.warns(fp.ReliabilityWarning, match="too few lengths are left for a rate"):
        found = fp.study(model, "wait", "service.mean", customers=[1000, 10**4, 10**5], replications=20, rng=1)
    assert math.isnan(found.rates["auto"].value)
    assert json.loads(found.to_json())["rates"]["auto"] == {"value": None, "standard_error": None}
    assert "auto: no rate" in repr(found)


@pytest.mark.parametrize(
    ("edit", "options", "text"),
    [
        (str, {"rng": 2}, "another seed"),
        (str, {"replications": 5}, r"replications = \[6, 4\]"),
        (lambda text: text[:200], {}, "damaged"),
        (lambda text: "[1]", {}, "not a study's checkpoint"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 3'), {}, "format version 3"),
    ],
)
def test_a_file_that_does_not_fit_is_left_alone(tmp_path, edit, options, text):
    file, content = tmp_path / "study.json", edit(STORED.read_text())
    file.write_text(content)
    with pytest.raises(ValueError, match=text):
        fp.study(MM1, "wait", "service.mean", checkpoint=file, **SMALL | options)
    assert file.read_text() == content


def test_the_commands_outputs(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    table, picture = tmp_path / "rows.csv", tmp_path / "rows.png"
    arguments = ["study", "--customers", "1e3,1e4", "--replications", "5", "--method", "ipa,finite_difference"]
    assert main([*arguments, "--csv", str(table), "--plot", str(picture)]) == 0
    assert "d system_time / d service.mean against 12.6543 (exact)" in capsys.readouterr().out
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [(row["method"], row["customers"]) for row in rows][1:3] == [("ipa", "10000"), ("finite_difference", "1000")]
    assert picture.read_bytes().startswith(b"\x89PNG")
    for bad in (
        ["--csv", str(table), "--checkpoint", str(table)],
        ["--plot", "rows.txt"],
        ["--csv", "/no/such/rows.csv"],
    ):
        assert main([*arguments, *bad]) == 2


@pytest.mark.parametrize(
    ("arguments", "options", "text"),
    [
        (("wait", "nope"), {}, "no parameter 'nope'"),
        (("nope",), {}, "choose from"),
        (("wait",), {"replications": 1}, "at least 2"),
        (("wait",), {"replications": [2, 3, 4]}, "one for each length"),
        (("wait",), {"method": "best"}, "method must be"),
        (("wait",), {"step": 0.1}, "step needs a parameter"),
        (("busy_period_customers", "service.mean"), {"method": "ipa"}, "no IPA derivative"),
    ],
)
def test_bad_input(arguments, options, text):
    with pytest.raises(ValueError, match=text):
        fp.study(MM1, *arguments, **SMALL | options)


def test_a_checkpoint_knows_data_that_a_repr_leaves_out(tmp_path):
    def run(values):
        model = fp.Queue(exponential(2), fp.Empirical(values))
        fp.study(model, "wait", customers=20_000, replications=2, reference=1, rng=1, checkpoint=tmp_path / "s.json")

    run([0, 1, 1, 2])
    with pytest.raises(ValueError, match="belongs to a study with inputs"):
        run([0, 0, 2, 2])


def test_a_step_by_name():
    options = {"customers": 20_000, "replications": 2, "method": "finite_difference", "rng": 1}
    first, second = (
        fp.study(MM1, "wait", "service.mean", step=step, **options) for step in (0.1, {"service.mean": 0.1})
    )
    assert first.rows == second.rows
