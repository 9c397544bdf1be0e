"""The parts of an event graph: edges, and what can be measured."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fastpa._distributions.base import Distribution, DistributionLike
from fastpa._distributions.scipy_adapter import as_distribution
from fastpa._util import validation
from fastpa._util.pickling import PickledAsArguments

# Takes the graph's state, whose variables are its attributes.
Function = Callable[[Any], Any]


def _check_event_name(what: str, value: Any) -> None:
    if not isinstance(value, str):
        raise TypeError(f"{what} must be the name of an event, got {value!r}")


def _check_function(what: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{what} must be a function of the state, such as lambda s: s.queue > 0, got {value!r}")


@dataclass(frozen=True, init=False)
class Edge(PickledAsArguments):
    """A scheduling edge of an `EventGraph`: each `source` event schedules a `target` event a `delay` later.

    Parameters
    ----------
    source
        The name of an event, or None for an edge that starts the run.
    target
        The name of the event that is scheduled.
    delay
        A number, the name of one of the graph's `delays`, or a distribution, which then takes the target's name.
    when
        A condition on the state, tested after `source` has changed it. The edge schedules nothing if it is false.
    priority
        Among simultaneous events the lowest number goes first, and among equals the first to have been scheduled.

    Examples
    --------
    >>> import fastpa as fp
    >>> edge = fp.Edge("start", "finish", fp.Exponential(mean=0.8), when=lambda s: s.idle > 0)
    >>> edge.delay.mean, edge.priority
    (0.8, 0.0)
    """

    source: str | None
    target: str
    delay: float | str | Distribution
    when: Function | None
    priority: float

    def __init__(
        self,
        source: str | None,
        target: str,
        delay: float | str | DistributionLike = 0,
        *,
        when: Function | None = None,
        priority: float = 0,
    ) -> None:
        if source is not None:
            _check_event_name("source", source)
        _check_event_name("target", target)
        if when is not None:
            _check_function("when", when)
        if isinstance(delay, numbers.Real):
            delay = validation.non_negative("delay", delay)
        elif not isinstance(delay, str):
            delay = as_distribution("delay", delay)
        priority = validation.real("priority", priority)
        vars(self).update(source=source, target=target, delay=delay, when=when, priority=priority)


@dataclass(frozen=True)
class TimeAverage(PickledAsArguments):
    """A measure of an `EventGraph`: the time average of a variable or of a function of the state.

    Parameters
    ----------
    cost
        The name of a variable, or a function of the state.

    Examples
    --------
    >>> import fastpa as fp
    >>> edges = [fp.Edge(None, "on"), fp.Edge("on", "off", 1), fp.Edge("off", "on", 3)]
    >>> events = {"on": {"busy": 1}, "off": {"busy": -1}}
    >>> graph = fp.EventGraph({"busy": 0}, events, edges, measures={"load": fp.TimeAverage("busy")})
    >>> round(fp.simulate(graph, customers=10_000, rng=1)["load"].value, 2)
    0.25
    """

    cost: str | Function

    def __post_init__(self) -> None:
        if not isinstance(self.cost, str):
            _check_function("cost", self.cost)


@dataclass(frozen=True)
class Rate(PickledAsArguments):
    """A measure of an `EventGraph`: the number of times that an event occurs per unit of time.

    Parameters
    ----------
    event
        The name of the event.

    Examples
    --------
    >>> import fastpa as fp
    >>> edges = [fp.Edge(None, "on"), fp.Edge("on", "off", 1), fp.Edge("off", "on", 3)]
    >>> events = {"on": {"busy": 1}, "off": {"busy": -1}}
    >>> graph = fp.EventGraph({"busy": 0}, events, edges, measures={"throughput": fp.Rate("off")})
    >>> round(fp.simulate(graph, customers=10_000, rng=1)["throughput"].value, 2)
    0.25
    """

    event: str

    def __post_init__(self) -> None:
        _check_event_name("event", self.event)


@dataclass(frozen=True)
class Delay(PickledAsArguments):
    """A measure of an `EventGraph`: the mean time from one event to another, such as a waiting time.

    It does not matter which end belongs to which start, since the mean comes from Little's law.

    Parameters
    ----------
    start, end
        The names of two different events. Each `start` must be followed by one `end`.

    Examples
    --------
    >>> import fastpa as fp
    >>> edges = [fp.Edge(None, "on"), fp.Edge("on", "off", 1), fp.Edge("off", "on", 3)]
    >>> events = {"on": {"busy": 1}, "off": {"busy": -1}}
    >>> graph = fp.EventGraph({"busy": 0}, events, edges, measures={"service": fp.Delay("on", "off")})
    >>> round(fp.simulate(graph, customers=10_000, rng=1)["service"].value, 2)
    1.0
    """

    start: str
    end: str

    def __post_init__(self) -> None:
        _check_event_name("start", self.start)
        _check_event_name("end", self.end)
        if self.start == self.end:
            raise ValueError(f"Delay needs two different events; the time between two of {self.end!r} is 1 / its Rate")
