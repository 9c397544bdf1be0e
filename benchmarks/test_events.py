"""Event graphs, event trees and the SimPy environment."""

import itertools

import numpy as np
import pytest

import fastpa as fp
from benchmarks import peers, plain
from benchmarks.checks import assert_is_mm1_sojourn_time
from benchmarks.jobs import Slow, calls, cost, speedup
from tests.support import graphs

TABLE = "events"


@calls("fastpa", others=["peer"])
@pytest.mark.parametrize(
    ("peer", "peer_customers", "target"), [("SimPy", 10**5, 100), ("cimba", 2 * 10**6, 1)], ids=["SimPy", "cimba"]
)
def test_event_graph(measure, record, peer, peer_customers, target):
    pytest.importorskip(peer.lower())
    customers = 4 * 10**6

    def simulate():
        result = fp.simulate(graphs.queue(), customers=customers, warmup=0, method="ipa", rng=1, workers=1)
        return result["system_time"].value

    with peers.simulator(peer) as run:
        timings = measure(peer=Slow(lambda: run(peer_customers), rounds=3), fastpa=Slow(simulate, rounds=5))
    if timings:
        theirs, ours = timings
        assert_is_mm1_sojourn_time(ours.result, customers)
        assert_is_mm1_sojourn_time(theirs.result, peer_customers)
        theirs = theirs.per(peer_customers)
        ours = ours.per(customers)
        record(
            f"the G/G/1 graph with derivatives, against {peer}",
            f"{ours.ns:.0f} ns a customer, {speedup(ours, theirs, target)} {peer} without any, at {theirs.ns:,.0f} ns",
        )


_serials = itertools.count()


def _ring(events, *, functions):
    """A token goes round. The variables have new names each time, so that no compiled code is shared."""
    serial = next(_serials)
    places = [f"at_{serial}_{k}" for k in range(events)]

    def step(source, target):
        def move(s):
            s[source] -= 1
            s[target] += 1

        return move if functions else {source: -1, target: 1}

    graph = fp.EventGraph(
        dict.fromkeys(places, 0) | {places[-1]: 1},
        {f"reach{k}": step(places[k - 1], places[k]) for k in range(events)},
        [fp.Edge(None, "reach0"), *(fp.Edge(f"reach{k}", f"reach{(k + 1) % events}", 1) for k in range(events))],
    )
    return len(fp.solve_graph(graph, customers=events).events[f"reach{events - 1}"])


@calls("events_100", "events_300")
@pytest.mark.parametrize("functions", [False, True], ids=["amounts", "functions"])
def test_making_a_graph(measure, record, functions):
    _ring(2, functions=functions)  # loads the kernel and the compiler
    if timings := measure(
        events_100=Slow(lambda: _ring(100, functions=functions)),
        events_300=Slow(lambda: _ring(300, functions=functions)),
    ):
        small, large = timings
        assert small.result == large.result == 1
        growth = cost(large.per(300), small.per(100), target=1.25)
        record(
            f"making and starting graphs of 100 and 300 events, given as {'functions' if functions else 'amounts'}",
            f"{small.ms:,.0f} and {large.ms:,.0f} ms; an event of the larger takes {growth} one of the smaller",
        )


@calls("recorded", others=["plain"])
def test_simpy_environment(measure, record):
    pytest.importorskip("simpy")
    if timings := measure(plain=lambda: peers.in_simpy(20_000), recorded=lambda: peers.in_simpy(20_000, recorded=True)):
        theirs, ours = timings
        assert ours.result == pytest.approx(theirs.result, rel=1e-12)
        record("a SimPy queue, recorded and with its result", f"{cost(ours, theirs, target=1.5)} the plain model")


@calls("new_tree", "given_tree", others=["plain"])
def test_tree_duals(measure, record):
    events = 10**7
    rng = np.random.default_rng(1)
    parent = np.maximum(np.arange(events) - rng.geometric(0.5, events), -1)
    delay = rng.exponential(1, events)
    if timings := measure(
        plain=lambda: plain.tree_duals(parent),
        new_tree=lambda: fp.EventTree(parent, delay).duals(),
        given_tree=fp.EventTree(parent, delay).duals,
        per=events,
    ):
        theirs, new, given = timings
        np.testing.assert_array_equal(new.result, theirs.result)
        np.testing.assert_array_equal(given.result, theirs.result)
        record(
            "`duals` of 10^7 events, with making and checking the tree",
            f"{new.ns:.1f} ns an event, {speedup(new, theirs, target=1)} a plain loop; "
            f"{speedup(given, theirs)} without",
        )
