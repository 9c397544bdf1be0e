"""Calls on so few customers that their fixed cost is most of their time."""

import random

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


def python_loop(customers, rate, mean):
    """Return the mean sojourn time of an M/M/1 run, and its derivatives in the mean service time and in the rate."""
    draw, service_rate = random.expovariate, 1 / mean
    wait = in_mean = in_rate = total = total_in_mean = total_in_rate = 0.0
    for _ in range(customers):
        service, gap = draw(service_rate), draw(rate)
        wait, in_mean = wait + service, in_mean + service / mean
        total, total_in_mean, total_in_rate = total + wait, total_in_mean + in_mean, total_in_rate + in_rate
        if wait > gap:
            wait, in_rate = wait - gap, in_rate + gap / rate
        else:
            wait = in_mean = in_rate = 0.0
    return total / customers, total_in_mean / customers, total_in_rate / customers


@calls("fastpa", others=["python"])
def test_simulate(measure, record):
    """Each call has a new model, as in an optimiser, and reads three intervals."""

    def simulate(seed):
        result = fp.simulate(fp.Queue(fp.Exponential(rate=1), fp.Exponential(mean=0.5)), customers=250, rng=seed)
        found = result["system_time"], *(result.gradient("system_time", x) for x in ("service.mean", "arrival.rate"))
        return [sum(each.confidence_interval()) / 2 for each in found]

    if timings := measure(python=lambda: python_loop(250, 1.0, 0.5), fastpa=lambda: simulate(1)):
        theirs, ours = timings
        random.seed(1)
        runs = np.array([(python_loop(250, 1.0, 0.5), simulate(seed)) for seed in range(400)])
        differences = runs[:, 0] - runs[:, 1]
        assert (np.abs(differences.mean(axis=0)) < 4 * differences.std(axis=0) / np.sqrt(len(runs))).all()
        ratio = cost(ours, theirs, target=6)
        record("`simulate` of 250 customers", f"{ours.us:,.0f} µs, {ratio} a pure Python loop's {theirs.us:.0f} µs")


@calls("solve", "replay")
def test_replay(measure, record):
    arrivals, services = trace(100)

    def replay():
        return fp.replay(arrivals, services).gradient("wait", "service.scale")

    if timings := measure(solve=lambda: gradient(fp.solve(arrivals, services)), replay=replay):
        solved, ours = timings
        assert ours.result.value == pytest.approx(solved.result[0] @ services, rel=1e-9)
        assert ours.result.standard_error > 0
        record(
            "`replay` of 100 customers", f"{ours.us:,.0f} µs, {cost(ours, solved, target=2)} `solve` with its gradient"
        )


@calls("simulate", "study")
@pytest.mark.parametrize(("runs", "customers"), [(1000, 1000), (200, 10**4), (200, 10**5)])
def test_study(measure, record, runs, customers):
    model, options = markov_queue(), {"customers": customers, "replications": runs, "rng": 1, "workers": 1}
    if timings := measure(
        simulate=lambda: fp.simulate(model, **options).gradient("wait", "service.mean"),
        study=lambda: fp.study(model, "wait", "service.mean", **options).rows[0],
    ):
        pooled, ours = timings
        assert abs(ours.result.mean - pooled.result.value) < 4 * np.hypot(
            ours.result.bias_error, pooled.result.standard_error
        )
        record(
            f"`study` of {runs:,} runs of {customers:,} customers",
            f"{ours.ms:,.1f} ms, {cost(ours, pooled, target=2)} `simulate` of as many replications",
        )
