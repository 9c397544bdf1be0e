"""A `Queue` or a `Line` as a `Network` on the same random numbers, for the methods that only networks have."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

from fastpa._engines.request import UnsuitedError
from fastpa._measures.names import Measure
from fastpa._models.line import Line
from fastpa._models.network import Network
from fastpa._models.queue import Queue
from fastpa._models.stations import Closed, Open, Station


class Twin(NamedTuple):
    """`subjects` has what stands for each measure that has a twin, and `parameters` each parameter's name there."""

    network: Network
    subjects: dict[str, tuple[str, str]]
    parameters: dict[str, str]


def twin(model: Queue | Line, measures: Iterable[Measure]) -> Twin:
    subjects = {"system_time": ("system_time", "jobs")}
    if isinstance(model, Queue):
        names = {"service": "service"}
        network = Network(
            {"service": Station(model.service, servers=model.servers)}, {"jobs": Open(model.arrival, "service")}
        )
        subjects |= {"wait": ("wait", "service"), "utilization": ("busy", "service")}
        subjects |= {"queue_length": ("queue_length", "service")}
    else:
        names = {f"service[{k}]": f"station {k}" for k in range(len(model.service))}
        network = _line(model, list(names.values()))
        subjects |= {"throughput": ("throughput", "jobs")}
        for share, k in itertools.product(("busy", "blocked", "starved"), range(len(names))):
            subjects[f"{share}[{k}]"] = share, f"station {k}"
        if model.arrival is None:
            subjects["system_time"] = "time_after", "station 0"
    names["arrival"] = "jobs.arrival"
    parameters = {name: names[name.partition(".")[0]] + "." + name.partition(".")[2] for name in model.parameters}
    return Twin(
        network, {name: subjects[name] for name in measures if isinstance(name, str) and name in subjects}, parameters
    )


def _line(model: Line, names: list[str]) -> Network:
    """A line that is never starved is a loop with as many jobs as it has room for."""
    parts = zip(names, model.service, model.servers, (None, *model.buffers), strict=True)
    stations = {name: Station(service, servers=servers, buffer=buffer) for name, service, servers, buffer in parts}
    routing = dict(itertools.pairwise(names))
    if model.arrival is not None:
        return Network(stations, {"jobs": Open(model.arrival, names[0], routing=routing)})
    if math.inf in model.buffers:
        raise UnsuitedError("this method takes a line that is never starved only if all its buffers are finite")
    room = int(sum(model.servers) + sum(model.buffers))
    return Network(stations, {"jobs": Closed(room, names[0], routing=routing | {names[-1]: names[0]})})
