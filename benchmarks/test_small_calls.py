"""Calls on so few customers that their fixed cost is most of their time."""

import numpy as np
import pytest

import fastpa as fp
from benchmarks import plain
from benchmarks.inputs import markov_queue, trace
from benchmarks.jobs import calls, cost, speedup

TABLE = "small"


def wait_and_duals(path):
    return path.wait, path.U, path.V


def gradient(path):
    derivatives = path.gradient()
    return derivatives.service, derivatives.arrival


@calls("fastpa", others=["plain"])
@pytest.mark.parametrize(
    ("label", "read", "loop"),
    [
        pytest.param("wait, U and V", wait_and_duals, plain.solve, id="duals"),
        pytest.param("`finish`", lambda path: path.finish, plain.finish_times, id="finish"),
        pytest.param("`gradient()`", gradient, plain.wait_gradient, id="gradient"),
    ],
)
def test_solve(measure, record, label, read, loop):
    """The target is three times the plain loop's time, plus 20 µs."""
    arrivals, services = trace(100)
    if timings := measure(plain=lambda: loop(arrivals, services), fastpa=lambda: read(fp.solve(arrivals, services))):
        theirs, ours = timings
        np.testing.assert_allclose(ours.result, theirs.result, atol=1e-12)
        ratio = cost(ours, theirs, target=3 + 20 / theirs.us)
        record(
            f"`solve` of 100 customers with {label}", f"{ours.us:.1f} µs, {ratio} the plain loop's {theirs.us:.1f} µs"
        )


@calls("continuous", "whole", "decimal")
def test_solve_of_decimal_times(measure, record):
    """Decimal times are recognized and counted in their last digit, so that they keep their ties."""
    continuous = trace(100)
    whole = [np.rint(10 * times) for times in continuous]
    decimal = [times / 10 for times in whole]
    if timings := measure(
        continuous=lambda: wait_and_duals(fp.solve(*continuous)),
        whole=lambda: wait_and_duals(fp.solve(*whole)),
        decimal=lambda: wait_and_duals(fp.solve(*decimal)),
    ):
        unrounded, in_tenths, ours = timings
        np.testing.assert_allclose(10 * ours.result[0], in_tenths.result[0], rtol=1e-15)
        np.testing.assert_array_equal(ours.result[1:], in_tenths.result[1:])
        record(
            "`solve` of 100 customers with times kept to 0.1",
            f"{ours.us:.0f} µs, {cost(ours, in_tenths)} the same in whole numbers; {unrounded.us:.1f} µs unrounded",
        )


@calls("fastpa", others=["plain"])
def test_solve_batch(measure, record):
    arrivals, services = (times.reshape(10**4, 100) for times in trace(10**6))
    if timings := measure(
        plain=lambda: [plain.solve(*path) for path in zip(arrivals, services, strict=True)],
        fastpa=lambda: wait_and_duals(fp.solve_batch(arrivals, services)),
        per=10**4,
    ):
        theirs, ours = timings
        np.testing.assert_allclose(ours.result, np.swapaxes(theirs.result, 0, 1), atol=1e-8)
        record(
            "`solve_batch` of 10^4 such paths",
            f"{ours.us:.2f} µs a path, {speedup(ours, theirs)} a plain call for each",
        )


@calls("fastpa")
def test_simulate(measure, record):
    model = markov_queue()
    if timings := measure(fastpa=lambda: fp.simulate(model, customers=250, rng=1)):
        (ours,) = timings
        record("`simulate` of 250 customers", f"{ours.us:,.0f} µs")


@calls("fastpa")
def test_replay(measure, record):
    arrivals, services = trace(100)
    if timings := measure(fastpa=lambda: fp.replay(arrivals, services)):
        (ours,) = timings
        assert ours.result["system_time"].value == pytest.approx(plain.replay(arrivals, services)[0], rel=1e-9)
        record("`replay` of 100 customers", f"{ours.us:,.0f} µs")
