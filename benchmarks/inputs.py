"""The traces and models that several benchmarks share."""

import functools

import numpy as np

import fastpa as fp


@functools.lru_cache(maxsize=2)
def trace(customers, servers=1, load=0.8):
    """The arrival and service times of an M/M/m queue with arrival rate 1."""
    rng = np.random.default_rng(1)
    return np.cumsum(rng.exponential(1, customers)), rng.exponential(load * servers, customers)


def markov_queue(servers=1, load=0.8):
    """The M/M/m queue with arrival rate 1."""
    return fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=load * servers), servers=servers)


def saturated_line(stations):
    """A line that is never starved, with exponential service times and buffers of 2."""
    return fp.Line([fp.Exponential(mean=mean) for mean in line_means(stations)], buffers=2)


def line_means(stations):
    return 1 + np.arange(stations) % 3 / 10


# Network II.3 of Heidelberger, Cao, Zazanis and Suri: two closed classes share q1, and each has a station of its own.
TWO_CLASS_MEANS = {"q1": 1.0, "q2": 1.2, "q3": 0.9}
TWO_CLASSES = fp.Network(
    {name: fp.Station(fp.Exponential(mean=mean)) for name, mean in TWO_CLASS_MEANS.items()},
    {
        "c1": fp.Closed(2, "q1", routing={"q1": "q2", "q2": "q1"}),
        "c2": fp.Closed(2, "q1", routing={"q1": "q3", "q3": "q1"}),
    },
)
