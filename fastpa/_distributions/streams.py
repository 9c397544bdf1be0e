"""A model's inputs as random streams, and their directions in a jet.

Each input has a direction for a factor on its variates, one for a constant added to them, and one for each of its
shape parameters. The derivative in any parameter is a combination of those.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastpa._distributions.base import Distribution
from fastpa._distributions.law import MIDPOINTS, Law, Slope
from fastpa._distributions.sampling import Sampler
from fastpa._kernels import rng
from fastpa._util import lattice
from fastpa._util.arrays import Floats, Words

_KEY_STEP = int(rng._GOLDEN)  # a stream's seeds hash the words of the key plus this times the stream's number


class Variates(NamedTuple):
    values: Floats
    derivatives: Floats


@dataclass(frozen=True, eq=False)
class InputStream:
    """One input's variates, by replication and position.

    Slot 0 is the arrivals and slot 1 + k the k-th station in every kind of model, so that models on one key have
    common random numbers.
    """

    sampler: Sampler
    key: Words
    slot: int

    @classmethod
    def of(cls, distribution: Distribution, key: Words, slot: int, ticks: float = 1) -> "InputStream":
        """Its variates count `ticks` to the distribution's unit of time."""
        return cls(Sampler.of(distribution._law.in_ticks(ticks)), key, slot)

    @property
    def shapes(self) -> int:
        return self.sampler.law.family.shapes

    def number(self, replication: int) -> int:
        """Return the number of the random stream that this input has in a replication."""
        return (self.slot >> 1 << 32) + 2 * replication + (self.slot & 1)

    def draw(
        self, replication: int, start: int, stop: int, scratch: Floats | None = None, slopes: Floats | None = None
    ) -> Floats:
        """Return the variates from `start` to `stop`, as `Sampler.draw` does."""
        scratch = Sampler.scratch(stop - start) if scratch is None else scratch
        return self.sampler.draw(self.key, self.number(replication), start, stop, scratch, slopes)

    def with_derivatives(self, replication: int, size: int, parameter: str) -> Variates:
        """Return the first variates, and their derivatives in a parameter, which are 0 if it is another input's."""
        shapes = np.empty((self.shapes, size + 3))
        values = self.draw(replication, 0, size, slopes=shapes)
        return Variates(values, self.sampler.law.slopes.get(parameter, Slope()).rates(values, shapes[:, :size]))


def key_of_replication(key: Words, replication: int) -> Words:
    """Return the key whose replications 0, 1, ... have the variates of this key's from `replication` on."""
    return key + np.uint64(2 * replication * _KEY_STEP % 2**64)


def typical_variates(law: Law) -> Floats:
    """Return a row of evenly spaced quantiles, and a row of their derivatives in each of the family's shapes."""
    return Sampler.of(law).at(MIDPOINTS)


def ticks_for(inputs: Iterable[Distribution], constants: Iterable[Floats] = ()) -> float:
    """Return the units of time, in one of the user's, in which all atoms and `constants` are whole numbers."""
    times = [*(each._law.atoms for each in inputs if each._law.has_atoms), *constants]
    return lattice.ticks_for(np.concatenate(times)) if times else 1.0


def first_directions(inputs: Iterable[Distribution | None]) -> list[int]:
    """Return where each input's directions start, and where the last one's end."""
    return [0, *itertools.accumulate(2 + (0 if each is None else each._law.family.shapes) for each in inputs)]


def combinations(
    inputs: Mapping[str, Distribution], firsts: Iterable[int], width: int, ticks: float
) -> dict[str, Floats]:
    """Return each parameter as a combination of `width` directions."""
    return {
        f"{role}.{name}": slope.combination(width, first, first + 1, first + 2)
        for (role, each), first in zip(inputs.items(), firsts, strict=False)
        for name, slope in each._law.in_ticks(ticks).slopes.items()
    }
