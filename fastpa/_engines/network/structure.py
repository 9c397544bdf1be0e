"""What a network's structure shows before a run: its loads, what cannot happen in it, and whether IPA is right.

IPA is right where two events that trade places leave the same state, so that no time jumps. That needs customers whom
nobody can tell apart, and no decision that depends on the state (Heidelberger et al., sections 2 and 3). A *component*
is a set of stations and classes that no route leads out of.
"""

import math
from functools import cached_property

from fastpa._engines.congestion import Flow, spells_per_visit
from fastpa._measures.observables import Observable
from fastpa._models.network import Network
from fastpa._models.routing import reachable
from fastpa._models.stations import Closed, Open, Saturated
from fastpa._stats.verdicts import Code, Verdict

_CONSISTENT = Verdict(
    Code.CONSISTENT,
    "one class, identical servers, routing that ignores the state, no loss, and each finite buffer fed by one "
    "station, so event times are continuous (the commuting condition of Glasserman; Cao for closed networks)",
)
_APART = Verdict(Code.CONSISTENT, "the parameter belongs to a disconnected part of the network, so the derivative is 0")
_BALANCE = Verdict(
    Code.CONSISTENT, "in a steady state an open class with no loss leaves as fast as it comes, so the derivative is 0"
)
_MIRRORED = Verdict(
    Code.UNPROVEN,
    "there are several classes, but this parameter treats them alike, which meets the necessary condition of "
    "Heidelberger et al. (corollary 3.1); no theorem says that this is enough",
)
_INTERLEAVED = Verdict(
    Code.UNPROVEN, "there are several open classes, and no theorem covers the jumps when two of them trade places"
)
_EQUAL_SPEEDS = Verdict(
    Code.UNPROVEN, "this speed equals another, so a change in it also changes which server is taken first"
)


def _biased(cause: str) -> Verdict:
    return Verdict(Code.BIASED, f"{cause}; use method='auto'")


class Structure:
    def __init__(self, model: Network) -> None:
        self.model, self.inputs, self.visitors = model, model._inputs, model._visitors
        self.most_at, self.fillable = model._most_at, model._fillable
        self.routes = {name: each._routes for name, each in model._active.items()}
        links = {name: list(routes) for name, routes in self.routes.items()}  # no class has a station's name
        for name, routes in self.routes.items():
            for station in routes:
                links.setdefault(station, []).append(name)
        self.components: dict[str, frozenset[str]] = {}
        self._overtaking: dict[str, Verdict | None] = {}
        self._mirrors: dict[frozenset[str], set[str]] = {}
        for name in [*model.stations, *model.classes]:
            if name not in self.components:
                component = frozenset(reachable([name], links))
                self.components |= dict.fromkeys(component, component)
        self._stations_in: dict[frozenset[str], list[str]] = {}
        self._classes_in: dict[frozenset[str], list[str]] = {}
        for members, names in (self._stations_in, model.stations), (self._classes_in, self.routes):
            for name in names:
                members.setdefault(self.components[name], []).append(name)

    @cached_property
    def visits(self) -> dict[str, dict[str, float]]:
        """For each class, the mean visits to each station by one customer or in one round."""
        return {name: self.model._visits(name) for name in self.routes}

    @cached_property
    def losing_classes(self) -> frozenset[str]:
        """The classes whose customers can be lost."""
        model, found = self.model, set()
        for name, kind in model._active.items():
            losing = [station for station in self.routes[name] if model.stations[station].when_full == "lose"]
            if isinstance(kind, Open) and not self.fillable.isdisjoint([*kind._entry.targets, *losing]):
                found.add(name)
        return frozenset(found)

    @cached_property
    def visited(self) -> frozenset[str]:
        return frozenset(self.visitors)

    @cached_property
    def saturated(self) -> frozenset[str]:
        """The stations that are never starved."""
        return frozenset(each.start for each in self.model.classes.values() if isinstance(each, Saturated))

    @cached_property
    def blockable(self) -> set[str]:
        return self.model._blockable

    @cached_property
    def holding_up(self) -> frozenset[str]:
        """The stations where one long service can hold up any number of customers, there or by blocking upstream."""
        stations = self.model.stations
        blocks = {name for name, each in stations.items() if each.when_full == "block" and name in self.fillable}
        links: dict[str, list[str]] = {}
        for routes in self.routes.values():
            for name, route in routes.items():
                links.setdefault(name, []).extend(blocks.intersection(route.targets))
        unlimited = (name for name in links if stations[name]._capacity == math.inf == self.most_at[name])
        return frozenset(name for name in reachable(unlimited, links) if stations[name].servers < math.inf)

    @cached_property
    def _known_flows(self) -> dict[str, list[Flow]]:
        """The traffic of the classes that lose nobody, so that all of it gets through."""
        return self._offered_flows(left_out=self.losing_classes)

    def _offered_flows(self, left_out: frozenset[str] = frozenset()) -> dict[str, list[Flow]]:
        """The traffic that open classes offer each station, but for those `left_out` or routed by queue lengths."""
        model, inputs = self.model, self.inputs
        flows: dict[str, list[Flow]] = {name: [] for name in model.stations}
        for name, kind in model._active.items():
            if isinstance(kind, Open) and name not in left_out and not self.looks_at_queues(name):
                for station, visits in self.visits[name].items():
                    flows[station].append(Flow(kind.arrival, visits, inputs[model._role(name, station)]))
        return flows

    @cached_property
    def loads(self) -> dict[str, float]:
        """The load of the known traffic at each station."""
        return {name: self._load(name, flows) for name, flows in self._known_flows.items()}

    def _load(self, station: str, flows: list[Flow]) -> float:
        speed = self.model.stations[station]._total_speed
        if speed == math.inf:
            return 0.0
        return sum(flow.visits * flow.service.mean / flow.arrival.mean / speed for flow in flows)

    @property
    def bottleneck(self) -> str:
        return max(self.loads, key=self.loads.__getitem__)

    def spells_per_customer(self) -> float | None:
        """The rate of independent spells of congestion, at the station where they last longest."""
        offered, rates = self._offered_flows(), []
        arrivals = sum(1 / each.arrival.mean for each in self.model.classes.values() if isinstance(each, Open))
        for name, station in self.model.stations.items():
            flows = self._known_flows[name] if station._capacity == math.inf else offered[name]
            if per_visit := spells_per_visit(flows, self._load(name, flows), station._capacity):
                rates.append(per_visit * sum(flow.visits / flow.arrival.mean for flow in flows) / arrivals)
        return min(rates, default=None)

    def is_always_zero(self, observable: Observable) -> bool:
        quantity, owner, model = observable.quantity, observable.owner, self.model
        assert owner is not None
        if owner in model.classes and owner not in self.routes:
            return True
        if owner in model.stations and owner not in self.visited:
            return quantity != "starved"
        if quantity in ("busy", "utilization"):
            return self._takes_no_time(owner)
        if quantity in ("system_time", "in_system"):
            stations = self.routes.get(owner, [owner])
            return all(self._takes_no_time(name) and name not in self.blockable for name in stations)
        if quantity == "loss":
            return owner not in self.losing_classes
        if quantity == "blocked":
            return owner not in self.blockable
        if quantity == "starved":
            return owner in self.saturated
        if quantity in ("wait", "queue_length"):
            return not any(map(self._can_queue, self.routes.get(owner, [owner])))
        return False

    def _can_queue(self, name: str) -> bool:
        station = self.model.stations[name]
        if name in self.saturated or (self._takes_no_time(name) and name not in self.blockable):
            return False
        return station.buffer > 0 and self.most_at[name] > station.servers

    def _takes_no_time(self, station: str) -> bool:
        model = self.model
        visitors = (model.classes[name] for name in self.visitors.get(station, ()))
        services = (each.service.get(station) or model.stations[station].service for each in visitors)
        return not any(each and each.mean for each in services)

    def ipa_verdict(self, observable: Observable, parameter: str, *, per_customer: bool) -> Verdict:
        assert observable.owner is not None
        component = self.components[observable.owner]
        verdict = self._verdict_on_sums(observable.quantity, component, parameter)
        if per_customer and verdict is _CONSISTENT:
            return self.overtaking(observable) or verdict
        return verdict

    def overtaking(self, observable: Observable) -> Verdict | None:
        """Return why the times of individual customers jump, in a component whose event times are continuous.

        A station's k-th arrival starts its k-th service, so waits there never jump. But two customers who leave a
        station in the other order, or reach it in the other order, swap their futures.
        """
        model, owner = self.model, observable.owner
        assert owner is not None
        if owner in model.stations:
            if observable.quantity == "wait" or model.stations[owner].servers == 1 or owner not in self.blockable:
                return None
            return _biased(f"customers who are blocked at {owner} swap their departures when two finish together")
        if owner not in self._overtaking:
            self._overtaking[owner] = self._overtaking_in(owner)
        return self._overtaking[owner]

    def _overtaking_in(self, owner: str) -> Verdict | None:
        model = self.model
        sources = dict.fromkeys(
            model.classes[owner]._entry.targets, 0 if isinstance(model.classes[owner], Closed) else 1
        )
        for name, route in self.routes[owner].items():
            if model.stations[name].servers > 1 and route.targets:
                return _biased(f"customers overtake one another at {name}, and their own times jump when they do")
            for target in route.targets:
                sources[target] = sources.get(target, 0) + 1
        for name in (name for name, count in sources.items() if count > 1):
            return _biased(f"routes merge at {name}, and customers' own times jump when two arrive in the other order")
        return None

    def equal_speeds(self, parameter: str) -> Verdict | None:
        owner, second, *_ = parameter.split(".")
        if not second.startswith("speeds[") or owner not in self.model.stations:
            return None
        speeds = self.model.stations[owner].speeds or ()
        server = int(second.removeprefix("speeds[").removesuffix("]"))
        return _EQUAL_SPEEDS if speeds.count(speeds[server]) > 1 else None

    def _verdict_on_sums(self, quantity: str, component: frozenset[str], parameter: str) -> Verdict:
        owner, second, *_ = parameter.split(".")
        if owner not in component or component not in self._classes_in:
            return _APART
        if cause := self._causes_of_jumps[component]:
            return _biased(cause)
        if doubt := self.equal_speeds(parameter):
            return doubt
        if len(self._classes_in[component]) == 1:
            return _CONSISTENT
        has_priorities = component in self._with_priorities
        if component not in self._with_other_than_open and second != "arrival":
            if quantity == "throughput":
                return _BALANCE
            if not has_priorities:
                return _INTERLEAVED
        if has_priorities:
            return _biased("with priorities, a customer who comes just too late waits a whole service longer")
        if component not in self._mirrors:
            self._mirrors[component] = self._mirrored(component)
        if owner in self._mirrors[component]:
            return _MIRRORED
        return _biased("times jump when customers of different classes trade places (Heidelberger et al., section 3)")

    @cached_property
    def _with_priorities(self) -> set[frozenset[str]]:
        classes, members = self.model.classes, self._classes_in.items()
        return {component for component, names in members if len({classes[name].priority for name in names}) > 1}

    @cached_property
    def _with_other_than_open(self) -> set[frozenset[str]]:
        return {self.components[name] for name in self.routes if not isinstance(self.model.classes[name], Open)}

    @cached_property
    def _causes_of_jumps(self) -> dict[frozenset[str], str | None]:
        return {component: self._cause_of_jumps(component) for component in self._classes_in}

    def _cause_of_jumps(self, component: frozenset[str]) -> str | None:
        """Return what makes times jump even with one class."""
        model = self.model
        for name in self._classes_in[component]:
            if name in self.losing_classes:
                return f"customers of {name} can be lost, and one who is just let in delays others by a whole service"
            if self.looks_at_queues(name):
                return f"the route of {name} depends on the queues (Heidelberger et al., corollary 3.5)"
        for name in self._stations_in[component]:
            if len(set(model.stations[name].speeds or ())) > 1:
                return f"the servers of {name} differ in speed, so times jump when two of them free in the other order"
            if len(sources := self._sources[name]) > 1 and name in self.fillable:
                return f"the finite buffer of {name} is fed by {' and '.join(sources)}, which race for its last place"
        return None

    @cached_property
    def _sources(self) -> dict[str, dict[str, None]]:
        """For each station, the other stations that lead to it, in a fixed order."""
        sources: dict[str, dict[str, None]] = {name: {} for name in self.model.stations}
        for routes in self.routes.values():
            for name, route in routes.items():
                for target in set(route.targets) - {name}:
                    sources[target][name] = None
        return sources

    def looks_at_queues(self, name: str) -> bool:
        return any(route.looks_at_queues for route in [self.model.classes[name]._entry, *self.routes[name].values()])

    def _mirrored(self, component: frozenset[str]) -> set[str]:
        """Return the stations that all of a component's classes share, if those are closed and differ only in names."""
        model, names = self.model, self._classes_in[component]
        shared = set.intersection(*(set(self.routes[name]) for name in names))
        shapes = []
        for name in names:
            kind = model.classes[name]
            if not isinstance(kind, Closed) or kind.service:
                return set()
            # A station of the class's own stands for any other that is just like it and as far along the route.
            labels = {at: at if at in shared else (k, model.stations[at]) for k, at in enumerate(self.routes[name])}
            routes = [
                (labels[at], [([labels[target] for target in targets], share) for targets, share in route.choices])
                for at, route in self.routes[name].items()
            ]
            shapes.append((kind.population, routes))
        return shared if all(shape == shapes[0] for shape in shapes) else set()
