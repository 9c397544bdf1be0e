"""Lines and networks: against a plain loop, against themselves without derivatives, and against Ciw."""

import numpy as np
import pytest

import fastpa as fp
from benchmarks import plain
from benchmarks.timing import best_times

pytestmark = pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning")


def line(stations):
    means = 1 + np.arange(stations) % 3 / 10
    return means, fp.Line([fp.Exponential(mean=mean) for mean in means], buffers=2)


def assert_agrees(estimate, value):
    """The random numbers differ, so both have the standard error."""
    assert abs(estimate.value - value) < 4 * np.sqrt(2) * estimate.standard_error


def test_a_short_line(record):
    (means, model), n = line(5), 10**7

    def ours():
        return fp.simulate(model, customers=n, rng=1, workers=1)

    def theirs():
        return plain.line(np.random.default_rng(1), n, means, 2)

    result, expected = ours(), theirs()
    for measure, value, slopes in ("throughput", *expected[:2]), ("system_time", *expected[2:]):
        assert_agrees(result[measure], value)
        for parameter, slope in zip(result.parameters, slopes, strict=True):
            assert_agrees(result.gradient(measure, parameter), slope)
    mine, others = best_times(ours, theirs, rounds=15)
    record(
        "a line of 5 stations with all derivatives, one worker",
        f"{mine / n * 1e9:.0f} ns a job, **{others / mine:.2f}x** the plain loop (target 3)",
    )


def test_a_long_line(record):
    model, n = line(100)[1], 2 * 10**6

    def run(gradients):
        return fp.simulate(model, customers=n, rng=1, workers=1, gradients=gradients)["throughput"]

    assert run(True).value == run(False).value
    full, bare = best_times(lambda: run(True), lambda: run(False), rounds=9)
    record(
        "a line of 100 stations with all derivatives",
        f"{full / n * 1e9:.0f} ns a job, **{full / bare:.2f}** times a run without (target 2 at most)",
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
    mine, others = best_times(ours, theirs, rounds=5)
    record(
        "network II.3 of Heidelberger et al. with derivatives",
        f"{mine / n * 1e9:.0f} ns a round, **{others / len(rounds) / (mine / n):.0f}x** Ciw without any (target 200)",
    )
