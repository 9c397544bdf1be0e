"""Jackson networks, closed and mixed product-form networks, the priority M/G/1 queue and M/M/m/K."""

import math

import numpy as np

from fastpa import Closed, Exponential, Network, Open
from fastpa.exact import _chains, _closed
from fastpa.exact._chains import Measures
from fastpa.exact._moments import Values, moment, within
from fastpa.exact._queues import waiting_share


class _Network:
    """A network at some values of its parameters."""

    def __init__(self, model: Network, values: Values) -> None:
        self.model, self.values, self.classes = model, values, model._active
        self.visits = {name: model._visits(name) for name in self.classes}
        self.opens = [name for name, each in self.classes.items() if isinstance(each, Open)]
        self.found: Measures = {f"throughput[{name}]": 0 for name in model.classes}
        self.found |= {f"loss[{name}]": 0 for name in self.opens}
        for name in self.opens:
            _need(isinstance(model._inputs[f"{name}.arrival"], Exponential), f"Exponential arrivals for {name}")
            self.found[f"throughput[{name}]"] = 1 / self.moment(f"{name}.arrival", 1)

    def moment(self, role: str, order: int) -> complex:
        return moment(self.model._inputs[role], within(self.values, f"{role}."), order)

    def service(self, name: str, station: str, order: int = 1) -> complex:
        return self.moment(self.model._role(name, station), order)

    def demand(self, name: str, station: str) -> complex:
        return self.visits[name][station] * self.service(name, station) if station in self.visits[name] else 0

    def load(self, name: str, station: str) -> complex:
        return complex(self.found[f"throughput[{name}]"]) * self.demand(name, station)

    def record(self, station: str, waiting: complex) -> None:
        self.found[f"queue_length[{station}]"] = waiting
        if (servers := self.model.stations[station].servers) < math.inf:
            busy = sum(self.load(name, station) for name in self.classes) / servers
            self.found |= {f"busy[{station}]": busy, f"blocked[{station}]": 0, f"starved[{station}]": 1 - busy}

    def need_exponential(self, station: str) -> None:
        roles = {self.model._role(name, station) for name, visits in self.visits.items() if station in visits}
        alike = len(roles) <= 1 and all(isinstance(self.model._inputs[role], Exponential) for role in roles)
        _need(alike, f"an Exponential service at {station} that all classes share, and none of their own")


def network(model: Network, values: Values) -> Measures:
    _need(all(each.speeds is None for each in model.stations.values()), "servers without speeds")
    net = _Network(model, values)
    routes = [route for each in net.classes.values() for route in (each._entry, *each._routes.values())]
    _need(not any(route.looks_at_queues for route in routes), "routing that ignores the queues")
    (name, station), *others = model.stations.items()
    single = not others and not any(each._routes[name].targets for each in net.classes.values())
    if single and station.buffer < math.inf > station.servers and len(net.classes) == 1:
        _finite_queue(net, name)
    elif single and station.servers == 1 and station.buffer == math.inf:
        _priority_queue(net, name)
    else:
        _product_form(net)
    return net.found


def _need(met: bool, what: str) -> None:
    if not met:
        raise ValueError(f"a closed form needs {what}; use simulate")


def _need_stable(load: complex, station: str) -> None:
    if not load.real < 1:
        raise ValueError(f"the load at {station} is {load.real:.6g}, and a steady state needs less than 1")


def _finite_queue(net: _Network, station: str) -> None:
    (name,), shape = net.classes, net.model.stations[station]
    net.need_exponential(station)
    service = net.service(name, station)
    lost, serving, waiting = _chains.finite_queue(
        net.moment(f"{name}.arrival", 1), service, int(shape.servers), shape.buffer
    )
    net.found |= {f"loss[{name}]": lost, f"throughput[{name}]": serving / service}
    net.found[f"system_time[{name}]"] = service * (1 + waiting / serving)
    net.record(station, waiting)


def _priority_queue(net: _Network, station: str) -> None:
    """Cobham's formula."""
    _need_stable(sum(net.load(name, station) for name in net.classes), station)
    rates = {name: net.found[f"throughput[{name}]"] for name in net.classes}
    residual, waiting = sum(rate * net.service(name, station, 2) for name, rate in rates.items()) / 2, 0j
    for name, kind in net.classes.items():
        ahead = sum(net.load(other, station) for other, each in net.classes.items() if each.priority < kind.priority)
        level = sum(net.load(other, station) for other, each in net.classes.items() if each.priority == kind.priority)
        wait = residual / (1 - ahead) / (1 - ahead - level)
        net.found[f"system_time[{name}]"], waiting = wait + net.service(name, station), waiting + rates[name] * wait
    net.record(station, waiting)


def _product_form(net: _Network) -> None:
    """The open classes slow each station down for the closed ones, which in turn lengthen its line."""
    model, closed = net.model, {name: each.population for name, each in net.classes.items() if isinstance(each, Closed)}
    _need(len({each.priority for each in net.classes.values()}) == 1, "one priority, or a single server")
    _need(not any(map(model._can_fill, model.stations)), "unlimited buffers, or a single station and class")
    stations, servers = list(model.stations), [each.servers for each in model.stations.values()]
    several = any(1 < count < math.inf for count in servers)
    _need(not (several and closed and net.opens), "stations with one server or unlimited ones, if the network is mixed")
    offered = np.array([sum(net.load(name, station) for name in net.opens) for station in stations], complex)
    stretch = np.ones(len(stations), complex)  # an open customer's stay, as a multiple of their service
    for k, (station, count) in enumerate(zip(stations, servers, strict=True)):
        if count < math.inf:
            net.need_exponential(station)
            _need_stable(offered[k] / count, station)
            stretch[k] += waiting_share(complex(offered[k]), int(count)) / (count - offered[k])
    present = np.zeros(len(stations), complex)
    if closed:
        demands = np.array([[net.demand(name, station) for station in stations] for name in closed]) * stretch
        _need(bool(demands.real.sum(axis=1).all()), "closed classes whose rounds take time")
        rates, present = (_closed.convolution if several else _closed.mean_value_analysis)(
            [*closed.values()], demands, servers
        )
        for (name, population), rate in zip(closed.items(), rates, strict=True):
            net.found |= {f"throughput[{name}]": rate, f"system_time[{name}]": population / rate}
        stretch *= 1 + present * np.equal(servers, 1)
    for name in net.opens:
        net.found[f"system_time[{name}]"] = stretch @ [net.demand(name, station) for station in stations]
    for station, count, total in zip(stations, servers, present + offered * stretch, strict=True):
        net.record(station, 0 if count == math.inf else total - sum(net.load(name, station) for name in net.classes))
