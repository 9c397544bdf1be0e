"""The parts of a network: stations, and classes of customers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from fastpa._distributions.base import Distribution, DistributionLike
from fastpa._distributions.scipy_adapter import as_distribution, as_interarrival
from fastpa._models.routing import Choice, Route, RouteLike, reachable
from fastpa._util import validation
from fastpa._util.columns import positive_floats
from fastpa._util.pickling import PickledAsArguments

# By the name of a station: where a class goes from there (None is to leave), and its own service times there.
Routing: TypeAlias = Mapping[str, RouteLike | None]
Services: TypeAlias = Mapping[str, DistributionLike]

_LARGEST_POPULATION = 10**9  # a run places each customer before it begins


@dataclass(frozen=True, init=False)
class Station(PickledAsArguments):
    """A station of a `Network`: servers with one queue in front of them.

    Parameters
    ----------
    service
        The distribution of the service times, for every class that has none of its own here.
    servers
        The number of servers, or `math.inf`. The default is 1, or the number of `speeds`.
    speeds
        A speed for each server, which divides its service times. A customer takes the fastest free server.
    buffer
        The number of waiting places, not counting the servers. None and `math.inf` are unlimited.
    when_full
        What happens to a customer from another station who finds this one full: with "block" they stay on their
        server until there is room, and with "lose" they are lost. An arrival from outside is always lost.

    Examples
    --------
    >>> import fastpa as fp
    >>> desk = fp.Station(fp.Exponential(mean=1), servers=2, buffer=0)  # M/M/2/2
    >>> network = fp.Network({"desk": desk}, {"calls": fp.Open(fp.Exponential(rate=1), "desk")})
    >>> round(fp.exact.steady_state(network)["loss[calls]"], 6)
    0.2
    """

    service: Distribution | None
    servers: int | float
    speeds: tuple[float, ...] | None
    buffer: int | float
    when_full: Literal["block", "lose"]

    def __init__(
        self,
        service: DistributionLike | None = None,
        *,
        servers: int | float | None = None,
        speeds: ArrayLike | None = None,
        buffer: int | float | None = None,
        when_full: Literal["block", "lose"] = "block",
    ) -> None:
        checked_speeds = None if speeds is None else positive_floats("speeds", speeds)
        if servers is None:
            servers = len(checked_speeds) if checked_speeds else 1
        count = validation.server_count(servers)
        if checked_speeds is not None and len(checked_speeds) != count:
            raise ValueError(f"speeds has {len(checked_speeds)} entries for {count} servers; give one for each")
        if not isinstance(when_full, str) or when_full not in ("block", "lose"):
            raise ValueError(f"when_full must be 'block' or 'lose', got {when_full!r}")
        vars(self).update(
            service=None if service is None else as_distribution("service", service),
            servers=count,
            speeds=checked_speeds,
            buffer=validation.places("buffer", buffer),
            when_full=when_full,
        )

    @property
    def _capacity(self) -> float:
        """The most customers that the station holds, in service and waiting."""
        return self.servers + self.buffer

    @property
    def _total_speed(self) -> float:
        return self.servers if self.speeds is None else math.fsum(self.speeds)


@dataclass(frozen=True, init=False)
class CustomerClass(PickledAsArguments):
    """What all classes of customers share."""

    start: Any
    routing: dict[str, Route]
    service: dict[str, Distribution]
    priority: float

    def _define(self, start: Any, routing: Any, service: Any, priority: Any) -> None:
        for name, table in ("routing", routing), ("service", service):
            if table is not None and not (isinstance(table, Mapping) and all(isinstance(key, str) for key in table)):
                raise TypeError(f"{name} must be a dict whose keys are the names of stations, got {table!r}")
        if leaving := Route.of("start", start).leaving:
            raise ValueError(f"start has probabilities that add up to {1 - leaving:.10g}, and they must add up to 1")
        vars(self).update(
            start=start if isinstance(start, str) else Route.of("start", start),
            routing={name: Route.of(f"routing.{name}", route) for name, route in (routing or {}).items()},
            service={name: as_distribution(f"service.{name}", each) for name, each in (service or {}).items()},
            priority=validation.real("priority", priority),
        )

    def _pickled_arguments(self) -> dict[str, Any]:
        """A route is stored as its choices. Normalising its probabilities again could change their last bits."""
        return _convert_routes(super()._pickled_arguments(), lambda route: tuple(map(tuple, route.choices)))

    @classmethod
    def _arguments_in_old_pickle(cls, attributes: Mapping[str, Any]) -> dict[str, Any]:
        return _convert_routes(super()._arguments_in_old_pickle(attributes), lambda route: vars(route)["choices"])

    def _restore(self, arguments: dict[str, Any]) -> None:
        super()._restore(_convert_routes(arguments, lambda choices: Route(tuple(map(Choice._make, choices)))))

    @cached_property
    def _entry(self) -> Route:
        """`start` as a route."""
        return Route.of("start", self.start)

    @cached_property
    def _routes(self) -> dict[str, Route]:
        """The route from each station that the class visits, the nearest first."""
        links = {name: route.targets for name, route in self.routing.items()}
        return {name: self.routing.get(name, Route()) for name in reachable(self._entry.targets, links)}


@dataclass(frozen=True, init=False)
class Open(CustomerClass):
    """An open class of a `Network`: customers who arrive from outside and leave again.

    Parameters
    ----------
    arrival
        The distribution of the interarrival times.
    start
        Where they go first: a station's name, a `Shortest`, or a dict with a probability for each of those.
    routing
        Where they go from each station, in the same forms. They leave with the probability that is left over, and
        always from a station that is not listed.
    service
        The class's own distribution of service times at some stations, by their names.
    priority
        A non-preemptive priority. A free server takes the waiting customer with the lowest number, and among equals
        the first to have come (FCFS).

    Examples
    --------
    >>> import fastpa as fp
    >>> jobs = fp.Open(fp.Exponential(rate=1), "cpu", routing={"cpu": {"cpu": 0.5}})  # half go round again
    >>> network = fp.Network({"cpu": fp.Station(fp.Exponential(rate=4))}, {"jobs": jobs})
    >>> round(fp.exact.steady_state(network)["throughput[cpu]"], 6)
    2.0
    """

    arrival: Distribution

    def __init__(
        self,
        arrival: DistributionLike,
        start: RouteLike,
        *,
        routing: Routing | None = None,
        service: Services | None = None,
        priority: float = 0,
    ) -> None:
        vars(self)["arrival"] = as_interarrival("arrival", arrival)
        self._define(start, routing, service, priority)


@dataclass(frozen=True, init=False)
class Closed(CustomerClass):
    """A closed class of a `Network`: a fixed population of customers who never leave.

    Parameters
    ----------
    population
        The number of customers, up to 10^9.
    start
        The name of the reference station: each departure from it completes a round. All customers begin there, or
        as near to it as there is room.
    routing
        Where they go from each station, as for `Open`. Each station's probabilities must add up to 1.
    service, priority
        As for `Open`.

    Examples
    --------
    >>> import fastpa as fp
    >>> station = fp.Station(fp.Exponential(mean=1))
    >>> jobs = fp.Closed(3, "cpu", routing={"cpu": "disk", "disk": "cpu"})
    >>> network = fp.Network({"cpu": station, "disk": station}, {"jobs": jobs})
    >>> round(fp.exact.steady_state(network)["throughput[jobs]"], 6)
    0.75
    """

    population: int

    def __init__(
        self,
        population: int,
        start: str,
        *,
        routing: Routing | None = None,
        service: Services | None = None,
        priority: float = 0,
    ) -> None:
        if not isinstance(start, str):
            raise TypeError(f"start must be the name of one station, got {start!r}")
        vars(self)["population"] = validation.count("population", population, 0, _LARGEST_POPULATION)
        self._define(start, routing, service, priority)


@dataclass(frozen=True, init=False)
class Saturated(CustomerClass):
    """Customers who enter at the station `start` whenever one of its servers is free, and leave as `Open` ones do.

    This private class lets a line that is never starved run as a network.
    """

    def __init__(
        self,
        start: str,
        *,
        routing: Routing | None = None,
        service: Services | None = None,
        priority: float = 0,
    ) -> None:
        if not isinstance(start, str):
            raise TypeError(f"start must be the name of one station, got {start!r}")
        self._define(start, routing, service, priority)


def _convert_routes(arguments: dict[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    """A class's arguments, with `convert` applied to each route."""
    start = arguments["start"]
    return arguments | {
        "start": start if isinstance(start, str) else convert(start),
        "routing": {station: convert(route) for station, route in arguments["routing"].items()},
    }
