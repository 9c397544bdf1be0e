"""Production lines: tandem queues without blocking, and the two-machine line with a finite buffer."""

import math

import numpy as np

from fastpa._distributions.named import Exponential
from fastpa._models.line import Line
from fastpa.exact import _chains
from fastpa.exact._chains import Measures
from fastpa.exact._moments import Values, moment, within
from fastpa.exact._queues import waiting_probability


def line(model: Line, values: Values) -> Measures:
    """All the measures of a line, at these values of its parameters."""
    downstream = zip(model.buffers, model.servers[1:], strict=True)
    if all(buffer + servers == math.inf for buffer, servers in downstream):
        return _tandem(model, values)
    return _two_machines(model, values)


def _service_moment(model: Line, values: Values, station: int, order: int = 1) -> complex:
    service = model.service[station]
    return moment(service, {name: values[f"service[{station}].{name}"] for name in service.parameters}, order)


def _tandem(model: Line, values: Values) -> Measures:
    """Nobody is ever blocked, so each station is a queue of its own, fed by the departures of the one before.

    M/M/m (Burke's theorem), M/G/∞ and exponential servers that are never starved all have Poisson departures.
    """
    if model.arrival is None:
        if not model.service[0].mean:
            raise ValueError("service[0] takes no time and is never starved, so there is no steady state")
        throughput, poisson = model.servers[0] / _service_moment(model, values, 0), True
    else:
        throughput = 1 / moment(model.arrival, within(values, "arrival."), 1)
        poisson = isinstance(model.arrival, Exponential)
    serving: list[complex] = []
    waiting: list[complex] = []
    for k, servers in enumerate(model.servers):
        mean, exponential = _service_moment(model, values, k), isinstance(model.service[k], Exponential)
        saturated = k == 0 and model.arrival is None
        offered = servers if saturated else throughput * mean
        if saturated or servers == math.inf:
            wait = 0j
        elif not poisson:
            raise ValueError(
                f"a closed form needs Poisson arrivals at station {k}: Exponential interarrival times, and Exponential "
                "service at every earlier station with a finite number of servers; use simulate"
            )
        elif not offered.real < servers:
            raise ValueError(
                f"the load at station {k} is {offered.real / servers:.6g}, and a steady state needs less than 1"
                + (", or a finite buffer" if model.arrival is None else "")
            )
        elif exponential:
            wait = waiting_probability(offered, int(servers)) * mean / (servers - offered)
        elif servers == 1:  # the Pollaczek-Khinchine formula
            wait = throughput * _service_moment(model, values, k, 2) / (2 * (1 - offered))
        else:
            raise ValueError(
                f"a closed form for the {servers} servers of station {k} needs Exponential service; use simulate"
            )
        poisson = poisson and (exponential or servers == math.inf)
        serving.append(offered)
        waiting.append(throughput * wait)
    return _measures(model, throughput, serving, [0] * len(serving), waiting)


def _two_machines(model: Line, values: Values) -> Measures:
    """A birth-and-death chain, whose state is the number of jobs in the line that have had their first service."""
    if len(model.service) != 2 or model.arrival is not None:
        raise ValueError(
            "a line with a finite buffer has a closed form only with two stations and no arrivals; use simulate"
        )
    if not all(isinstance(each, Exponential) for each in model.service):
        raise ValueError("the two-machine line has a closed form only for Exponential service; use simulate")
    first_mean, second_mean = (_service_moment(model, values, k) for k in range(2))
    (upstream, downstream), buffer = model.servers, model.buffers[0]
    served_once = _chains.states(upstream + buffer + downstream)
    blocked = np.maximum(served_once - buffer - downstream, 0)
    serving_first, serving_second = upstream - blocked, np.minimum(served_once, downstream)
    shares = _chains.probabilities(
        (serving_first[:-1] / first_mean).astype(complex), (serving_second[1:] / second_mean).astype(complex)
    )
    return _measures(
        model,
        throughput=np.dot(shares, serving_second) / second_mean,
        serving=[np.dot(shares, serving_first), np.dot(shares, serving_second)],
        blocked=[np.dot(shares, blocked), 0],
        waiting=[0, np.dot(shares, served_once - blocked - serving_second)],
    )


def _measures(
    model: Line, throughput: complex, serving: list[complex], blocked: list[complex], waiting: list[complex]
) -> Measures:
    """From each station's mean numbers of jobs in service, blocked and waiting. Times follow by Little's law."""
    in_system = sum(serving) + sum(blocked) + sum(waiting)
    found: Measures = {"throughput": throughput, "system_time": in_system / throughput}
    for k, servers in enumerate(model.servers):
        if servers < math.inf:
            never_starved = k == 0 and model.arrival is None
            found[f"busy[{k}]"] = serving[k] / servers
            found[f"blocked[{k}]"] = blocked[k] / servers
            found[f"starved[{k}]"] = 0 if never_starved else 1 - (serving[k] + blocked[k]) / servers
    found |= {"wait": sum(waiting) / throughput, "in_system": in_system}
    for k, servers in enumerate(model.servers):
        found |= _chains.station_measures(str(k), servers, throughput, serving[k], waiting[k], blocked[k])
    return found
