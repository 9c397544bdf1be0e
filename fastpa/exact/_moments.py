"""Raw moments of the distributions, as analytic functions of their parameters.

Parameters may be complex: f(x + ih) = f(x) + ih f'(x) for a tiny h, with no cancellation, so one
formula gives both a value and its derivative.
"""

import cmath
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import integrate, special

from fastpa._distributions import named
from fastpa._distributions.base import Distribution
from fastpa._distributions.scipy_adapter import ScipyDistribution

Values = Mapping[str, complex]


class InfiniteError(ArithmeticError):
    """The moment does not exist."""


def within(values: Values, prefix: str) -> Values:
    """The values whose names start with `prefix`, under the rest of their names."""
    return {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}


def moment_of_sum(first: Callable[[int], complex], second: Callable[[int], complex], order: int) -> complex:
    """A moment of the sum of two independent variables, from the moments of each."""
    return sum(math.comb(order, k) * first(k) * second(order - k) for k in range(order + 1))


def moment(distribution: Distribution, values: Values, order: int) -> complex:
    """E[X ** order], with `values` in place of the distribution's parameters."""
    if order == 0:
        return 1
    match distribution:
        case named.Exponential() | named.Erlang() | named.Gamma():
            shape = values.get("shape", getattr(distribution, "shape", 1))
            if "mean" in values:
                scale = values["mean"] / shape
            else:
                scale = 1 / values["rate"] if "rate" in values else values["scale"]
            return math.prod(scale * (shape + k) for k in range(order))
        case named.Deterministic():
            return values["value"] ** order
        case named.Uniform():
            return sum(values["low"] ** k * values["high"] ** (order - k) for k in range(order + 1)) / (order + 1)
        case named.Weibull():
            power = 1 + order / values["shape"]
            complex_step = complex(1, power.imag * special.digamma(power.real))  # math.gamma takes only real numbers
            return values["scale"] ** order * math.gamma(power.real) * complex_step
        case named.Lognormal():
            return cmath.exp(order * values["mu"] + (order * values["sigma"]) ** 2 / 2)
        case named.Pareto():
            if values["shape"].real <= order:
                raise InfiniteError
            return values["scale"] ** order * values["shape"] / (values["shape"] - order)
        case named.Hyperexponential():
            return _mixture_moment(values, order)
        case named.Empirical():
            return float(np.mean(distribution.values**order))
        case named.Affine():
            return _affine_moment(distribution, values, order)
    if not isinstance(distribution, ScipyDistribution):
        raise ValueError(f"no formula is known for the moments of {distribution!r}; use simulate")
    return moment_of_sum(
        lambda k: values["scale"] ** k * _scipy_moment(distribution, values, k), lambda k: values["loc"] ** k, order
    )


def _affine_moment(distribution: Distribution, values: Values, order: int) -> complex:
    """The layers are combined first, since each would ask the next for all its lower moments."""
    scale: complex = 1
    shift: complex = 0
    prefix = ""
    while isinstance(distribution, named.Affine):
        scale, shift = scale * values[f"{prefix}scale"], shift + scale * values[f"{prefix}shift"]
        distribution, prefix = distribution.base, f"{prefix}base."
    base = within(values, prefix)
    return moment_of_sum(lambda k: scale**k * moment(distribution, base, k), lambda k: shift**k, order)


def _mixture_moment(values: Values, order: int) -> complex:
    weights = list(within(values, "probabilities").values())
    rates = within(values, "rates").values()
    means = [1 / rate for rate in rates] if rates else list(within(values, "means").values())
    # Adding h / (1 - p) to a probability p and renormalising adds h to it at the others' expense.
    weights = [complex(weight.real, weight.imag / (1 - weight.real)) for weight in weights]
    return (
        math.factorial(order)
        * sum(weight * mean**order for weight, mean in zip(weights, means, strict=True))
        / sum(weights)
    )


def _scipy_moment(distribution: Distribution, values: Values, order: int) -> complex:
    """A moment at loc 0 and scale 1. SciPy gives no derivative in a shape, so that is a central difference."""
    generator = distribution.generator
    shapes = {name: getattr(distribution, name) for name in (generator.shapes or "").replace(",", " ").split()}
    result = complex(_finite_moment(generator, order, shapes))
    for name, shape in shapes.items():
        if name in values and values[name].imag:
            step = 1e-5 * (abs(shape) or 1)
            above, below = (_finite_moment(generator, order, shapes | {name: shape + h}) for h in (step, -step))
            result += 1j * values[name].imag * (above - below) / (2 * step)
    return result


def _finite_moment(generator: Any, order: int, shapes: dict[str, float]) -> float:
    """SciPy's `moment` integrates even what `stats` knows to be infinite, and returns a finite number."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if order and not np.isfinite(generator.stats(**shapes, moments="mvsk"[:order])).all():
            raise InfiniteError
        value = float(generator.moment(order, **shapes))
    if not math.isfinite(value):
        raise InfiniteError
    if any(warning.category is integrate.IntegrationWarning for warning in caught):
        raise ValueError(
            f"SciPy cannot integrate moment {order} of {generator.name}, which may be infinite; use simulate"
        )
    return value
