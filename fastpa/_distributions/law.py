"""The form that every distribution is reduced to: a family at scale 1, with a shift and a scale."""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastpa._distributions.families import Atoms, Family, UnitExponential
from fastpa._util.arrays import Floats

TAIL_PROBABILITIES = 10.0 ** (-np.arange(3, 8 * 15) / 8)  # from 0.42 down to 1e-15, eight to a decade
MIDPOINTS = (np.arange(256) + 0.5) / 256


class Slope(NamedTuple):
    """The derivative of X = shift + scale * Z in a parameter: `factor * X + constant + weight * dZ/dshape`."""

    factor: float = 0.0
    constant: float = 0.0
    shape: int | None = None  # the index of the family's shape parameter
    weight: float = 0.0

    def rates(self, values: Floats, shapes: Floats) -> Floats:
        """The derivative of each variate in `values`. Row k of `shapes` holds dZ/dshape for the k-th shape."""
        rates = self.factor * values + self.constant
        return rates if self.shape is None else np.asarray(rates + self.weight * shapes[self.shape])

    def combination(self, width: int, factor: int, constant: int, first_shape: int) -> Floats:
        """This slope as weights on the `width` directions of a jet. The other arguments are indices among those."""
        weights = np.zeros(width)
        weights[factor], weights[constant] = self.factor, self.constant
        if self.shape is not None:
            weights[first_shape + self.shape] = self.weight
        return weights


@dataclass(frozen=True)
class Law:
    """X = shift + scale * Z, where Z comes from `family`.

    `slopes` has the derivative of X in each parameter, and the support of X runs from `lowest` to `highest`.
    """

    family: Family
    scale: float
    mean: float
    slopes: dict[str, Slope] = field(default_factory=dict)
    shift: float = 0.0
    lowest: float = 0.0
    highest: float = math.inf

    def transformed(self, scale: float, shift: float, prefix: str) -> "Law":
        """The law of `shift + scale * X`. Those two become parameters, and the names of X's own get `prefix`."""
        slopes = {"scale": Slope(1 / scale, -shift / scale), "shift": Slope(constant=1.0)}
        for name, (factor, constant, shape, weight) in self.slopes.items():
            slopes[prefix + name] = Slope(factor, scale * constant - factor * shift, shape, scale * weight)
        mean, offset, lowest, highest = (shift + scale * x for x in (self.mean, self.shift, self.lowest, self.highest))
        return Law(self.family, scale * self.scale, mean, slopes, offset, snap_to_zero(lowest, shift), highest)

    def tail(self, x: Floats) -> Floats:
        """The survival function, P(X > x)."""
        with np.errstate(all="ignore"):
            return self.family.tail((x - self.shift) / self.scale)

    @property
    def rate(self) -> float:
        """The rate if the distribution is exponential, and otherwise 0."""
        return 1 / self.scale if isinstance(self.family, UnitExponential) and not self.shift else 0.0

    @property
    def has_atoms(self) -> bool:
        """Whether single values have positive probability, so that events can tie."""
        return isinstance(self.family, Atoms)

    @property
    def farthest(self) -> float:
        """The upper end of the support, or else the value that is exceeded with probability about 1e-15."""
        return (
            self.highest
            if self.highest < math.inf
            else self.shift + self.scale * float(upper_quantiles(self.family)[-1])
        )

    @property
    def tail_index(self) -> float:
        """The exponent a in P(X > x) ~ x ** -a, measured between the tail probabilities 1e-9 and 1e-12.

        Moments of about this order and above are infinite, or too large for any run to estimate.
        """
        return math.inf if self.highest < math.inf else _tail_index(self.family)

    @property
    def is_constant(self) -> bool:
        return self.lowest == self.highest

    @property
    def unit_atoms(self) -> Floats:
        """The equally likely values of Z, in rising order. There are none if it has a density."""
        return self.family.values if isinstance(self.family, Atoms) else np.zeros(0)

    @property
    def atoms(self) -> Floats:
        return np.maximum(self.shift + self.scale * self.unit_atoms, 0.0)

    @property
    def narrow_spread(self) -> float | None:
        """The interquartile range, if X has a density and that is less than half its median."""
        if self.has_atoms:
            return None
        high, median, low = self.shift + self.scale * _midpoint_quantiles(self.family)[[64, 128, 192]]
        return float(high - low) if 0 < high - low < median / 2 else None

    @property
    def squared_variation(self) -> float:
        """About the squared coefficient of variation, without the far tail."""
        unit_mean, unit_deviation = _midpoint_moments(self.family)
        mean = self.shift + self.scale * unit_mean
        variation = self.scale * unit_deviation / mean if mean else 0.0
        return variation * variation

    def in_ticks(self, ticks: float) -> "Law":
        """The law of `ticks * X`, with the same parameters. Atoms are rounded to whole numbers, unless `ticks` is 1."""
        if ticks == 1:
            return self
        slopes = {
            name: slope._replace(constant=ticks * slope.constant, weight=ticks * slope.weight)
            for name, slope in self.slopes.items()
        }
        if self.has_atoms:
            atoms = np.rint(ticks * self.atoms)
            return Law(Atoms(atoms), 1.0, float(atoms.mean()), slopes, 0.0, atoms.item(0), atoms.item(-1))
        scale, mean, shift, lowest, highest = (
            ticks * x for x in (self.scale, self.mean, self.shift, self.lowest, self.highest)
        )
        return Law(self.family, scale, mean, slopes, shift, lowest, highest)


@functools.lru_cache(maxsize=64)
def upper_quantiles(family: Family) -> Floats:
    """The values of Z that are exceeded with each of `TAIL_PROBABILITIES`."""
    with np.errstate(all="ignore"):
        return family.quantiles(TAIL_PROBABILITIES, True)


@functools.lru_cache(maxsize=64)
def _midpoint_quantiles(family: Family) -> Floats:
    """The values of Z that are exceeded with each of the probabilities in `MIDPOINTS`."""
    with np.errstate(all="ignore"):
        return family.quantiles(MIDPOINTS, True)


@functools.lru_cache(maxsize=64)
def _midpoint_moments(family: Family) -> tuple[float, float]:
    """The mean and the standard deviation of those values."""
    values = _midpoint_quantiles(family)
    with np.errstate(all="ignore"):
        size = np.abs(values).max() or 1.0  # so that squares cannot overflow
        return float(size * (values / size).mean()), float(size * (values / size).std())


@functools.lru_cache(maxsize=64)
def _tail_index(family: Family) -> float:
    near, far = upper_quantiles(family)[[8 * 9 - 3, 8 * 12 - 3]]
    with np.errstate(all="ignore"):
        return float(math.log(1e3) / np.log(far / near))


def snap_to_zero(lowest: float, size: float) -> float:
    """The lower end of a support, set to 0 if it is negative only by the rounding error of numbers of this size."""
    return 0.0 if -1e-15 * abs(size) <= lowest < 0 else lowest
