"""The benchmarks' models in other tools. Each tool is imported on use, since it may not be installed."""

import concurrent.futures
import contextlib
import multiprocessing
import random

import numpy as np

import fastpa as fp
from benchmarks.inputs import TWO_CLASS_MEANS


def in_numpy(arrivals, services):
    """The mean sojourn time on one server, and its derivatives in the scale and the shift of the service times.

    Lindley's recursion is written as a running maximum: finish = cumulative work + the server's idle time so far.
    """
    work = np.cumsum(services)
    customers = np.arange(len(services))
    slack = arrivals - (work - services)
    idle = np.maximum.accumulate(slack)
    first = np.maximum.accumulate(np.where(slack == idle, customers, 0))  # of each customer's busy period
    return (work + idle - arrivals).mean(), (work - (work - services)[first]).mean(), (customers - first).mean() + 1


def in_jax(arrivals, services):
    """The waiting times on one server, by a scan of Lindley's recursion."""
    import jax

    def step(last_sojourn, customer):
        interarrival, service = customer
        wait = jax.numpy.where(last_sojourn >= interarrival, last_sojourn - interarrival, 0)
        return wait + service, wait

    interarrivals = jax.numpy.diff(arrivals, prepend=arrivals[0])
    empty = jax.numpy.asarray(-1, services.dtype)  # negative, so that the first customer does not wait
    _, waits = jax.lax.scan(step, empty, (interarrivals, services))
    return waits


@contextlib.contextmanager
def simulator(name):
    """A function that simulates a number of customers of M/M/1 at load 0.8, and returns their mean sojourn time."""
    if name == "cimba":  # its compiler fails in a process where Numba has already typed a record
        with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield lambda customers: pool.submit(in_cimba, customers).result()
    else:
        yield {"Ciw": in_ciw, "SimPy": in_simpy}[name]


def in_cimba(customers):
    """One replication, so one thread. At arrival rate 1 the mean queue length equals the mean waiting time."""
    import cimba

    from benchmarks.cimba_model import Queue

    model = Queue()
    results = cimba.Experiment(model, replications=1, window=cimba.Window(warmup=0, duration=customers), seed=1).run()
    return float(np.mean(results[model].queue_length.values)) + 0.8


def in_ciw(customers):
    import ciw

    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1)],
        service_distributions=[ciw.dists.Exponential(1.25)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(customers)
    return float(np.mean([visit.waiting_time + visit.service_time for visit in simulation.get_all_records()]))


def in_simpy(customers, *, recorded=False):
    """The usual model, with a process for each customer. If `recorded`, it runs in fastpa's environment."""
    import simpy

    env = fp.simpy.Environment() if recorded else simpy.Environment()
    server = simpy.Resource(env)
    draw = random.Random(1).expovariate
    sojourns = []

    def customer():
        arrival = env.now
        with server.request() as request:
            yield request
            service = draw(1.25)
            yield env.timeout(env.mark(service, "service.mean", service / 0.8) if recorded else service)
        if recorded:
            env.record("system_time", env.now - arrival)
        else:
            sojourns.append(env.now - arrival)

    def source():
        for _ in range(customers):
            interarrival = draw(1.0)
            yield env.timeout(env.mark(interarrival, "arrival.mean", interarrival) if recorded else interarrival)
            env.process(customer())

    env.process(source())
    env.run()
    return env.result()["system_time"].value if recorded else float(np.mean(sojourns))


def two_classes_in_ciw(horizon):
    """Run `inputs.TWO_CLASSES` until time `horizon`. Two customers of each class arrive at time 0 and never leave."""
    import ciw

    ciw.seed(1)
    arrivals = [ciw.dists.Sequential([0, 0, float("inf")]), None, None]
    services = [ciw.dists.Exponential(1 / mean) for mean in TWO_CLASS_MEANS.values()]
    to_q1, to_q2, to_q3 = np.eye(3).tolist()
    network = ciw.create_network(
        arrival_distributions={"c1": arrivals, "c2": arrivals},
        service_distributions={"c1": services, "c2": services},
        routing={"c1": [to_q2, to_q1, to_q1], "c2": [to_q3, to_q1, to_q1]},
        number_of_servers=[1, 1, 1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(horizon)
    return simulation
