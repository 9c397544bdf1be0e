"""A SimPy environment that records what each event's time hangs on."""

import array
import numbers
from heapq import heappush
from types import MethodType
from typing import Any

import numpy as np
import simpy
from simpy.core import BoundClass
from simpy.events import NORMAL

from fastpa._paths.event_tree import EventTree
from fastpa._simulation.simulate import announced
from fastpa._stats.results import Result
from fastpa._util import validation
from fastpa.simpy._samples import result as samples_result
from fastpa.simpy._tracked import Tape, number_types


class Environment(simpy.Environment):
    """`simpy.Environment`, with `now` as a number that remembers how it came about.

    Whatever an event sets off at once, through a resource, a store, a condition or an interrupt, happens at that very
    time. So only timeouts add to the tree. Arithmetic on times and marked numbers is followed too, which covers a
    remaining service time or a wait until a fixed date. `float()`, `round()` and the functions of `math` and NumPy
    return plain numbers, which count as constants.
    """

    def __init__(self, initial_time: Any = 0) -> None:
        self._tape: Tape = [0, 0.0, 0, 0.0]
        self._types = number_types(self._tape)
        self._float, self._int = self._types[float], self._types[int]
        self._timeouts: list[Any] = []  # the row and the delay of each, in turn
        self._parameters: dict[str, int] = {}
        self._samples: dict[str, list[Any]] = {}  # the value and the row of each observation, in turn
        super().__init__(self._track("initial_time", initial_time, 0, 0.0, 0, 0.0))
        for name, member in vars(simpy.Environment).items():  # as SimPy does, but only for its own class
            if isinstance(member, BoundClass) and not any(name in vars(kind) for kind in type(self).__mro__[:-2]):
                setattr(self, name, MethodType(member.cls, self))

    def schedule(self, event: Any, priority: Any = NORMAL, delay: Any = 0) -> None:
        time: Any = self._now
        if type(delay) is not int or delay:
            marked = type(delay) is self._float or type(delay) is self._int
            plain, tape = delay.real if marked else delay, self._tape
            value = time.real + plain
            if type(value) is float:
                row, time = time.row, self._float(value)
                time.row = len(tape) >> 2
                tape += row, 1.0, delay.row if marked else 0, 1.0
            else:
                time = self._track("delay", value, time.row, 1.0, delay.row if marked else 0, 1.0)
            self._timeouts += time.row, plain
        heappush(self._queue, (time, priority, next(self._eid), event))

    def mark(self, value: Any, parameter: str, derivative: float) -> Any:
        """The number as a float that depends on a parameter: `env.timeout(env.mark(x, "service.mean", x / mean))`.

        Mark it again for another parameter.
        """
        row = self._parameters.get(parameter)
        if row is None:
            if not isinstance(parameter, str):
                raise TypeError(f"parameter must be a name such as 'service.mean', got {parameter!r}")
            row = self._parameters[parameter] = self._track("value", 0.0, 0, 0.0, 0, 0.0).row
        if type(value) is float and type(derivative) is float:
            number, tape = self._float(value), self._tape
            number.row = len(tape) >> 2
            tape += row, derivative, 0, 0.0
            return number
        before = value.row if type(value) in self._types.values() else 0
        # A float's own operators accept an int, so `1.5 * marked` would drop the derivative of one.
        value = float(value) if isinstance(value, numbers.Integral) else value
        return self._track("value", value, row, validation.real("derivative", derivative), before, 1.0)

    def parameter(self, name: str, value: Any) -> Any:
        """A parameter's value, for a model that computes its delays from it by plain arithmetic."""
        return self.mark(value, name, 1.0)

    def record(self, measure: str, value: Any) -> None:
        """One observation of a measure, such as `env.record("wait", env.now - arrived)`."""
        samples = self._samples.get(measure)
        if samples is None:
            if not isinstance(measure, str):
                raise TypeError(f"measure must be a name such as 'wait', got {measure!r}")
            samples = self._samples[measure] = []
        # Plain numbers, which the garbage collector need not follow.
        samples += (value.real, value.row) if type(value) is self._float or type(value) is self._int else (value, 0)

    def result(self, *, warmup: int = 0) -> Result:
        """The mean of each measure so far, with its IPA derivative in each parameter.

        The first `warmup` observations of each measure are left out. Errors are from batch means.
        """
        tape = np.frombuffer(array.array("d", self._tape)).reshape(-1, 4)
        timeouts, warmup = np.array(self._timeouts[::2], np.int64), validation.count("warmup", warmup, 0)
        return announced(samples_result(tape, timeouts, self._parameters, self._samples, warmup))

    @property
    def tree(self) -> EventTree:
        """The start, and then each timeout in the order in which they were made. Times count from the start."""
        rows, delays = np.array(self._timeouts[::2], np.int64), np.array(self._timeouts[1::2], np.float64)
        parents = np.array(self._tape[::4], np.int64)[rows]
        return EventTree(np.append(-1, np.searchsorted(rows, parents, "right")), np.append(0.0, delays))

    def _track(self, name: str, value: Any, first: int, by_first: float, second: int, by_second: float) -> Any:
        if not isinstance(value, numbers.Integral | float | np.floating):
            raise TypeError(f"{name} must be an int or a float, got {value!r}")
        number = (self._int if isinstance(value, numbers.Integral) else self._float)(value)
        number.row = len(self._tape) >> 2
        self._tape += first, by_first, second, by_second
        return number
