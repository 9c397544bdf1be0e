"""A model as a `Network` on the same random numbers.

A queue and a line use their form for whatever their own recursions do not give.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from fastpa._engines.network.structure import Structure
from fastpa._measures.observables import Observable, observable
from fastpa._models.base import Model
from fastpa._models.line import Line
from fastpa._models.network import Network
from fastpa._models.queue import Queue
from fastpa._models.stations import Open, Saturated, Station

_CLASS = "jobs"


@dataclass(frozen=True, eq=False)
class NetworkForm:
    """The two mappings lead from the model's own names to the network's observables and parameters."""

    network: Network
    observables: Mapping[str, Observable]
    parameters: Mapping[str, str]

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.network)


def queue_form(model: Queue) -> NetworkForm:
    network = Network(
        {"service": Station(model.service, servers=model.servers)}, {_CLASS: Open(model.arrival, "service")}
    )
    observables = {name: observable(name, "service") for name in ("wait", "utilization", "queue_length")}
    observables |= {name: observable(name, _CLASS) for name in ("system_time", "throughput", "in_system")}
    return NetworkForm(network, observables, _parameters(model, {"service": "service"}))


def line_form(model: Line, observables: Iterable[Observable]) -> NetworkForm:
    names = [f"station {k}" for k in range(len(model.service))]
    parts = zip(names, model.service, model.servers, (None, *model.buffers), strict=True)
    stations = {name: Station(service, servers=servers, buffer=buffer) for name, service, servers, buffer in parts}
    routing = dict(itertools.pairwise(names))
    jobs = (
        Saturated(names[0], routing=routing)
        if model.arrival is None
        else Open(model.arrival, names[0], routing=routing)
    )
    return NetworkForm(
        Network(stations, {_CLASS: jobs}),
        {
            each.name: observable(each.quantity, names[int(each.owner)] if each.owner else _CLASS)
            for each in observables
        },
        _parameters(model, {f"service[{k}]": name for k, name in enumerate(names)}),
    )


def _parameters(model: Model, stations: Mapping[str, str]) -> dict[str, str]:
    """`stations` has the station of each service input."""
    roles = {**stations, "arrival": f"{_CLASS}.arrival"}
    pairs = (name.split(".", 1) for name in model.parameters)
    return {f"{role}.{name}": f"{roles[role]}.{name}" for role, name in pairs}
