"""Each gradient method's variance times its cost, and the error of the methods that take a finite step."""

import functools

import pytest

import fastpa as fp
from benchmarks.checks import assert_matches_exact
from benchmarks.inputs import TWO_CLASSES, markov_queue
from benchmarks.jobs import Slow, calls

TABLE = "methods"
CUSTOMERS = 10**5
REPLICATIONS = 100


def compare_methods(measure, record, case, model, name, parameter, methods):
    """Estimate the derivative of the measure `name` in `parameter` by each of the methods."""

    def estimate(method):
        options = {"replications": REPLICATIONS, "measures": [name], "parameters": [parameter]}
        result = fp.simulate(model, customers=CUSTOMERS, method=method, rng=1, workers=1, **options)
        return result.gradient(name, parameter)

    functions = {method: Slow(functools.partial(estimate, method)) for method in methods}
    if timings := measure(**functions, per=CUSTOMERS * REPLICATIONS):
        exact = fp.exact.steady_state(model).gradient(name, parameter)
        products = [timing.result.standard_error**2 * timing.seconds for timing in timings]
        for timing, product in zip(timings, products, strict=True):
            assert_matches_exact(timing.result, exact)
            error = timing.result.standard_error / abs(timing.result.value)
            ratio = product / min(products)
            timing.extra_info["variance times time over the best method's"] = ratio
            record(f"{case}, by `{timing.call}`", f"{timing.ns:.0f} ns", f"{error:.2%}", f"**{ratio:.1f}**")


WAIT_METHODS = "ipa", "fpa", "finite_difference", "likelihood_ratio", "epa"
TAIL_METHODS = "spa", "window", "finite_difference"
LOSS_METHODS = "likelihood_ratio", "spa", "epa", "finite_difference"
THROUGHPUT_METHODS = "likelihood_ratio", "epa", "finite_difference"


@calls(*WAIT_METHODS)
def test_mean_wait(measure, record):
    compare_methods(measure, record, "mean wait, M/M/3", markov_queue(3), "wait", "service.mean", WAIT_METHODS)


@calls(*TAIL_METHODS)
def test_tail(measure, record):
    tail = fp.Tail("wait", 3)
    compare_methods(measure, record, "P(wait > 3), M/M/3", markov_queue(3), tail, "service.mean", TAIL_METHODS)


@calls(*LOSS_METHODS)
def test_loss(measure, record):
    model = fp.Network(
        {"desk": fp.Station(fp.Exponential(mean=0.8), buffer=5)}, {"calls": fp.Open(fp.Exponential(mean=1), "desk")}
    )
    compare_methods(measure, record, "loss, M/M/1/6", model, "loss[calls]", "desk.mean", LOSS_METHODS)


@calls(*THROUGHPUT_METHODS)
def test_throughput(measure, record):
    case = "throughput, network II.3"
    compare_methods(measure, record, case, TWO_CLASSES, "throughput[c2]", "q2.mean", THROUGHPUT_METHODS)


def slope(model, name, parameter, method, relative_step):
    step = relative_step * model.parameters[parameter]
    result = fp.simulate(model, customers=4 * 10**6, method=method, parameters=[parameter], step=step, rng=1)
    return result.gradient(name, parameter)


@pytest.mark.parametrize("step", [0.02, 0.1])
def test_error_of_fpa(record, step):
    """The finite difference has the same random numbers, so that only the error of the approximation is left."""
    fpa = slope(markov_queue(8), "wait", "service.mean", "fpa", step)
    difference = slope(markov_queue(8), "wait", "service.mean", "finite_difference", step)
    record(f"`fpa`, a step of {step:.0%}", f"{fpa.value / difference.value - 1:+.1%}", table="steps")


@pytest.mark.parametrize("step", [0.02, 0.1])
def test_error_of_epa(record, step):
    def exact(mean):
        return fp.exact.steady_state(TWO_CLASSES.replace({"q2.mean": mean}))["throughput[c2]"]

    mean = TWO_CLASSES.parameters["q2.mean"]
    difference = (exact(mean * (1 + step)) - exact(mean * (1 - step))) / (2 * step * mean)
    epa = slope(TWO_CLASSES, "throughput[c2]", "q2.mean", "epa", step)
    error = f"{epa.value / difference - 1:+.1%} ± {epa.standard_error / abs(difference):.1%}"
    record(f"`epa`, a step of {step:.0%}", error, table="steps")
