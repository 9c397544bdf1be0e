"""Birth-and-death chains, and the two systems that are one: M/M/m/K and the two-machine line."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpa import Exponential, Line
from fastpa.exact._moments import Values, moment, within

Complexes = NDArray[np.complex128]
Measures = dict[str, Any]  # complex numbers

_MOST_STATES = 10**7


def probabilities(births: Complexes, deaths: Complexes) -> Complexes:
    """In logarithms, so that long chains neither overflow nor vanish."""
    logs = np.append(0, np.cumsum(np.log(births) - np.log(deaths)))
    weights: Complexes = np.exp(logs - logs[logs.real.argmax()])
    return weights / complex(weights.sum())


def states(last: int | float) -> NDArray[np.int64]:
    if last > _MOST_STATES:
        raise ValueError(f"a closed form needs a finite buffer, of at most {_MOST_STATES:,} places; use simulate")
    return np.arange(int(last) + 1)


def birth_death(values: Values) -> Measures:
    found = probabilities(*np.array(list(values.values()), complex).reshape(2, -1))
    return {"mean_state": found @ np.arange(len(found))} | {f"probability[{k}]": p for k, p in enumerate(found)}


def finite_queue(gap: complex, service: complex, servers: int, buffer: int | float) -> tuple[Any, Any, Any]:
    """M/M/m/K: the share that is lost, and the mean numbers in service and waiting."""
    present = states(servers + buffer)
    serving = np.minimum(present, servers)
    found = probabilities(np.full(len(present) - 1, 1 / gap, complex), (serving[1:] / service).astype(complex))
    return found[-1], found @ serving, found @ (present - serving)


def two_machines(model: Line, values: Values) -> Measures:
    """The state is the number of jobs that have had their first service."""
    if len(model.service) != 2 or model.arrival is not None or model.buffers == (math.inf,):
        raise ValueError(
            "a line has a closed form only with two stations, a finite buffer and no arrivals; use simulate"
        )
    if not all(isinstance(each, Exponential) for each in model.service):
        raise ValueError("the two-machine line has a closed form only for Exponential service; use simulate")
    first, second = (moment(each, within(values, f"service[{k}]."), 1) for k, each in enumerate(model.service))
    (upstream, downstream), buffer = model.servers, model.buffers[0]
    past = states(upstream + buffer + downstream)
    working, serving = np.minimum(past[::-1], upstream), np.minimum(past, downstream)
    found = probabilities((working[:-1] / first).astype(complex), (serving[1:] / second).astype(complex))
    busy = found @ working / upstream, found @ serving / downstream
    throughput = found @ serving / second
    return {
        "throughput": throughput,
        "system_time": found @ (past + working) / throughput,
        **{"busy[0]": busy[0], "blocked[0]": 1 - busy[0], "starved[0]": 0},
        **{"busy[1]": busy[1], "blocked[1]": 0, "starved[1]": 1 - busy[1]},
    }
