"""The window method, for the density of a time at a threshold: fit a line to the customers nearest to it.

It needs no knowledge of the inputs' distributions, so it serves traces and networks too. With m customers beyond the
threshold, the window holds about 2 m^(3/4) on each side. So its bias falls as m^(-1/2), which is faster than its
standard error.
"""

from dataclasses import dataclass, replace

import numpy as np

from fastpa._engines.base import Engine, Job
from fastpa._engines.features import GENERAL_TIMES, NETWORK_FEATURES, Feature
from fastpa._kernels.histogram import COUNT
from fastpa._measures.base import Statistic
from fastpa._measures.distribution import DensityEstimator, derivative_lanes
from fastpa._measures.histogram import Histogram, HistogramSpec, Weights, part_beyond
from fastpa._measures.totals import Totals
from fastpa._methods.base import PathwiseMethod
from fastpa._stats.verdicts import Code, Verdict, unsupported
from fastpa._util.arrays import Floats

_CONSISTENT = Verdict(
    Code.CONSISTENT,
    "each customer's time is continuous in the parameter and has a density, which a shrinking window estimates",
)
_NO_KNOWN_DENSITY = (
    "this is the slope of a line through the customers nearest to the threshold; it tends to the derivative where "
    "their times have a density, which the inputs do not guarantee"
)


class Window(PathwiseMethod):
    name = "window"
    needs = frozenset({Feature.FCFS_QUEUE, Feature.NETWORK_FORM})
    handles = GENERAL_TIMES | NETWORK_FEATURES | {Feature.RECORDED_TIMES, Feature.SCHEDULE}

    def _verdict(self, engine: Engine, measure: Statistic, parameter: str) -> Verdict:
        time = measure._threshold_on(engine.observables[measure.measure])
        if time is None:
            return unsupported(f"method='window' has no derivative of {measure}, which has no threshold")
        verdict = engine.path_verdict(engine.observables[time], parameter, per_customer=True)
        if not verdict.consistent:
            return verdict
        if _has_densities(engine):
            return _CONSISTENT
        # In one queue, a finite difference would know no more. In a network, constant times add up to many atoms.
        return Verdict(Code.NO_DENSITY if Feature.FCFS_QUEUE in engine.features else Code.UNPROVEN, _NO_KNOWN_DENSITY)

    def density(self, job: Job, time: str, *, differentiated: bool) -> DensityEstimator:
        lanes = job.derivative_lanes if differentiated else 0
        spec = HistogramSpec.covering(time, job.extent(time), job.window_bits, lanes)
        two_sided = job.engine.observables[time].quantity == "system_time"
        return WindowDensity(spec, spec.origin, _has_densities(job.engine), two_sided)


def _has_densities(engine: Engine) -> bool:
    return not engine.features & {Feature.ATOMS, Feature.RECORDED_TIMES}


@dataclass(frozen=True)
class WindowDensity(DensityEstimator):
    """The density of a sojourn time is `two_sided`: it may fade towards its least value too. A wait's does not."""

    spec: HistogramSpec
    least: float
    checks_resolution: bool
    two_sided: bool
    widening: float = 1.0

    is_smooth = False

    def coarser(self) -> "WindowDensity":
        return replace(self, widening=1.5 * self.widening)

    def weights(self, histogram: Histogram, x: float) -> Weights:
        edges, counts = histogram.edges, histogram.counts
        above, density = np.zeros((2, len(counts), 2))
        cell = int(np.searchsorted(edges, x, "right"))
        above[max(cell, 1) :, 0] = 1.0
        above[0, 0] = cell == 0
        if not 0 < cell < len(edges):
            return Weights(above, density[None])
        above[cell] = part_beyond((x - edges[cell - 1]) / (edges[cell] - edges[cell - 1]) - 0.5)

        if self.two_sided and x == 0 and not counts[0, 0]:  # every time is positive, whatever the parameters
            return Weights(above, density[None])

        ranks = np.append(0.0, np.cumsum(counts[1:-1, 0]))  # at each edge
        beyond = float((above * counts).sum())
        rank = ranks[-1] + counts[-1, 0] - beyond
        in_tail = max(min(beyond, rank + counts[0, 0]) if self.two_sided else beyond, 1.0)
        reach = self.widening * max(min(in_tail / 2, 2 * in_tail**0.75), 4.0)
        low = min(int(np.searchsorted(ranks, max(rank - reach, 0.0), "right")) - 1, cell - 1)
        high = max(int(np.searchsorted(ranks, min(rank + reach, ranks[-1]))), cell)
        inside = edges[low : high + 1]
        width, middle = inside[-1] - inside[0], (inside[-1] + inside[0]) / 2
        tilt = 12 * (x - middle) / width / width / width
        density[low + 1 : high + 1, 0] = 1 / width + tilt * ((inside[1:] + inside[:-1]) / 2 - middle)
        density[low + 1 : high + 1, 1] = tilt * np.diff(inside)
        if (density * counts).sum() * width < 0.25 * (ranks[high] - ranks[low]):  # the line all but ends before x
            density[low + 1 : high + 1] = 1 / width, 0.0
        return Weights(above, density[None])

    def least_derivatives(self, histogram: Histogram, totals: Totals) -> Floats:
        if not self.spec.derivatives:
            return np.zeros(totals.directions)
        lanes = histogram.sums[:, 0, 0].sum(axis=0, keepdims=True)
        count = lanes[:, COUNT]
        return np.asarray(totals.from_lanes(derivative_lanes(self.spec, lanes), count, self.least)[0] / count)
