"""Birth-and-death chains, the M/M/m/K queue, and the measures of one station."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpa.exact._moments import Values

Complexes = NDArray[np.complex128]
Measures = dict[str, Any]  # a complex number for each measure's name

_MOST_STATES = 10**7


class FiniteQueue(NamedTuple):
    """The loss probability of M/M/m/K, and its mean numbers in service and waiting."""

    loss: complex
    serving: complex
    waiting: complex


def probabilities(births: Complexes, deaths: Complexes) -> Complexes:
    """The stationary distribution, by detailed balance. Logarithms keep a long chain from overflow and underflow."""
    logs = np.append(0, np.cumsum(np.log(births) - np.log(deaths)))
    weights: Complexes = np.exp(logs - logs[logs.real.argmax()])
    return weights / complex(weights.sum())


def states(last: int | float) -> NDArray[np.int64]:
    """The states 0 to `last` of a chain."""
    if last > _MOST_STATES:
        raise ValueError(f"a closed form needs a finite buffer, of at most {_MOST_STATES:,} places; use simulate")
    return np.arange(int(last) + 1)


def birth_death(values: Values) -> Measures:
    """The measures of a `BirthDeath`, whose parameters are its birth rates and then its death rates."""
    births, deaths = np.array(list(values.values()), complex).reshape(2, -1)
    shares = probabilities(births, deaths)
    return {"mean_state": shares @ np.arange(len(shares))} | {f"probability[{k}]": p for k, p in enumerate(shares)}


def finite_queue(mean_interarrival: complex, mean_service: complex, servers: int, buffer: int | float) -> FiniteQueue:
    present = states(servers + buffer)
    serving = np.minimum(present, servers)
    births = np.full(len(present) - 1, 1 / mean_interarrival, complex)
    shares = probabilities(births, (serving[1:] / mean_service).astype(complex))
    return FiniteQueue(shares[-1], np.dot(shares, serving), np.dot(shares, present - serving))


def station_measures(
    station: str, servers: int | float, throughput: complex, serving: complex, waiting: complex, blocked: complex = 0
) -> Measures:
    """The measures that follow by Little's law from a station's mean numbers in service, waiting and blocked.

    A station that nobody visits has no times per visit, and one with unlimited servers has no utilization.
    """
    present = serving + waiting + blocked
    found = {"throughput": throughput, "queue_length": waiting, "in_system": present}
    if throughput:
        found |= {"wait": waiting / throughput, "system_time": present / throughput}
    if servers < math.inf:
        found["utilization"] = serving / servers
    return {f"{measure}[{station}]": value for measure, value in found.items()}
