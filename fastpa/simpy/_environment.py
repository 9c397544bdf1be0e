"""A SimPy environment that records how each event's time depends on earlier times and on parameters."""

import array
import numbers
from heapq import heappush
from types import MethodType
from typing import Any

import numpy as np
import simpy
from simpy.core import BoundClass
from simpy.events import NORMAL, EventPriority

from fastpa._paths.event_tree import EventTree
from fastpa._simulation.result import Result
from fastpa._util import validation
from fastpa.simpy._samples import result as samples_result
from fastpa.simpy._tracked import Tape, number_types


class Environment(simpy.Environment):
    """A `simpy.Environment` that gives the IPA gradient of a model's measures from one run.

    `now` and marked numbers are floats or ints that record the arithmetic done on them. That also covers a remaining
    service time or a wait until a fixed date. `float()`, `round()` and the functions of `math` and NumPy return plain
    numbers, which count as constants.

    Whatever an event triggers through a resource, a store, a condition or an interrupt happens at that event's own
    time, so only timeouts add nodes to the event tree.

    Parameters
    ----------
    initial_time
        The time at which the simulation starts.

    Examples
    --------
    Three jobs arrive together at one server. They wait 0, s and 2 s, so the mean wait has the derivative 1.

    >>> import simpy
    >>> import fastpa as fp
    >>> env = fp.simpy.Environment()
    >>> server, service = simpy.Resource(env), env.parameter("s", 2.0)
    >>> def job():
    ...     with server.request() as turn:
    ...         yield turn
    ...         env.record("wait", env.now)
    ...         yield env.timeout(service)
    >>> jobs = [env.process(job()) for _ in range(3)]
    >>> env.run()
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):  # three observations are too few for a confidence interval
    ...     result = env.result()
    >>> round(result["wait"].value, 6), round(result.gradient("wait", "s").value, 6)
    (2.0, 1.0)
    """

    def __init__(self, initial_time: float = 0) -> None:
        self._tape: Tape = [0, 0.0, 0, 0.0]
        self._types = number_types(self._tape)
        self._float, self._int = self._types[float], self._types[int]
        self._timeouts: list[Any] = []  # each timeout's tape row and its delay, alternating
        self._parameters: dict[str, int] = {}  # each parameter's tape row
        self._samples: dict[str, list[Any]] = {}  # each observation's value and its tape row, alternating
        super().__init__(self._track("initial_time", initial_time))
        # SimPy binds `timeout` and the like early for speed, but not in a subclass. Do so for those not overridden.
        for name, member in vars(simpy.Environment).items():
            if isinstance(member, BoundClass) and not any(name in vars(kind) for kind in type(self).__mro__[:-2]):
                setattr(self, name, MethodType(member.cls, self))

    def schedule(self, event: simpy.Event, priority: EventPriority = NORMAL, delay: float = 0) -> None:
        """Schedule an event as SimPy does, and record how its time depends on the delay. SimPy's events call this.

        Parameters
        ----------
        event
            The event.
        priority
            Its rank among events at the same time.
        delay
            The time from now until it happens.
        """
        time: Any = self._now
        if type(delay) is not int or delay:
            delay_row = 0
            if type(delay) is self._float or type(delay) is self._int:
                delay_row = delay.row  # type: ignore[attr-defined]
                delay = delay.real
            now_row = time.row
            value = time.real + delay
            if type(value) is float:  # `_track`, inlined for speed
                time = self._float(value)
                time.row = len(self._tape) >> 2
                self._tape += now_row, 1.0, delay_row, 1.0
            else:
                time = self._track("delay", value, now_row, 1.0, delay_row, 1.0)
            self._timeouts += time.row, delay
        heappush(self._queue, (time, priority, next(self._eid), event))

    def mark(self, value: float, parameter: str, derivative: float) -> float:
        """Declare that a number, such as a sampled service time, depends on a parameter.

        Parameters
        ----------
        value
            The number. If it depends on several parameters, mark it once for each.
        parameter
            The parameter's name.
        derivative
            The derivative of `value` with respect to the parameter. For a mean or a scale it is `value / parameter`.

        Returns
        -------
        float
            The same number, which carries that derivative into timeouts and observations.

        Examples
        --------
        >>> import fastpa as fp
        >>> env = fp.simpy.Environment()
        >>> service, mean = 0.75, 0.5
        >>> env.run(env.timeout(env.mark(service, "service.mean", service / mean)))
        >>> env.now
        0.75
        """
        row = self._parameters.get(parameter)
        if row is None:
            if not isinstance(parameter, str):
                raise TypeError(f"parameter must be a name such as 'service.mean', got {parameter!r}")
            row = self._parameters[parameter] = self._track("value", 0.0).row
        number: Any = value
        if type(value) is float and type(derivative) is float:  # `_track`, inlined for speed
            number = self._float(value)
            number.row = len(self._tape) >> 2
            self._tape += row, derivative, 0, 0.0
        else:
            value_row = number.row if type(value) in self._types.values() else 0
            # A float's own operators accept an int, so `1.5 * marked` would drop the derivative of a marked int.
            if isinstance(number, numbers.Integral):
                number = float(number)
            number = self._track("value", number, row, validation.real("derivative", derivative), value_row, 1.0)
        return number  # type: ignore[no-any-return]

    def parameter(self, name: str, value: float) -> float:
        """Declare a parameter from which the model computes its delays by plain arithmetic.

        Parameters
        ----------
        name, value
            The parameter's name and value.

        Returns
        -------
        float
            The value. Numbers that are computed from it carry their derivatives, and need no `mark`.

        Examples
        --------
        >>> import fastpa as fp
        >>> env = fp.simpy.Environment()
        >>> env.run(env.timeout(3 / env.parameter("speed", 2)))
        >>> env.now
        1.5
        """
        return self.mark(value, name, 1.0)

    def record(self, measure: str, value: float) -> None:
        """Record one observation of a measure, as in `env.record("wait", env.now - arrived)`.

        Parameters
        ----------
        measure
            The measure's name.
        value
            The observation. It has a derivative if it was computed from `now` or from marked numbers.
        """
        samples = self._samples.get(measure)
        if samples is None:
            if not isinstance(measure, str):
                raise TypeError(f"measure must be a name such as 'wait', got {measure!r}")
            samples = self._samples[measure] = []
        if type(value) is self._float or type(value) is self._int:
            # Keep plain numbers, which the garbage collector need not follow.
            samples += value.real, value.row  # type: ignore[attr-defined]
        else:
            samples += value, 0

    def result(self, *, warmup: int = 0) -> Result:
        """Estimate each measure's mean and its IPA gradient from the observations so far.

        Parameters
        ----------
        warmup
            How many of each measure's first observations to discard.

        Returns
        -------
        Result
            The estimates, with standard errors from batch means. The class's docstring has an example.
        """
        tape = np.frombuffer(array.array("d", self._tape)).reshape(-1, 4)
        timeouts = np.array(self._timeouts[::2], np.int64)
        warmup = validation.count("warmup", warmup, least=0)
        return samples_result(tape, timeouts, self._parameters, self._samples, warmup)

    @property
    def tree(self) -> EventTree:
        """The event tree: the start, and then each timeout in order of creation. Times count from the start."""
        rows, delays = np.array(self._timeouts[::2], np.int64), np.array(self._timeouts[1::2], np.float64)
        parents = np.array(self._tape[::4], np.int64)[rows]
        return EventTree(np.append(-1, np.searchsorted(rows, parents, "right")), np.append(0.0, delays))

    def _track(
        self, name: str, value: Any, first: int = 0, d_first: float = 0.0, second: int = 0, d_second: float = 0.0
    ) -> Any:
        """Put a number on the tape, with the rows of its two operands and its partial derivatives in them."""
        if not isinstance(value, numbers.Integral | float | np.floating):
            raise TypeError(f"{name} must be an int or a float, got {value!r}")
        number = (self._int if isinstance(value, numbers.Integral) else self._float)(value)
        number.row = len(self._tape) >> 2
        self._tape += first, d_first, second, d_second
        return number
