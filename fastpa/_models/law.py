"""What a distribution comes down to: a unit-scale family, shifted and scaled."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastpa._models.families import Family


class Slope(NamedTuple):
    """A variate's derivative in a parameter: `factor * X + constant + weight * dZ/dshape`."""

    factor: float = 0.0
    constant: float = 0.0
    shape: int | None = None  # which of the family's shapes
    weight: float = 0.0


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
        return Law(self.family, scale * self.scale, mean, slopes, offset, lowest, highest)

    @property
    def tail_index(self) -> float:
        """The power by which the tail falls between probabilities 1e-9 and 1e-12.

        Moments from about this order on are infinite or, for any run, as good as infinite.
        """
        if self.highest < math.inf:
            return math.inf
        with np.errstate(all="ignore"):
            near, far = self.family.curves(np.array([1e-9, 1e-12]), True)[0]
            return float(math.log(1e3) / np.log(far / near))
