"""What no implementation could beat, small calls, and very long runs."""

import functools
import time
import timeit
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import fastpa as fp
from benchmarks import plain
from benchmarks.timing import against, best_times, trace
from fastpa._kernels import rng

TABLE, N = "floors", 10**7


def test_floors(record):
    (arrivals, services), key, room = trace(N), np.arange(1, 5, dtype=np.uint64), np.empty(2**14)

    def bits():
        for chunk in range(2 * N // room.size):
            rng.fill_uniform(key, 0, chunk, room)

    def solved():
        path = fp.solve(arrivals, services, workers=1)
        return path.wait, path.U, path.V

    model = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=0.8))
    jobs = [
        ("`simulate`", "two uniform numbers", bits, lambda: fp.simulate(model, customers=N, rng=1, workers=1), None),
        (
            "`replay`",
            "reading both arrays",
            lambda: plain.read(arrivals, services),
            lambda: fp.replay(arrivals, services, workers=1),
            1.5,
        ),
        (
            "`solve`",
            "copying three arrays",
            lambda: [each.copy() for each in (arrivals, services, arrivals)],
            solved,
            None,
        ),
    ]
    for job, what, floor, ours, target in jobs:
        least, mine = best_times(floor, ours) / N * 1e9
        ratio = f"{mine / least:.1f}x" if target is None else against(mine / least, target, at_most=True)
        record(job, what, f"{least:.2f} ns", f"{mine:.2f} ns", ratio)


def test_what_a_second_thread_can_give(record):
    """The best case: no shared memory, no Python, and nothing to repair."""
    key, rooms = np.arange(1, 5, dtype=np.uint64), np.empty((2, 2**20))

    def draw(room):
        for chunk in range(10):
            rng.fill_exponential(key, 0, chunk, 1.0, room)

    with ThreadPoolExecutor(2) as pool:
        alone, together = best_times(lambda: list(map(draw, rooms)), lambda: list(pool.map(draw, rooms)), rounds=9)
    record("two threads that only draw variates", f"{alone / together:.2f}x one thread", table="machine")


def test_small_calls(record):
    arrivals, services = trace(100)

    def ours():
        path = fp.solve(arrivals, services)
        return path.wait, path.U, path.V

    np.testing.assert_allclose(ours(), plain.solve(arrivals, services), atol=1e-12)
    mine, other = (
        min(timeit.repeat(call, number=500, repeat=9)) / 500 * 1e6
        for call in (ours, lambda: plain.solve(arrivals, services))
    )
    verdict = f"target {3 * other + 20:.1f} at most{', missed' if mine > 3 * other + 20 else ''}"
    record(
        "`solve` of 100 customers with wait, U and V",
        f"**{mine:.1f} µs** ({verdict}); the plain loop {other:.1f} µs",
        table="small",
    )

    many = [each.reshape(-1, 100) for each in trace(10**6)]

    def batch():
        paths = fp.solve_batch(*many)
        return paths.wait, paths.U, paths.V

    def each():
        return [plain.solve(*pair) for pair in zip(*many, strict=True)]

    np.testing.assert_allclose(batch(), np.swapaxes(each(), 0, 1), atol=1e-8)
    mine, other = best_times(batch, each) / 10**4 * 1e6
    record(
        "`solve_batch` of 10^4 such paths",
        f"{mine:.2f} µs a path, **{other / mine:.1f}x** a plain call for each",
        table="small",
    )


def test_time_and_memory_are_flat(record):
    run = functools.partial(fp.simulate, fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=0.8)), rng=1)
    for power in range(6, 11):
        times = []
        for _ in range({6: 50, 7: 20, 8: 5, 9: 2, 10: 1}[power]):
            start = time.perf_counter()
            estimate = run(customers=10**power)["system_time"]
            times.append(time.perf_counter() - start)
        low, high = estimate.confidence_interval()
        assert abs(estimate.value - 4) < 4 * estimate.standard_error
        tracemalloc.start()
        run(customers=10**power)
        peak = f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        tracemalloc.stop()
        record(
            f"10^{power}", f"{min(times) / 10**power * 1e9:.2f} ns", peak, f"{low:.4f} to {high:.4f}", table="lengths"
        )
