"""The distribution of a time near a threshold, with its derivatives, as a run's histogram shows it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastpa._kernels.histogram import COUNT
from fastpa._measures.histogram import Histogram, HistogramSpec, Weights
from fastpa._measures.totals import Table, Totals
from fastpa._stats import jackknife
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Floats
from fastpa._util.interval import Interval

_COARSE = Verdict(
    Code.COARSE, "the density changes so fast near the threshold that the histogram's cells show in the estimate"
)


class DensityEstimator(ABC):
    """How a gradient method reads a time's density from a histogram.

    Attributes
    ----------
    spec
        The histogram that it needs.
    least
        The time's least value, which may have positive probability.
    is_smooth
        Whether it gives a smooth distribution function to invert. Otherwise a quantile is an order statistic.
    checks_resolution
        Whether to compare each derivative with that from `coarser` cells.
    """

    spec: HistogramSpec
    least: float
    is_smooth: bool
    checks_resolution: bool

    @abstractmethod
    def weights(self, histogram: Histogram, x: float) -> Weights: ...

    @abstractmethod
    def least_derivatives(self, histogram: Histogram, totals: Totals) -> Floats:
        """Return the derivatives of the time's least value, along each direction."""

    def add_own_terms(self, slopes: Floats, histogram: Histogram, density: Floats) -> None:
        """Add to `slopes` the derivatives of whatever the time has beyond the histogram's own."""
        return

    def coarser(self) -> "DensityEstimator":
        """Return the estimator for a histogram with half the resolution."""
        return self

    def kink(self, histogram: Histogram, x: float) -> Floats | None:
        """If the distribution has a kink near x, return how fast each direction moves it."""
        return None


class AtThreshold(NamedTuple):
    """For each batch: the count above a threshold, the density there, and that count's derivative in each direction."""

    above: Floats
    density: Floats
    slopes: Floats
    lanes: Floats  # the density of every lane of the histogram


@dataclass(frozen=True, eq=False)
class TimeDistribution:
    estimator: DensityEstimator
    histogram: Histogram
    totals: Totals

    @classmethod
    def of(cls, estimator: DensityEstimator, totals: Totals) -> "TimeDistribution":
        return cls(estimator, totals.histogram(estimator.spec), totals)

    def at(self, x: float) -> AtThreshold:
        """The count above x changes by the density at x times the mean derivative of the times that equal x."""
        estimator, histogram = self.estimator, self.histogram
        histogram.check_reach(x)
        above, density = estimator.weights(histogram, x)
        if x < estimator.least:
            density = np.zeros_like(density)
        lanes = histogram.weighted_lanes(density[0])
        if estimator.spec.derivatives:
            slopes = self.totals.from_lanes(derivative_lanes(estimator.spec, lanes), lanes[:, COUNT], x)
            estimator.add_own_terms(slopes, histogram, density)
        else:
            slopes = np.zeros((len(lanes), self.totals.directions))
        return AtThreshold(histogram.weighted_counts(above[None])[:, 0], lanes[:, COUNT], slopes, lanes)

    def coarser(self) -> "TimeDistribution":
        return replace(self, estimator=self.estimator.coarser(), histogram=self.histogram.coarser())

    def table(self, x: float, columns_of: Callable[["TimeDistribution"], Floats]) -> Table:
        """Estimate something at the threshold x, and check that cells twice as wide would give the same."""
        columns, estimator = columns_of(self), self.estimator
        if (kink := estimator.kink(self.histogram, x)) is not None:
            return Table(columns, _COARSE, kinks=self.totals.by_parameter(kink))
        if not estimator.checks_resolution or not estimator.spec.derivatives:
            return Table(columns)
        biases = columns - columns_of(self.coarser())
        is_coarse = any(map(jackknife.is_material, biases.T, columns.T))
        return Table(columns, _COARSE if is_coarse else None)

    def cell_of(self, rank: int) -> Interval:
        """Return the edges around the `rank`-th smallest of the histogram's times, from 1."""
        cell = int(np.searchsorted(np.cumsum(self.histogram.counts[:, 0]), rank))
        edges = [self.estimator.least, *self.histogram.edges.tolist(), math.inf]
        return Interval(*edges[min(cell, len(edges) - 2) :][:2])

    def threshold_with(self, beyond: float) -> float:
        """Return the threshold with so many customers above it, by Newton's method on their logarithm in a bracket."""
        counts, edges, least = self.histogram.counts, self.histogram.edges, self.estimator.least
        if (self.estimator.weights(self.histogram, least).above * counts).sum() <= beyond:
            return least
        low, high = least, math.inf
        cell = min(int(np.searchsorted(np.cumsum(counts[:, 0]), counts[:, 0].sum() - beyond)), len(edges) - 1)
        x = low + float(edges[max(cell, 1)] - edges[0])
        for _ in range(2000):
            above, density = self.estimator.weights(self.histogram, x)
            count, height = float((above * counts).sum()), float((density[0] * counts).sum())
            low, high = (x, high) if count > beyond else (low, x)
            step = math.log(count / beyond) * count / height if count > 0 and height > 0 else math.inf
            if abs(step) < 1e-7 * (x - least):  # the next would be below 1e-13
                return x + step
            if high - low < 1e-13 * x:
                break
            if low < x + step < min(high, 16 * x):
                x += step
            else:
                x = (low + high) / 2 if high < math.inf else 2 * x
        return x


def derivative_lanes(spec: HistogramSpec, lanes: Floats) -> Floats:
    """Return the columns of a histogram's lanes that hold derivatives."""
    return np.delete(lanes, COUNT, axis=-1)[..., : spec.derivatives]
