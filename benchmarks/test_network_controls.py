"""Time to a given accuracy on an open network: mean squared error times time, without controls over with them."""

import numpy as np

import fastpa as fp
from benchmarks.jobs import Slow, calls, speedup

TABLE = "network_accuracy"
RUNS, CUSTOMERS, MEASURE = 36, 4 * 10**5, "system_time[jobs]"
LOADS = np.array([0.9, 0.7, 0.8])
ROUTING = np.array([[0.0, 0.6, 0.3], [0.2, 0.0, 0.5], [0.2, 0.1, 0.0]])
VISITS = np.linalg.solve(np.eye(3) - ROUTING.T, [1, 0, 0])
NAMES = "abc"
NETWORK = fp.Network(
    {name: fp.Station(fp.Exponential(mean=mean)) for name, mean in zip(NAMES, LOADS / VISITS, strict=True)},
    {
        "jobs": fp.Open(
            fp.Exponential(mean=1),
            "a",
            routing={name: dict(zip(NAMES, row, strict=True)) for name, row in zip(NAMES, ROUTING, strict=True)},
        )
    },
)


def by_fastpa(seed, controls):
    result = fp.simulate(NETWORK, customers=CUSTOMERS, controls=controls, rng=seed, workers=1)
    assert result.controls is controls
    parameters = ["jobs.arrival.mean", *(f"{name}.mean" for name in NAMES)]
    return [result[MEASURE].value, *(result.gradient(MEASURE, name).value for name in parameters)]


def with_errors(timing):
    """Return the timing times the mean squared error of the value, and times that of the whole gradient.

    Each station holds as many as an M/M/1 queue, by Jackson's theorem. The squared errors are good to about a quarter.
    """
    numbers = LOADS / (1 - LOADS)
    errors = np.array(timing.result) - [numbers.sum(), -(numbers**2).sum(), *VISITS / (1 - LOADS) ** 2]
    assert (abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / RUNS**0.5).all()
    squares = (errors**2).mean(axis=0)
    value = timing._replace(call=f"{timing.call}, value", seconds=timing.seconds * squares[0])
    return value, timing._replace(call=f"{timing.call}, gradient", seconds=timing.seconds * squares[1:].sum())


@calls("plain", "controlled")
def test_jackson_network(measure, record, call):
    by_fastpa(RUNS, call == "controlled")  # compile
    if timings := measure(
        plain=Slow(lambda: [by_fastpa(seed, False) for seed in range(RUNS)], rounds=1),
        controlled=Slow(lambda: [by_fastpa(seed, True) for seed in range(RUNS)], rounds=1),
    ):
        plain, ours = map(with_errors, timings)
        record("3 stations with feedback at 0.9, 0.7 and 0.8", *map(speedup, ours, plain))
