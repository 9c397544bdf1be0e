"""The named distributions."""

import math
from collections.abc import Mapping
from typing import Any, Never

import numpy as np

from fastpa._distributions import families
from fastpa._distributions.base import Distribution
from fastpa._distributions.law import Law, Slope
from fastpa._distributions.scipy_adapter import as_distribution
from fastpa._util.arrays import frozen
from fastpa._util.columns import finite_floats, positive_floats
from fastpa._util.validation import count, non_negative, positive, real


def _exactly_one(owner: str, **options: Any) -> tuple[str, Any]:
    given = [(name, value) for name, value in options.items() if value is not None]
    if len(given) != 1:
        raise TypeError(f"{owner} takes exactly one of {' and '.join(f'{name}=' for name in options)}")
    return given[0]


def _size(owner: str, unit_mean: float, **options: Any) -> tuple[dict[str, float], float, float, dict[str, Slope]]:
    """From whichever of scale, rate and mean was given: that argument, the scale, the mean and the slope."""
    name, given = _exactly_one(owner, **options)
    value = positive(name, given)
    scale = {"scale": value, "rate": 1 / value, "mean": value / unit_mean}[name]
    mean = value if name == "mean" else scale * unit_mean
    return {name: value}, scale, mean, {name: Slope((-1 if name == "rate" else 1) / value)}


def _exp(power: float) -> float:
    return math.exp(power) if power < 709 else math.inf


class Exponential(Distribution):
    """The exponential distribution, by its `mean` or by its `rate`."""

    def __init__(self, *unnamed: Never, mean: float | None = None, rate: float | None = None) -> None:
        if unnamed:
            raise TypeError(f"say which it is: Exponential(mean={unnamed[0]!r}) or Exponential(rate={unnamed[0]!r})")
        given, scale, average, slopes = _size("Exponential", 1.0, mean=mean, rate=rate)
        self._define(given, Law(families.UnitExponential(), scale, average, slopes))


class Deterministic(Distribution):
    """Always `value`."""

    def __init__(self, value: float) -> None:
        value = non_negative("value", value)
        law = Law(families.Atoms(np.zeros(1)), 1.0, value, {"value": Slope(constant=1.0)}, value, value, value)
        self._define({"value": value}, law)


class Uniform(Distribution):
    """Uniform between `low` and `high`."""

    def __init__(self, low: float, high: float) -> None:
        low, high = non_negative("low", low), real("high", high)
        if high <= low:
            raise ValueError(f"high must be above low, got low={low} and high={high}; for one value use Deterministic")
        width = high - low
        slopes = {"low": Slope(-1 / width, high / width), "high": Slope(1 / width, -low / width)}
        self._define(
            {"low": low, "high": high}, Law(families.UnitUniform(), width, low + width / 2, slopes, low, low, high)
        )


class Gamma(Distribution):
    """The gamma distribution, by its `shape` and one of `scale`, `rate` and `mean`.

    The derivative in the shape holds that other argument fixed.
    """

    def __init__(
        self, shape: float, *, scale: float | None = None, rate: float | None = None, mean: float | None = None
    ) -> None:
        shape = positive("shape", shape)
        given, unit, average, slopes = _size("Gamma", shape, scale=scale, rate=rate, mean=mean)
        slopes = {"shape": Slope(0.0 if mean is None else -1 / shape, shape=0, weight=unit), **slopes}
        self._define({"shape": shape, **given}, Law(families.UnitGamma(shape), unit, average, slopes))


class Erlang(Distribution):
    """The sum of `shape` exponential phases, by its `mean` or by each phase's `scale` or `rate`.

    The shape is a whole number and has no derivative; `Gamma` has one.
    """

    def __init__(
        self, shape: int, *, scale: float | None = None, rate: float | None = None, mean: float | None = None
    ) -> None:
        phases = count("shape", shape)
        given, unit, average, slopes = _size("Erlang", phases, scale=scale, rate=rate, mean=mean)
        self._define({"shape": phases, **given}, Law(families.UnitErlang(phases), unit, average, slopes))


class Weibull(Distribution):
    """P(X > x) = exp(-(x / scale) ** shape)."""

    def __init__(self, shape: float, scale: float) -> None:
        shape, scale = positive("shape", shape), positive("scale", scale)
        slopes = {"shape": Slope(shape=0, weight=scale), "scale": Slope(1 / scale)}
        law = Law(families.UnitWeibull(shape), scale, scale * _exp(math.lgamma(1 + 1 / shape)), slopes)
        self._define({"shape": shape, "scale": scale}, law)


class Lognormal(Distribution):
    """log(X) is normal, with mean `mu` and standard deviation `sigma`."""

    def __init__(self, mu: float, sigma: float) -> None:
        mu, sigma = real("mu", mu), positive("sigma", sigma)
        if abs(mu) > 700:
            raise ValueError(f"mu is the mean of log(X) and must lie between -700 and 700, got {mu}")
        slopes = {"mu": Slope(1.0), "sigma": Slope(shape=0, weight=math.exp(mu))}
        law = Law(families.UnitLognormal(sigma), math.exp(mu), _exp(mu + sigma * sigma / 2), slopes)
        self._define({"mu": mu, "sigma": sigma}, law)


class Pareto(Distribution):
    """P(X > x) = (scale / x) ** shape for x >= scale. Moments of order `shape` and up are infinite."""

    def __init__(self, shape: float, scale: float) -> None:
        shape, scale = positive("shape", shape), positive("scale", scale)
        slopes = {"shape": Slope(shape=0, weight=scale), "scale": Slope(1 / scale)}
        mean = scale * shape / (shape - 1) if shape > 1 else math.inf
        self._define(
            {"shape": shape, "scale": scale}, Law(families.UnitPareto(shape), scale, mean, slopes, lowest=scale)
        )


class Hyperexponential(Distribution):
    """With `probabilities[k]`, exponential with `means[k]` (or `rates[k]`).

    In the derivative in one probability, the others give way in proportion to their sizes.
    """

    def __init__(self, probabilities: Any, *, means: Any = None, rates: Any = None) -> None:
        name, given = _exactly_one("Hyperexponential", means=means, rates=rates)
        lists = {"probabilities": positive_floats("probabilities", probabilities), name: positive_floats(name, given)}
        weights, sizes = lists.values()
        phases, total = len(weights), math.fsum(weights)
        if phases < 2 or len(sizes) != phases:
            raise ValueError(f"probabilities and {name} need the same length, 2 or more, got {phases} and {len(sizes)}")
        if abs(total - 1) > 1e-9:
            raise ValueError(f"probabilities must add up to 1, got {total}")
        scales = sizes if name == "means" else tuple(1 / rate for rate in sizes)
        mean = math.fsum(weight * scale for weight, scale in zip(weights, scales, strict=True)) / total
        family = families.ExponentialMixture(tuple(w / total for w in weights), tuple(scale / mean for scale in scales))
        slopes = {f"probabilities[{k}]": Slope(shape=phases + k, weight=mean) for k in range(phases)}
        for k, scale in enumerate(scales):
            slopes[f"{name}[{k}]"] = Slope(shape=k, weight=1.0 if name == "means" else -scale * scale)
        self._define(lists, Law(family, mean, mean, slopes), dict(zip(slopes, weights + sizes, strict=True)))

    def _with(self, values: Mapping[str, float]) -> Distribution:
        lists = {
            name: [values.get(f"{name}[{k}]", x) for k, x in enumerate(old)] for name, old in self._arguments.items()
        }
        weights = lists["probabilities"]
        others = [k for k in range(len(weights)) if f"probabilities[{k}]" not in values]
        if 0 < len(others) < len(weights):
            theirs = math.fsum(weights[k] for k in others)
            factor = (1 - (math.fsum(weights) - theirs)) / theirs
            for k in others:
                weights[k] *= factor
        return Hyperexponential(**lists)


class Empirical(Distribution):
    """Each of `values` with equal probability. It has no parameters; `Affine` gives it two."""

    def __init__(self, values: Any) -> None:
        ordered = frozen(np.sort(finite_floats("values", values, signed=False)))
        if not ordered.size:
            raise ValueError("values is empty; give at least one observation")
        law = Law(
            families.Atoms(ordered), 1.0, float(ordered.mean()), lowest=float(ordered[0]), highest=float(ordered[-1])
        )
        self._define({"values": ordered}, law)

    def __repr__(self) -> str:
        return f"Empirical({len(self.values)} values, mean {self.mean:.6g})"


class Affine(Distribution):
    """`shift + scale * X`, where X comes from `base`, whose own parameters are named "base.…".

    A link that sends a message of L bits with a header of H bits, at θ seconds a bit and with an
    overhead of γ seconds, is `Affine(Affine(lengths, shift=H), scale=θ, shift=γ)`.
    """

    def __init__(self, base: Any, *, scale: float = 1.0, shift: float = 0.0) -> None:
        inner = as_distribution("base", base)
        own = {"scale": positive("scale", scale), "shift": real("shift", shift)}
        law = inner._law.transformed(own["scale"], own["shift"], "base.")
        if law.lowest < 0:
            raise ValueError(f"shift={shift} would give times down to {law.lowest}; times must be 0 or more")
        inherited = {f"base.{name}": value for name, value in inner.parameters.items()}
        self._define({"base": inner, **own}, law, own | inherited)

    def _with(self, values: Mapping[str, float]) -> Distribution:
        inner = {name.removeprefix("base."): value for name, value in values.items() if name.startswith("base.")}
        return Affine(
            self.base._with(inner), scale=values.get("scale", self.scale), shift=values.get("shift", self.shift)
        )
