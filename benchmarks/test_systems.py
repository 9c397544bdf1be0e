"""Lines and networks: against themselves without derivatives, and against Ciw."""

import numpy as np
import pytest

import fastpa as fp
from benchmarks.timing import against, best_times

TABLE = "systems"


def line(stations):
    means = 1 + np.arange(stations) % 3 / 10
    return means, fp.Line([fp.Exponential(mean=mean) for mean in means], buffers=2)


def test_a_long_line(record):
    model, n = line(100)[1], 10**6

    def run(gradients):
        return fp.simulate(model, customers=n, rng=1, workers=1, gradients=gradients)["throughput"]

    assert run(True).value == run(False).value
    full, bare = best_times(lambda: run(True), lambda: run(False), rounds=3)
    record(
        "a line of 100 stations with all derivatives",
        f"{full / n * 1e9:.0f} ns a job, {against(full / bare, 2, at_most=True)} a run without",
    )


def test_two_closed_classes(record):
    ciw, n, horizon = pytest.importorskip("ciw"), 4 * 10**6, 20_000
    means = {"q1": 1.0, "q2": 1.2, "q3": 0.9}
    model = fp.Network(
        {name: fp.Station(fp.Exponential(mean=mean)) for name, mean in means.items()},
        {name: fp.Closed(2, "q1", routing={"q1": own, own: "q1"}) for name, own in (("x", "q2"), ("y", "q3"))},
    )

    def ours():
        return fp.simulate(model, customers=n, warmup=0, method="ipa", rng=1, workers=1)

    def theirs():
        ciw.seed(1)
        once = [ciw.dists.Sequential([0, 0, float("inf")]), None, None]
        network = ciw.create_network(
            arrival_distributions=dict.fromkeys("xy", once),
            service_distributions={kind: [ciw.dists.Exponential(1 / mean) for mean in means.values()] for kind in "xy"},
            routing={
                kind: [np.eye(3)[own].tolist(), [1.0, 0.0, 0.0], [1.0, 0.0, 0.0]] for kind, own in (("x", 1), ("y", 2))
            },
            number_of_servers=[1, 1, 1],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(horizon)
        return simulation

    rounds = [each.customer_class for each in theirs().get_all_records() if each.node == 1]
    for kind in "xy":
        found = ours()[f"throughput[{kind}]"]
        assert abs(rounds.count(kind) / horizon - found.value) < 4 * found.standard_error * np.sqrt(n / len(rounds))
    mine, others = best_times(ours, theirs, rounds=3)
    record(
        "network II.3 of Heidelberger et al. with derivatives",
        f"{mine / n * 1e9:.0f} ns a round, {against(others / len(rounds) / (mine / n), 200)} Ciw without any",
    )
