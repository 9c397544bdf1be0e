"""The histograms of `_kernels.histogram`: their cells, how customers are added, and how they are read.

In each cell the two sums fix a straight line, which stands for the density there. Whatever is estimated is a weighted
sum of those sums, so one histogram serves every threshold, and it can be read batch by batch.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fastpa._distributions.law import Law
from fastpa._kernels import histogram as kernel
from fastpa._kernels.histogram import COUNT, LANES
from fastpa._util.arrays import Floats, frozen

_MOST_OCTAVES = 64


class Extent(NamedTuple):
    """A time is never below `least`, varies on about a `scale`, and hardly ever passes `reach`."""

    least: float
    scale: float
    reach: float
    further_bits: int = 0  # of resolution, where the inputs' densities are narrow

    @classmethod
    def of(cls, laws: Sequence[Law], least: float, reach: float) -> "Extent":
        """Return the extent of a time that is made of variates with these laws."""
        spreads = [spread for law in laws if (spread := law.narrow_spread)]
        means = [law.mean if 0 < law.mean < math.inf else law.scale for law in laws]
        return cls(least, min(*spreads, *means, math.inf), reach, 2 if spreads else 0)


class _Source(Protocol):
    def add_to_histogram(self, spec: "HistogramSpec", sums: Floats) -> None: ...


@dataclass(frozen=True)
class HistogramSpec:
    """The `Recorder` of a histogram. Its cells are even for one `unit` above the `origin`, and then grow.

    Each cell sums some *lanes*: the first three derivatives of its customers' times, their count, the remaining
    `derivatives`, and the `products` of some pairs of derivatives.
    """

    time: str
    origin: float
    unit: float
    octaves: int
    bits: int  # an octave has 2 ** bits cells
    derivatives: int
    products: tuple[tuple[int, int], ...] = ()

    @classmethod
    def covering(cls, time: str, extent: Extent, bits: int, derivatives: int) -> "HistogramSpec":
        power = min(max(math.frexp(extent.scale)[1] - 5, -900), 900)
        octaves = math.frexp(min(extent.reach, 1e300))[1] - power + 1
        return cls(
            time, extent.least, 2.0**power, min(max(octaves, 8), _MOST_OCTAVES), bits + extent.further_bits, derivatives
        )

    @property
    def first_product(self) -> int:
        """The lane of the first product."""
        return max(1 + self.derivatives, LANES)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """By group of lanes, cell, sum and lane."""
        return -(-(self.first_product + len(self.products)) // LANES), 2 + (self.octaves << self.bits), 2, LANES

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    @property
    def reads_derivatives(self) -> bool:
        return bool(self.products)

    @cached_property
    def places(self) -> Floats:
        """The edges between the cells, as places."""
        octave, step = np.divmod(np.arange(self.shape[1] - 1), 2**self.bits)
        return np.asarray(np.ldexp(1 + step / 2**self.bits, octave))

    def grid(self, floor: float = -math.inf, factor: float = 0.0) -> kernel.Grid:
        top = math.nextafter(2.0**self.octaves, math.inf)
        return kernel.Grid(floor, factor, float(self.origin), 1 / self.unit, top, self.bits)

    def add(self, times: _Source, sums: Floats) -> None:
        times.add_to_histogram(self, sums)

    def add_rows(self, values: Floats, rows: Floats, sums: Floats, first_group: int = 0) -> None:
        """Add customers with these times. `rows` has a row for each lane, from the `first_group` of lanes on."""
        values = np.ascontiguousarray(values)
        cells, places = np.empty(len(values), np.int64), np.empty(len(values))
        kernel.locate(self.grid(), frozen(values), frozen(values), cells, places)
        for k, table in enumerate(sums.reshape(self.shape)[first_group:]):
            kernel.add_rows(rows[LANES * k : LANES * (k + 1)], cells, places, table)


def bits_for(customers: int) -> int:
    """Return the resolution that suits a run. Halving the cells cuts their error by four or more, and costs memory."""
    return min(max(round(math.log10(customers) / 2 + 2.4), 4), 8)


class Weights(NamedTuple):
    """Weights on each cell's two sums, for one threshold x.

    `above` gives the count above x, and `density[0]` the density at x. An estimator may add further rows to `density`.
    """

    above: Floats
    density: Floats


@dataclass(frozen=True, eq=False)
class Histogram:
    """Cell 0 holds what is at the origin or below, cell k what is between two `edges`, and the last cell the rest.

    `sums[batch, cell]` has the lanes' sums, and then the sums of the lanes times an offset that runs from -1/2 to 1/2
    across the cell.
    """

    edges: Floats
    sums: Floats

    @classmethod
    def of(cls, spec: HistogramSpec, batches: Floats) -> "Histogram":
        """Read a row of sums for each batch. Empty cells at the top are dropped."""
        sums = batches.reshape(-1, *spec.shape)
        last = np.flatnonzero(sums[:, 0, :, 0, COUNT].any(axis=0)).max(initial=0)
        cells = min(last + 3, spec.shape[1])
        sums = np.concatenate(np.moveaxis(sums[:, :, :cells], 1, 0), axis=-1)
        places = spec.places[: cells - 1, None]
        sums[:, 1:-1, 1] -= sums[:, 1:-1, 0] * (places[1:] + places[:-1]) / 2
        sums[:, 1:-1, 1] /= np.diff(places, axis=0)
        sums[:, [0, -1], 1] = 0.0
        return cls(spec.origin + (places[:, 0] - 1) * spec.unit, sums)

    @cached_property
    def counts(self) -> Floats:
        """Each cell's two sums of the count, over all batches."""
        return np.asarray(self.sums[..., COUNT].sum(axis=0))

    def coarser(self) -> "Histogram":
        """Return this histogram with every two cells merged."""
        pairs = (len(self.edges) - 1) // 2
        if not pairs:
            return self
        first, second = self.sums[:, 1 : 2 * pairs : 2], self.sums[:, 2 : 2 * pairs + 1 : 2]
        merged = first + second
        merged[:, :, 1] = merged[:, :, 1] / 2 + (second[:, :, 0] - first[:, :, 0]) / 4
        return Histogram(
            np.append(self.edges[: 2 * pairs : 2], self.edges[2 * pairs :]),
            np.concatenate([self.sums[:, :1], merged, self.sums[:, 2 * pairs + 1 :]], axis=1),
        )

    def check_reach(self, x: float) -> None:
        if self.counts[-1, 0] and not x < self.edges[-1] / 2:
            raise ValueError(f"times beyond {self.edges[-1] / 2:.3g} are too far out to be told apart in this run")

    def weighted_lanes(self, weights: Floats) -> Floats:
        """Return, for each batch, every lane's weighted sum."""
        return np.asarray(np.einsum("bcsl,cs->bl", self.sums, weights))

    def weighted_counts(self, weights: Floats) -> Floats:
        """Return, for each batch, the count's sum under each row of weights."""
        return np.asarray(np.einsum("bcs,rcs->br", self.sums[..., COUNT], weights))


def part_beyond(offsets: Floats) -> Floats:
    """Return the weights on a cell's two sums that give the part of the cell beyond an offset."""
    return np.array([0.5 - offsets, 6 * (0.25 - offsets**2)])
