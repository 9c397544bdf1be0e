"""How large a change in a parameter is, and the finite steps that methods take by default."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpa._distributions.sampling import Sampler
from fastpa._engines.network.structure import Structure
from fastpa._models.base import Model
from fastpa._models.line import Line
from fastpa._models.network import Network
from fastpa._models.queue import Queue
from fastpa._util import validation

# Relative to the parameter. Variates are good to 1e-12, so a smaller step would difference their rounding.
_SMALLEST = 1e-9
_TAILS = (np.arange(256) + 0.5) / 256


def checked(model: Model, parameter: str, step: Any) -> float:
    value, size = model._value(parameter), validation.real("step", step)
    if abs(size) <= _SMALLEST * abs(value):
        raise ValueError(
            f"step={size} is lost in rounding beside {parameter} = {value}; take more than {_SMALLEST} of that"
        )
    return size


def given(model: Model, parameters: tuple[str, ...], step: Any) -> dict[str, float]:
    """From None, one step for all, or a step for each of some."""
    steps = step if isinstance(step, Mapping) else {} if step is None else dict.fromkeys(parameters, step)
    return {name: abs(checked(model, name, size)) for name, size in steps.items()}


def natural(model: Model, parameter: str) -> float:
    """The change in a parameter that would about double what it acts on."""
    for role, each in model._inputs.items():
        slope = each._law.slopes.get(parameter.removeprefix(f"{role}.")) if parameter.startswith(f"{role}.") else None
        if slope is not None:
            curves = Sampler.of(each._law).at(_TAILS)
            values, rates = curves[0], slope.rates(curves[0], curves[1:])
            size = values.mean() or max(other.mean for other in model._inputs.values() if other.mean < math.inf)
            scale = float(size / np.abs(rates).mean()) if rates.any() else abs(model._value(parameter)) or 1.0
            return scale if slope.shape is None else min(scale, 2 * abs(model._value(parameter)) or scale)
    value = model._value(parameter)
    return value if parameter in model.parameters else min(2 * value, 2 * (1 - value), 1.0)


def headroom(model: Model) -> float:
    """The share by which a load can grow before the measures have changed out of recognition."""
    load = 0.0
    if isinstance(model, Queue):
        load = model.load
    elif isinstance(model, Network):
        load = max(Structure(model).loads().values())
    elif isinstance(model, Line) and model.arrival is not None:
        load = max(each.mean / count for each, count in zip(model.service, model.servers, strict=True))
        load /= model.arrival.mean
    return min(2.5 * (1 - load), 1.0) if load < 1 else 1.0


def default(model: Model, parameter: str, customers: int) -> float:
    """A central chord's bias then falls as n^(-1/2), and the noise of a measure that jumps as n^(-3/8)."""
    return natural(model, parameter) * headroom(model) * min(customers**-0.25, 0.2)


def either_side(model: Model, parameter: str, step: float) -> list[Model]:
    return [model.replace({parameter: model._value(parameter) + offset}) for offset in (-step, step)]
