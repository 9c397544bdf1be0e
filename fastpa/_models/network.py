"""The queueing network."""

import dataclasses
import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from fastpa._distributions.base import Distribution
from fastpa._models import routing
from fastpa._models.base import Model, Values
from fastpa._models.stations import Closed, CustomerClass, Open, Saturated, Station
from fastpa._util import validation


class DeadlockError(ValueError):
    """A run of a network has deadlocked: every server of some stations is blocked by another of those stations.

    Attributes
    ----------
    stations
        The names of the stations that will never move again.
    """

    stations: tuple[str, ...]


class RoutingChoice(NamedTuple):
    """The choice whose probability a routing parameter is."""

    customer_class: str
    station: str | None  # where the route starts; None for arrivals from outside
    position: int  # among the route's choices


class Placement(NamedTuple):
    """How many customers of a closed class begin at a station."""

    customer_class: str
    station: str
    customers: int


@dataclass(frozen=True, init=False)
class Network(Model):
    """A queueing network: named stations, and named classes of customers that move between them.

    Parameters are named "STATION.mean", "STATION.speeds[0]", "CLASS.STATION.mean", "CLASS.arrival.rate" and so on.

    Parameters
    ----------
    stations
        A `Station` for each name. A name is text without any of `. , [ ] ^`, and no station is called "arrival".
    classes
        An `Open` or a `Closed` class for each name. A class and a station cannot share a name.

    Examples
    --------
    >>> import fastpa as fp
    >>> network = fp.Network(
    ...     {"cpu": fp.Station(fp.Exponential(rate=4)), "disk": fp.Station(fp.Exponential(rate=1))},
    ...     {"web": fp.Open(fp.Exponential(rate=2), "cpu", routing={"cpu": {"disk": 0.25}})},
    ... )
    >>> network.parameters
    {'cpu.rate': 4.0, 'disk.rate': 1.0, 'web.arrival.rate': 2.0}
    >>> round(fp.exact.steady_state(network)["system_time[web]"], 6)
    1.0
    """

    stations: dict[str, Station]
    classes: dict[str, CustomerClass]

    def __init__(self, stations: Mapping[str, Station], classes: Mapping[str, CustomerClass]) -> None:
        self._set(
            stations=_by_name("stations", stations, Station, "a Station"),
            classes=_by_name("classes", classes, Open | Closed | Saturated, "an Open or a Closed"),
        )
        if ambiguous := self.stations.keys() & {"arrival", *self.classes}:
            name = "arrival" if "arrival" in ambiguous else min(ambiguous)
            raise ValueError(f"stations.{name} would make parameters' names ambiguous; give it another name")
        if not self._active:
            raise ValueError("classes has no customers; give an Open class, or a population above 0")
        fillable = self._fillable
        for name, each in self.classes.items():
            self._check_names(f"classes.{name}", each)
            self._check_routes(f"classes.{name}", each, fillable)
        self._placement()  # raises if a population has no room

    @property
    def parameters(self) -> Values:
        """The parameters that gradients are taken in by default, with their values."""
        stations = self.stations.items()
        speeds = {f"{name}.speeds[{k}]": speed for name, each in stations for k, speed in enumerate(each.speeds or ())}
        return {**super().parameters, **speeds}

    @property
    def routing_parameters(self) -> Values:
        """The routing probabilities, "CLASS.routing.FROM.TO" and "CLASS.start.TO", which `parameters=` can ask for.

        As one grows, the probability of leaving shrinks. Where nobody leaves, the others shrink in proportion.
        """
        choices = self._choices.items()
        return {name: self._route(kind, station).choices[k].probability for name, (kind, station, k) in choices}

    @property
    def _further_parameters(self) -> Values:
        return self.routing_parameters

    @cached_property
    def _choices(self) -> dict[str, RoutingChoice]:
        """The choice that each routing parameter belongs to."""
        found = {}
        for name, kind in self._active.items():
            for station in (None, *kind._routes):
                choices = self._route(name, station).choices
                key = "start" if station is None else f"routing.{station}"
                for k, (targets, _) in enumerate(choices):
                    if targets and len(choices) > 1:
                        found[f"{name}.{key}.{'|'.join(targets)}"] = RoutingChoice(name, station, k)
        return found

    def _route(self, kind: str, station: str | None) -> routing.Route:
        """A class's route from a station, or from outside for None."""
        customers = self.classes[kind]
        return customers._entry if station is None else customers.routing.get(station, routing.Route())

    @property
    def _inputs(self) -> Mapping[str, Distribution]:
        inputs = {name: each.service for name, each in self.stations.items() if each.service is not None}
        for name, each in self.classes.items():
            if isinstance(each, Open):
                inputs[f"{name}.arrival"] = each.arrival
            inputs |= {f"{name}.{station}": service for station, service in each.service.items()}
        return inputs

    @property
    def _counts(self) -> Mapping[str, float]:
        stations, classes = self.stations.items(), self.classes.items()
        counts = {f"{name}.{what}": getattr(each, what) for name, each in stations for what in ("servers", "buffer")}
        return counts | {f"{name}.population": each.population for name, each in classes if isinstance(each, Closed)}

    def _with_count(self, name: str, count: float) -> "Network":
        owner, _, what = name.partition(".")
        stations, classes = dict(self.stations), dict(self.classes)
        parts: dict[str, Any] = classes if what == "population" else stations
        parts[owner] = dataclasses.replace(parts[owner], **{what: count})
        return Network(stations, classes)

    def _rebuilt(self, inputs: Mapping[str, Distribution], values: Values) -> "Network":
        stations, classes = {}, {}
        probabilities: dict[tuple[str, str | None], dict[int, float]] = {}
        for name, choice in self._choices.items():
            if name in values:
                probabilities.setdefault((choice.customer_class, choice.station), {})[choice.position] = values[name]

        def route(kind: str, station: str | None) -> routing.Route:
            changed = probabilities.get((kind, station), {})
            return self._route(kind, station).replace(f"the route from {station or 'outside'}", changed)

        for name, each in self.stations.items():
            speeds = [values.get(f"{name}.speeds[{k}]", speed) for k, speed in enumerate(each.speeds or ())]
            stations[name] = dataclasses.replace(each, service=inputs.get(name), speeds=tuple(speeds) or None)
        for name, kind in self.classes.items():
            changes: dict[str, Any] = {
                "service": {station: inputs[f"{name}.{station}"] for station in kind.service},
                "routing": {station: route(name, station) for station in kind.routing},
            }
            if isinstance(kind, Open):
                changes["arrival"] = inputs[f"{name}.arrival"]
            if not isinstance(kind.start, str):
                changes["start"] = route(name, None)
            classes[name] = dataclasses.replace(kind, **changes)
        return Network(stations, classes)

    @property
    def _active(self) -> dict[str, CustomerClass]:
        """The classes that have customers."""
        return {name: each for name, each in self.classes.items() if not isinstance(each, Closed) or each.population}

    def _role(self, kind: str, station: str) -> str:
        """The key in `_inputs` of a class's service times at a station."""
        return f"{kind}.{station}" if station in self.classes[kind].service else station

    def _visits(self, kind: str) -> dict[str, float]:
        """A class's mean number of visits to each station that it reaches, per stay or round."""
        each = self.classes[kind]
        return routing.visits(each._entry, each._routes, closed=isinstance(each, Closed))

    @property
    def _visitors(self) -> dict[str, list[str]]:
        """The classes that bring customers to each station that has any."""
        visitors: dict[str, list[str]] = {}
        for name, each in self._active.items():
            for station in each._routes:
                visitors.setdefault(station, []).append(name)
        return visitors

    @property
    def _most_at(self) -> dict[str, float]:
        """How many customers could be at each station if it had the room."""
        most = {name: each.population if isinstance(each, Closed) else math.inf for name, each in self.classes.items()}
        visitors = self._visitors
        return {station: sum(most[name] for name in visitors.get(station, ())) for station in self.stations}

    @property
    def _fillable(self) -> set[str]:
        """The stations that somebody can find full."""
        return {name for name, most in self._most_at.items() if self.stations[name]._capacity < most}

    @property
    def _blockable(self) -> set[str]:
        """The stations whose servers can be blocked."""
        blocking = {name for name, each in self.stations.items() if each.when_full == "block"} & self._fillable
        routes = [item for each in self._active.values() for item in each._routes.items()]
        return {name for name, route in routes if blocking & set(route.targets) - {name}}

    def _placement(self) -> list[Placement]:
        """Where closed classes' customers begin: at their start, and then at the nearest stations with room."""
        room = {name: each._capacity for name, each in self.stations.items()}
        placed = []
        closed = {name: each for name, each in self.classes.items() if isinstance(each, Closed)}
        spare = {name: sum(room[at] for at in each._routes) - each.population for name, each in closed.items()}
        for name, each in sorted(closed.items(), key=lambda item: spare[item[0]]):  # least spare room first
            left = each.population
            for station in each._routes:
                if count := int(min(left, room[station])):
                    placed.append(Placement(name, station, count))
                    room[station] -= count
                    left -= count
            if left:
                raise ValueError(
                    f"classes.{name}.population is {each.population}, but its stations have room left for only "
                    f"{each.population - left}"
                )
        served = sum(min(count, self.stations[station].servers) for _, station, count in placed)
        if served > validation.MOST_SERVERS:
            raise validation.past_limit("the population that starts in service", served, validation.MOST_SERVERS)
        return placed

    def _check_names(self, key: str, kind: CustomerClass) -> None:
        """Raise if a class names an unknown station, or visits one that has no service times for it."""
        uses = {"start": kind._entry.targets, "routing": list(kind.routing), "service": list(kind.service)}
        uses |= {f"routing.{name}": route.targets for name, route in kind.routing.items()}
        for part, names in uses.items():
            for name in names:
                if name not in self.stations:
                    near = difflib.get_close_matches(name, self.stations, 3) or list(self.stations)[:10]
                    raise ValueError(
                        f"{key}.{part} names the unknown station {name!r}; did you mean {', '.join(near)}?"
                    )
        for name in kind._routes:
            if name not in kind.service and self.stations[name].service is None:
                raise ValueError(
                    f"{key} visits {name!r}, but neither stations.{name} nor the class has a service for it"
                )

    def _check_routes(self, key: str, kind: CustomerClass, fillable: set[str]) -> None:
        """Raise if an open class cannot always leave, or a closed one can leave, be lost or never return."""
        routes = kind._routes
        if isinstance(kind, Saturated) and self.stations[kind.start].servers == math.inf:
            raise ValueError(f"{key} keeps every server of stations.{kind.start} busy, so their number must be finite")
        if not isinstance(kind, Closed):
            if stuck := routing.unable_to_reach(routes, [name for name, route in routes.items() if route.leaving]):
                raise ValueError(
                    f"{key}.routing has no way out from {', '.join(stuck)}, so its customers can never leave; "
                    "let some probabilities add up to less than 1, or make the class closed"
                )
            return
        for name, route in routes.items():
            if route.leaving:
                raise ValueError(
                    f"{key}.routing.{name} adds up to {1 - route.leaving:.10g}, but a closed class never leaves, "
                    "so it must add up to 1"
                )
            if self.stations[name].when_full == "lose" and name in fillable:
                raise ValueError(
                    f"{key} is closed and must keep its customers, but stations.{name}.when_full is 'lose'"
                )
        if stuck := routing.unable_to_reach(routes, [kind.start]):
            raise ValueError(f"{key}.routing never leads from {', '.join(stuck)} back to the start, {kind.start}")


def _by_name(key: str, given: Any, kind: Any, wanted: str) -> dict[str, Any]:
    """The argument `key` as a dict of one or more instances of `kind`, which errors describe as `wanted`."""
    if not isinstance(given, Mapping) or not given:
        raise TypeError(f"{key} must be a dict that gives {wanted} for each of one or more names, got {given!r}")
    for name, each in given.items():
        if not isinstance(name, str) or not name.strip() or set(name) & set(".,[]^"):
            raise ValueError(f"{key} has the name {name!r}; a name is text without any of . , [ ] ^")
        if not isinstance(each, kind):
            raise TypeError(f"{key}.{name} must be {wanted}, got {each!r}")
    return dict(given)
