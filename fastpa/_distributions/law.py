"""What a distribution comes down to: a unit-scale family, shifted and scaled."""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastpa._distributions.families import Atoms, Family, UnitExponential
from fastpa._util.arrays import Floats

_TAIL_PROBABILITIES = 10.0 ** (-np.arange(3, 8 * 15) / 8)  # probabilities, eight to a decade


class Slope(NamedTuple):
    """A variate's derivative in a parameter: `factor * X + constant + weight * dZ/dshape`."""

    factor: float = 0.0
    constant: float = 0.0
    shape: int | None = None  # which of the family's shapes
    weight: float = 0.0

    def rates(self, values: Floats, shapes: Floats) -> Floats:
        """From variates, and a row of the family's derivatives for each shape."""
        rates = self.factor * values + self.constant
        return rates if self.shape is None else np.asarray(rates + self.weight * shapes[self.shape])

    def combination(self, width: int, factor: int, constant: int, first_shape: int) -> Floats:
        """Weights on `width` directions, given the places of the variate's own among them."""
        weights = np.zeros(width)
        weights[factor], weights[constant] = self.factor, self.constant
        if self.shape is not None:
            weights[first_shape + self.shape] = self.weight
        return weights


@dataclass(frozen=True)
class Law:
    """X = shift + scale * Z, where Z comes from `family`."""

    family: Family
    scale: float
    mean: float
    slopes: dict[str, Slope] = field(default_factory=dict)
    shift: float = 0.0
    lowest: float = 0.0
    highest: float = math.inf

    def transformed(self, scale: float, shift: float, prefix: str) -> "Law":
        """The law of `shift + scale * X`, with those two as parameters and `prefix` before the old ones."""
        slopes = {"scale": Slope(1 / scale, -shift / scale), "shift": Slope(constant=1.0)}
        for name, (factor, constant, shape, weight) in self.slopes.items():
            slopes[prefix + name] = Slope(factor, scale * constant - factor * shift, shape, scale * weight)
        mean, offset, lowest, highest = (shift + scale * x for x in (self.mean, self.shift, self.lowest, self.highest))
        return Law(self.family, scale * self.scale, mean, slopes, offset, snap_to_zero(lowest, shift), highest)

    def tail(self, x: Floats) -> Floats:
        """The probability of a value above each `x`."""
        with np.errstate(all="ignore"):
            return self.family.tail((x - self.shift) / self.scale)

    @property
    def rate(self) -> float:
        """If the time is memoryless, and otherwise 0."""
        return 1 / self.scale if isinstance(self.family, UnitExponential) and not self.shift else 0.0

    @property
    def has_atoms(self) -> bool:
        return isinstance(self.family, Atoms)

    @property
    def farthest(self) -> float:
        """A value that hardly any run passes."""
        return (
            self.highest
            if self.highest < math.inf
            else self.shift + self.scale * float(_upper_quantiles(self.family)[-1])
        )

    @property
    def tail_index(self) -> float:
        """The power by which the tail falls between probabilities 1e-9 and 1e-12.

        Moments from about this order on are infinite or, for any run, as good as infinite.
        """
        if self.highest < math.inf:
            return math.inf
        near, far = _upper_quantiles(self.family)[[8 * 9 - 3, 8 * 12 - 3]]
        with np.errstate(all="ignore"):
            return float(math.log(1e3) / np.log(far / near))

    def unseen(self, order: int, draws: int) -> float:
        """The part of the mean of X ** order that is beyond the reach of so many draws, in their standard errors."""
        with np.errstate(all="ignore"):
            values, seen = self.shift + self.scale * _upper_quantiles(self.family), 1 / draws <= _TAIL_PROBABILITIES
            if not seen.any() or seen.all() or not 0 < (reach := values[seen][-1]) < math.inf:
                return 0.0
            powers, weights = (values / reach) ** order, _TAIL_PROBABILITIES * math.log(10) / 8
            # Against what the run does see: the spread of its draws, which is about their upper half's size.
            beyond, spread = np.nansum((powers * weights)[~seen]), (powers**2 * weights)[seen].sum()
            return float(beyond / np.sqrt(spread / draws))


@functools.lru_cache(maxsize=64)
def _upper_quantiles(family: Family) -> Floats:
    with np.errstate(all="ignore"):
        return family.curves(_TAIL_PROBABILITIES, True)[0]


def snap_to_zero(lowest: float, size: float) -> float:
    """The end of a support, which is 0 if only rounding among numbers of this size takes it below."""
    return 0.0 if -1e-15 * abs(size) <= lowest < 0 else lowest
