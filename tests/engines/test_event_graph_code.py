"""What an event graph compiles, and the names that its variables may have."""

import contextlib
import pickle
import types

import numpy as np
import pytest
from numba import from_dtype, njit
from numba.core import event

import fastpa as fp
from fastpa import Delay, Edge, TimeAverage
from fastpa._models.event_graph_routines import routine

MICRO, MU = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"
TICKS = [Edge(None, "tick", 1), Edge("tick", "tick", 1)]
LEVEL = 0.0


@contextlib.contextmanager
def compilations():
    """Yield a list, which gets the name of each function that Numba compiled in the block."""
    names = []
    with event.install_recorder("numba:compile") as recorder:
        yield names
    names += [each.data["dispatcher"].py_func.__name__ for _, each in recorder.buffer if each.is_start]


def averages(graph):
    """Over 10 ticks, so that of a variable which each tick raises by 1 from 0 is 4.5."""
    result = fp.simulate(graph, customers=10, warmup=0, replications=2, parameters=[], rng=1)
    return [result[name].value for name in graph.measures]


def average(cost, **state):
    return averages(fp.EventGraph(state, {"tick": None}, TICKS, measures={"cost": TimeAverage(cost)}))[0]


def ring(size, step):
    """One token goes round, and stays k + 1 at place k. `step(source, target)` gives the event that moves it."""
    places = [f"at{k}" for k in range(size)]
    return fp.EventGraph(
        dict.fromkeys(places, 0) | {"at0": 1},
        {f"leave{k}": step(places[k], places[(k + 1) % size]) for k in range(size)},
        [Edge(None, "leave0", 1), *(Edge(f"leave{k - 1 if k else size - 1}", f"leave{k}", k + 1) for k in range(size))],
        measures={name: TimeAverage(name) for name in places} | {"two": Delay("leave0", "leave2")},
    )


def amounts(source, target):
    return {source: -1, target: 1}


def function(source, target):
    def move(s):
        s[source] -= 1
        s[target] += 1

    return move


pytestmark = pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning")


def test_a_graph_of_plain_data_compiles_nothing():
    def run(size):
        graph = pickle.loads(pickle.dumps(ring(size, amounts)))
        fp.solve_graph(graph, customers=10)
        return fp.simulate(graph, customers=100 * size, warmup=0, rng=1)

    run(3)  # the kernels, which all graphs share
    routines = routine.cache_info()
    with compilations() as names:
        result = run(300)
    assert (names, routine.cache_info()) == ([], routines)
    shares = [result[f"at{k}"].value for k in range(300)]
    np.testing.assert_allclose(shares, np.arange(1, 301) / (150 * 301), rtol=1e-12)
    assert result["two"].value == pytest.approx(2 + 3, rel=1e-12)


def test_each_function_compiles_once_and_does_what_its_amounts_do():
    with compilations() as names:
        graph = ring(4, function)
    assert names == ["move"] * 4
    routines = routine.cache_info().misses
    with compilations() as names:
        again = ring(4, function)
    assert (names, routine.cache_info().misses) == ([], routines)
    assert averages(graph) == averages(again) == averages(ring(4, amounts))


def test_a_function_compiles_once_for_all_its_uses():
    def is_small(s):
        return s.used_often < 3

    edges = [*TICKS, *(Edge(source, "echo", when=is_small) for source in (None, "tick"))]
    with compilations() as names:
        for first in 0, 1:
            measures = {"small": TimeAverage(is_small), "echoes": TimeAverage("echoes")}
            events = {"tick": {"used_often": 1}, "echo": {"echoes": 1}}
            graph = fp.EventGraph({"used_often": first, "echoes": 0}, events, edges, measures=measures, customer="tick")
    assert names == ["is_small"]
    assert averages(graph) == pytest.approx([0.2, 1.9])


def test_shared_code_never_has_another_graphs_constants(monkeypatch):
    row, settings = np.zeros(2), types.ModuleType("settings")
    for value in 1.0, 2.0:
        monkeypatch.setitem(globals(), "LEVEL", value)
        row[1], settings.first, settings.second = value, value, 3 - value
        pair, strided, helper = (0.0, value), np.full(4, value)[::2], njit(lambda: LEVEL)
        for cost in [
            lambda s: LEVEL,
            lambda s: value,  # noqa: B023
            lambda s, value=value: value,
            lambda s: row[1],
            lambda s: strided[1],  # noqa: B023
            lambda s: pair[1],  # noqa: B023
            lambda s: settings.first + 0 * settings.second,
            lambda s: helper(),  # noqa: B023
        ]:
            assert average(cost) == value


def test_shared_code_tells_equal_numbers_apart():
    def sign(zero):
        return average(lambda s: np.copysign(1.0, zero))

    assert [sign(0.0), sign(-0.0), sign(0)] == [1, -1, 1]
    with compilations() as names:
        assert sign(-0.0) == -1
    assert not names


def test_a_helper_may_name_the_states_type():
    helper = njit((from_dtype(np.dtype([("n", float)])),))(lambda s: 2 * s.n)
    assert average(lambda s: helper(s), n=3) == 6


def test_shared_code_never_has_another_graphs_layout():
    def cost(s):
        return s.b

    assert [average(cost, a=1, b=2), average(cost, b=3, a=4), average(cost, a=[5, 6], b=7)] == [2, 3, 7]


def test_conditions_see_the_change_and_a_failed_one_is_reported():
    def tick(s):
        s.n += 1

    edges = [*TICKS, Edge("tick", "echo", when=lambda s: s.n > 9), Edge("tick", "echo", when=lambda s: 1 // (3 - s.n))]
    graph = fp.EventGraph({"n": 0}, {"tick": tick, "echo": None}, edges, customer="tick")
    tree = fp.solve_graph(graph, customers=2)
    assert (len(tree.events["tick"]), len(tree)) == (2, 4)  # one more tick and one echo are pending
    with pytest.raises(ValueError, match=r"at 'tick', a function of the graph raised.*n = 3"):
        fp.solve_graph(graph, customers=3)


def test_amounts_that_overflow_are_reported():
    with pytest.raises(ValueError, match=r"at 'tick'.*not finite; the state is n = inf"):
        fp.solve_graph(fp.EventGraph({"n": 0}, {"tick": {"n": 1e308}}, TICKS), customers=3)


# Names that Python's normalisation changes, also into a keyword, and names that Python, NumPy or Numba have a use for.
NAMES = [MICRO, "\ufb01rst", "e\u0301", "\u212b", "\uff49\uff46", "s", "_", "event", "levels", "dtype", "__class__"]


def test_awkward_names_in_amounts():
    names = [*NAMES, "__debug__"]
    graph = fp.EventGraph(dict.fromkeys(names, 0), {"tick": {name: k for k, name in enumerate(names)}}, TICKS)
    assert list(graph.measures)[:-1] == names
    assert averages(graph)[:-1] == pytest.approx(4.5 * np.arange(len(names)))


def test_awkward_names_in_functions():
    made = {}
    exec("def tick(s):\n" + "".join(f"    s.{name} += {k}\n" for k, name in enumerate(NAMES, 1)), made)
    measures = {name: TimeAverage(name) for name in NAMES} | {"as text": TimeAverage(lambda s: s[MICRO])}
    graph = fp.EventGraph(dict.fromkeys(NAMES, 0), {"tick": made["tick"]}, TICKS, measures=measures)
    assert averages(graph) == pytest.approx([*4.5 * np.arange(1, len(NAMES) + 1), 4.5])


@pytest.mark.parametrize(
    ("names", "text"),
    [
        ([MICRO, MU], r"'\\xb5' and '\\u03bc'\), which Python reads as one"),
        (["first", "\ufb01rst"], "which Python reads as one"),
        (["lambda"], "'lambda', which could not follow 's.'"),
    ],
)
def test_names_that_python_cannot_tell_apart_or_read(names, text):
    with pytest.raises(ValueError, match=text):
        fp.EventGraph(dict.fromkeys(names, 0), {"tick": None}, TICKS)
