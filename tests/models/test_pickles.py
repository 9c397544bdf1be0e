"""Distributions, models and schedules are pickled as their arguments, and the first release's pickles still load."""

import copy
import datetime as dt
import io
import math
import pathlib
import pickle
import warnings
import zipfile

import numpy as np
import pytest
from scipy import stats

import fastpa as fp
from fastpa._models import event_graph_code
from tests.stored import samples

STORED = zipfile.ZipFile(io.BytesIO((pathlib.Path(__file__).parents[1] / "stored" / "pickles-1.zip").read_bytes()))
E = fp.Exponential
NOON = dt.datetime(2024, 1, 1, 12, tzinfo=dt.UTC)
HOUR = dt.timedelta(hours=1)
ENTRIES = ["queue", "scipy queue", "line", "network", "chain", "graph", "distributions", "measures", "schedule"]


def is_idle(s):
    return s.present == 1


def leave(s):
    s.present -= 1


class LoadedQueue(fp.Queue):
    def __init__(self, load):
        super().__init__(E(mean=1), E(mean=load))
        self.label = f"load {load}"


@pytest.fixture(scope="module")
def fresh():
    return samples.models()


@pytest.fixture(scope="module")
def graph():
    edges = [
        fp.Edge(None, "arrive"),
        fp.Edge("arrive", "arrive", E(mean=1)),
        fp.Edge("arrive", "leave", stats.gamma(2, scale=0.1), when=is_idle),
    ]
    return fp.EventGraph(
        {"present": 0, "coin": fp.Uniform(0, 1), "row": [1, 2]}, {"arrive": {"present": 1}, "leave": leave}, edges
    )


@pytest.fixture(scope="module")
def things(fresh, graph):
    network = fresh["network"]
    assert network.routing_parameters  # fills a cached property
    exact = fp.exact.steady_state(fresh["chain"])
    return [
        *(thing for name, thing in fresh.items() if name != "measures"),
        *network.stations.values(),
        *network.classes.values(),
        *graph.edges,
        *fresh["graph"].measures.values(),
        graph,
        graph.replace({"arrive.mean": 2}),
        exact,
        fp.Shortest("a", "b"),
        fp.Line([E(mean=1)]),
        fp.Line([E(mean=1)] * 2, servers=[1, math.inf]),
        fresh["scipy queue"].service,
        fp.Affine(stats.truncnorm(0, np.inf), shift=1),
        fp.Affine(stats.rv_histogram(([1, 2], np.array([0, 1, 2])))()),
        fp.Schedule(2),
        fp.Schedule(1, {NOON: 2, NOON + HOUR: 1}, period=24 * HOUR).down(NOON, math.inf, servers=1),
    ]


def names_in(data):
    """The module and the name of everything that a pickle imports."""
    found = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            found.add((module, name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return found


def numbers(thing):
    """What a model, a list of distributions or a schedule computes."""
    if isinstance(thing, list):
        return [each.sample(100, rng=1).tolist() for each in thing]
    if isinstance(thing, fp.Schedule):
        return fp.solve(np.arange(20.0), np.full(20, 1.5), servers=thing).wait.tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fp.simulate(thing, customers=2000, method="ipa", rng=1).to_dict()


@pytest.mark.parametrize("name", ENTRIES)
def test_a_stored_model_equals_the_fresh_one_and_gives_its_numbers(name, fresh):
    assert list(fresh) == ENTRIES
    stored = pickle.loads(STORED.read(name))
    for loaded in stored, pickle.loads(pickle.dumps(stored)):
        assert loaded == fresh[name]
        assert repr(loaded) == repr(fresh[name])
        if name != "measures":
            assert numbers(loaded) == numbers(fresh[name])


@pytest.mark.parametrize("protocol", [0, 2, pickle.HIGHEST_PROTOCOL])
def test_pickles_and_copies_are_equal(things, protocol):
    for thing in things:
        for other in pickle.loads(pickle.dumps(thing, protocol)), copy.copy(thing), copy.deepcopy(thing):
            assert type(other) is type(thing)
            assert other == thing
            assert repr(other) == repr(thing)


def test_new_pickles_name_only_public_classes(things):
    public = {name: getattr(module, name) for module in (fp, fp.exact) for name in module.__all__}
    for thing in things:
        data = pickle.dumps(thing)
        assert b"format_version" in data
        assert b"_choices" not in data
        for module, name in names_in(data):
            if module.startswith("fastpa"):
                assert name in public
                assert module == public[name].__module__


def test_a_later_format_is_refused():
    state = E(mean=1).__getstate__() | {"format_version": 2}
    with pytest.raises(ValueError, match="Exponential has format version 2; upgrade"):
        E.__new__(E).__setstate__(state)


def test_routing_probabilities_keep_their_bits():
    for shares in np.random.default_rng(1).dirichlet(np.ones(4), 300):
        route = dict(zip("abcd", shares * (1 + 1e-10), strict=True))
        customers = fp.Open(E(mean=1), route, routing={"a": route})
        assert pickle.loads(pickle.dumps(customers)) == customers


def test_a_schedule_keeps_its_time_zone():
    schedule = pickle.loads(pickle.dumps(fp.Schedule(1, {NOON: 2}).down(NOON, NOON + HOUR)))
    assert schedule._times.zoned
    assert schedule._downtimes[0].end.zoned


def test_loading_compiles_and_integrates_nothing(graph, monkeypatch):
    data, address = pickle.dumps(graph), graph._code.address()
    monkeypatch.setattr(event_graph_code.Code, "_compile", None)
    monkeypatch.setattr(stats.rv_continuous, "mean", None)
    assert pickle.loads(data)._code.address() == address
    monkeypatch.setattr(event_graph_code, "_RECENT", {})
    assert pickle.loads(data) == graph


def test_different_models_stay_unequal(graph):
    first, second = (fp.Affine(stats.rv_histogram((counts, [0, 1, 2]))()) for counts in ([1, 2], [2, 1]))
    assert first != second
    assert len({fp.Affine(each) for each in (stats.gamma(2), stats.gamma(2), stats.gamma(3), stats.erlang(2))}) == 3
    assert len({graph, copy.deepcopy(graph), graph.replace({"arrive.mean": 2})}) == 2


def test_a_subclass_keeps_its_type_and_attributes():
    loaded = pickle.loads(pickle.dumps(LoadedQueue(0.5)))
    assert (type(loaded), loaded.load, loaded.label) == (LoadedQueue, 0.5, "load 0.5")
