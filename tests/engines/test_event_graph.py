"""Event relationship graphs."""

import math
import random
import tracemalloc

import numpy as np
import pytest
from numba import njit
from numpy.random import rand

import fastpa as fp
from fastpa import Delay, Edge, Rate, TimeAverage
from fastpa._engines.event_graph import executive
from tests.support import graphs
from tests.support.cases import allow_doubts, assert_near, assert_slope, traffic
from tests.support.models import exponential


@njit
def coin():
    """The router has a variable of this name, which must not be taken for it."""
    return random.random() < 0.1


def marking(tree, *names):
    return np.isin(np.arange(len(tree)), np.concatenate([tree.events[name] for name in names])) * 1.0


@pytest.mark.parametrize(("servers", "grid"), [(1, None), (1, 0.25), (3, None)])
def test_a_queues_graph_has_the_kernels_path_and_duals(servers, grid):
    arrivals, services = traffic(50_000, 0.9, servers, grid=grid)
    path = fp.solve(arrivals, services, servers=servers)
    tree = fp.solve_graph(graphs.queue(servers), {"arrival": np.diff(arrivals, prepend=0), "service": services})
    np.testing.assert_allclose(tree.time[tree.inputs["service"]], path.finish, rtol=1e-12)
    np.testing.assert_allclose(tree.time[tree.events["start"]], path.start, rtol=1e-12)
    duals = tree.duals(marking(tree, "finish"))
    np.testing.assert_array_equal(duals[tree.inputs["service"]], path.U + path.V)
    np.testing.assert_array_equal(duals[tree.inputs["arrival"]], np.cumsum(path.U[::-1])[::-1])


def test_a_blocking_lines_graph_has_the_kernels_path_and_duals():
    services = np.random.default_rng(0).exponential([1, 1.2], (2000, 2))
    path = fp.solve_line(None, services, buffers=2)
    tree = fp.solve_graph(graphs.line(), {"first": services[:, 0], "second": services[:, 1]})
    duals = tree.duals(marking(tree, "move", "finish_second"))
    for k, (event, name) in enumerate([("move", "first"), ("finish_second", "second")]):
        np.testing.assert_allclose(tree.time[tree.events[event]], path.departure[:, k], rtol=1e-12)
        np.testing.assert_array_equal(duals[tree.inputs[name]], (path.U + path.V)[:, k])
    assert fp.lp.check(fp.solve_graph(graphs.line(), customers=50, rng=1)).ok


@pytest.mark.parametrize("servers", [1, 3])
def test_a_queues_graph_shares_the_queues_random_numbers(servers):
    graph = graphs.queue(servers)
    ours, theirs = (fp.simulate(each, rng=1) for each in (graph, fp.Queue(**graph.delays, servers=servers)))
    for measure in "wait", "system_time":
        assert ours[measure].value == pytest.approx(theirs[measure].value, rel=1e-3)
        for name in graph.parameters:
            found = ours.gradient(measure, name)
            assert (found.method, found.consistent) == ("ipa", True)
            assert found.value == pytest.approx(theirs.gradient(measure, name).value, rel=3e-3)


def test_machine_repair_against_its_chain():
    def exact(up, rate):
        chain = fp.exact.steady_state(fp.BirthDeath([k / up for k in range(5, 0, -1)], [rate] * 5))
        shares = np.array([chain[f"probability[{k}]"] for k in range(6)])
        down, repairs = shares @ np.arange(6), rate * (1 - shares[0])
        return np.array([down, shares @ np.arange(6) ** 2, repairs, down / repairs])

    result = fp.simulate(graphs.repair(), rng=1)
    slopes = {
        "fail.mean": exact(4 + 1e-5, 1.5) - exact(4 - 1e-5, 1.5),
        "repair.rate": exact(4, 1.5 + 1e-5) - exact(4, 1.5 - 1e-5),
    }
    for k, measure in enumerate(result.measures):
        assert_near(result[measure], exact(4, 1.5)[k])
        for name, differences in slopes.items():
            assert_near(result.gradient(measure, name), differences[k] / 2e-5)
    assert fp.check_ipa(graphs.repair(), rng=1).differs is False


def router():
    """Arrivals go to one of two desks at random, and are lost if that is busy."""

    def arrive(s):
        s.desk = s.coin < 0.3
        s.free = not s.busy[int(s.desk)]
        s.busy[int(s.desk)] = 1

    def first(s):
        s.busy[0] = 0

    def second(s):
        s.busy[1] = 0

    return fp.EventGraph(
        {"coin": fp.Uniform(0, 1), "desk": 0, "free": True, "busy": [0, 0]},
        {"arrive": arrive, "first": first, "second": second},
        [
            *(Edge(source, "arrive", exponential(1)) for source in (None, "arrive")),
            Edge("arrive", "first", fp.Gamma(2, scale=0.5), when=lambda s: s.free and not s.desk),
            Edge("arrive", "second", 2, when=lambda s: s.free and s.desk),
        ],
        measures={"busy": TimeAverage(lambda s: s.busy[0]), "served": Rate("second")},
    )


def test_a_graph_where_ipa_is_wrong():
    graph = router()
    result = fp.simulate(graph, customers=5 * 10**6, method="finite_difference", parameters=["first.scale"], rng=1)
    assert_near(result["busy"], 0.7 / 1.7)  # Erlang's loss formula
    assert_near(result["served"], 0.3 / 1.6)
    assert_slope(result.gradient("busy", "first.scale"), 1.4 / 1.7**2, 0.7 / 1.7, graph.parameters["first.scale"])
    assert fp.check_ipa(graph, rng=1)["busy", "first.scale"].differs


@allow_doubts
def test_ipa_is_the_paths_derivative():
    graph = fp.EventGraph(
        {"on": 0},
        {"up": {"on": 1}, "down": {"on": -1}},
        [
            Edge(None, "up"),
            Edge("up", "down", fp.Weibull(1.5, 2)),
            Edge("down", "up", fp.Affine(fp.Gamma(2, rate=1), shift=1)),
        ],
        measures={"length": Delay("up", "down"), "on": TimeAverage("on"), "ups": Rate("up")},
        customer="down",
    )
    result = fp.simulate(graph, customers=10**5, rng=1)
    assert_near(result.gradient("length", "down.scale"), math.gamma(1 + 1 / 1.5))
    for name, value in graph.parameters.items():
        difference = fp.finite_difference(graph, name, 1e-6 * value, customers=10**5, rng=1)
        for measure in result.measures:
            assert result.gradient(measure, name).value == pytest.approx(difference[measure].value, rel=1e-3, abs=1e-4)


def test_parts_that_do_not_touch_leave_no_trace_in_each_other():
    edges = [Edge(source, name, exponential(1)) for name in "ab" for source in (None, name)]
    result = fp.simulate(fp.EventGraph({}, dict.fromkeys("ab"), edges), customers=10**5, method="ipa", rng=1)
    assert result.gradient("rate[a]", "b.mean").value == pytest.approx(0, abs=1e-12)
    assert_near(result.gradient("rate[a]", "a.mean"), -1)


def test_memory_is_bounded_and_workers_change_nothing():
    graph, peaks = graphs.queue(), []
    results = [fp.simulate(graph, customers=10**5, replications=4, rng=1, workers=count) for count in (1, 3)]
    assert results[0].to_dict() == results[1].to_dict()
    for customers in 10**6, 5 * 10**6:
        tracemalloc.start()
        fp.simulate(graph, customers=customers, method="ipa", rng=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_an_overloaded_graph_warns():
    with pytest.warns(fp.ReliabilityWarning, match="overloaded"):
        fp.simulate(graphs.queue().replace({"service.mean": 1.2}), rng=1)


TICKS = [Edge(None, "a"), Edge("a", "a", exponential(1))]


def typo(s):
    s.m = 1


def beyond(s):
    s.n += 1
    s.row[int(s.n)] = 1


@pytest.mark.parametrize(
    ("events", "edges", "options", "text"),
    [
        ({"a": None}, [Edge(None, "b")], {}, r"edges\[0\] names the unknown event 'b'"),
        ({"a": None}, [Edge(None, "a", "gap")], {}, "unknown delay 'gap'"),
        ({"a": None}, TICKS[1:], {}, "none that starts the run"),
        ({"a": None}, TICKS, {"measures": {"x": Rate("b")}}, "unknown event 'b'"),
        ({"a": None}, TICKS, {"measures": {"x": TimeAverage("m")}}, "unknown variable 'm'"),
        ({"a": {"m": 1}}, TICKS, {}, "events.a names the unknown variable 'm'"),
        ({"a": typo}, TICKS, {}, "events.a uses the unknown variable 'm'"),
        (
            {"a": None},
            [*TICKS, Edge("a", "a", when=lambda s: s.m > 0)],
            {},
            "from a to a uses the unknown variable 'm'",
        ),
        ({"a": lambda s: open("x")}, TICKS, {}, "Numba cannot compile events.a: .*open"),  # noqa: SIM115
        ({"a": lambda s: s.n + 1}, TICKS, {}, "returns a value, but must change the state"),
        ({"a": None}, [*TICKS, Edge("a", "a", when=lambda s: None)], {}, "must return a number"),
        ({"a": None}, [*TICKS, Edge("a", "a", when=lambda s: np.random.random() < 0.1)], {}, "no seed would fix"),  # noqa: NPY002
        ({"a": None}, [*TICKS, Edge("a", "a", when=lambda s: rand() < 0.1)], {}, "no seed would fix"),  # noqa: NPY002
        ({"a": None}, [*TICKS, Edge("a", "a", when=lambda s: coin())], {}, "no seed would fix"),
        ({"a": beyond}, TICKS, {}, "at 'a', a function of the graph raised an exception.*n = 2"),
        ({"a": None}, TICKS, {"measures": {"x": TimeAverage(lambda s: 1 / s.n)}}, "division by zero"),
        (
            dict.fromkeys("abc"),
            [Edge(None, "c"), Edge("c", "a"), Edge("a", "b"), Edge("b", "a")],
            {},
            "zero-delay loop.*'a', 'b';",
        ),
        ({"a": None}, [*TICKS, TICKS[1]], {}, "grows without bound.*'a'"),
        ({"a": None}, TICKS[:1], {}, "no event is left"),
        (dict.fromkeys("ab"), [Edge(None, "a"), Edge("a", "a", 1)], {"customer": "b"}, "'b', which customers counts"),
        (dict.fromkeys("ab"), TICKS, {"measures": {"x": Delay("b", "a")}}, "more of 'a' than of 'b'"),
    ],
    ids=range(21),
)
def test_bad_graphs(events, edges, options, text, monkeypatch):
    monkeypatch.setattr(executive, "MOST_UNCOUNTED", 2 * executive.MOST_AT_ONCE)
    with pytest.raises(ValueError, match=text):
        fp.simulate(fp.EventGraph({"n": 0, "row": [0, 0]}, events, edges, **options), customers=10**7, rng=1)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: Edge("a", "b", -1), "delay must be 0 or more"),
        (lambda: Edge("a", "b", math.inf), "delay must be finite"),
        (lambda: fp.solve_graph(graphs.queue(), {"service": [1, -1]}), r"delays\['service'\]\[1\] is -1"),
        (lambda: fp.solve_graph(graphs.queue(), {"nope": [1]}), "unknown delay 'nope'"),
        (lambda: fp.solve_graph(graphs.queue()), "nothing would end the run"),
    ],
)
def test_bad_delays(call, text):
    with pytest.raises(ValueError, match=text):
        call()


def test_a_graphs_name_changes_with_the_arrays_that_it_reads():
    def name(costs):
        measures = {"cost": TimeAverage(lambda s: costs[0])}
        return repr(fp.EventGraph(state={}, events={"a": None}, edges=TICKS, measures=measures))

    assert name(np.ones(1)) == name(np.ones(1)) != name(np.zeros(1))
