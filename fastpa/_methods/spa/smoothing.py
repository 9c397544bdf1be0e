"""The distribution of a queue's time, smoothed over its last input.

A wait is a lead less an interarrival time, and a sojourn time is a wait plus a service time. In both, the last term is
independent of the first. So the probability that the sum passes x is a smooth function of the first term, whose
derivative IPA has.
"""

import math
from dataclasses import dataclass

import numpy as np

from fastpa._distributions.law import Law
from fastpa._distributions.sampling import Sampler
from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT, Directions
from fastpa._engines.queue.times import LEAD
from fastpa._measures.histogram import Weights, part_beyond
from fastpa._models.queue import Queue
from fastpa._util.arrays import Floats

_NODES, _SHARES = np.polynomial.legendre.leggauss(3)
# Probabilities that cut the integral into intervals on which a quantile function is smooth.
_BREAKS = np.unique([*2.0 ** -np.arange(1, 41), *1 - 2.0 ** -np.arange(1, 41)])
_HEAVY_SHARE = 0.005  # of the service times in one cell, from which on a jump in the density there matters


@dataclass(frozen=True, eq=False)
class Smoother:
    """A `time` that is `key + sign * V + constant`, or `least` if that is more, where V is drawn from `sampler`.

    The key is the time that has a histogram. The constant is the `other` input, if that is deterministic.
    """

    time: str
    key: str
    sampler: Sampler
    other: Law
    constant: float

    @classmethod
    def of(cls, time: str, model: Queue) -> "Smoother | None":
        """Return None if the input to smooth over has no density."""
        gaps, services = model.arrival._law, model.service._law
        if time == "system_time" and not services.has_atoms:
            return cls(time, "wait", Sampler.of(services), gaps, 0.0)
        if not gaps.has_atoms and (time == "wait" or services.is_constant):
            return cls(time, LEAD, Sampler.of(gaps), services, services.lowest if time == "system_time" else 0.0)
        if model.servers == 1 and gaps.is_constant and not services.has_atoms:  # the wait of whoever comes next
            return cls(time, "wait", Sampler.of(services), gaps, -gaps.lowest)
        return None

    @property
    def sign(self) -> int:
        return -1 if self.key == LEAD else 1

    @property
    def least(self) -> float:
        return max(self.constant, 0.0)

    def weights(self, edges: Floats, x: float) -> Weights:
        """Return the weights at x. The density's further rows have V as a factor, and then its shapes' derivatives."""
        law, level, cells = self.sampler.law, x - self.constant, len(edges) + 1
        # The probability that the time passes x, given that the key is at each edge. It rises with the edge.
        passes = law.tail(self.sign * (level - edges))
        passes = np.maximum.accumulate(1 - passes if self.key == LEAD else passes)
        cuts = np.unique(np.clip(np.append(passes, _BREAKS), max(passes[0], _BREAKS[0]), None))
        cuts = cuts[cuts <= min(passes[-1], _BREAKS[-1])]
        halves = np.diff(cuts)[:, None] / 2
        nodes, shares = (cuts[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _SHARES).ravel()
        cell = np.repeat(np.searchsorted(passes, cuts[:-1], "right"), len(_NODES))
        curves = self.sampler.at(1 - nodes if self.key == LEAD else nodes)
        widths = edges[cell] - edges[cell - 1]
        offsets = np.clip((level - self.sign * curves[0] - edges[cell - 1]) / widths - 0.5, -0.5, 0.5)

        def summed(pair: Floats) -> Floats:
            return np.column_stack([np.bincount(cell, shares * each, cells) for each in pair]).astype(np.float64)

        above, line = summed(part_beyond(offsets)), np.array([1 / widths, 12 * offsets / widths])
        above[1:, 0] += passes
        density = np.array([summed(line), *(summed(line * each) for each in curves)])
        if self.key == "wait":  # those who do not wait
            above[0, 0] = passes[0]
            if height := sum(self._sides(x)) / 2:
                density[:, 0, 0] = height * np.array([1.0, level, *self.sampler.at(passes[:1])[1:, 0]])
        return Weights(above, density)

    def add_own_terms(self, slopes: Floats, densities: Floats, layout: Directions) -> None:
        """Add the derivatives of what is added to the key. `densities` has a column for each row of the density."""
        count, of_value, of_shapes = densities[:, 0], densities[:, 1], densities[:, 2:]
        first_service_shape = FIRST_SHAPE + layout.gap_shapes
        if self.key == LEAD:  # a constant added to the interarrival times is in the histogram's lag already
            slopes[:, FIRST_SHAPE:first_service_shape] -= of_shapes[:, : layout.gap_shapes]
            in_service_scale = self.constant * count
        else:
            slopes[:, first_service_shape:] += of_shapes[:, : layout.service_shapes]
            in_service_scale = of_value
            if self.time == "wait":
                slopes[:, GAP_SHIFT] -= count
        slopes[:, SERVICE_SCALE] += in_service_scale
        slopes[:, GAP_SCALE] -= in_service_scale  # by homogeneity
        if self.key == "wait" or self.time == "system_time":
            slopes[:, SERVICE_SHIFT] += count

    def kink(self, edges: Floats, x: float, layout: Directions) -> Floats | None:
        """Look for a jump in V's density that meets a value which the key takes with positive probability.

        Return None if there is none, and otherwise how fast each direction moves the one past the other. That is 0
        for a service time of 0, which can only move one way and so has a derivative.
        """
        speeds = np.zeros(layout.total)
        if self.key == "wait":
            below, above = self._sides(x)
            if not abs(below - above) > 0.01 * max(below, above) > 1e-6 / self.sampler.law.scale:
                return None
            speeds[SERVICE_SCALE], speeds[SERVICE_SHIFT] = x - self.constant, 1.0
            if self.time == "wait":
                speeds[GAP_SCALE], speeds[GAP_SHIFT] = self.constant, -1.0
            return speeds
        if x == self.constant > 0:  # a sojourn time is never less than a constant service time
            speeds[SERVICE_SCALE], speeds[SERVICE_SHIFT] = x, 1.0
            return speeds
        # After an idle period the lead is one service time.
        atoms, law = self.other.atoms, self.sampler.law
        for end in (end for end in (law.lowest, law.highest) if atoms.size and end < math.inf):
            lead = x - self.constant + end
            cell = int(np.searchsorted(edges, lead).clip(1, len(edges) - 1))
            near = atoms[(min(edges[cell - 1], lead) <= atoms) & (atoms <= edges[cell])]
            if lead <= edges[cell] and near.size > _HEAVY_SHARE * atoms.size and _has_jump(law, end):
                if lead > 0 and np.isclose(near, lead, rtol=1e-12, atol=0).any():
                    speeds[SERVICE_SCALE], speeds[SERVICE_SHIFT] = lead + self.constant, 1 + (self.constant > 0)
                    speeds[GAP_SCALE], speeds[GAP_SHIFT] = -end, -1.0
                return speeds
        return None

    def _sides(self, x: float) -> tuple[float, float]:
        """Return V's density just below and just above the value that takes a key of 0 to x."""
        law, level = self.sampler.law, x - self.constant
        step = 1e-5 * (abs(level - law.lowest) or law.scale)
        step = max(min(step, 1e-5 * law.scale), 1e4 * math.ulp(level))
        points = level + step * np.array([-1.0, 0.0, 1.0])
        below, above = -np.diff(law.tail(points)) / np.diff(points)
        return float(below), float(above)


def _has_jump(law: Law, end: float) -> bool:
    """Whether a density is well above 0 at an end of its support, compared with its height in the bulk."""
    step = 1e-3 * (law.narrow_spread or law.scale)
    below, above = law.tail(np.array([end - step, end + step]))
    return bool(below - above > 1e-5)
