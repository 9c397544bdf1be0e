"""A model's inputs: their random streams, and their directions in a jet."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fastpa._distributions.base import Distribution
from fastpa._distributions.law import Slope
from fastpa._distributions.sampling import Sampler
from fastpa._util.arrays import Floats, Words


@dataclass(frozen=True, eq=False)
class Feed:
    """Slot 0 is the arrivals and slot 1 + k the k-th station in every kind of model, so that they share numbers."""

    sampler: Sampler
    key: Words
    slot: int

    @classmethod
    def of(cls, distribution: Distribution, key: Words, slot: int) -> "Feed":
        return cls(Sampler.of(distribution._law), key, slot)

    @property
    def shapes(self) -> int:
        return self.sampler.law.family.shapes

    def draw(self, replication: int, start: int, stop: int, scratch: Floats, slopes: Floats | None = None) -> Floats:
        stream = (self.slot >> 1 << 32) + 2 * replication + (self.slot & 1)
        return self.sampler.draw(self.key, stream, start, stop, scratch, slopes)

    def with_rates(self, replication: int, size: int, parameter: str) -> tuple[Floats, Floats]:
        """A stream's first variates, and their derivatives in a parameter, which are 0 if it is not the law's."""
        shapes = np.empty((self.shapes, size + 3))
        values = self.draw(replication, 0, size, Sampler.scratch(size), shapes)
        return values, self.sampler.law.slopes.get(parameter, Slope()).rates(values, shapes[:, :size])


def first_directions(inputs: Iterable[Distribution | None]) -> list[int]:
    """Where each input's directions start, and the last one's end: a factor, a constant, and then its shapes."""
    widths = [2 + (0 if each is None else each._law.family.shapes) for each in inputs]
    return [0, *np.cumsum(widths, dtype=int).tolist()]


def combinations(inputs: Mapping[str, Distribution], firsts: Iterable[int], width: int) -> dict[str, Floats]:
    """Each parameter as a combination of `width` directions."""
    return {
        f"{role}.{name}": slope.combination(width, first, first + 1, first + 2)
        for (role, each), first in zip(inputs.items(), firsts, strict=False)
        for name, slope in each._law.slopes.items()
    }
