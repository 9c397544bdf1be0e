"""The parts of an event graph: edges, and what can be measured."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fastpa._distributions.base import Distribution
from fastpa._distributions.scipy_adapter import as_distribution
from fastpa._util import validation
from fastpa._util.pickling import PickledAsArguments

Function = Callable[[Any], Any]


def _check_event_name(what: str, value: Any) -> None:
    if not isinstance(value, str):
        raise TypeError(f"{what} must be the name of an event, got {value!r}")


def _check_function(what: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{what} must be a function of the state, such as lambda s: s.queue > 0, got {value!r}")


@dataclass(frozen=True, init=False)
class Edge(PickledAsArguments):
    """After `source` has changed the state, and `when` holds of it, `target` is scheduled a `delay` later.

    Parameters
    ----------
    source
        An event, or None for an edge that starts the run.
    delay
        A number, the name of one of the graph's `delays`, or a distribution, which then takes the target's name.
    priority
        Of events at one time the lowest goes first, and of those the first to have been scheduled.
    """

    source: str | None
    target: str
    delay: float | str | Distribution
    when: Function | None
    priority: float

    def __init__(
        self, source: str | None, target: str, delay: Any = 0, *, when: Function | None = None, priority: float = 0
    ) -> None:
        _check_event_name("source", "" if source is None else source)
        _check_event_name("target", target)
        if when is not None:
            _check_function("when", when)
        if isinstance(delay, numbers.Real):
            delay = validation.non_negative("delay", delay)
        elif not isinstance(delay, str):
            delay = as_distribution("delay", delay)
        vars(self).update(source=source, target=target, delay=delay, when=when)
        vars(self)["priority"] = validation.real("priority", priority)


@dataclass(frozen=True)
class TimeAverage(PickledAsArguments):
    """The time average of a variable, given by its name, or of a function of the state."""

    cost: str | Function

    def __post_init__(self) -> None:
        if not isinstance(self.cost, str):
            _check_function("cost", self.cost)


@dataclass(frozen=True)
class Rate(PickledAsArguments):
    """How often an event occurs, per unit of time."""

    event: str

    def __post_init__(self) -> None:
        _check_event_name("event", self.event)


@dataclass(frozen=True)
class Delay(PickledAsArguments):
    """The mean time from the event `start` to the event `end`, where each start is followed by one end.

    It does not matter which end belongs to which start, since the mean comes from Little's law.
    """

    start: str
    end: str

    def __post_init__(self) -> None:
        _check_event_name("start", self.start)
        _check_event_name("end", self.end)
        if self.start == self.end:
            raise ValueError(f"Delay needs two different events; the time between two of {self.end!r} is 1 / its Rate")
