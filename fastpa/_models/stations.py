"""The parts of a network: stations, and classes of customers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from fastpa._distributions.base import Distribution
from fastpa._distributions.scipy_adapter import as_distribution, as_interarrival
from fastpa._models.routing import Route, reachable
from fastpa._util import validation
from fastpa._util.columns import positive_floats
from fastpa._util.pickling import PickledAsArguments


@dataclass(frozen=True, init=False)
class Station(PickledAsArguments):
    """Servers with one line in front of them.

    Parameters
    ----------
    service
        The service times of every class that has none of its own here.
    servers
        A number, or `math.inf`. The default is 1, or the number of `speeds`.
    speeds
        One for each server, which divides its service times. The fastest free server is taken.
    buffer
        The waiting places, not counting the servers. None and `math.inf` are unlimited.
    when_full
        Whether a customer from another station who finds no room will "block" their server until there is,
        or whether to "lose" them. One from outside is always lost.
    """

    service: Distribution | None
    servers: int | float
    speeds: tuple[float, ...] | None
    buffer: int | float
    when_full: Literal["block", "lose"]

    def __init__(
        self,
        service: Any = None,
        *,
        servers: int | float | None = None,
        speeds: Any = None,
        buffer: int | float | None = None,
        when_full: Literal["block", "lose"] = "block",
    ) -> None:
        if speeds is not None:
            speeds = positive_floats("speeds", speeds)
        count = validation.server_count(max(len(speeds or ()), 1) if servers is None else servers)
        if speeds is not None and len(speeds) != count:
            raise ValueError(f"speeds has {len(speeds)} entries for {count} servers; give one for each")
        if not isinstance(when_full, str) or when_full not in ("block", "lose"):
            raise ValueError(f"when_full must be 'block' or 'lose', got {when_full!r}")
        vars(self).update(
            service=None if service is None else as_distribution("service", service),
            servers=count,
            speeds=speeds,
            buffer=validation.places("buffer", buffer),
            when_full=when_full,
        )

    @property
    def _capacity(self) -> float:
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
        return _convert_routes(super()._pickled_arguments(), lambda route: route.choices)

    @classmethod
    def _arguments_in_old_pickle(cls, attributes: Mapping[str, Any]) -> dict[str, Any]:
        return _convert_routes(super()._arguments_in_old_pickle(attributes), lambda route: vars(route)["choices"])

    def _restore(self, arguments: dict[str, Any]) -> None:
        super()._restore(_convert_routes(arguments, Route))

    @property
    def _entry(self) -> Route:
        return Route.of("start", self.start)

    @property
    def _routes(self) -> dict[str, Route]:
        """The route from each station that the class visits, the nearest first."""
        links = {name: route.targets for name, route in self.routing.items()}
        return {name: self.routing.get(name, Route()) for name in reachable(self._entry.targets, links)}


@dataclass(frozen=True, init=False)
class Open(CustomerClass):
    """Customers who come from outside and leave again.

    Parameters
    ----------
    arrival
        The gaps between them.
    start
        Where they go first: a station's name, a `Shortest`, or `{either: probability}`.
    routing
        Where they go from each station, in the same forms. What is left over leaves, and so does everybody
        from a station that is not listed.
    service
        Their own service times at some stations.
    priority
        A free server takes the waiting customer with the lowest, and of those the first to have come.
    """

    arrival: Distribution

    def __init__(
        self, arrival: Any, start: Any, *, routing: Any = None, service: Any = None, priority: float = 0
    ) -> None:
        vars(self)["arrival"] = as_interarrival("arrival", arrival)
        self._define(start, routing, service, priority)


@dataclass(frozen=True, init=False)
class Closed(CustomerClass):
    """A fixed `population` that never leaves. Each departure from the station `start` completes a round.

    The options are those of `Open`. Everybody begins at `start`, or as near to it as there is room.
    """

    population: int

    def __init__(
        self, population: int, start: str, *, routing: Any = None, service: Any = None, priority: float = 0
    ) -> None:
        if not isinstance(start, str):
            raise TypeError(f"start must be the name of one station, got {start!r}")
        vars(self)["population"] = validation.count("population", population, least=0)
        self._define(start, routing, service, priority)


@dataclass(frozen=True, init=False)
class Saturated(CustomerClass):
    """Customers who enter at the station `start` whenever one of its servers is free, and leave as `Open` ones do.

    This private class lets a line that is never starved run as a network.
    """

    def __init__(self, start: str, *, routing: Any = None, service: Any = None, priority: float = 0) -> None:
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
