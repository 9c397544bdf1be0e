"""The same bits from threads, forks, spawned processes and a cluster."""

import concurrent.futures
import multiprocessing
import os
import pickle
import signal
import sys

import pytest

import fastpa as fp
from fastpa._studies.papers.heidelberger import two_types
from tests.support.cases import allow_doubts, traffic
from tests.support.models import exponential

pytestmark = allow_doubts
QUEUE = fp.Queue(exponential(1), fp.Gamma(2, mean=1.6), servers=2)


def work(seed):
    simulated = fp.simulate(QUEUE, customers=600_000, rng=seed, workers=2).to_dict()
    return simulated, fp.solve(*traffic(10**4, seed=seed)).V.tolist()


@pytest.mark.parametrize("kind", ["threads", "fork", "spawn"])
@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_several_callers_at_once(kind):
    expected = list(map(work, range(4)))
    if kind == "threads":
        pool = concurrent.futures.ThreadPoolExecutor(4)
    elif kind in multiprocessing.get_all_start_methods():
        pool = concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context(kind))
    else:
        pytest.skip(f"there is no {kind} here")
    with pool:
        assert list(pool.map(work, range(4), timeout=200)) == expected


def jobs(workers, progress=None):
    size = {"customers": 200_000, "rng": 1, "workers": workers}
    return [
        fp.simulate(two_types(2, 0.9), replications=16, progress=progress, **size).to_dict(),
        fp.simulate(QUEUE, replications=40, measures=fp.Quantile("wait", 0.9), **size).to_dict(),
        fp.sweep(QUEUE, {"service.mean": [1, 1.2, 1.4], "servers": [2, 3]}, **size).to_dict(),
        fp.study(QUEUE, "wait", "service.mean", replications=4, reference=1, **size).to_dict(),
    ]


class Weighing:
    """An executor that sends everything through a pickle, and notes the sizes."""

    def __init__(self):
        self.sizes = []

    def submit(self, task):
        future, sent = concurrent.futures.Future(), pickle.dumps(task)
        answer = pickle.dumps(pickle.loads(sent)())
        self.sizes.append((len(sent), len(answer)))
        future.set_result(pickle.loads(answer))
        return future


@pytest.mark.parametrize(
    "model", [QUEUE, two_types(2, 0.9), fp.Line([fp.Gamma(2, mean=1)] * 2, buffers=1)], ids=range(3)
)
def test_only_seeds_and_sums_travel(model):
    executor, options = Weighing(), {"customers": 400_000, "replications": 4, "rng": 1}
    assert fp.simulate(model, workers=executor, **options).to_dict() == fp.simulate(model, **options).to_dict()
    assert len(executor.sizes) > 1
    assert max(map(max, executor.sizes)) < 20_000


@pytest.mark.skipif(sys.platform == "win32", reason="it needs SIGKILL")
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_that_loses_a_worker():
    distributed, killed = pytest.importorskip("distributed"), []
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(scheduler_port=0, silence_logs=50, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())

        def kill_one(done, total):
            if not killed:
                os.kill(victim, signal.SIGKILL)
                killed.append(done / total)

        assert jobs(client, kill_one) == jobs(1)
        assert killed[0] < 0.5
        assert victim not in client.run(os.getpid).values()
