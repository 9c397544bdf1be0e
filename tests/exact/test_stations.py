"""The measures of stations and classes, against textbook values and Markov chains that are solved here."""

import math

import numpy as np
import pytest

import fastpa as fp
from fastpa._models.stations import Saturated

E = fp.Exponential
solve = fp.exact.steady_state


def stationary(start, moves):
    """The states that `moves(state)`, a list of (next state, rate), reaches, and their stationary probabilities."""
    index, states, entries = {start: 0}, [start], []
    for state in states:
        for target, rate in moves(state):
            if rate:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                entries.append((index[state], index[target], rate))
    balance = np.zeros((len(states), len(states)))
    for source, target, rate in entries:
        balance[target, source] += rate
        balance[source, source] -= rate
    balance[0] = 1
    return states, np.linalg.solve(balance, np.eye(len(states))[0])


def assert_values(exact, expected):
    assert {name: exact[name] for name in expected} == pytest.approx(expected, rel=1e-7, abs=1e-12)


def station(name, throughput, waiting, present):
    values = {"throughput": throughput, "queue_length": waiting, "in_system": present}
    values |= {"wait": waiting / throughput, "system_time": present / throughput}
    return {f"{measure}[{name}]": value for measure, value in values.items()}


def test_a_queue():
    exact = solve(fp.Queue(E(rate=2), E(mean=0.4)))
    assert_values(exact, {"throughput": 2, "in_system": 4})
    assert exact.gradient("in_system", "service.mean") == pytest.approx(2 / 0.2**2)
    assert exact.gradient("throughput", "arrival.rate") == pytest.approx(1)
    assert_values(solve(fp.Queue(E(rate=1), E(mean=1), servers=2)), {"throughput": 1, "in_system": 4 / 3})
    unlimited = solve(fp.Queue(fp.Uniform(0, 1), fp.Gamma(2, mean=3), servers=math.inf))
    assert_values(unlimited, {"throughput": 2, "in_system": 6, "queue_length": 0})
    assert_values(solve(fp.Queue(E(rate=1), fp.Pareto(1.5, 0.1))), {"throughput": 1, "in_system": math.inf})
    assert_values(solve(fp.Queue(fp.Pareto(0.5, 1), E(mean=1), servers=math.inf)), {"throughput": 0, "in_system": 0})


def test_a_jackson_network():
    routing = {"a": {"b": 0.5}, "b": {"a": 0.25}}
    stations = {"a": fp.Station(E(rate=8)), "b": fp.Station(E(rate=10)), "unused": fp.Station(E(rate=1))}
    classes = {"x": fp.Open(E(rate=4), "a", routing=routing), "y": fp.Open(E(rate=5), "b", routing=routing)}
    exact = solve(fp.Network(stations, classes))
    assert_values(exact, station("a", 6, 2.25, 3) | station("b", 8, 3.2, 4))
    assert_values(exact, {"wait[a]": 0.375, "wait[b]": 0.4, "utilization[a]": 0.75, "in_system": 7})
    assert_values(exact, {"wait[x]": (8 * 0.375 + 4 * 0.4) / 7, "in_system[x]": 4 * (8 * 0.5 + 4 * 0.5) / 7})
    assert_values(exact, {"throughput[unused]": 0, "in_system[unused]": 0})
    assert exact.gradient("system_time[a]", "a.rate") == pytest.approx(-1 / (8 - 6) ** 2)
    assert exact.gradient("throughput[b]", "x.routing.a.b") == pytest.approx(4 / (7 / 8) ** 2)
    with pytest.raises(ValueError, match=r"no measure 'wait\[unused\]'"):
        exact["wait[unused]"]


@pytest.mark.parametrize("servers", [1, 2, math.inf])
def test_a_closed_network(servers):
    stations = {"a": fp.Station(E(rate=2), servers=servers), "b": fp.Station(E(rate=3))}
    classes = {"x": fp.Closed(4, "b", routing={"b": "a", "a": {"a": 0.25, "b": 0.75}})}
    exact = solve(fp.Network(stations, classes | {"none": fp.Closed(0, "a", routing={"a": "a"})}))
    states, p = stationary(0, lambda n: [(n + 1, 3 * (n < 4)), (n - 1, 2 * 0.75 * min(n, servers))])
    at_a = np.array(states)
    serving_a, serving_b = p @ np.minimum(at_a, servers), p @ (at_a < 4)
    assert_values(exact, station("a", 2 * serving_a, p @ at_a - serving_a, p @ at_a))
    assert_values(exact, station("b", 3 * serving_b, 4 - p @ at_a - serving_b, 4 - p @ at_a))
    wait = (4 - serving_a - serving_b) / (3 * serving_b)
    assert_values(exact, {"wait[x]": wait, "in_system[x]": 4, "in_system[none]": 0, "in_system": 4})


def test_a_lone_customer_never_waits():
    stations = {"a": fp.Station(E(rate=0.7)), "b": fp.Station(E(rate=1.3))}
    exact = solve(fp.Network(stations, {"x": fp.Closed(1, "a", routing={"a": "b", "b": "a"})}))
    assert exact["wait[x]"] == exact["wait[a]"] == exact.gradient("wait[x]", "a.rate") == 0


def test_a_mixed_network():
    """One closed customer thinks and then joins the open ones. A state is those ahead of them and those behind."""

    def moves(state):
        ahead, behind = state
        if behind is None:
            return [((ahead + 1, None), 1 * (ahead < 25)), ((ahead - 1, None), 4 * (ahead > 0)), ((ahead, 0), 2)]
        served = (ahead - 1, behind) if ahead else (behind, None)
        return [((ahead, behind + 1), 1 * (ahead + behind < 25)), (served, 4)]

    states, p = stationary((0, None), moves)
    opens = p @ [ahead + (behind or 0) for ahead, behind in states]
    closed = p @ [behind is not None for _, behind in states]
    rounds = 2 * (1 - closed)
    stations = {"cpu": fp.Station(E(rate=4)), "think": fp.Station(E(rate=2), servers=math.inf)}
    user = fp.Closed(1, "think", routing={"think": "cpu", "cpu": "think"})
    exact = solve(fp.Network(stations, {"web": fp.Open(E(rate=1), "cpu"), "user": user}))
    assert_values(exact, station("cpu", 1 + rounds, opens + closed - (1 + rounds) / 4, opens + closed))
    assert_values(exact, station("think", rounds, 0, 1 - closed))
    assert_values(exact, {"wait[web]": opens - 1 / 4, "wait[user]": closed / rounds - 1 / 4, "in_system": opens + 1})


def test_a_finite_queue():
    exact = solve(fp.Network({"a": fp.Station(E(mean=1), buffer=2)}, {"x": fp.Open(E(mean=1), "a")}))
    assert_values(exact, station("a", 0.75, 0.75, 1.5) | {"wait[x]": 1, "in_system[x]": 1.5, "in_system": 1.5})


def test_priorities():
    classes = {"high": fp.Open(E(rate=0.2), "a"), "low": fp.Open(E(rate=0.4), "a", priority=1)}
    exact = solve(fp.Network({"a": fp.Station(E(mean=1))}, classes))
    assert_values(exact, station("a", 0.6, 0.9, 1.5))  # as under FCFS, since both classes have the same service
    assert_values(exact, {"wait[high]": 0.6 / 0.8, "wait[low]": 0.6 / 0.8 / 0.4, "in_system[high]": 0.2 * 1.75})


@pytest.mark.parametrize(("first", "buffer", "second"), [(1, 0, 1), (1, 2, 1), (3, 1, 2)])
def test_the_two_machine_line(first, buffer, second):
    def moves(state):
        blocked, there = state
        finished = (blocked, there + 1) if there < buffer + second else (blocked + 1, there)
        left = (blocked - 1, there) if blocked else (0, there - 1)
        return [(finished, first - blocked), (left, min(there, second) / 1.2)]

    states, p = stationary((0, 0), moves)
    blocked, there = np.transpose(states)
    serving = p @ np.minimum(there, second)
    throughput, waiting = serving / 1.2, p @ there - serving
    exact = solve(fp.Line([E(mean=1), E(mean=1.2)], buffers=buffer, servers=[first, second]))
    assert_values(exact, station(0, throughput, 0, first) | station(1, throughput, waiting, p @ there))
    assert_values(exact, {"wait": waiting / throughput, "in_system": first + p @ there})
    assert_values(exact, {"blocked[0]": p @ blocked / first, "utilization[1]": serving / second, "starved[0]": 0})


def test_an_open_line_is_a_jackson_network():
    services, servers = [E(mean=0.5), fp.Uniform(1, 5), E(mean=1)], [1, math.inf, 2]
    line = solve(fp.Line(services, servers=servers, buffers=[0, None], arrival=E(rate=1)))
    assert_values(line, station(0, 1, 0.5, 1) | station(1, 1, 0, 3) | station(2, 1, 1 / 3, 4 / 3))
    assert_values(line, {"throughput": 1, "wait": 5 / 6, "system_time": 16 / 3, "starved[2]": 0.5, "blocked[0]": 0})
    stations = {str(k): fp.Station(services[k], servers=servers[k]) for k in range(3)}
    network = solve(fp.Network(stations, {"x": fp.Open(E(rate=1), "0", routing={"0": "1", "1": "2"})}))
    for measure in "wait[2]", "in_system", "utilization[0]":
        for own, theirs in ("arrival.rate", "x.arrival.rate"), ("service[2].mean", "2.mean"):
            assert line.gradient(measure, own) == pytest.approx(network.gradient(measure, theirs))


def test_a_line_that_is_never_starved_and_never_blocked():
    exact = solve(fp.Line([E(mean=2), fp.Deterministic(0.5)], servers=[2, 1]))  # M/D/1 at load 0.5
    assert_values(exact, station(0, 1, 0, 2) | station(1, 1, 0.25, 0.75) | {"busy[0]": 1, "system_time": 2.75})
    exact = solve(fp.Line([fp.Uniform(1, 3), fp.Uniform(0, 6)], servers=[1, math.inf]))
    assert_values(exact, station(1, 0.5, 0, 1.5) | {"wait": 0})


MM1 = fp.Queue(E(rate=1), E(mean=0.5))
OPEN_LINE = fp.Line([E(mean=0.5)] * 2, servers=[1, math.inf], arrival=E(rate=1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (fp.Line([E(mean=0.5), E(mean=2)], arrival=E(rate=1)), "load at station 1 is 2"),
        (fp.Line([E(mean=1), E(mean=1)]), "load at station 1 is 1.*finite buffer"),
        (fp.Line([fp.Uniform(0, 1), E(mean=0.5)], arrival=E(rate=1)), "Poisson arrivals at station 1"),
        (fp.Line([fp.Uniform(0, 4), E(mean=0.5)]), "Poisson arrivals at station 1"),
        (fp.Line([E(mean=0.5)], arrival=fp.Uniform(0, 2)), "Poisson arrivals at station 0"),
        (fp.Line([fp.Uniform(0, 1)], servers=2, arrival=E(rate=1)), "needs Exponential service"),
        (fp.Line([E(mean=0.5)] * 2, buffers=1, arrival=E(rate=1)), "two stations and no arrivals"),
        (fp.Line([fp.Deterministic(0), E(mean=1)], servers=[1, math.inf]), "takes no time"),
        (fp.Network({"a": fp.Station(E(mean=1))}, {"x": Saturated("a")}), "open and closed classes"),
    ],
)
def test_models_without_a_closed_form(model, message):
    with pytest.raises(ValueError, match=message):
        solve(model)


def of(measure, name):
    """A derived measure of any name, whichever names its constructor takes."""
    object.__setattr__(measure, "measure", name)
    return measure


@pytest.mark.parametrize(
    ("model", "measure", "name"),
    [
        (MM1, of(fp.Tail("wait", 1), "wait[cpu]"), r"wait\[cpu\]"),
        (MM1, of(fp.Quantile("wait", 0.5), "busy_period_length"), "busy_period_length"),
        (MM1, of(fp.Moment("wait", 2), "in_system"), "in_system"),
        (MM1, of(fp.Derivative("wait", "service.mean"), "wait[cpu]"), r"wait\[cpu\]"),
        (OPEN_LINE, of(fp.Tail("wait", 1), "wait[0]"), r"wait\[0\].*no closed form"),
        (OPEN_LINE, fp.Moment("system_time", 2), "system_time.*no closed form"),
        (OPEN_LINE, "utilization[1]", r"no measure 'utilization\[1\]'"),
    ],
)
def test_measures_without_a_closed_form(model, measure, name):
    with pytest.raises(ValueError, match=name):
        solve(model)[measure]
