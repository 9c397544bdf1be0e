"""A time's distribution at a threshold, with derivatives, as a run's histogram has it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._kernels.histogram import COUNT, DEPTH, LAG, LANES, WORK
from fastpa._measures.histogram import Histogram, Weights
from fastpa._methods import window
from fastpa._methods.spa.smoothing import Smoother
from fastpa._util.arrays import Floats


class Level(NamedTuple):
    """For each unit: the count above a threshold, the density there, and that count's derivative in each direction.

    `lanes` has the density of every lane of the histogram.
    """

    above: Floats
    density: Floats
    slopes: Floats
    lanes: Floats


@dataclass(frozen=True, eq=False)
class Levels:
    """Of "wait" or "system_time". `shapes` counts the gaps' shape directions and the service times'."""

    measure: str
    histogram: Histogram
    smoother: Smoother | None
    shapes: tuple[int, int]
    scheduled: bool = False

    @property
    def least(self) -> float:
        return float(self.histogram.edges[0]) if self.smoother is None else self.smoother.least

    def coarser(self) -> "Levels":
        return replace(self, histogram=self.histogram.coarser())

    def weights(self, x: float) -> Weights:
        histogram = self.histogram
        if self.smoother is None:
            return window.weights(histogram.edges, histogram.whole, x, two_sided=self.measure == "system_time")
        return self.smoother.weights(histogram.edges, x)

    def at(self, x: float, weights: Weights | None = None) -> Level:
        """`weights` may be those of a histogram with more cells."""
        histogram, smoother, (of_gaps, of_services) = self.histogram, self.smoother, self.shapes
        histogram.check_reach(x)
        above, density = (each[..., : len(histogram.edges) + 1, :] for each in weights or self.weights(x))
        lanes = histogram.read(density[0] * (x >= self.least))
        count, slopes = lanes[:, COUNT], np.zeros((len(lanes), FIRST_SHAPE + of_gaps + of_services))
        slopes[:, [SERVICE_SCALE, SERVICE_SHIFT, GAP_SHIFT]] = lanes[:, [WORK, DEPTH, LAG]]
        slopes[:, FIRST_SHAPE:] = lanes[:, LANES : LANES + of_gaps + of_services]
        if smoother is not None:  # the derivatives of what was added to the key; a gap's shift is in the lag
            own = histogram.count(density[1:] * (x >= self.least))
            if smoother.key == "lead":
                slopes[:, FIRST_SHAPE : FIRST_SHAPE + of_gaps] -= own[:, 1 : 1 + of_gaps]
                slopes[:, SERVICE_SCALE] += smoother.constant * count
            else:
                slopes[:, FIRST_SHAPE + of_gaps :] += own[:, 1 : 1 + of_services]
                slopes[:, SERVICE_SCALE] += own[:, 0]
                slopes[:, GAP_SHIFT] -= count * (self.measure == "wait")
            slopes[:, SERVICE_SHIFT] += count * (smoother.key == "wait" or self.measure == "system_time")
        # A time is homogeneous in all the inputs, so its derivatives in the two scales add up to itself.
        slopes[:, GAP_SCALE] = lanes[:, LAG] if self.scheduled else x * count - slopes[:, SERVICE_SCALE]
        return Level(histogram.count(above[None])[:, 0], count, slopes, lanes)

    def solve(self, beyond: float) -> float:
        """The threshold with so many customers above it, by Newton's method on their logarithm, kept in a bracket."""
        counts, edges = self.histogram.whole, self.histogram.edges
        low, high = self.least, math.inf
        cell = min(int(np.searchsorted(np.cumsum(counts[:, 0]), counts[:, 0].sum() - beyond)), len(edges) - 1)
        x = low + float(edges[max(cell, 1)])
        for _ in range(2000):
            above, density = self.weights(x)
            count, height = float((above * counts).sum()), float((density[0] * counts).sum())
            low, high = (x, high) if count > beyond else (low, x)
            step = math.log(count / beyond) * count / height if count > 0 < height else math.inf
            if abs(step) < 1e-7 * (x - self.least):  # the next would be below 1e-13
                return x + step
            if high - low < 1e-13 * x:
                break
            x = x + step if low < x + step < min(high, 16 * x) else (low + high) / 2 if high < math.inf else 2 * x
        return x
