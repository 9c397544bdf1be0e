"""What users pickled with the first release still loads and works, and new pickles name only public classes."""

import csv
import io
import json
import pathlib
import pickle
import re
import warnings
import zipfile

import numpy as np
import pytest

import fastpa as fp
from tests.stored import samples

STORED = zipfile.ZipFile(io.BytesIO((pathlib.Path(__file__).parent / "stored" / "pickles-1.zip").read_bytes()))


@pytest.fixture(scope="module")
def fresh():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return samples.models() | samples.results()


def shown(thing):
    return re.sub(r" at 0x\w+", "", repr(thing))


@pytest.mark.parametrize("name", STORED.namelist())
def test_a_stored_pickle_loads(name, fresh):
    loaded = pickle.loads(STORED.read(name))
    assert type(loaded) is type(fresh[name])
    assert shown(pickle.loads(pickle.dumps(loaded))) == shown(loaded)


def private_names(data):
    """The private modules and names of fastpa that loading a pickle looks up."""
    found = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if re.match(r"fastpa\b.*\._", f"{module}.{name}"):
                found.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return found


def stored(name):
    return pickle.loads(STORED.read(name))


@pytest.mark.parametrize("name", STORED.namelist())
def test_a_new_pickle_names_nothing_private(name, fresh):
    assert not private_names(pickle.dumps(fresh[name]))
    assert not private_names(pickle.dumps(stored(name)))


def test_every_sample_is_covered_and_private_names_are_seen(fresh):
    assert set(fresh) == set(STORED.namelist())
    assert "fastpa._studies.checks.Comparison" in private_names(STORED.read("ipa check"))


@pytest.mark.parametrize("name", ["result", "network result", "sweep", "study"])
def test_a_stored_result_exports(name):
    loaded = stored(name)
    assert json.loads(loaded.to_json())["warnings"] == list(loaded.warnings)
    rows = list(csv.DictReader(io.StringIO(loaded.to_csv())))
    assert [list(row) for row in rows] == [list(row) for row in loaded.to_records()]
    assert rows


@pytest.mark.parametrize("name", ["result", "network result", "sweep", "effect", "difference"])
def test_a_stored_result_keeps_its_warnings(name):
    loaded = stored(name)
    assert "the run is too short" in loaded.warnings[0]
    assert all(f"Warning: {text}" in " ".join(repr(loaded).split()) for text in loaded.warnings)


def test_a_stored_result_gives_its_gradients():
    result = stored("result")
    gradient = result.gradient("wait", "service.mean")
    assert (gradient.value, gradient.method, gradient.consistent) == (pytest.approx(7.4344, abs=1e-4), "ipa", True)
    assert tuple(gradient.confidence_interval()) == pytest.approx((4.3022, 10.567), abs=1e-3)
    assert result[fp.Tail("wait", 1)].value == 0.484
    with pytest.raises(ValueError, match="no IPA derivative"):
        result.gradient(fp.Tail("wait", 1), "service.mean")
    with pytest.warns(fp.ReliabilityWarning, match="does not tend to the true one"):
        stored("network result").gradient("system_time[web]", "a.rate")
    assert all(each.gradient("wait", "service.mean").value > 0 for each in stored("sweep").results)


def test_stored_differences_are_still_paired():
    effect, difference = stored("effect"), stored("difference")
    assert effect["wait"].value == pytest.approx(effect.after["wait"].value - effect.before["wait"].value)
    assert 0 < effect["wait"].standard_error < effect.before["wait"].standard_error
    rise = difference.at_high["wait"].value - difference.at_low["wait"].value
    assert difference["wait"].value == pytest.approx(rise / 0.2)


def test_a_stored_study_and_check_give_their_findings():
    study, check = stored("study"), stored("ipa check")
    assert repr(study).startswith("wait against 2 (given)")
    assert ([row.customers for row in study.rows], list(study.rates)) == ([100, 200], ["auto"])
    comparison = check["wait", "service.mean"]
    assert (comparison.ipa.value, comparison.ipa.method) == (pytest.approx(3.4718670), "ipa")
    assert comparison.bias.value == pytest.approx(comparison.ipa.value - comparison.difference.value)
    assert repr(check).startswith("IPA ")
    assert pickle.loads(pickle.dumps(check)) == check


def test_a_stored_objective_runs_on_its_seed(fresh):
    objective = stored("objective")
    with pytest.warns(fp.ReliabilityWarning, match="too short"):
        (cost, gradient), expected = objective(objective.start), fresh["objective"]([1.5])
    assert cost == expected[0]
    np.testing.assert_array_equal(gradient, expected[1])
