"""The form that every distribution is reduced to: a family at scale 1, with a shift and a scale."""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastpa._distributions.families import Atoms, Family, UnitExponential
from fastpa._util.arrays import Floats

_TAIL_PROBABILITIES = 10.0 ** (-np.arange(3, 8 * 15) / 8)  # from 0.42 down to 1e-15, eight to a decade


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
            else self.shift + self.scale * float(_upper_quantiles(self.family)[-1])
        )

    @property
    def tail_index(self) -> float:
        """The exponent a in P(X > x) ~ x ** -a, measured between the tail probabilities 1e-9 and 1e-12.

        Moments of about this order and above are infinite, or too large for any run to estimate.
        """
        if self.highest < math.inf:
            return math.inf
        near, far = _upper_quantiles(self.family)[[8 * 9 - 3, 8 * 12 - 3]]
        with np.errstate(all="ignore"):
            return float(math.log(1e3) / np.log(far / near))

    def unseen(self, order: int, draws: int) -> float:
        """The part of E[X ** order] that comes from values too rare to occur in `draws` draws, in standard errors."""
        with np.errstate(all="ignore"):
            values = self.shift + self.scale * _upper_quantiles(self.family)
            seen = 1 / draws <= _TAIL_PROBABILITIES
            if not seen.any() or seen.all() or not 0 < (reach := values[seen][-1]) < math.inf:
                return 0.0
            powers = (values / reach) ** order
            weights = _TAIL_PROBABILITIES * math.log(10) / 8  # the probability that each quantile stands for
            bias = np.nansum((powers * weights)[~seen])
            variance = (powers**2 * weights)[seen].sum()  # approximated by the second moment of the upper half
            return float(bias / np.sqrt(variance / draws))


@functools.lru_cache(maxsize=64)
def _upper_quantiles(family: Family) -> Floats:
    """The values of Z that are exceeded with each of `_TAIL_PROBABILITIES`."""
    with np.errstate(all="ignore"):
        return family.curves(_TAIL_PROBABILITIES, True)[0]


def snap_to_zero(lowest: float, size: float) -> float:
    """The lower end of a support, set to 0 if it is negative only by the rounding error of numbers of this size."""
    return 0.0 if -1e-15 * abs(size) <= lowest < 0 else lowest
