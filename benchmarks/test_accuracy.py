"""Time to accuracy: mean squared error times time, the plain loop's over fastpa's with control variates.

Each side makes independent runs of the same length on one worker, and its errors are taken against the closed form.
"""

import math

import numpy as np
import pytest

import fastpa as fp
from benchmarks import plain
from benchmarks.inputs import markov_queue
from benchmarks.jobs import Slow, calls, speedup

TABLE = "accuracy"
RUNS, CUSTOMERS = 60, 4 * 10**6
LOGNORMAL = fp.Lognormal(math.log(0.8) - 0.32, 0.8)
JOBS = {  # the model, and the targets for the mean sojourn time and for its derivative in the service times' scale
    "M/M/1 at load 0.8": (markov_queue(), 500, 300),
    "M/M/1 at load 0.95": (markov_queue(load=0.95), 20_000, 5000),
    "M/M/2 at load 0.8": (markov_queue(2), 300, 200),
    "M/G/1, lognormal with sigma 0.8, at load 0.8": (fp.Queue(fp.Exponential(mean=1), LOGNORMAL), 300, 200),
    "M/M/8 at load 0.9": (markov_queue(8, 0.9), 300, 150),
}


def plain_run(model, generator):
    """The mean sojourn time, and its derivative in the logarithm of the service times' scale."""
    if model.servers > 1:
        return plain.simulate_servers(generator, CUSTOMERS, model.service.mean, model.servers)[:2]
    if model.service is LOGNORMAL:
        return plain.simulate(generator, CUSTOMERS, plain.lognormal, *LOGNORMAL.parameters.values())[:2]
    return plain.simulate(generator, CUSTOMERS, plain.exponential, model.service.mean, 0.0)[:2]


def compare(measure, record, label, runs, truths, targets):
    """`runs` has the plain loop and fastpa's run, which takes a seed. Each returns a value and its derivatives."""
    their_run, our_run = runs
    their_run(), our_run(RUNS)  # compile
    if timings := measure(
        plain=Slow(lambda: [their_run() for _ in range(RUNS)], rounds=1),
        fastpa=Slow(lambda: [our_run(seed) for seed in range(RUNS)], rounds=1),
        per=RUNS * CUSTOMERS,
    ):
        errors = [np.array(each.result) - truths for each in timings]
        for each in errors:
            assert (np.abs(each.mean(axis=0)) < 4 * each.std(axis=0) / math.sqrt(RUNS)).all()
        for (name, columns), target in zip({"value": [0], "gradient": slice(1, None)}.items(), targets, strict=True):
            theirs, ours = (
                each._replace(call=f"{each.call}, {name}", seconds=each.seconds * np.mean(error[:, columns] ** 2))
                for each, error in zip(timings, errors, strict=True)
            )
            record(label, speedup(ours, theirs, target))
        record(label, f"{timings[1].ns:.1f} ns against {timings[0].ns:.1f}")


@calls("fastpa", others=["plain"])
@pytest.mark.parametrize("label", JOBS)
def test_error_times_time(measure, record, label):
    model, *targets = JOBS[label]
    parameter, scale = ("service.mu", 1) if model.service is LOGNORMAL else ("service.mean", model.service.mean)
    exact, generator = fp.exact.steady_state(model), np.random.default_rng(1)
    truths = np.array([exact["system_time"], scale * exact.gradient("system_time", parameter)])

    def our_run(seed):
        result = fp.simulate(model, customers=CUSTOMERS, controls=True, rng=seed, workers=1)
        value, slope = result["system_time"], result.gradient("system_time", parameter)
        value.confidence_interval(), slope.confidence_interval()
        return value.value, scale * slope.value

    compare(measure, record, label, (lambda: plain_run(model, generator), our_run), truths, targets)


@calls("fastpa", others=["plain"])
def test_error_times_time_of_a_line(measure, record):
    """Each station is an M/M/1 queue, by Burke's theorem. The gradient is the whole one, in all four means."""
    loads, generator, warmup = np.array([0.9, 0.7, 0.8]), np.random.default_rng(1), CUSTOMERS // 100
    line = fp.Line([fp.Exponential(mean=load) for load in loads], arrival=fp.Exponential(mean=1))
    sojourns = loads / (1 - loads)

    def their_run():
        value, slopes = plain.open_line(generator, warmup, CUSTOMERS, loads)
        return value, *slopes

    def our_run(seed):
        result = fp.simulate(line, customers=CUSTOMERS, warmup=warmup, controls=True, rng=seed, workers=1)
        return result["system_time"].value, *(result.gradient("system_time", name).value for name in result.parameters)

    truths = [sojourns.sum(), -(sojourns**2).sum(), *(1 - loads) ** -2]
    compare(
        measure, record, "an open line of 3 stations at 0.9, 0.7 and 0.8", (their_run, our_run), truths, (100, None)
    )


@calls("fastpa")
@pytest.mark.parametrize("load", [0.8, 0.95])
def test_time_to_a_precision(measure, record, load):
    model = markov_queue(load=load)
    if timings := measure(fastpa=lambda: fp.simulate(model, precision=0.001, rng=1, workers=1)):
        (ours,) = timings
        assert ours.result["system_time"].value == pytest.approx(load / (1 - load), rel=0.002)
        label = f"M/M/1 at load {load}: waits, sojourn times and their gradients to 0.1%"
        record(label, f"{ours.ms:,.0f} ms, with {ours.result.customers:,} customers in the last run", table="precision")
