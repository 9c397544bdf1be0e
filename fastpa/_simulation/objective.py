"""`Objective`: a cost and its gradient, as SciPy's optimisers take them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpa._engines.registry import engine_of
from fastpa._measures import Measure
from fastpa._models.base import Model
from fastpa._simulation.result import Result
from fastpa._simulation.simulate import simulate
from fastpa._stats.estimates import emit_warnings
from fastpa._util import validation
from fastpa._util.arrays import Floats
from fastpa._util.columns import finite_floats

Cost = Callable[[Mapping[Measure, float]], float]


class Objective:
    """A function of some parameters that returns a cost and its gradient: `minimize(objective, x0, jac=True)`.

    Every call simulates the model on the same random numbers, so the cost is a deterministic function: this is
    sample-path optimisation. A `ReliabilityWarning` says when a derivative that it uses is not known to be consistent.

    Parameters
    ----------
    model
        Any model that `simulate` takes.
    parameters
        The names of the parameters to vary, in the order of the vector.
    cost
        A measure, or a smooth function of a mapping that holds every measure and parameter, such as
        `lambda v: v["system_time"] + 4 * v["service.rate"]`.
    **options
        Any options of `simulate`.

    Attributes
    ----------
    start
        The model's own values of the parameters.

    Examples
    --------
    The cost 1 / (rate - 1) + rate of this M/M/1 queue is least at a service rate of 2.

    >>> import fastpa as fp
    >>> from scipy.optimize import minimize
    >>> queue = fp.Queue(fp.Exponential(rate=1), fp.Exponential(rate=3))
    >>> cost = fp.Objective(queue, "service.rate", lambda v: v["system_time"] + v["service.rate"], rng=1)
    >>> minimize(cost, cost.start, jac=True, bounds=[(1.5, 5)]).x.round(1)
    array([2.])
    """

    def __init__(self, model: Model, parameters: str | Iterable[str], cost: Measure | Cost, **options: Any) -> None:
        self._model, self._cost = engine_of(model).model, cost
        self.parameters = (parameters,) if isinstance(parameters, str) else tuple(parameters)
        if not self.parameters or len(set(self.parameters)) < len(self.parameters):
            raise ValueError(f"parameters must name one or more different parameters, got {parameters!r}")
        self.start = np.array([model._value(name) for name in self.parameters])
        self._options: dict[str, Any] = options | {
            "rng": validation.stream_key(options.get("rng")),
            "parameters": self.parameters,
        }
        measures = options.get("measures", () if callable(cost) else cost)
        self._options["measures"] = list(measures) if isinstance(measures, Iterator) else measures

    def model(self, x: ArrayLike) -> Model:
        """Return the model at some values of the parameters.

        Parameters
        ----------
        x
            A value for each parameter.

        Returns
        -------
        Model
            A model of the same class.
        """
        values = finite_floats("x", np.atleast_1d(x))
        if len(values) != len(self.parameters):
            raise ValueError(f"x has {len(values)} entries; give one for each of {', '.join(self.parameters)}")
        return self._model.replace(dict(zip(self.parameters, values.tolist(), strict=True)))

    def result(self, x: ArrayLike) -> Result:
        """Return the run behind the cost at some values of the parameters.

        Parameters
        ----------
        x
            A value for each parameter.

        Returns
        -------
        Result
            As from `simulate`.
        """
        return simulate(self.model(x), **self._options)

    def __call__(self, x: ArrayLike) -> tuple[float, Floats]:
        """Simulate the model at some values of the parameters.

        Parameters
        ----------
        x
            A value for each parameter.

        Returns
        -------
        cost : float
            The estimate of the cost.
        gradient : numpy.ndarray
            Its derivative in each parameter.
        """
        model, result = self.model(x), self.result(x)
        values = _Values(
            {**model.parameters, **model._further_parameters}
            | {str(each): result[each].value for each in result.measures}
        )
        cost, gradient = self._evaluate(values), np.zeros(len(self.parameters))
        for name in tuple(values.read):
            if name in self.parameters:
                gradient[self.parameters.index(name)] += self._partial(values, name)
            elif name in result:
                slopes = {each: result.gradient(name, each) for each in self.parameters}
                emit_warnings(
                    f"the cost's gradient uses the derivative of {name} in {each}, which may be wrong: {slope.reason}"
                    for each, slope in slopes.items()
                    if slope.consistent is None and slope.reason not in result.warnings
                )
                gradient += self._partial(values, name) * np.array([slope.value for slope in slopes.values()])
        return cost, gradient

    def _evaluate(self, values: "_Values") -> float:
        cost = float(self._cost(values) if callable(self._cost) else values[self._cost])
        if not math.isfinite(cost):
            raise ValueError(
                f"the cost is {cost} at {', '.join(f'{name} = {values[name]}' for name in self.parameters)}"
            )
        return cost

    def _partial(self, values: "_Values", name: str) -> float:
        """Return a partial derivative of the cost function, by a difference whose step grows until it shows."""
        x = values[name]
        step = max(1e-5 * (abs(x) or 1e-3), 1e-300)
        while True:
            ends = x + math.copysign(step, x), x - math.copysign(min(step, abs(x) / 2 or step), x)
            far, near = (self._evaluate(_Values(values.known | {name: end})) for end in ends)
            if abs(far - near) > 1e-9 * abs(far) or step >= 1e-5 * max(abs(x), 0.1):
                return (far - near) / (ends[0] - ends[1])
            step = max(10 * step, 1e-30)


class _Values(Mapping[Measure, float]):
    """What a cost function reads. It notes each name that is read, since only those measures need a gradient."""

    def __init__(self, known: dict[str, float]) -> None:
        self.known = known
        self.read: dict[str, None] = {}

    def __getitem__(self, key: Measure) -> float:
        if str(key) not in self.known:
            raise KeyError(f"the cost reads {key}, but has only {', '.join(self.known)}; measures= asks for more")
        self.read[str(key)] = None
        return self.known[str(key)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.known)

    def __len__(self) -> int:
        return len(self.known)
