"""One way in to all the closed forms."""

from dataclasses import dataclass, field

from fastpa import EventGraph, Line, Network, Queue
from fastpa._measures import names as names_module
from fastpa._measures.names import Derivative, Measure
from fastpa._models.base import Model
from fastpa._models.kinds import checked_model
from fastpa._util.pickling import PickledAsArguments
from fastpa.exact import _chains, _networks, _queues
from fastpa.exact._chains import Measures
from fastpa.exact._moments import InfiniteError


def steady_state(model: Model) -> "SteadyState":
    """The exact steady state of a model. Raises ValueError if it has none, or if no formula is known for it."""
    found = SteadyState(checked_model(model))
    if isinstance(model, EventGraph):
        raise ValueError("an event graph has no closed form; use simulate")
    if isinstance(model, Queue):
        _queues.check(model)
    else:
        found._all(None)
    return found


@dataclass(frozen=True, repr=False)
class SteadyState(PickledAsArguments):
    """Exact values as floats, under the names that `simulate` uses: `exact["wait"]`."""

    model: Model
    _known: dict[str | None, Measures] = field(default_factory=dict, compare=False)

    __iter__ = None

    def __getitem__(self, measure: Measure) -> float:
        if isinstance(measure, Derivative):
            return self.gradient(measure.measure, measure.parameter)
        try:
            return float(self._at(measure, None).real)
        except InfiniteError:
            return float("inf")

    def gradient(self, measure: Measure, parameter: str) -> float:
        """The derivative of a measure in one of `model.parameters`, or in a network's routing parameter."""
        if isinstance(measure, Derivative) or parameter in self.model._further_parameters:
            return self._differenced(measure, parameter)
        step = self._step(parameter)
        try:
            return float(self._at(measure, parameter).imag / step)
        except InfiniteError:
            raise ValueError(f"{measure} is infinite for this model, so it has no derivative") from None

    def __repr__(self) -> str:
        names = names_module.DEFAULT if isinstance(self.model, Queue) else list(self._all(None))
        return (
            f"SteadyState({', '.join(f'{name}={self[name]:.10g}' for name in names[:6])}{', ...' * (len(names) > 6)})"
        )

    def _differenced(self, measure: Measure, parameter: str) -> float:
        """Where a complex step has no way in. It is good to about eight digits."""
        value = self.model._value(parameter)
        room = min(value, 1 - value) if parameter in self.model._further_parameters else abs(value) or 1
        step = 1e-4 * room * (1 - self.model.load if isinstance(self.model, Queue) else 1)
        values = [SteadyState(self.model.replace({parameter: value + k * step}))[measure] for k in range(5)]
        return sum(weight * each for weight, each in zip((-25, 48, -36, 16, -3), values, strict=True)) / (12 * step)

    def _step(self, parameter: str) -> float:
        return 1e-20 * (abs(self.model._value(parameter)) or 1)

    def _values(self, parameter: str | None) -> dict[str, complex]:
        """The parameters, with an imaginary step in one: the result's imaginary part is then its derivative's."""
        values: dict[str, complex] = dict(self.model.parameters)
        if parameter is not None:
            values[parameter] += self._step(parameter) * 1j
        return values

    def _at(self, measure: Measure, parameter: str | None) -> complex:
        if isinstance(self.model, Queue):
            return _queues.formula(self.model, measure, self._values(parameter))
        found = self._all(parameter)
        if not isinstance(measure, str) or measure not in found:
            raise ValueError(f"there is no measure {measure!r}; this model has {', '.join(found)}")
        return complex(found[measure])

    def _all(self, parameter: str | None) -> Measures:
        if parameter not in self._known:
            model, values = self.model, self._values(parameter)
            try:
                if isinstance(model, Network):
                    self._known[parameter] = _networks.network(model, values)
                elif isinstance(model, Line):
                    self._known[parameter] = _chains.two_machines(model, values)
                else:
                    self._known[parameter] = _chains.birth_death(values)
            except InfiniteError:
                raise ValueError("a service time has a moment that is infinite, and so is the mean wait") from None
        return self._known[parameter]
