"""fastpa against the work that any implementation must do, on one thread."""

import pytest

import fastpa as fp
from benchmarks import plain
from benchmarks.inputs import markov_queue, trace
from benchmarks.jobs import calls, cost

TABLE = "floors"
N = 10**7


def cells(floor, ours, target=None):
    return f"{floor.ns:.2f} ns", f"{ours.ns:.2f} ns", cost(ours, floor, target)


@calls("fastpa", others=["floor"])
def test_simulate(measure, record):
    model = markov_queue()
    if timings := measure(
        floor=lambda: plain.mean_of_uniforms(2 * N),
        fastpa=lambda: fp.simulate(model, customers=N, rng=1, workers=1),
        per=N,
    ):
        floor, ours = timings
        assert floor.result == pytest.approx(0.5, abs=1e-3)
        record("`simulate`", "two uniform numbers", *cells(floor, ours))


@calls("fastpa", others=["floor"])
def test_replay(measure, record):
    arrivals, services = trace(N)
    if timings := measure(
        floor=lambda: plain.read(arrivals, services), fastpa=lambda: fp.replay(arrivals, services, workers=1), per=N
    ):
        record("`replay`", "reading both arrays", *cells(*timings, target=1.4))


@calls("fastpa", others=["floor"])
def test_solve(measure, record):
    arrivals, services = trace(N)

    def solve():
        path = fp.solve(arrivals, services, workers=1)
        return path.wait, path.U, path.V

    if timings := measure(floor=lambda: (arrivals.copy(), services.copy(), arrivals.copy()), fastpa=solve, per=N):
        record("`solve`", "copying three arrays", *cells(*timings))
