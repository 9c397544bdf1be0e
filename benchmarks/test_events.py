"""Event graphs, event trees and the SimPy environment."""

import numpy as np
import pytest
from numba import njit

import fastpa as fp
from benchmarks import peers
from benchmarks.timing import against, best_times
from tests.support import graphs

TABLE = "events"


@njit
def plain_duals(parent):
    duals = np.ones(parent.size, np.int64)
    for i in range(parent.size - 1, -1, -1):
        if parent[i] >= 0:
            duals[parent[i]] += duals[i]
    return duals


@pytest.mark.parametrize(("peer", "customers", "target"), [("simpy", 10**5, 100), ("cimba", 2 * 10**6, 1)])
def test_a_graph_against_other_simulators(record, peer, customers, target):
    module, n = pytest.importorskip(peer), 4 * 10**6

    def ours():
        return fp.simulate(graphs.queue(), customers=n, warmup=0, rng=1, workers=1)["system_time"].value

    def theirs():
        return peers.in_simpy(module.Environment(), customers) if peer == "simpy" else in_cimba(customers)

    with peers.cimba_process() as in_cimba:
        peers.assert_near_the_truth(ours(), n)
        peers.assert_near_the_truth(theirs(), customers)
        mine, other = best_times(ours, theirs, rounds=3) / [n, customers] * 1e9
    text = f"{mine:.0f} ns a customer, {against(other / mine, target)} {peer} without any, at {other:,.0f} ns"
    record(f"the G/G/1 graph with derivatives, against {peer}", text)


def test_recording_a_simpy_model(record):
    simpy, n = pytest.importorskip("simpy"), 20_000
    calls = (
        lambda: peers.in_simpy(simpy.Environment(), n),
        lambda: peers.in_simpy(fp.simpy.Environment(), n, marked=True),
    )
    assert calls[0]() == pytest.approx(calls[1](), rel=1e-12)
    plain, ours = best_times(*calls, rounds=15)
    record("a SimPy queue, recorded and with its result", f"{against(ours / plain, 1.5, at_most=True)} the plain model")


def test_duals(record):
    n, rng = 10**7, np.random.default_rng(1)
    parent, delay = np.maximum(np.arange(n) - rng.geometric(0.5, n), -1), rng.exponential(1, n)
    tree = fp.EventTree(parent, delay)
    np.testing.assert_array_equal(tree.duals(), plain_duals(parent))
    plain, whole, alone = best_times(
        lambda: plain_duals(parent), lambda: fp.EventTree(parent, delay).duals(), tree.duals
    )
    text = f"{whole / n * 1e9:.1f} ns an event, {against(plain / whole, 1)} a plain loop; {plain / alone:.1f}x without"
    record("`duals` of 10^7 events, with making and checking the tree", text)
