"""The named distributions."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Never

import numpy as np
from numpy.typing import ArrayLike

from fastpa._distributions import families
from fastpa._distributions.base import Distribution, DistributionLike
from fastpa._distributions.law import Law, Slope
from fastpa._distributions.scipy_adapter import as_distribution
from fastpa._util.arrays import frozen
from fastpa._util.columns import finite_floats, positive_floats
from fastpa._util.validation import count, non_negative, past_limit, positive, real

_DEEPEST_AFFINE = 256  # the names of its parameters take room in proportion to the cube of the depth


def _exactly_one(owner: str, **options: Any) -> tuple[str, Any]:
    """The name and the value of the one option that is not None."""
    given = [(name, value) for name, value in options.items() if value is not None]
    if len(given) != 1:
        raise TypeError(f"{owner} takes exactly one of {' and '.join(f'{name}=' for name in options)}")
    return given[0]


class _Scaling(NamedTuple):
    """Whichever of `scale`, `rate` and `mean` was given, and what follows from it."""

    argument: dict[str, float]
    scale: float
    mean: float
    slopes: dict[str, Slope]


def _scaling(owner: str, unit_mean: float, **options: float | None) -> _Scaling:
    """`unit_mean` is the distribution's mean at scale 1."""
    name, given = _exactly_one(owner, **options)
    value = positive(name, given)
    scale = {"scale": value, "rate": 1 / value, "mean": value / unit_mean}[name]
    mean = value if name == "mean" else scale * unit_mean
    return _Scaling({name: value}, scale, mean, {name: Slope((-1 if name == "rate" else 1) / value)})


def _exp(power: float) -> float:
    """exp(power), which is `math.inf` where `math.exp` would raise."""
    return math.exp(power) if power < 709 else math.inf


class Exponential(Distribution):
    """The exponential distribution. As interarrival times, it gives a Poisson process.

    Parameters
    ----------
    *unnamed
        Not allowed: a bare number could be the mean or the rate.
    mean, rate
        Give exactly one. It becomes the parameter that gradients are taken in.

    Examples
    --------
    >>> import fastpa as fp
    >>> service = fp.Exponential(rate=4)
    >>> service.mean, dict(service.parameters)
    (0.25, {'rate': 4.0})
    """

    def __init__(self, *unnamed: Never, mean: float | None = None, rate: float | None = None) -> None:
        if unnamed:
            raise TypeError(f"say which it is: Exponential(mean={unnamed[0]!r}) or Exponential(rate={unnamed[0]!r})")
        size = _scaling("Exponential", 1.0, mean=mean, rate=rate)
        self._define(size.argument, Law(families.UnitExponential(), size.scale, size.mean, size.slopes))


class Deterministic(Distribution):
    """A constant time.

    Parameters
    ----------
    value
        The time, which may be 0.

    Examples
    --------
    >>> import fastpa as fp
    >>> fp.Deterministic(1.5).sample(2)
    array([1.5, 1.5])
    """

    def __init__(self, value: float) -> None:
        value = non_negative("value", value)
        slopes = {"value": Slope(constant=1.0)}
        law = Law(families.Atoms(np.zeros(1)), 1.0, value, slopes, shift=value, lowest=value, highest=value)
        self._define({"value": value}, law)


class Uniform(Distribution):
    """The continuous uniform distribution.

    Parameters
    ----------
    low, high
        The ends of the support, with 0 <= low < high.

    Examples
    --------
    >>> import fastpa as fp
    >>> fp.Uniform(1, 4).mean
    2.5
    """

    def __init__(self, low: float, high: float) -> None:
        low, high = non_negative("low", low), real("high", high)
        if high <= low:
            raise ValueError(f"high must be above low, got low={low} and high={high}; for one value use Deterministic")
        width = high - low
        slopes = {"low": Slope(-1 / width, high / width), "high": Slope(1 / width, -low / width)}
        law = Law(families.UnitUniform(), width, low + width / 2, slopes, shift=low, lowest=low, highest=high)
        self._define({"low": low, "high": high}, law)


class Gamma(Distribution):
    """The gamma distribution.

    Parameters
    ----------
    shape
        The shape, which is 1 over the squared coefficient of variation.
    scale, rate, mean
        Give exactly one. The derivative in `shape` holds it fixed.

    Examples
    --------
    >>> import fastpa as fp
    >>> service = fp.Gamma(2, scale=0.4)
    >>> service.mean, list(service.parameters)
    (0.8, ['shape', 'scale'])
    """

    def __init__(
        self, shape: float, *, scale: float | None = None, rate: float | None = None, mean: float | None = None
    ) -> None:
        shape = positive("shape", shape)
        size = _scaling("Gamma", shape, scale=scale, rate=rate, mean=mean)
        slopes = {"shape": Slope(0.0 if mean is None else -1 / shape, shape=0, weight=size.scale), **size.slopes}
        self._define({"shape": shape, **size.argument}, Law(families.UnitGamma(shape), size.scale, size.mean, slopes))


class Erlang(Distribution):
    """The Erlang distribution: the sum of independent exponential phases with one rate.

    Parameters
    ----------
    shape
        The number of phases. It has no derivative; the shape of a `Gamma` has one.
    scale, rate, mean
        Give exactly one: the mean or the rate of each phase, or the mean of the sum.

    Examples
    --------
    >>> import fastpa as fp
    >>> service = fp.Erlang(3, rate=2)
    >>> service.mean, list(service.parameters)
    (1.5, ['rate'])
    """

    def __init__(
        self, shape: int, *, scale: float | None = None, rate: float | None = None, mean: float | None = None
    ) -> None:
        phases = count("shape", shape)
        size = _scaling("Erlang", phases, scale=scale, rate=rate, mean=mean)
        law = Law(families.UnitErlang(phases), size.scale, size.mean, size.slopes)
        self._define({"shape": phases, **size.argument}, law)


class Weibull(Distribution):
    """The Weibull distribution: P(X > x) = exp(-(x / scale) ** shape).

    Parameters
    ----------
    shape
        The hazard rate falls with time for a shape below 1, and rises for one above 1.
    scale
        The time that a share 1 / e of the values exceed.

    Examples
    --------
    >>> import fastpa as fp
    >>> round(fp.Weibull(2, 1).mean, 4)
    0.8862
    """

    def __init__(self, shape: float, scale: float) -> None:
        shape, scale = positive("shape", shape), positive("scale", scale)
        slopes = {"shape": Slope(shape=0, weight=scale), "scale": Slope(1 / scale)}
        law = Law(families.UnitWeibull(shape), scale, scale * _exp(math.lgamma(1 + 1 / shape)), slopes)
        self._define({"shape": shape, "scale": scale}, law)


class Lognormal(Distribution):
    """The lognormal distribution: log(X) is normal.

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation of log(X).

    Examples
    --------
    >>> import fastpa as fp
    >>> round(fp.Lognormal(0, 1).mean, 4)
    1.6487
    """

    def __init__(self, mu: float, sigma: float) -> None:
        mu, sigma = real("mu", mu), positive("sigma", sigma)
        if abs(mu) > 700:
            raise ValueError(f"mu is the mean of log(X) and must lie between -700 and 700, got {mu}")
        slopes = {"mu": Slope(1.0), "sigma": Slope(shape=0, weight=math.exp(mu))}
        law = Law(families.UnitLognormal(sigma), math.exp(mu), _exp(mu + sigma * sigma / 2), slopes)
        self._define({"mu": mu, "sigma": sigma}, law)


class Pareto(Distribution):
    """The Pareto distribution: P(X > x) = (scale / x) ** shape for x >= scale.

    Parameters
    ----------
    shape
        The tail index. Moments of this order and above are infinite.
    scale
        The smallest value.

    Examples
    --------
    >>> import fastpa as fp
    >>> fp.Pareto(3, 2).mean, fp.Pareto(1, 2).mean
    (3.0, inf)
    """

    def __init__(self, shape: float, scale: float) -> None:
        shape, scale = positive("shape", shape), positive("scale", scale)
        slopes = {"shape": Slope(shape=0, weight=scale), "scale": Slope(1 / scale)}
        mean = scale * shape / (shape - 1) if shape > 1 else math.inf
        law = Law(families.UnitPareto(shape), scale, mean, slopes, lowest=scale)
        self._define({"shape": shape, "scale": scale}, law)


class Hyperexponential(Distribution):
    """The hyperexponential distribution: a mixture of exponential phases.

    Parameters
    ----------
    probabilities
        The probability of each phase. They add up to 1. In the derivative in one of them, the others shrink in
        proportion to their sizes.
    means, rates
        Give exactly one, with an entry for each phase.

    Examples
    --------
    >>> import fastpa as fp
    >>> service = fp.Hyperexponential([0.75, 0.25], means=[1, 5])
    >>> service.mean, list(service.parameters)
    (2.0, ['probabilities[0]', 'probabilities[1]', 'means[0]', 'means[1]'])
    """

    def __init__(
        self, probabilities: ArrayLike, *, means: ArrayLike | None = None, rates: ArrayLike | None = None
    ) -> None:
        name, given = _exactly_one("Hyperexponential", means=means, rates=rates)
        weights = positive_floats("probabilities", probabilities)
        sizes = positive_floats(name, given)
        phases = len(weights)
        total = math.fsum(weights)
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
        parameters = dict(zip(slopes, weights + sizes, strict=True))
        self._define({"probabilities": weights, name: sizes}, Law(family, mean, mean, slopes), parameters)

    def _with(self, values: Mapping[str, float]) -> Distribution:
        """The probabilities that are not in `values` are rescaled, so that all still add up to 1."""
        lists = {
            name: [values.get(f"{name}[{k}]", x) for k, x in enumerate(old)] for name, old in self._arguments.items()
        }
        weights = lists["probabilities"]
        others = [k for k in range(len(weights)) if f"probabilities[{k}]" not in values]
        if 0 < len(others) < len(weights):
            others_total = math.fsum(weights[k] for k in others)
            factor = (1 - (math.fsum(weights) - others_total)) / others_total
            for k in others:
                weights[k] *= factor
        return Hyperexponential(**lists)


class Empirical(Distribution):
    """The empirical distribution of some observations, each with equal probability.

    It has no parameters. Wrap it in `Affine` for gradients in a scale and a shift.

    Parameters
    ----------
    values
        The observed times, as numbers or as durations, which are read in seconds.

    Examples
    --------
    >>> import fastpa as fp
    >>> fp.Empirical([1, 2, 6])
    Empirical(3 values, mean 3)
    """

    def __init__(self, values: ArrayLike) -> None:
        times = finite_floats("values", values, signed=False)
        is_sorted = (times[:-1] <= times[1:]).all()  # as in a pickle, which every task of a worker loads
        ordered = frozen(times.copy() if is_sorted else np.sort(times))
        if not ordered.size:
            raise ValueError("values is empty; give at least one observation")
        law = Law(
            families.Atoms(ordered), 1.0, float(ordered.mean()), lowest=float(ordered[0]), highest=float(ordered[-1])
        )
        self._define({"values": ordered}, law)

    def __repr__(self) -> str:
        return f"Empirical({len(self.values)} values, mean {self.mean:.6g})"


class Affine(Distribution):
    """The distribution of `shift + scale * X`.

    Parameters
    ----------
    base
        The distribution of X. Its own parameters are named "base.mean" and so on.
    scale
        A factor above 0.
    shift
        An added time. It may be negative, as long as no value falls below 0.

    Examples
    --------
    >>> import fastpa as fp
    >>> bits = fp.Affine(fp.Exponential(mean=500), shift=40)  # a message with its header
    >>> link = fp.Affine(bits, scale=0.001, shift=0.02)  # 1 ms a bit, and 20 ms of overhead
    >>> round(link.mean, 6), list(link.parameters)
    (0.56, ['scale', 'shift', 'base.scale', 'base.shift', 'base.base.mean'])
    """

    def __init__(self, base: DistributionLike, *, scale: float = 1.0, shift: float = 0.0) -> None:
        inner = as_distribution("base", base)
        if (depth := 1 + len(_affine_layers(inner))) > _DEEPEST_AFFINE:
            raise past_limit(
                "the depth of Affine within Affine", depth, _DEEPEST_AFFINE, "combine the scales and shifts"
            )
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

    # The inherited forms of the next three take several of Python's frames for each layer, and would run out of them.

    def _identity(self) -> tuple[Any, ...]:
        layers = _affine_layers(self)
        return *((type(each), each.scale, each.shift) for each in layers), layers[-1].base

    def __repr__(self) -> str:
        return f"{type(self).__name__}(base={self.base.__repr__()}, scale={self.scale!r}, shift={self.shift!r})"

    def __getstate__(self) -> dict[str, Any]:
        """The inner layers come first, from the inside out, so that each finds its base already pickled."""
        inner = _affine_layers(self.base)[::-1]
        return ({"layers": inner} if inner else {}) | super().__getstate__()


def _affine_layers(distribution: Distribution) -> list[Affine]:
    """Return a distribution, its base and so on, for as long as they are `Affine`."""
    layers = []
    while isinstance(distribution, Affine):
        layers.append(distribution)
        distribution = distribution.base
    return layers
