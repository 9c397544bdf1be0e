"""The production line."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastpa._distributions.base import Distribution, DistributionLike
from fastpa._distributions.scipy_adapter import as_distribution, as_interarrival
from fastpa._models.base import Model, Values
from fastpa._util import validation

# One count for all stations or buffers, or one for each. `math.inf` is unlimited, and so is None for a buffer.
Counts: TypeAlias = float | Sequence[float | None] | NDArray[np.integer[Any] | np.floating[Any]]
_Item = TypeVar("_Item")
MOST_SERVERS = 2**14


class Layout(NamedTuple):
    """Each station's number of servers, and the size of the buffer between each station and the next."""

    servers: tuple[int | float, ...]
    buffers: tuple[int | float, ...]

    @classmethod
    def of(cls, stations: int, servers: Any, buffers: Any) -> "Layout":
        """From the `servers` and `buffers` that a user gave for a line of so many stations."""
        return cls(
            _one_or_each("servers", servers, stations, "one for each station", _server_count),
            _one_or_each("buffers", buffers, stations - 1, "one between each station and the next", validation.places),
        )


@dataclass(frozen=True, init=False)
class Line(Model):
    """A production line: stations in tandem, each first come, first served (FCFS).

    Blocking is after service: a job that finishes while the next buffer is full stays on its server.

    Parameters
    ----------
    service
        The distribution of the service times at each station. Their parameters are named "service[0].mean" and so
        on.
    buffers
        The waiting places between each station and the next, or one number for all. They do not include the
        servers. None and `math.inf` are unlimited.
    servers
        The number of identical servers at each station, or one number for all. `math.inf` is unlimited.
    arrival
        The distribution of the interarrival times. Jobs wait in an unlimited buffer in front of the line. With
        None, the first station is never starved, and a job's sojourn time counts from its start of service there.

    Examples
    --------
    >>> import fastpa as fp
    >>> line = fp.Line([fp.Exponential(mean=1), fp.Exponential(mean=1)], buffers=2)
    >>> round(fp.exact.steady_state(line)["throughput"], 6)
    0.8
    """

    service: tuple[Distribution, ...]
    buffers: tuple[int | float, ...]
    servers: tuple[int | float, ...]
    arrival: Distribution | None

    def __init__(
        self,
        service: Iterable[DistributionLike],
        *,
        buffers: Counts | None = None,
        servers: Counts = 1,
        arrival: DistributionLike | None = None,
    ) -> None:
        if not isinstance(service, Iterable) or isinstance(service, str | Mapping):
            raise TypeError(f"service must be a list with one distribution for each station, got {service!r}")
        given = list(validation.bounded("service", service))
        stations = tuple(as_distribution(f"service[{k}]", each) for k, each in enumerate(given))
        if not stations:
            raise ValueError("service is empty; give one distribution for each station")
        if arrival is None and not any(each.mean for each in stations):
            raise ValueError("service takes no time at any station, so the throughput would be infinite")
        layout = Layout.of(len(stations), servers, buffers)
        if arrival is None and layout.servers[0] == math.inf:
            raise ValueError(
                "servers[0] is inf, so a line that is never starved would start infinitely many jobs at once; "
                "give arrival, or a finite number of servers at the first station"
            )
        self._set(
            service=stations,
            arrival=None if arrival is None else as_interarrival("arrival", arrival),
            **layout._asdict(),
        )

    @property
    def _inputs(self) -> Mapping[str, Distribution]:
        stations = {f"service[{k}]": each for k, each in enumerate(self.service)}
        return stations if self.arrival is None else {"arrival": self.arrival, **stations}

    @property
    def _counts(self) -> Mapping[str, float]:
        return {f"{what}[{k}]": size for what in ("servers", "buffers") for k, size in enumerate(getattr(self, what))}

    def _with_count(self, name: str, count: float) -> "Line":
        counts, stations = list({**self._counts, name: count}.values()), len(self.service)
        return Line(self.service, servers=counts[:stations], buffers=counts[stations:], arrival=self.arrival)

    def _rebuilt(self, inputs: Mapping[str, Distribution], values: Values) -> "Line":
        stations = [each for role, each in inputs.items() if role != "arrival"]
        return Line(stations, buffers=self.buffers, servers=self.servers, arrival=inputs.get("arrival"))


def _one_or_each(name: str, given: Any, size: int, rule: str, check: Callable[[str, Any], _Item]) -> tuple[_Item, ...]:
    """`size` checked values, from one value for all or a list. `rule` explains the size in an error."""
    if not isinstance(given, list | tuple) and np.ndim(given) == 0:
        return (check(name, given),) * size
    if len(given) != size:
        raise ValueError(f"{name} has {len(given)} entries, but needs {size}: {rule}")
    return tuple(check(f"{name}[{k}]", value) for k, value in enumerate(given))


def _server_count(name: str, value: Any) -> int | float:
    if isinstance(value, numbers.Real) and value == math.inf:
        return math.inf
    if validation.count(name, value) > MOST_SERVERS:
        raise ValueError(
            f"{name} is {value}, but a line's station has at most {MOST_SERVERS} servers, or math.inf for unlimited; "
            "a Network has no limit"
        )
    return int(value)
