"""One server in other tools. The simulators run M/M/1 at load 0.8, and give the mean time in the system."""

import concurrent.futures
import contextlib
import multiprocessing
import random

import numpy as np


def assert_near_the_truth(mean, customers):
    """The mean time in the system is 4, and its estimate's variance about 1,976 / n."""
    assert abs(mean - 4) < 4 * np.sqrt(1976 / customers)


def in_numpy(arrivals, services):
    """Lindley's recursion as a running maximum, with the derivatives in a factor on and a shift of the services."""
    done, numbers = np.cumsum(services), np.arange(len(services))
    idle = arrivals - (done - services)
    most = np.maximum.accumulate(idle)
    opener = np.maximum.accumulate(np.where(idle == most, numbers, 0))
    return (done + most - arrivals).mean(), (done - (done - services)[opener]).mean(), (numbers - opener).mean() + 1


def in_jax(arrivals, services):
    """The waits."""
    import jax

    def step(stay, customer):
        gap, service = customer
        wait = jax.numpy.where(stay >= gap, stay - gap, 0)
        return wait + service, wait

    return jax.lax.scan(step, -1 + 0 * services[0], (jax.numpy.diff(arrivals, prepend=arrivals[0]), services))[1]


def in_ciw(customers):
    import ciw

    ciw.seed(1)
    times = {
        "arrival_distributions": [ciw.dists.Exponential(1)],
        "service_distributions": [ciw.dists.Exponential(1.25)],
    }
    simulation = ciw.Simulation(ciw.create_network(number_of_servers=[1], **times))
    simulation.simulate_until_max_customers(customers)
    return float(np.mean([each.waiting_time + each.service_time for each in simulation.get_all_records()]))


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
