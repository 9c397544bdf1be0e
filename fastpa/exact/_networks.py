"""Jackson networks, closed and mixed product-form networks, the priority M/G/1 queue and M/M/m/K."""

import math

import numpy as np

from fastpa._distributions.named import Exponential
from fastpa._models.network import Network
from fastpa._models.stations import Closed, Open
from fastpa.exact import _chains, _closed
from fastpa.exact._chains import Measures
from fastpa.exact._moments import Values, moment, within
from fastpa.exact._queues import waiting_probability


class _Solution:
    """A network at some values of its parameters, and what a solver finds for it.

    A solver fills in `throughput` and `loss` where they are not the arrival rate and 0, each class's `wait` per stay
    or round, and each station's `queue_length`. All other measures follow from those.
    """

    def __init__(self, model: Network, values: Values) -> None:
        self.model = model
        self.values = values
        self.classes = model._active
        self.open_classes = [name for name, each in self.classes.items() if isinstance(each, Open)]
        self.populations = {name: each.population for name, each in self.classes.items() if isinstance(each, Closed)}
        _need(len(self.open_classes) + len(self.populations) == len(self.classes), "open and closed classes only")
        self.visits = {name: model._visits(name) for name in self.classes}
        self.throughput: dict[str, complex] = dict.fromkeys(model.classes, 0)
        self.loss: dict[str, complex] = dict.fromkeys(self.open_classes, 0)
        self.wait: dict[str, complex] = {}
        self.queue_length: dict[str, complex] = {}
        for name in self.open_classes:
            _need(isinstance(model._inputs[f"{name}.arrival"], Exponential), f"Exponential arrivals for {name}")
            self.throughput[name] = 1 / self.moment(f"{name}.arrival", 1)

    def moment(self, role: str, order: int) -> complex:
        return moment(self.model._inputs[role], within(self.values, f"{role}."), order)

    def service(self, name: str, station: str, order: int = 1) -> complex:
        """A moment of a class's service time at a station."""
        return self.moment(self.model._role(name, station), order)

    def demand(self, name: str, station: str) -> complex:
        """The service demand: a class's mean service time at a station over a whole stay or round."""
        return self.visits[name][station] * self.service(name, station) if station in self.visits[name] else 0

    def offered_load(self, name: str, station: str) -> complex:
        """The mean number of a class that are in service at a station."""
        return self.throughput[name] * self.demand(name, station)

    def need_exponential(self, station: str) -> None:
        roles = {self.model._role(name, station) for name, visits in self.visits.items() if station in visits}
        alike = len(roles) <= 1 and all(isinstance(self.model._inputs[role], Exponential) for role in roles)
        _need(alike, f"an Exponential service at {station} that all classes share, and none of their own")

    def measures(self) -> Measures:
        stations = self.model.stations
        serving = {at: sum(self.offered_load(name, at) for name in self.classes) for at in stations}
        system_time = {name: wait + sum(self.demand(name, at) for at in stations) for name, wait in self.wait.items()}
        in_system = {name: rate * system_time.get(name, 0) for name, rate in self.throughput.items()} | self.populations
        found = _named("throughput", self.throughput) | _named("loss", self.loss) | _named("system_time", system_time)
        for at, station in stations.items():
            found[f"queue_length[{at}]"] = self.queue_length[at]
            if station.servers < math.inf:
                busy = serving[at] / station.servers
                found |= {f"busy[{at}]": busy, f"blocked[{at}]": 0, f"starved[{at}]": 1 - busy}
        found |= _named("wait", self.wait) | _named("in_system", in_system) | {"in_system": sum(in_system.values())}
        for at, station in stations.items():
            departures = sum(self.throughput[name] * visits.get(at, 0) for name, visits in self.visits.items())
            found |= _chains.station_measures(at, station.servers, departures, serving[at], self.queue_length[at])
        return found


def network(model: Network, values: Values) -> Measures:
    """All the measures of a network, at these values of its parameters."""
    _need(all(each.speeds is None for each in model.stations.values()), "servers without speeds")
    net = _Solution(model, values)
    routes = [route for each in net.classes.values() for route in (each._entry, *each._routes.values())]
    _need(not any(route.looks_at_queues for route in routes), "routing that ignores the queues")
    (name, station), *others = model.stations.items()
    single_visit = not others and not any(each._routes[name].targets for each in net.classes.values())
    if single_visit and station._capacity < math.inf and len(net.classes) == 1:
        _solve_finite_queue(net, name)
    elif single_visit and station.servers == 1 and station.buffer == math.inf:
        _solve_priority_queue(net, name)
    else:
        _solve_product_form(net)
    return net.measures()


def _named(measure: str, values: Values) -> Measures:
    return {f"{measure}[{name}]": value for name, value in values.items()}


def _need(met: bool, what: str) -> None:
    if not met:
        raise ValueError(f"a closed form needs {what}; use simulate")


def _need_stable(load: complex, station: str) -> None:
    if not load.real < 1:
        raise ValueError(f"the load at {station} is {load.real:.6g}, and a steady state needs less than 1")


def _solve_finite_queue(net: _Solution, at: str) -> None:
    """M/M/m/K."""
    (name,) = net.classes
    net.need_exponential(at)
    station, service = net.model.stations[at], net.service(name, at)
    queue = _chains.finite_queue(net.moment(f"{name}.arrival", 1), service, int(station.servers), station.buffer)
    net.loss[name] = queue.loss
    net.throughput[name] = queue.serving / service
    net.wait[name] = queue.waiting / net.throughput[name]
    net.queue_length[at] = queue.waiting


def _solve_priority_queue(net: _Solution, at: str) -> None:
    """M/G/1 with non-preemptive priorities, by Cobham's formula."""
    loads = {name: net.offered_load(name, at) for name in net.classes}
    _need_stable(sum(loads.values()), at)
    residual_service = sum(net.throughput[name] * net.service(name, at, 2) for name in net.classes) / 2
    for name, own in net.classes.items():
        ahead = sum(loads[other] for other, each in net.classes.items() if each.priority < own.priority)
        level = sum(loads[other] for other, each in net.classes.items() if each.priority == own.priority)
        net.wait[name] = residual_service / (1 - ahead) / (1 - ahead - level)
    net.queue_length[at] = sum(net.throughput[name] * wait for name, wait in net.wait.items())


def _solve_product_form(net: _Solution) -> None:
    """The open classes slow each station down for the closed ones, which in turn lengthen its queue."""
    model, closed = net.model, net.populations
    _need(len({each.priority for each in net.classes.values()}) == 1, "one priority, or a single server")
    _need(not model._fillable, "unlimited buffers, or a single station and class")
    stations, servers = list(model.stations), [each.servers for each in model.stations.values()]
    multiserver = any(1 < count < math.inf for count in servers)
    mixed = bool(closed and net.open_classes)
    _need(not (multiserver and mixed), "stations with one server or unlimited ones, if the network is mixed")
    open_load = np.array([sum(net.offered_load(name, at) for name in net.open_classes) for at in stations], complex)
    relative_wait = np.zeros(len(stations), complex)  # an open customer's wait, as a multiple of their service time
    for k, (at, count) in enumerate(zip(stations, servers, strict=True)):
        if count < math.inf:
            net.need_exponential(at)
            _need_stable(open_load[k] / count, at)
            relative_wait[k] = waiting_probability(complex(open_load[k]), int(count)) / (count - open_load[k])
    closed_waiting = np.zeros(len(stations), complex)
    if closed:
        demands = np.array([[net.demand(name, at) for at in stations] for name in closed], complex)
        _need(bool(demands.real.sum(axis=1).all()), "closed classes whose rounds take time")
        solve = _closed.convolution if multiserver else _closed.mean_value_analysis
        rates, present = solve([*closed.values()], demands * (1 + relative_wait), servers)
        # Where nobody can wait, the subtractions below would leave rounding errors in place of 0.
        most_at = model._most_at
        can_wait = np.array([most_at[at] > count for at, count in zip(stations, servers, strict=True)])
        closed_waiting = np.where(can_wait, present - rates @ demands, 0)
        for (name, population), rate, demand in zip(closed.items(), rates, demands, strict=True):
            net.throughput[name] = rate
            net.wait[name] = population / rate - demand.sum() if demand[can_wait].any() else 0
        relative_wait += np.where(np.equal(servers, 1), (1 + relative_wait) * present, 0)
    for name in net.open_classes:
        net.wait[name] = np.dot(relative_wait, [net.demand(name, at) for at in stations])
    net.queue_length = dict(zip(stations, closed_waiting + open_load * relative_wait, strict=True))
