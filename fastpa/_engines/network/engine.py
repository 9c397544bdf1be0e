"""The engine of a `Network`, whose customers are its exits, its losses and its completed rounds."""

import math
from collections.abc import Mapping, Sized

from fastpa._distributions.base import Distribution
from fastpa._engines import features
from fastpa._engines.base import Engine, by_name
from fastpa._engines.features import Feature
from fastpa._engines.network.controls import ControlledNetworkJob
from fastpa._engines.network.form import NetworkForm
from fastpa._engines.network.job import NetworkJob, used_roles
from fastpa._engines.request import Request
from fastpa._measures.observables import TIMES, Kind, Observable, observable
from fastpa._models.network import Network
from fastpa._models.stations import Closed, Open
from fastpa._stats.verdicts import Verdict

_MOST_DERIVATIVES = 10**7  # stations times parameters: each customer on a server carries a derivative in each


class NetworkEngine(Engine):
    model: Network

    def __init__(self, model: Network) -> None:
        self.model, active, stations = model, model._active, model.stations
        classes = _counted(model.classes, "class", "classes")
        self.title = f"A network of {_counted(stations, 'station', 'stations')} and {classes}"
        opened = [name for name, each in active.items() if isinstance(each, Open)]
        limited = [name for name, each in stations.items() if each.servers < math.inf]
        owners = {
            "throughput": [*model.classes, *stations],
            "system_time": [*active, *stations],
            "wait": [*active, *stations],
            "loss": opened,
            **dict.fromkeys(("busy", "blocked", "starved", "utilization"), limited),
            "queue_length": list(stations),
            "in_system": [*active, *stations],
        }
        everybody = Observable("in_system", Kind.TIME_AVERAGE, terms=tuple(f"in_system[{name}]" for name in active))
        self.observables = by_name(observable(quantity, name) for quantity, names in owners.items() for name in names)
        self.observables["in_system"] = everybody
        owners |= {"throughput": list(model.classes), "system_time": list(active)}
        del owners["in_system"]
        self.groups = groups = {what: [f"{what}[{name}]" for name in names] for what, names in owners.items()}
        aliases = {}
        if len(active) == 1:  # its times are those of the whole network
            aliases = {time: self.observables[groups[time][0]] for time in TIMES}
            self.observables |= by_name(map(observable, TIMES))
            self.groups |= {time: [*groups[time], time] for time in TIMES}

        parameters = {name: name for name in (*self.parameters, *model.routing_parameters)}
        self._form = NetworkForm(model, self.observables | aliases, parameters)
        self.structure = structure = self._form.structure
        self.default_measures = [
            f"{quantity}[{name}]"
            for name in active
            for quantity in ("throughput", "system_time", "loss")
            if quantity != "loss" or name in structure.losing_classes
        ]
        self.default_measures += [f"throughput[{name}]" for name in model.classes if name not in active]

        every_input = model._inputs
        self._inputs = {role: every_input[role] for role in used_roles(model)}
        self.arrival_roles = frozenset(f"{name}.arrival" for name in opened)
        self.queued_roles = frozenset(
            model._role(name, at) for name in active for at in structure.routes[name] if at in structure.holding_up
        )
        routes = [route for each in structure.routes.values() for route in each.values()]
        is_routed_at_random = any(
            len(route.choices) > 1 for route in [*routes, *(each._entry for each in active.values())]
        )
        present = {
            Feature.NETWORK_FORM: True,
            Feature.SEVERAL_SERVERS: any(each.servers > 1 for each in stations.values()),
            Feature.SPEEDS: any(each.speeds for each in stations.values()),
            Feature.ROUTING: len(stations) > 1 or any(route.targets for route in routes),
            Feature.SEVERAL_CLASSES: len(model.classes) > 1,
            Feature.CLOSED_CLASS: any(isinstance(each, Closed) for each in model.classes.values()),
            Feature.LOSS: bool(structure.losing_classes),
        }
        self.features = features.declared(present, self._inputs.values())
        self.has_controls = len(active) == len(opened) == 1 and not (
            structure.fillable or present[Feature.SPEEDS] or structure.looks_at_queues(opened[0])
        )
        self.load = structure.loads[structure.bottleneck]
        if self._is_overloaded(is_deterministic=self.has_constant_inputs and not is_routed_at_random):
            self.overload = (
                f"the network is overloaded (load {self.load:.4g} at {structure.bottleneck}, and a steady state needs "
                "less than 1); sojourn times depend on the length of the run, and their intervals mean nothing; "
                "give that station more servers or less work"
            )

    @property
    def network_form(self) -> NetworkForm:
        return self._form

    @property
    def inputs(self) -> Mapping[str, Distribution]:
        return self._inputs

    def check_parameters(self, parameters: tuple[str, ...]) -> None:
        super().check_parameters(parameters)
        stations = len(self.model.stations)
        if stations * len(parameters) > _MOST_DERIVATIVES:
            raise ValueError(
                f"gradients in {len(parameters):,} parameters are too much for {stations:,} stations (the limit is "
                f"{_MOST_DERIVATIVES:,} for their product); name at most {_MOST_DERIVATIVES // stations:,} in "
                "parameters=, or use gradients=False"
            )

    def job(self, request: Request) -> NetworkJob:
        return ControlledNetworkJob(self, request) if request.controls else NetworkJob(self, request)

    def ipa_verdict(self, observable: Observable, parameter: str, *, per_customer: bool) -> Verdict:
        return self.structure.ipa_verdict(self._form.observables[observable.name], parameter, per_customer=per_customer)

    def spells_per_customer(self) -> float | None:
        return self.structure.spells_per_customer()


def _counted(items: Sized, one: str, several: str) -> str:
    return f"{len(items)} {one if len(items) == 1 else several}"
