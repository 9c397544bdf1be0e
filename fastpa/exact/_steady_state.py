"""The entry point to all the closed forms."""

from dataclasses import dataclass, field

from fastpa._measures import Derivative, Moment, Quantile, Tail
from fastpa._measures.observables import TIMES
from fastpa._models.base import Model
from fastpa._models.birth_death import BirthDeath
from fastpa._models.event_graph import EventGraph
from fastpa._models.line import Line
from fastpa._models.network import Network
from fastpa._models.queue import Queue
from fastpa._util.pickling import PickledAsArguments
from fastpa.exact import _chains, _lines, _networks, _queues
from fastpa.exact._chains import Measures
from fastpa.exact._moments import InfiniteError

Measure = str | Moment | Tail | Quantile | Derivative


def steady_state(model: Model) -> "SteadyState":
    """The exact steady state of a model, from a closed form.

    Parameters
    ----------
    model
        A `Queue`, a `Line`, a `Network` or a `BirthDeath`. The manual's page on closed forms lists those it solves.

    Returns
    -------
    SteadyState
        The model's measures and their gradients.

    Raises
    ------
    ValueError
        If the model has no steady state, or no formula is known for it.

    Examples
    --------
    >>> import fastpa as fp
    >>> exact = fp.exact.steady_state(fp.Queue(fp.Exponential(rate=1), fp.Exponential(mean=0.8)))
    >>> exact
    SteadyState(wait=3.2, system_time=4)
    >>> round(exact["in_system"], 6), round(exact.gradient("wait", "service.mean"), 6)
    (4.0, 24.0)
    """
    if isinstance(model, EventGraph):
        raise ValueError("an event graph has no closed form; use simulate")
    if not isinstance(model, Queue | Line | Network | BirthDeath):
        raise TypeError(f"model must be a Queue, a Line, a Network or a BirthDeath, got {model!r}")
    found = SteadyState(model)
    if isinstance(model, Queue):
        _queues.check(model)
    else:
        found._all_measures(None)
    return found


@dataclass(frozen=True, repr=False)
class SteadyState(PickledAsArguments):
    """A model's exact measures, as floats under the names that `simulate` uses: `exact["wait"]`.

    A measure that is infinite is `math.inf`, and one that has no formula raises a ValueError.

    Attributes
    ----------
    model
        The model that `steady_state` solved.
    """

    model: Model
    # The measures found so far, by the parameter that had the complex step.
    _solved: dict[str | None, Measures] = field(default_factory=dict, compare=False)

    __iter__ = None

    def __getitem__(self, measure: Measure) -> float:
        if isinstance(measure, Derivative):
            return self.gradient(measure.measure, measure.parameter)
        try:
            return float(self._evaluate(measure, None).real)
        except InfiniteError:
            return float("inf")

    def gradient(self, measure: Measure, parameter: str) -> float:
        """The derivative of a measure with respect to a parameter.

        Parameters
        ----------
        measure
            A measure's name, or a `Moment`, a `Tail`, a `Quantile` or a `Derivative`.
        parameter
            One of `model.parameters`, or of a network's `routing_parameters`.

        Returns
        -------
        float
            The derivative. It is exact to rounding, or to about eight digits where it takes a finite difference: for
            a `Derivative`, a routing probability or a SciPy distribution's shape.
        """
        if isinstance(measure, Derivative) or parameter in self.model._further_parameters:
            return self._finite_difference(measure, parameter)
        step = self._step(parameter)
        try:
            return float(self._evaluate(measure, parameter).imag / step)
        except InfiniteError:
            raise ValueError(f"{measure} is infinite for this model, so it has no derivative") from None

    def __repr__(self) -> str:
        names = ["wait", "system_time"] if isinstance(self.model, Queue) else list(self._all_measures(None))
        shown = [f"{name}={self[name]:.10g}" for name in names[:6]]
        if len(names) > 6:
            shown.append("...")
        return f"SteadyState({', '.join(shown)})"

    def _finite_difference(self, measure: Measure, parameter: str) -> float:
        """A forward difference of fourth order, for the derivatives that a complex step cannot give."""
        value = self.model._value(parameter)
        room = min(value, 1 - value) if parameter in self.model._further_parameters else abs(value) or 1
        step = 1e-4 * room * (1 - self.model.load if isinstance(self.model, Queue) else 1)
        values = [SteadyState(self.model.replace({parameter: value + k * step}))[measure] for k in range(5)]
        return sum(weight * each for weight, each in zip((-25, 48, -36, 16, -3), values, strict=True)) / (12 * step)

    def _step(self, parameter: str) -> float:
        return 1e-20 * (abs(self.model._value(parameter)) or 1)

    def _values(self, parameter: str | None) -> dict[str, complex]:
        """The parameters, with an imaginary step in one: a measure's imaginary part is then step * derivative."""
        values: dict[str, complex] = dict(self.model.parameters)
        if parameter is not None:
            values[parameter] += self._step(parameter) * 1j
        return values

    def _evaluate(self, measure: _queues.Measure, parameter: str | None) -> complex:
        if isinstance(self.model, Queue):
            return _queues.formula(self.model, measure, self._values(parameter))
        found = self._all_measures(parameter)
        if isinstance(measure, Moment | Tail | Quantile):
            raise ValueError(
                f"{measure} has no closed form: only a Queue has moments, tails and quantiles; use simulate"
            )
        if not isinstance(measure, str) or measure not in found:
            raise ValueError(f"there is no measure {measure!r}; this model has {', '.join(found)}")
        return complex(found[measure])

    def _all_measures(self, parameter: str | None) -> Measures:
        """Every measure of a model other than a queue, with a complex step in `parameter`."""
        if parameter not in self._solved:
            model, values = self.model, self._values(parameter)
            try:
                if isinstance(model, Network):
                    self._solved[parameter] = _with_overall_times(model, _networks.network(model, values))
                elif isinstance(model, Line):
                    self._solved[parameter] = _lines.line(model, values)
                else:
                    self._solved[parameter] = _chains.birth_death(values)
            except InfiniteError:
                raise ValueError("a service or interarrival time has a moment that is infinite; use simulate") from None
        return self._solved[parameter]


def _with_overall_times(model: Network, found: Measures) -> Measures:
    """The times of a network's only class are those of the whole network."""
    first, *others = model._active
    return found if others else found | {time: found[name] for time in TIMES if (name := f"{time}[{first}]") in found}
