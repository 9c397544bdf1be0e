"""The cost of a tail or a quantile of a queue, against the default run."""

import functools

import numpy as np
import pytest

import fastpa as fp
from benchmarks.checks import assert_matches_exact
from benchmarks.inputs import markov_queue, trace
from benchmarks.jobs import calls, cost

TABLE = "tails"
N = 10**7
MEASURES = {"tail": fp.Tail("wait", 1), "quantile": fp.Quantile("system_time", 0.99)}


def default_and_each_measure(run):
    return {"default": run} | {name: functools.partial(run, measures=[each]) for name, each in MEASURES.items()}


@calls("default", *MEASURES)
@pytest.mark.parametrize("workers", [1, 2], ids="workers={}".format)
@pytest.mark.parametrize("servers", [1, 8], ids="servers={}".format)
def test_simulate(measure, record, servers, workers):
    model = markov_queue(servers)
    run = functools.partial(fp.simulate, model, customers=N, rng=1, workers=workers)
    if timings := measure(**default_and_each_measure(run)):
        default, *others = timings
        exact = fp.exact.steady_state(model)
        for each, timing in zip(MEASURES.values(), others, strict=True):
            assert_matches_exact(timing.result.gradient(each, "service.mean"), exact.gradient(each, "service.mean"))
            record(f"`{each}`, M/M/{servers}", cost(timing, default, target=3))


@calls("default", *MEASURES)
@pytest.mark.parametrize("workers", [1, 2], ids="workers={}".format)
def test_replay(measure, record, workers):
    arrivals, services = trace(N)
    run = functools.partial(fp.replay, arrivals, services, workers=workers)
    if timings := measure(**default_and_each_measure(run)):
        default, *others = timings
        path = fp.solve(arrivals, services)
        expected = np.mean(path.wait > 1), np.quantile(path.system_time, 0.99, method="inverted_cdf")
        for each, timing, value in zip(MEASURES.values(), others, expected, strict=True):
            assert timing.result[each].value == pytest.approx(value, rel=1e-6)
            record(f"`{each}`, `replay` on 1 server", cost(timing, default))
