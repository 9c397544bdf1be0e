"""The M/M/1 queue at load 0.8 in other simulators. Each gives the mean time in the system, with no derivative."""

import concurrent.futures
import contextlib
import multiprocessing
import random

import numpy as np


def in_simpy(env, customers, *, marked=False):
    """The usual model, with a process for each customer. `marked` adds what fastpa's environment takes."""
    import simpy

    desk, draw, stays = simpy.Resource(env), random.Random(1).expovariate, []

    def customer():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            work = draw(1.25)
            yield env.timeout(env.mark(work, "service.mean", work / 0.8) if marked else work)
        if marked:
            env.record("system_time", env.now - arrived)
        else:
            stays.append(env.now - arrived)

    def source():
        for _ in range(customers):
            gap = draw(1.0)
            yield env.timeout(env.mark(gap, "arrival.mean", gap) if marked else gap)
            env.process(customer())

    env.process(source())
    env.run()
    return env.result()["system_time"].value if marked else float(np.mean(stays))


@contextlib.contextmanager
def cimba_process():
    """A function of the customers. cimba's compiler fails in a process where Numba has already typed a record."""
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield lambda customers: pool.submit(_in_cimba, customers).result()


def _in_cimba(customers):
    """One replication, so one thread. At an arrival rate of 1 the mean number waiting is the mean wait."""
    import cimba

    from benchmarks.cimba_model import Desk

    model = Desk()
    results = cimba.Experiment(model, replications=1, window=cimba.Window(warmup=0, duration=customers), seed=1).run()
    return float(np.mean(results[model].waiting.values)) + 0.8
