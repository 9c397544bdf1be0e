"""The histograms of `_kernels.histogram`: their cells, how a block is added, and how they are read.

In each cell the two sums fix a straight line, which stands for the density there. Whatever is estimated is a
weighted sum of them, so one histogram serves every threshold, and it can be read batch by batch.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from fastpa._kernels import histogram
from fastpa._kernels.histogram import COUNT, LANES
from fastpa._util.arrays import Floats, Integers

# A customer's *lead* is the time from the arrival before theirs until their server frees.
Key = Literal["lead", "wait", "system_time"]
_MOST_OCTAVES = 64


@dataclass(frozen=True)
class Tally:
    """Cells that are even for one `unit` above the `origin`, and then grow for some `octaves`.

    `rows` counts the lanes that follow the kernel's own.
    """

    key: Key
    origin: float
    unit: float
    octaves: int
    bits: int
    rows: int

    @classmethod
    def spanning(cls, key: Key, origin: float, scale: float, reach: float, bits: int, rows: int) -> "Tally":
        """For numbers that vary on a `scale`, and hardly ever pass `reach`."""
        power = min(max(math.frexp(scale)[1] - 5, -900), 900)
        octaves = math.frexp(min(reach, 1e300))[1] - power + 1
        return cls(key, origin, 2.0**power, min(max(octaves, 8), _MOST_OCTAVES), bits, rows)

    @property
    def shape(self) -> tuple[int, ...]:
        return 1 + -(-self.rows // LANES), 2 + (self.octaves << self.bits), 2, LANES

    @cached_property
    def places(self) -> Floats:
        """The borders between cells."""
        octave, step = np.divmod(np.arange(self.shape[1] - 1), 2**self.bits)
        return np.asarray(np.ldexp(1 + step / 2**self.bits, octave))

    @cached_property
    def grid(self) -> histogram.Grid:
        """What is added to a slack is the gap for a lead, and the service time otherwise."""
        floor, factor = -math.inf if self.key == "lead" else 0.0, float(self.key != "wait")
        return floor, factor, float(self.origin), 1 / self.unit, math.nextafter(2.0**self.octaves, math.inf), self.bits

    def add_rows(self, rows: Floats, cells: Integers, places: Floats, sums: Floats, first: int) -> None:
        """Add to the groups of lanes from the `first` on."""
        for k, table in enumerate(sums.reshape(self.shape)[first:]):
            histogram.add_rows(rows[LANES * k : LANES * (k + 1)], cells, places, table)


class Weights(NamedTuple):
    """On each cell's two sums, for one threshold x.

    `above` gives the count above x, and `density[0]` the density at x. Smoothing adds more rows to that.
    """

    above: Floats
    density: Floats


@dataclass(frozen=True, eq=False)
class Histogram:
    """Cell 0 holds what is at the origin or below, cell k what is between two `edges`, and the last the rest.

    `sums[unit, cell]` has the lanes' sums, and then those of the lanes times an offset that runs from -1/2 to 1/2
    across the cell.
    """

    edges: Floats
    sums: Floats

    @classmethod
    def of(cls, tally: Tally, totals: Floats) -> "Histogram":
        """From a row for each batch or replication. Empty cells at the top are dropped."""
        sums = totals.reshape(-1, *tally.shape)
        last = np.flatnonzero(sums[:, 0, :, 0, COUNT].any(axis=0)).max(initial=0)
        cells = min(last + 3, tally.shape[1])
        sums = np.concatenate(np.moveaxis(sums[:, :, :cells], 1, 0), axis=-1)
        places = tally.places[: cells - 1, None]
        sums[:, 1:-1, 1] -= sums[:, 1:-1, 0] * (places[1:] + places[:-1]) / 2
        sums[:, 1:-1, 1] /= np.diff(places, axis=0)
        sums[:, [0, -1], 1] = 0.0
        return cls(tally.origin + (places[:, 0] - 1) * tally.unit, sums)

    @cached_property
    def whole(self) -> Floats:
        """The counts' two sums, over all units."""
        return np.asarray(self.sums[..., COUNT].sum(axis=0))

    def coarser(self) -> "Histogram":
        """With every two cells as one."""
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
        if self.whole[-1, 0] and not x < self.edges[-1] / 2:
            raise ValueError(f"times beyond {self.edges[-1] / 2:.3g} are too far out to be told apart in this run")

    def read(self, weights: Floats) -> Floats:
        """For each unit, every lane's weighted sum."""
        return np.asarray(np.einsum("ucsl,cs->ul", self.sums, weights))

    def count(self, weights: Floats) -> Floats:
        """For each unit, the count's sum under each row of weights."""
        return np.asarray(np.einsum("ucs,rcs->ur", self.sums[..., COUNT], weights))


def beyond(offsets: Floats) -> Floats:
    """The weights on a cell's two sums that give the part of it beyond an offset."""
    return np.array([0.5 - offsets, 6 * (0.25 - offsets**2)])
