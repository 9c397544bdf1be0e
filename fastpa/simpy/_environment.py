"""A SimPy environment that records how each event's time depends on earlier times and on parameters."""

import array
import numbers
from decimal import Decimal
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
from fastpa.simpy._tracked import Tape, plain


class Environment(simpy.Environment):
    """A `simpy.Environment` that gives the IPA gradient of a model's measures from one run.

    `now` and marked numbers record the arithmetic done on them. That also covers a remaining service time or a wait
    until a fixed date. `float()`, `round()` and the functions of `math`, `statistics` and NumPy return plain numbers,
    which count as constants.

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
        self._tape = Tape()
        self._float = self._tape.tracked_float
        self._untracked: str | None = None  # the type of a time that could not carry derivatives
        self._timeouts: list[Any] = []  # each timeout's tape row and its delay, alternating
        self._parameters: dict[str, int] = {}  # each parameter's tape row
        self._samples: dict[str, list[Any]] = {}  # each observation's value and its tape row, alternating
        super().__init__(self._tape.track(plain(initial_time)))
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
            tape, delay_row = self._tape, 0
            if type(delay) is self._float:
                delay, delay_row = delay.real, delay.row  # type: ignore[attr-defined]
            elif type(delay) is not float:
                delay, delay_row = tape.split(delay)
            if type(time) is self._float and type(delay) is float:  # `track`, inlined for speed
                now_row, rows = time.row, tape.rows
                time = tape.new_float(time.real + delay)
                time.row = len(rows) >> 2
                rows += now_row, 1.0, delay_row, 1.0
                self._timeouts += time.row, delay
            else:
                now, now_row = tape.split(time)
                time = tape.track(now + delay, now_row, 1.0, delay_row, 1.0)
                if type(time) in tape.types:
                    self._timeouts += time.row, delay
                else:
                    self._untracked = type(time).__name__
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
            row = self._parameters[parameter] = self._tape.track(0.0).row
        tape = self._tape
        if type(value) is float and type(derivative) is float:  # `track`, inlined for speed
            number, rows = tape.new_float(value), tape.rows
            number.row = len(rows) >> 2
            rows += row, derivative, 0, 0.0
        else:
            number, value_row = tape.split(value)
            # A float's own operators accept an int, so `1.5 * marked` would drop the derivative of a marked int.
            number = float(number) if isinstance(number, numbers.Integral) else number
            slope = validation.real("derivative", float(derivative) if isinstance(derivative, Decimal) else derivative)
            number = tape.track(number, row, slope, value_row, 1.0)
            if type(number) not in tape.types:
                raise TypeError(f"value must be an int or a float, or a Fraction or a Decimal, got {value!r}")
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
        if type(value) is self._float:  # keep plain numbers, which the garbage collector need not follow
            samples += value.real, value.row  # type: ignore[attr-defined]
        else:
            samples += self._tape.split(value)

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
        self._check_tracked()
        tape = np.frombuffer(array.array("d", self._tape.rows)).reshape(-1, 4)
        timeouts = np.array(self._timeouts[::2], np.int64)
        warmup = validation.count("warmup", warmup, least=0)
        return samples_result(tape, timeouts, self._parameters, self._samples, warmup)

    @property
    def tree(self) -> EventTree:
        """The event tree: the start, and then each timeout in order of creation. Times count from the start."""
        self._check_tracked()
        rows, delays = np.array(self._timeouts[::2], np.int64), np.array(self._timeouts[1::2], np.float64)
        parents = np.array(self._tape.rows[::4], np.int64)[rows]
        return EventTree(np.append(-1, np.searchsorted(rows, parents, "right")), np.append(0.0, delays))

    def _check_tracked(self) -> None:
        if self._untracked is not None:
            raise TypeError(
                f"a time was of the type {self._untracked}, which cannot carry a derivative; give delays as numbers"
            )
