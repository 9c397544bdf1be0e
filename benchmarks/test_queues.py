"""fastpa against the plain loops at load 0.8, with its input checks and intervals included."""

import numpy as np
import pytest

import fastpa as fp
from benchmarks import plain

N = 10**7
pytestmark = pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning")


def trace(n, servers=1):
    rng = np.random.default_rng(1)
    return np.cumsum(rng.exponential(1, n)), rng.exponential(0.8 * servers, n)


def summary(result, *parameters):
    estimates = [result["system_time"], *(result.gradient("system_time", name) for name in parameters)]
    return [(estimate, estimate.confidence_interval()) for estimate in estimates]


@pytest.mark.parametrize(("workers", "target"), [(1, 3), (2, 5)])
@pytest.mark.parametrize("replications", [1, 40])
def test_simulate(race, replications, workers, target):
    model, each = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=0.8)), 2 * N // replications

    def ours():
        result = fp.simulate(model, customers=each, replications=replications, rng=1, workers=workers)
        return summary(result, "service.mean", "arrival.mean")

    def theirs():
        generator = np.random.default_rng(1)
        return np.mean([plain.simulate(generator, each, 1.0, 0.8) for _ in range(replications)], axis=0)

    def agree(found, expected):  # the random numbers differ, so both have the standard error
        for (estimate, _), value in zip(found, expected, strict=True):
            assert abs(estimate.value - value) < 4 * np.sqrt(2) * estimate.standard_error

    job = f"`simulate` M/M/1, {'one run' if replications == 1 else '40 replications'}"
    race(job, workers, target, 2 * N, ours, theirs, agree)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("servers", "n", "targets"),
    [(1, N, (3, 4)), (2, N, (1.5, 1.5)), (8, N, (1.5, 1.5)), (64, N // 4, (1.5, 1.5)), (1024, N // 10, (4, 4))],
)
def test_replay(race, servers, n, targets, workers):
    arrivals, services = trace(n, servers)

    def ours():
        return summary(
            fp.replay(arrivals, services, servers=servers, workers=workers), "service.scale", "service.shift"
        )

    def theirs():
        return plain.replay(arrivals, services) if servers == 1 else plain.replay_servers(arrivals, services, servers)

    def agree(found, expected):
        assert [estimate.value for estimate, _ in found] == pytest.approx(expected, rel=1e-8)

    race(
        f"`replay`, {servers:,} server{'s' * (servers > 1)}",
        workers,
        targets[workers - 1],
        n,
        ours,
        theirs,
        agree,
        {1: 61, 1024: 11}.get(servers, 31),
    )


@pytest.mark.parametrize("workers", [1, 2])
def test_solve(race, workers):
    arrivals, services = trace(N)

    def ours():
        path = fp.solve(arrivals, services, workers=workers)
        return path.wait, path.U, path.V

    def agree(found, expected):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)  # the plain loop's clock loses digits

    race("`solve` with wait, U and V, 1 server", workers, 3, N, ours, lambda: plain.solve(arrivals, services), agree)
