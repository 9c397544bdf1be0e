"""The size of a change in a parameter, and the finite steps that methods take."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fastpa._distributions.base import Distribution
from fastpa._distributions.streams import typical_variates
from fastpa._engines.base import Engine
from fastpa._engines.request import Request
from fastpa._models.base import Model
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util import validation

CHORD = Verdict(Code.CHORD, "it tends to the slope of a chord, which is the derivative only as the step shrinks")
# Relative to the parameter. Variates are good to 1e-12, so a smaller step would difference their rounding.
_SMALLEST = 1e-9


class InputParameter(NamedTuple):
    role: str
    distribution: Distribution
    name: str  # within the distribution


def input_parameter(model: Model, parameter: str) -> InputParameter | None:
    """Return the input that a parameter belongs to, or None if it is a speed, a rate or a routing probability."""
    for role, distribution in model._inputs.items():
        name = parameter.removeprefix(f"{role}.")
        if name != parameter and name in distribution._law.slopes:
            return InputParameter(role, distribution, name)
    return None


def checked(model: Model, parameter: str, step: object) -> float:
    value, size = model._value(parameter), validation.real("step", step)
    if abs(size) <= _SMALLEST * abs(value):
        raise ValueError(
            f"step={size} is lost in rounding beside {parameter} = {value}; take more than {_SMALLEST} of that"
        )
    return size


def given(model: Model, parameters: tuple[str, ...], step: object) -> dict[str, float]:
    """Check the argument `step`, which is None, one step for all parameters, or a step for each of some."""
    if step is None:
        return {}
    steps = step if isinstance(step, Mapping) else dict.fromkeys(parameters, step)
    return {name: abs(checked(model, name, size)) for name, size in steps.items()}


def natural_scale(model: Model, parameter: str) -> float:
    """Return the change in a parameter that would about double what it acts on."""
    value, found = model._value(parameter), input_parameter(model, parameter)
    if found is None:
        return value if parameter in model.parameters else min(2 * value, 2 * (1 - value), 1.0)
    law = found.distribution._law
    slope, variates = law.slopes[found.name], typical_variates(law)
    rates = slope.rates(variates[0], variates[1:])
    size = variates[0].mean() or max(other.mean for other in model._inputs.values() if other.mean < math.inf)
    scale = float(size / np.abs(rates).mean()) if rates.any() else abs(value) or 1.0
    return scale if slope.shape is None else min(scale, 2 * abs(value) or scale)


def default(engine: Engine, parameter: str, customers: int) -> float:
    """With this step a central difference's bias falls as n^(-1/2), and the noise of a measure that jumps as n^(-3/8).

    Above a load of 0.6 it shrinks with 1 - load, which is the scale on which a queue's measures change.
    """
    headroom = min(2.5 * (1 - engine.load), 1.0) if engine.load < 1 else 1.0
    return natural_scale(engine.model, parameter) * headroom * min(customers**-0.25, 0.2)


def of_request(engine: Engine, request: Request) -> dict[str, float]:
    """Return each parameter's step: the user's, or else the default."""
    return {name: request.steps.get(name) or default(engine, name, request.total) for name in request.parameters}


def either_side(model: Model, parameter: str, step: float) -> list[Model]:
    return [model.replace({parameter: model._value(parameter) + offset}) for offset in (-step, step)]
