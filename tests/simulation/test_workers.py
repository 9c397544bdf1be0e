"""The same bits for any workers, and wherever segments are cut."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastpa as fp
from fastpa._engines.line import job, replication
from fastpa._engines.line.relay import Relay
from fastpa._engines.queue.lanes import LaneSegments
from fastpa._engines.queue.stepper import QueueSegments
from fastpa._stats.batching import Batching
from tests.support.cases import LOADS, SEEDS, SERVERS, TIES, allow_doubts, cut, traffic

pytestmark = allow_doubts
EXTRAS = st.sampled_from([[], ["utilization"], [fp.Moment("wait", 2), "queue_length"]])


def queue(load=0.8, servers=1):
    return fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=load * servers), servers=servers)


@given(
    st.integers(1, 8000),
    LOADS,
    st.sampled_from([1, 2, 3, 9]),
    TIES,
    SEEDS,
    st.sampled_from([None, 0.5, 2.0**-7]),
    EXTRAS,
    st.integers(1, 20),
    st.integers(2, 5),
)
def test_replay(n, load, servers, ties, seed, grid, measures, segment, workers):
    arrivals, services = traffic(n, load, servers, seed, grid)
    services[0] += 1
    options = {"servers": servers, "ties": ties, "measures": measures}
    with cut(200, segment):
        shared = fp.replay(arrivals, services, workers=workers, **options)
    with cut(200, 1):
        assert shared.to_dict() == fp.replay(arrivals, services, workers=1, **options).to_dict()


@given(
    st.integers(1, 5000), st.integers(1, 4), LOADS, SERVERS, SEEDS, st.booleans(), st.integers(1, 20), st.integers(2, 5)
)
def test_simulate(n, replications, load, servers, seed, discrete, segment, workers):
    mean = load * min(servers, 100)
    inputs = (
        (fp.Empirical([0, 1, 2]), fp.Affine(fp.Empirical([0, 1, 2]), scale=mean))
        if discrete
        else (fp.Weibull(1, 1), fp.Gamma(2, mean=mean))
    )
    model, options = fp.Queue(*inputs, servers=servers), {"customers": n, "replications": replications, "rng": seed}
    with cut(200, segment):
        shared = fp.simulate(model, workers=workers, **options).to_dict()
    with cut(200, 1):
        assert shared == fp.simulate(model, workers=1, **options).to_dict()
    uncut = fp.simulate(model, workers=1, **options)
    assert shared["measures"]["wait"]["value"] == pytest.approx(uncut["wait"].value, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("load", [0.8, 0.999, 1.5])
@pytest.mark.parametrize("servers", [1, 2, 30])
def test_at_full_size(load, servers):
    arrivals, services = traffic(1_500_000, load, servers)
    for call in (
        lambda workers: fp.simulate(queue(load, servers), customers=2 * 10**6, rng=1, workers=workers).to_dict(),
        lambda workers: fp.replay(arrivals, services, servers=servers, workers=workers).to_dict(),
        lambda workers: fp.solve(arrivals, services, servers=servers, workers=workers).wait.tobytes(),
    ):
        assert call(1) == call(2) == call(5)


@pytest.mark.parametrize(
    ("load", "servers", "most"), [(0.8, 1, 1.2), (0.8, 2, 1.2), (0.8, 30, 1.2), (1.5, 1, 2), (1.5, 30, 2)]
)
def test_sharing_repeats_little_work(load, servers, most):
    def blocks(workers):
        walked = []

        def counting(kind):
            def walker(run, make=kind.walker):
                walk = make(run)
                return lambda first, state, rows: walked.append(len(rows)) or walk(first, state, rows)

            return mock.patch.object(kind, "walker", walker)

        with cut(4000, 16), counting(QueueSegments), counting(LaneSegments):
            fp.simulate(queue(load, servers), customers=10**6, rng=1, workers=workers)
        return sum(walked)

    assert blocks(1) < blocks(2) <= most * blocks(1)


@pytest.mark.parametrize(
    "make", [lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))]
)
def test_executors(make):
    model, (arrivals, services) = fp.Queue(fp.Exponential(mean=1), fp.Gamma(2, mean=1.6), servers=2), traffic(10**6)
    with make() as executor:
        for replications in 1, 3:
            results = [
                fp.simulate(model, replications=replications, rng=1, workers=each).to_dict() for each in (executor, 1)
            ]
            assert results[0] == results[1]
        assert (
            fp.replay(arrivals, services, workers=executor).to_dict()
            == fp.replay(arrivals, services, workers=1).to_dict()
        )
        np.testing.assert_array_equal(
            fp.solve(arrivals, services, workers=executor).wait, fp.solve(arrivals, services, workers=1).wait
        )


@pytest.mark.parametrize("workers", [1, 2])
def test_progress_counts_up_to_the_total(workers):
    seen = []
    fp.simulate(
        queue(), customers=10**7, warmup=5, replications=3, workers=workers, progress=lambda *pair: seen.append(pair)
    )
    assert len(seen) > 1
    assert seen == sorted(set(seen))
    assert seen[-1] == (30_000_015, 30_000_015)


@pytest.mark.parametrize("model", [queue(), fp.Line([fp.Exponential(mean=1)] * 2, buffers=1)], ids=["queue", "line"])
def test_an_interrupt_leaves_no_thread_behind(model):
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        fp.simulate(model, customers=10**14, workers=2, progress=mock.Mock(side_effect=KeyboardInterrupt))
    assert threading.active_count() == before


@pytest.mark.parametrize("arrival", [None, fp.Exponential(mean=2)])
def test_threads_share_one_replication_of_a_line(arrival):
    model = fp.Line([fp.Exponential(mean=1), fp.Gamma(2, mean=2.2)], buffers=[2], servers=[1, 2], arrival=arrival)
    options = {"customers": 300_000, "rng": 1, "measures": ["busy", "blocked", "starved"]}
    with (
        mock.patch.multiple(job, BLOCK_NODES=0, SHORTEST_BLOCK=1000),
        mock.patch.object(replication, "_WORTH_THREADS", 0),
        mock.patch.object(Relay, "run", autospec=True, side_effect=Relay.run) as spy,
    ):
        first, second, third = (fp.simulate(model, workers=workers, **options).to_dict() for workers in (1, 2, 3))
    assert first == second == third
    assert max(call.args[3] for call in spy.call_args_list) == 3


@pytest.mark.parametrize("failing", [0, 1, 7])
def test_a_thread_that_fails_does_not_leave_the_others_waiting(failing):
    relay, passed = Relay(1), []

    def work(block, thread):
        if block == failing:
            raise MemoryError
        with relay.turn(0, block):
            passed.append(block)

    with pytest.raises(MemoryError):
        relay.run(work, 20, 3)
    assert passed == list(range(len(passed)))
    assert len(passed) <= failing


def test_a_block_may_skip_a_turn():
    relay, passed = Relay(2), []

    def work(block, thread):
        for stage in range(block % 3):
            with relay.turn(stage, block):
                passed.append((stage, block))

    relay.run(work, 9, 3)
    assert [[block for at, block in passed if at == stage] for stage in (0, 1)] == [[1, 2, 4, 5, 7, 8], [2, 5, 8]]


@given(st.integers(1, 10**5), st.integers(0, 10**4), st.integers(1, 3), st.integers(50, 10**4))
def test_scratch_arrays_hold_every_block(measured, warmup, replications, largest):
    batching = Batching(measured, warmup, replications, largest)
    assert (
        np.diff([batching.first_customer(k) for k in range(batching.blocks + 1)]).max()
        == batching.longest_block
        <= largest
    )
