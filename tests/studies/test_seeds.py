"""Every result of a random run records a seed that repeats it, and fastpa's version."""

import json
import pathlib
import pickle
import zipfile

import numpy as np
import pytest

import fastpa as fp
from fastpa._studies.papers.heidelberger import two_types
from fastpa._util import validation
from tests.support.cases import allow_doubts
from tests.support.models import exponential

pytestmark = allow_doubts

MM1 = fp.Queue(exponential(1), exponential(0.5))
SIZE = {"customers": 20_000}
CALLS = {
    "result": lambda rng: fp.simulate(MM1, rng=rng, **SIZE),
    "sweep": lambda rng: fp.sweep(MM1, {"servers": [1, 2]}, rng=rng, **SIZE),
    "effect": lambda rng: fp.effect(MM1, "servers", rng=rng, **SIZE),
    "difference": lambda rng: fp.finite_difference(MM1, "service.mean", 0.1, rng=rng, **SIZE),
    "independent": lambda rng: fp.finite_difference(MM1, "service.mean", 0.1, common=False, rng=rng, **SIZE),
    "error bound": lambda rng: fp.error_bound(MM1, "service.mean", 1e-6, rng=rng),
    "study": lambda rng: fp.study(MM1, "wait", replications=2, rng=rng, **SIZE),
    "ipa check": lambda rng: fp.check_ipa(MM1, rng=rng, **SIZE),
    "throughput condition": lambda rng: fp.throughput_condition(two_types(0, 1), "q1.mean", rng=rng, **SIZE),
    "regenerative terms": lambda rng: fp.regenerative_terms(MM1, "service.mean", step=0.01, rng=rng, **SIZE),
}
SPELLINGS = {
    "none": lambda: None,
    "int": lambda: 7,
    "numpy int": lambda: np.uint8(7),
    "sequence": lambda: np.random.SeedSequence(7, spawn_key=[2]),
    "array": lambda: np.array([1, 2**40]),
    "generator": lambda: np.random.Generator(np.random.Philox(7)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", CALLS)
def test_the_seed_repeats_the_run(name, spelling):
    found = CALLS[name](SPELLINGS[spelling]())
    again = CALLS[name](found.seed)
    assert (again, again.seed) == (found, found.seed)
    assert found != CALLS[name](8)
    assert (type(found.seed), found.version) == (int, fp.__version__)
    assert (f"seed {found.seed}" in repr(found)) is (spelling == "none")
    assert repr(found).count("; seed") == (spelling == "none")
    loaded = pickle.loads(pickle.dumps(found))
    assert (loaded.seed, loaded.version, repr(loaded)) == (found.seed, found.version, repr(found))
    if hasattr(found, "to_json"):
        content = json.loads(found.to_json())
        assert (content["seed"], content["version"]) == (found.seed, fp.__version__)


@pytest.mark.parametrize("name", CALLS)
def test_a_number_and_its_generator_give_equal_results(name):
    found = CALLS[name](1)
    assert (found, found.seed) == (CALLS[name](np.random.default_rng(1)), 1)


@pytest.mark.parametrize("number", [0, 1, 2**64, 2**256 + 5, 2**287 + 1, 3**400])
def test_keys_are_what_numpy_draws_from_a_number_of_any_size(number):
    ours, theirs = np.random.default_rng(number), np.random.default_rng(number)
    expected = [theirs.integers(0, 2**64, size=4, dtype=np.uint64) for _ in range(2)]
    for seed in validation.seed(number, keys=2), validation.seed(ours, keys=2):
        np.testing.assert_array_equal(validation.stream_keys(seed, 2), expected)
    assert ours.random() == theirs.random()


def test_fresh_seeds_differ_and_fit_a_double():
    seeds = {CALLS["result"](None).seed for _ in range(5)}
    assert len(seeds) == 5
    assert max(seeds) < 2**53


def test_each_run_within_a_result_has_its_own_seed():
    two, slower = fp.Queue(MM1.arrival, MM1.service, servers=2), MM1.replace({"service.mean": 0.6})
    runs = (two, CALLS["sweep"](None).results[1]), (two, CALLS["effect"](None).after)
    for model, run in *runs, (slower, CALLS["difference"](None).at_high), (slower, CALLS["independent"](None).at_high):
        assert fp.simulate(model, rng=run.seed, **SIZE)["wait"].value == pytest.approx(run["wait"].value, rel=1e-12)


def test_a_checkpoint_keeps_the_seed_and_version(tmp_path):
    file = tmp_path / "study.json"
    first, resumed = (fp.study(MM1, "wait", replications=2, checkpoint=file, **SIZE) for _ in range(2))
    assert first.seed == resumed.seed == fp.load_study(file).seed
    content = json.loads(file.read_text()) | {"version": "0.0.1"}
    for trials, version in (2, "0.0.1"), (1, None):  # finished under that version, or resumed under this one
        del content["cells"][0]["trials"][trials:]
        file.write_text(json.dumps(content))
        assert fp.study(MM1, "wait", replications=2, checkpoint=file, **SIZE).version == version
    file.write_text(file.read_text().replace(str(first.seed), str(first.seed + 1)))
    with pytest.raises(ValueError, match="damaged"):
        fp.load_study(file)


def test_the_seed_of_an_event_tree_repeats_it():
    graph = fp.EventGraph({}, {"tick": None}, [fp.Edge(each, "tick", exponential(1)) for each in (None, "tick")])
    tree = pickle.loads(pickle.dumps(fp.solve_graph(graph, customers=5)))
    np.testing.assert_array_equal(fp.solve_graph(graph, customers=5, rng=tree.seed).time, tree.time)
    assert tree.version == fp.__version__


def test_a_trace_has_no_seed():
    online = fp.Online()
    online.add([0, 1, 2], [2, 2, 2])
    for found in fp.replay([0, 1, 2], [2, 2, 2]), online.result():
        assert (found.seed, found.to_dict()["seed"], found.version) == (None, None, fp.__version__)


@pytest.mark.parametrize("name", sorted(CALLS.keys() - {"independent"}))
def test_an_old_pickle_has_neither(name):
    with zipfile.ZipFile(pathlib.Path(__file__).parents[1] / "stored" / "pickles-1.zip") as stored:
        found = pickle.loads(stored.read(name))
    assert (found.seed, found.version) == (None, None)


@pytest.mark.parametrize("command", [["simulate"], ["study", "--replications", 2]])
def test_the_command_prints_a_fresh_seed_and_takes_it_back(run, command):
    arguments = [*command, "--customers", 20_000]
    text = run(*arguments)[1]
    seed = text.partition("; seed ")[2].split()[0]
    assert run(*arguments, "--seed", seed)[1] == text.replace(f"; seed {seed}", "")
    long_seed = CALLS["result"](np.random.default_rng(1)).seed
    by_key, by_number = (json.loads(run(*arguments, "--json", "--seed", each)[1]) for each in (long_seed, 1))
    assert by_key == by_number | {"seed": long_seed}
