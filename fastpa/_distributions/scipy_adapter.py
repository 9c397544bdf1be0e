"""Adapt frozen continuous `scipy.stats` distributions, and check arguments that must be distributions."""

import functools
import math
import numbers
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastpa._distributions.base import ADAPTERS, Distribution
from fastpa._distributions.densities import DensityFit
from fastpa._distributions.families import Family, invert
from fastpa._distributions.law import Law, Slope, snap_to_zero
from fastpa._util.arrays import Floats


def as_distribution(name: str, value: Any) -> Distribution:
    """The argument `name` as a `Distribution`."""
    if isinstance(value, Distribution):
        return value
    stats = sys.modules.get("scipy.stats")  # slow to import, and already imported if `value` comes from it
    if stats is not None and isinstance(getattr(value, "dist", None), stats.rv_continuous):
        return ScipyDistribution(name, value.dist, _arguments_of(name, value))
    raise TypeError(
        f"{name} must be a fastpa distribution such as Exponential(mean=1), or a frozen continuous scipy.stats "
        f"one such as gamma(2, scale=0.4), got {value!r}"
    )


def as_interarrival(name: str, value: Any) -> Distribution:
    """The argument `name` as a distribution of interarrival times."""
    interarrival = as_distribution(name, value)
    if interarrival.mean == 0:
        raise ValueError(
            f"{name} is {interarrival!r}, so all would arrive at once; give interarrival times with a mean above 0"
        )
    return interarrival


@dataclass(frozen=True)
class _ScipyFamily(Family):
    """A SciPy generator with the `values` of its shapes. Derivatives in those are central differences.

    Distributions with the same generator object and shapes have equal families, so they share their tables.
    """

    generator: Any
    values: tuple[float, ...]
    steps: dict[int, float] = field(compare=False)  # the difference step, by the index of each shape that can move

    @property
    def shapes(self) -> int:
        return len(self.steps)

    def quantiles(self, p: Floats, upper: bool) -> Floats:
        return self._quantile(p, upper, self.values)

    def curves(self, p: Floats, upper: bool) -> list[Floats]:
        # -(∂F/∂θ) / f is the derivative of the quantile. Differences of the quantile, unlike those of
        # F, stay right beside an end of the support that moves with θ.
        curves = [self.quantiles(p, upper)]
        for k, step in self.steps.items():
            above, below = (self._quantile(p, upper, _stepped(self.values, k, h)) for h in (step, -step))
            curves.append((above - below) / (2 * step))
        return curves

    def tail(self, x: Floats) -> Floats:
        fit = None if self._has_own_ppf else _density_fit(self.generator, self.values)
        found = self.generator.sf(x, *self.values) if fit is None else fit.mass(x, True)
        return np.asarray(np.clip(found, 0.0, 1.0), np.float64)

    def scores(self, x: Floats) -> list[Floats]:
        logpdf = self.generator.logpdf
        step = 1e-6
        scores = [(logpdf(x * (1 - step), *self.values) - logpdf(x * (1 + step), *self.values)) / (2 * step) - 1]
        for k, step in self.steps.items():
            above, below = (logpdf(x, *_stepped(self.values, k, h)) for h in (step, -step))
            scores.append((above - below) / (2 * step))
        return scores

    @property
    def _has_own_ppf(self) -> bool:
        from scipy import stats

        return type(self.generator)._ppf is not stats.rv_continuous._ppf

    def _quantile(self, p: Floats, upper: bool, values: tuple[float, ...]) -> Floats:
        generator = self.generator
        if self._has_own_ppf:
            return np.asarray((generator.isf if upper else generator.ppf)(p, *values), dtype=np.float64)
        # SciPy would find each root on its own, at a millisecond apiece.
        low, high = generator.support(*values)
        fit = _density_fit(generator, values)
        if fit is not None:
            return invert(lambda x: fit.mass(x, upper), p, upper, float(low), float(fit.edges[-1]))
        if high == math.inf:
            high = 2 * abs(generator.isf(p.min() if upper else 0.4, *values)) + 1
        tail = generator.sf if upper else generator.cdf
        return invert(lambda x: tail(x, *values), p, upper, float(low), float(high))


@functools.lru_cache(maxsize=64)
def _density_fit(generator: Any, values: tuple[float, ...]) -> DensityFit | None:
    with warnings.catch_warnings():  # densities warn far out in their tails, and the fit checks itself
        warnings.simplefilter("ignore")
        return DensityFit.of(lambda x: generator.pdf(x, *values), *map(float, generator.support(*values)))


def _stepped(values: tuple[float, ...], k: int, step: float) -> tuple[float, ...]:
    """`values` with `step` added to the k-th."""
    return (*values[:k], values[k] + step, *values[k + 1 :])


def _difference_step(generator: Any, values: tuple[float, ...], k: int) -> float | None:
    """The step for a central difference in the k-th shape. None if it is a whole number, or at an end of its range."""

    def allowed(step: float) -> bool:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return not np.isnan(generator.support(*_stepped(values, k, step))).any() and not caught

    size = abs(values[k])
    if size < 0.1 and allowed(0.2) and allowed(-0.2):  # a shape that passes through zero has no scale there
        size = 0.1
    step = 1e-5 * size
    return step if 0 < step < math.inf and allowed(step) and allowed(-step) else None


def _arguments_of(name: str, frozen: Any) -> dict[str, float]:
    """A frozen distribution's shapes by name, then "loc" and "scale"."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if any(np.ndim(value) for value in given.values()):
        raise ValueError(f"{name} has array parameters ({given}); give a single distribution")
    return {key: float(given[key]) for key in names}


def _comparable(value: Any) -> Any:
    """A form of `value` for which `==` gives one truth value. An object of unknown type equals only itself."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, dict):
        return {key: _comparable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(_comparable, value))
    return value if isinstance(value, str | numbers.Number | None) else id(value)


class ScipyDistribution(Distribution):
    """A frozen SciPy distribution. Its parameters are SciPy's: the shapes by name, then "loc" and "scale".

    `name` is what errors call it. `mean` is given if it is known, since SciPy may take seconds to integrate it.
    """

    def __init__(self, name: str, generator: Any, arguments: dict[str, float], mean: float | None = None) -> None:
        *shapes, loc, scale = arguments.values()
        lowest, highest = (float(end) for end in generator.support(**arguments))
        lowest = snap_to_zero(lowest, loc)
        if not lowest >= 0:
            cause = (
                "has invalid parameters"
                if math.isnan(lowest)
                else f"takes values down to {lowest}; times must be 0 or more, so truncate or shift it"
            )
            raise ValueError(f"{name}, scipy.stats.{generator.name} with {arguments}, {cause}")
        candidates = {k: _difference_step(generator, tuple(shapes), k) for k in range(len(shapes))}
        steps = {k: step for k, step in candidates.items() if step is not None}
        slopes = {list(arguments)[k]: Slope(shape=row, weight=scale) for row, k in enumerate(steps)}
        slopes |= {"loc": Slope(constant=1.0), "scale": Slope(1 / scale, -loc / scale)}
        if mean is None:
            mean = float(generator.mean(**arguments))
        family = _ScipyFamily(generator, tuple(shapes), steps)
        self._define(
            {"generator": generator, **arguments},
            Law(family, scale, math.inf if math.isnan(mean) else mean, slopes, loc, lowest, highest),
        )

    @property
    def _scipy_arguments(self) -> dict[str, float]:
        return {name: value for name, value in self._arguments.items() if name != "generator"}

    def _with(self, values: Mapping[str, float]) -> Distribution:
        if not values:
            return self
        return ScipyDistribution("the distribution", self.generator, self._scipy_arguments | dict(values))

    def _pickled_arguments(self) -> dict[str, Any]:
        return {"generator": self.generator, "arguments": self._scipy_arguments, "mean": self.mean}

    @classmethod
    def _arguments_in_old_pickle(cls, attributes: Mapping[str, Any]) -> dict[str, Any]:
        arguments = dict(attributes["_arguments"])
        return {"generator": arguments.pop("generator"), "arguments": arguments}

    def _restore(self, arguments: dict[str, Any]) -> None:
        ScipyDistribution.__init__(self, "the distribution", **arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Distribution, (), self.__getstate__() | {"adapter": "scipy"}

    def _identity(self) -> tuple[Any, ...]:
        return type(self.generator), *self._scipy_arguments.items()

    def __eq__(self, other: object) -> bool:
        """SciPy copies the generator for each frozen distribution, so generators are compared by their options."""
        if not isinstance(other, ScipyDistribution) or self._identity() != other._identity():
            return False
        own, theirs = (
            each.generator._updated_ctor_param() | {"seed": None, "badvalue": None} for each in (self, other)
        )
        return self.generator is other.generator or bool(_comparable(own) == _comparable(theirs))

    __hash__ = Distribution.__hash__

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._scipy_arguments.items())
        return f"scipy.stats.{self.generator.name}({arguments})"


ADAPTERS["scipy"] = ScipyDistribution
