"""Families of distributions at scale 1: their quantile functions, survival functions and score functions.

A variate is a quantile at a fixed probability, so its derivative in a parameter is dX/dθ = -(∂F/∂θ) / f.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastpa._util.arrays import Floats
from fastpa._util.validation import past_limit

_MOST_PHASES = 2000  # whose tables take 350 MB
_NEWTON_STEPS = 24


class Family(ABC):
    """A distribution at scale 1, with its shape parameters fixed. It is hashable, since its tables are cached."""

    @property
    def shapes(self) -> int:
        """The number of shape parameters that have a derivative."""
        return 0

    @abstractmethod
    def curves(self, p: Floats, upper: bool) -> list[Floats]:
        """The quantiles, and then their derivative in each shape parameter.

        A quantile x has P(Z > x) = p if `upper`, and otherwise P(Z <= x) = p, so both tails keep their precision.
        """

    def quantiles(self, p: Floats, upper: bool) -> Floats:
        """The first of the `curves`. A family overrides this if the others cost much."""
        return self.curves(p, upper)[0]

    @abstractmethod
    def tail(self, x: Floats) -> Floats:
        """The survival function, P(Z > x)."""

    def scores(self, x: Floats) -> list[Floats]:
        """The score functions: the derivatives of the log density in log(scale), and then in each shape parameter.

        They are valid only for a parameter that does not move the support. A family without a density gives zeros.
        """
        return [np.zeros_like(x)]


def _unit_exponential(p: Floats, upper: bool) -> Floats:
    """The quantiles of the exponential distribution with mean 1."""
    return -np.log(p) if upper else -np.log1p(-p)


def invert(tail: Callable[[Floats], Floats], p: Floats, upper: bool, low: float, high: float) -> Floats:
    """Solve `tail(x) = p` between `low` and `high` to the last bit, by bisection on the floats' bit patterns."""

    def ordered(bits: np.ndarray) -> np.ndarray:  # so that integers order as the floats do; its own inverse
        return np.asarray(bits ^ ((bits >> 63) & np.int64(2**63 - 1)))

    below, above = (ordered(np.full(p.shape, end).view(np.int64)) for end in (low, high))
    for _ in range(64):
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        mass = tail(ordered(middle).view(np.float64))
        too_low = mass > p if upper else mass < p
        below, above = np.where(too_low, middle, below), np.where(too_low, above, middle)
    return ordered(above).view(np.float64)


@dataclass(frozen=True)
class UnitExponential(Family):
    def curves(self, p: Floats, upper: bool) -> list[Floats]:
        return [_unit_exponential(p, upper)]

    def tail(self, x: Floats) -> Floats:
        return np.exp(-np.maximum(x, 0.0))

    def scores(self, x: Floats) -> list[Floats]:
        return [x - 1]


@dataclass(frozen=True)
class UnitUniform(Family):
    def curves(self, p: Floats, upper: bool) -> list[Floats]:
        return [1.0 - p if upper else p]

    def tail(self, x: Floats) -> Floats:
        return np.clip(1 - x, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Atoms(Family):
    """A discrete distribution on equally likely `values`, which are sorted in rising order."""

    values: Floats

    def curves(self, p: Floats, upper: bool) -> list[Floats]:
        rank = (p * len(self.values)).astype(np.int64)
        return [(self.values[::-1] if upper else self.values)[rank]]

    def tail(self, x: Floats) -> Floats:
        return 1 - np.searchsorted(self.values, x, "right") / len(self.values)


@dataclass(frozen=True)
class _OneShapeFamily(Family):
    shape: float

    @property
    def shapes(self) -> int:
        return 1


@dataclass(frozen=True)
class UnitErlang(Family):
    """A gamma distribution whose shape has no derivative."""

    shape: float

    def curves(self, p: Floats, upper: bool) -> list[Floats]:
        from scipy import special

        inverse = special.gammainccinv if upper else special.gammaincinv
        return [np.asarray(inverse(self.shape, p), np.float64)]

    def tail(self, x: Floats) -> Floats:
        from scipy import special

        return np.asarray(special.gammaincc(self.shape, np.maximum(x, 0.0)), np.float64)

    def scores(self, x: Floats) -> list[Floats]:
        return [x - self.shape]


class UnitGamma(_OneShapeFamily):
    def quantiles(self, p: Floats, upper: bool) -> Floats:
        return UnitErlang(self.shape).quantiles(p, upper)

    def curves(self, p: Floats, upper: bool) -> list[Floats]:
        from scipy import special

        x = self.quantiles(p, upper)
        tail = special.gammaincc if upper else special.gammainc
        # The logarithm of the tail is nearly linear in the shape, so differences of it are accurate.
        step = 1e-3 * min(self.shape, math.sqrt(self.shape))
        near, far = (np.log(tail(self.shape + h, x) / tail(self.shape - h, x)) for h in (step, 2 * step))
        tail_slope = p * (8 * near - far) / (12 * step)
        slope = tail_slope * x / np.exp(self.shape * np.log(x) - x - math.lgamma(self.shape))
        return [x, np.where(x > 1e-300, slope if upper else -slope, 0.0)]

    def tail(self, x: Floats) -> Floats:
        return UnitErlang(self.shape).tail(x)

    def scores(self, x: Floats) -> list[Floats]:
        from scipy import special

        return [x - self.shape, np.log(x) - special.digamma(self.shape)]


class UnitWeibull(_OneShapeFamily):
    def curves(self, p: Floats, upper: bool) -> list[Floats]:
        exponential = _unit_exponential(p, upper)
        x = exponential ** (1 / self.shape)
        return [x, -x * np.log(exponential) / self.shape**2]

    def tail(self, x: Floats) -> Floats:
        return np.exp(-(np.maximum(x, 0.0) ** self.shape))

    def scores(self, x: Floats) -> list[Floats]:
        excess = x**self.shape - 1
        return [self.shape * excess, 1 / self.shape - excess * np.log(x)]


class UnitPareto(_OneShapeFamily):
    def curves(self, p: Floats, upper: bool) -> list[Floats]:
        exponential = _unit_exponential(p, upper)
        x = np.exp(exponential / self.shape)
        return [x, -x * exponential / self.shape**2]

    def tail(self, x: Floats) -> Floats:
        return np.maximum(x, 1.0) ** -self.shape

    def scores(self, x: Floats) -> list[Floats]:
        return [np.zeros_like(x), 1 / self.shape - np.log(x)]


class UnitLognormal(_OneShapeFamily):
    def curves(self, p: Floats, upper: bool) -> list[Floats]:
        from scipy import special

        normal = -special.ndtri(p) if upper else special.ndtri(p)
        x = np.exp(self.shape * normal)
        return [x, normal * x]

    def tail(self, x: Floats) -> Floats:
        from scipy import special

        return np.asarray(special.ndtr(-np.log(np.maximum(x, 0.0)) / self.shape), np.float64)

    def scores(self, x: Floats) -> list[Floats]:
        normal = np.log(x) / self.shape
        return [normal / self.shape, (normal**2 - 1) / self.shape]


@dataclass(frozen=True)
class ExponentialMixture(Family):
    """The hyperexponential family, whose shape parameters are the means and then the probabilities.

    As one probability grows, the others shrink in proportion.
    """

    probabilities: tuple[float, ...]
    means: tuple[float, ...]

    @property
    def shapes(self) -> int:
        return 2 * len(self._columns[0])  # which refuses too many, before any table is made

    @functools.cached_property
    def _columns(self) -> Floats:
        """Three columns with a row for each phase: its probability, its mean, and the other phases' probability."""
        if len(self.means) > _MOST_PHASES:
            raise past_limit(
                "the number of phases", len(self.means), _MOST_PHASES, "merge those with like means, or use Empirical"
            )
        others = [math.fsum(self.probabilities[:k] + self.probabilities[k + 1 :]) for k in range(len(self.means))]
        return np.array([self.probabilities, self.means, others])[..., None]

    def _phase_tails(self, x: Floats, upper: bool) -> Floats:
        powers = -x / self._columns[1]
        return np.asarray(np.exp(powers) if upper else -np.expm1(powers))

    @np.errstate(all="ignore")
    def quantiles(self, p: Floats, upper: bool) -> Floats:
        """-log P(Z > x) is concave, so Newton's method rises to the root from 0. Bisection takes those it leaves."""
        weights, means, _ = self._columns
        x, unsettled = np.zeros(len(p)), np.arange(len(p))
        for _ in range(_NEWTON_STEPS):
            at, wanted = x[unsettled], p[unsettled]
            terms = weights * self._phase_tails(at, True)
            beyond, density = terms.sum(axis=0), (terms / means).sum(axis=0)
            if upper:
                gap = np.log(beyond / wanted)
            else:
                gap = np.log1p((wanted - (weights * self._phase_tails(at, False)).sum(axis=0)) / (1 - wanted))
            step = gap * beyond / density
            x[unsettled] = at + step
            unsettled = unsettled[~(np.abs(step) <= 1e-10 * at)]
            if not unsettled.size:
                return x
        x[unsettled] = invert(
            lambda x: (weights * self._phase_tails(x, upper)).sum(axis=0),
            p[unsettled],
            upper,
            0.0,
            50 * max(self.means),
        )
        return x

    def curves(self, p: Floats, upper: bool) -> list[Floats]:
        weights, means, others = self._columns
        x = self.quantiles(p, upper)
        densities = weights * np.exp(-x / means) / means
        density = densities.sum(axis=0)
        tail_slopes = (self._phase_tails(x, upper) - p) / others
        return [x, *(densities * x / means / density), *((tail_slopes if upper else -tail_slopes) / density)]

    def tail(self, x: Floats) -> Floats:
        weights, means, _ = self._columns
        return np.asarray(np.minimum((weights * np.exp(-np.maximum(x, 0.0) / means)).sum(axis=0), 1.0))

    def scores(self, x: Floats) -> list[Floats]:
        weights, means, others = self._columns
        posterior = weights * np.exp(-x / means) / means
        posterior /= posterior.sum(axis=0)  # the probability of each phase, given x
        scale_scores = posterior * (x / means - 1)
        return [scale_scores.sum(axis=0), *(scale_scores / means), *((posterior / weights - 1) / others)]
