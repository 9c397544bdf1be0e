"""The change of measure: each cell's probability times e^(γ S) or e^(-γ A), where E e^(γ (S - A)) = 1 (Lundberg).

Within a cell nothing changes, and the likelihood ratio is that of the two probabilities. So it is exact, whatever the
error in γ or in a cell's mean.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpa._distributions.law import Law
from fastpa._methods.base import UnsuitedError
from fastpa._methods.importance_sampling.cells import MOST_BANDS, Cells, cells_of
from fastpa._util.arrays import Floats
from fastpa._util.lattice import ROUNDING

_GAUSS = -math.sqrt(1 / 12), math.sqrt(1 / 12)
_NEGLIGIBLE, _TOLERABLE = 1e-12, 1e-5  # relative errors in a tail
_LEAST_LOG = math.log(1e-250)
_LONGEST_WALK = 10**7


@dataclass(frozen=True, eq=False)
class TiltedInput:
    """An input whose density is multiplied by e^(`rate` * time)."""

    law: Law
    cells: Cells
    rate: float

    @cached_property
    def _times(self) -> Floats:
        return np.array([self.cells.at(t) for t in _GAUSS])

    @cached_property
    def log_weights(self) -> Floats:
        return np.asarray(np.log(self.cells.masses / 2) + np.logaddexp(*(self.rate * self._times)))

    @cached_property
    def log_transform(self) -> float:
        """log E e^(rate * time)."""
        top = self.log_weights.max()
        return float(top + np.log(np.exp(self.log_weights - top).sum()))

    @cached_property
    def probabilities(self) -> Floats:
        return np.asarray(np.exp(self.log_weights - self.log_transform))

    @cached_property
    def mean(self) -> float:
        return float((self.probabilities * self._times).sum() / 2)

    @cached_property
    def deviation(self) -> float:
        distances = np.sqrt(self.probabilities / 2) * (self._times - self.mean)
        size = np.abs(distances).max() or 1.0  # so that squares cannot overflow
        return float(size * np.sqrt(((distances / size) ** 2).sum()))

    @cached_property
    def edges(self) -> Floats:
        starts = self.cells.at(-0.5)
        return np.maximum.accumulate(np.append(starts, starts[-1]))

    def roughness(self, flat: Floats | float = 0.0) -> float:
        """Return the integral of the squared tilted density, to which its samples' variance is in proportion.

        Where `flat` is not 0, it takes the place of a cell's own density.
        """
        if self.law.has_atoms:
            return math.inf
        masses, widths = self.cells.masses, np.maximum(np.diff(self.edges), np.spacing(self.edges[1:]))
        with np.errstate(all="ignore"):
            return float((self.probabilities**2 * np.where(flat, flat / masses, 1 / widths))[1:-1].sum())

    def end_error(self, end: int) -> float:
        """Return the relative error in E e^(rate * time) from the first or last cell, which is a single value."""
        if self.law.has_atoms:
            return 0.0
        distance = (self.law.highest if end else self.law.lowest) - self.edges[end]
        if distance < math.inf or self.rate < 0:
            return float(self.probabilities[end] * abs(math.expm1(min(self.rate * distance, 700))))
        last, earlier = self.cells.outer_quantiles(self.cells.masses[-1] * np.array([1, math.e]))
        decay = 1 - self.rate * (last - earlier)  # of the tilted tail, relative to the tail's own
        return float(self.probabilities[-1] / decay) if decay > 0 else math.inf

    def fit_error(self, curve: int = 0) -> float:
        return float((self.probabilities * self.cells.errors[:, curve]).sum())


@dataclass(frozen=True, eq=False)
class Tilt:
    """The tilted inputs for one threshold, on the wait or on the sojourn time."""

    gaps: TiltedInput
    services: TiltedInput
    threshold: float
    is_sojourn: bool

    @classmethod
    def of(cls, gaps: Law, services: Law, threshold: float, *, is_sojourn: bool) -> "Tilt":
        """Take the cells so far into the tails that the rest cannot matter, or raise `UnsuitedError` with the cause."""
        if services.highest <= (1 + ROUNDING) * gaps.lowest:
            raise UnsuitedError("nobody ever waits")
        short, long = 1, 2  # the bands of short gaps and of long services
        while True:
            try:
                cells = cells_of(gaps, short, 1), cells_of(services, 1, long)
            except FloatingPointError:
                raise UnsuitedError("the quantiles of the inputs cannot be computed") from None
            if services.highest == math.inf and long == 2 and _is_heavy(cells[1]):
                raise UnsuitedError("the tail of the service times is heavier than an exponential one")
            root, tilt = _lundberg_root(TiltedInput(gaps, cells[0], 0.0), TiltedInput(services, cells[1], 0.0)), None
            needs_short = needs_long = True
            if root:
                tilted = TiltedInput(gaps, cells[0], -root), TiltedInput(services, cells[1], root)
                tilt = cls(*tilted, threshold, is_sojourn)
                needs_short = tilt.steps * tilt.gaps.end_error(0) > _NEGLIGIBLE
                if services.highest < math.inf:
                    needs_long = tilt.steps * tilt.services.end_error(-1) > _NEGLIGIBLE
                else:
                    needs_long = tilt._lost_probability > _NEGLIGIBLE * tilt._guess
            if not (needs_short or needs_long) or max(short, long) == MOST_BANDS:
                break
            short, long = min(short << needs_short, MOST_BANDS), min(long << needs_long, MOST_BANDS)
        if tilt is None:
            raise UnsuitedError(
                "E exp(g (service time - interarrival time)) = 1 has no root g > 0 that floats can find"
            )
        tilt._check()
        return tilt

    def _check(self) -> None:
        if self._guess < math.exp(_LEAST_LOG):
            raise UnsuitedError("the probability is near 1e-250 or below")
        if self.steps > _LONGEST_WALK:
            raise UnsuitedError(f"the load is so near 1 that one walk to the threshold takes {self.steps:.1g} steps")
        if self.relative_error(self._guess) > _TOLERABLE:
            raise UnsuitedError(
                "the quantiles of the inputs cannot be computed precisely enough, so far into the tails"
            )

    @property
    def root(self) -> float:
        return self.services.rate

    @property
    def drift(self) -> float:
        return self.services.mean - self.gaps.mean

    @property
    def deviation(self) -> float:
        """The standard deviation of a tilted step."""
        return math.hypot(self.services.deviation, self.gaps.deviation)

    @property
    def steps(self) -> float:
        """About how many a walk takes to the threshold."""
        return 1 + (self.threshold + self.deviation) / self.drift if self.drift > 0 else math.inf

    @property
    def log_bound(self) -> float:
        """The logarithm of Lundberg's upper bound on the probability."""
        return min(self.is_sojourn * self.services.log_transform - self.root * self.threshold, 0.0)

    @property
    def first_cell(self) -> int:
        """The first cell of the service times that matter, out of those that take a wait over the threshold."""
        services = self.services
        least = self.threshold + (0.0 if self.is_sojourn else self.gaps.edges[0])
        weights = np.logaddexp.accumulate(services.log_weights[services.edges[1:] <= least])
        return int(np.searchsorted(weights, weights[-1] + math.log(_NEGLIGIBLE))) if weights.size else 0

    @property
    def _guess(self) -> float:
        """About the least that the probability can be: the higher of two bounds, from the overshoot of the threshold.

        That is at most a service time, and by Lorden's inequality its mean is at most E step^2 / E step.
        """
        lowest = self.root * self.services.law.lowest
        by_service = (lowest if self.is_sojourn else lowest - self.services.log_transform) - self.root * self.threshold
        overshoot = self.drift + self.deviation * (self.deviation / self.drift) if self.drift > 0 else math.inf
        return math.exp(min(max(by_service, self.log_bound - self.root * overshoot), 0.0))

    @property
    def _lost_probability(self) -> float:
        """About the chance that a customer still feels a service time from beyond the last cell."""
        spare = self.gaps.law.mean - self.services.law.mean
        return float(self.services.cells.masses[-1] * (2 + (self.services.edges[-1] + self.threshold) / spare))

    def relative_error(self, probability: float) -> float:
        """Return about the most by which the cells can bias a tail of this size."""
        gaps, services = self.gaps, self.services
        far = self.steps * services.end_error(-1)
        if services.law.highest == math.inf and probability > 0:
            far = min(far, self._lost_probability / probability)
        fit = self.root * (gaps.fit_error() + services.fit_error())
        return far + self.steps * (fit + gaps.end_error(0) + gaps.end_error(-1) + services.end_error(0))


def _is_heavy(services: Cells) -> bool:
    """Whether the hazard rate still falls, from halfway into the tail on. A light tail's levels off or rises."""
    far, near = np.diff(services.outer_quantiles(services.masses[-1] ** np.array([[0.9, 1.0], [0.4, 0.5]])))[:, 0]
    return bool(far > 1.05 * near)


def _lundberg_root(gaps: TiltedInput, services: TiltedInput) -> float | None:
    """Solve log E e^(γ (S - A)) = 0, which is convex, by Newton's method from above."""
    if services.edges[-1] <= gaps.edges[0]:
        return None

    def at(root: float) -> tuple[float, float]:
        pair = TiltedInput(services.law, services.cells, root), TiltedInput(gaps.law, gaps.cells, -root)
        return pair[0].log_transform + pair[1].log_transform, pair[0].mean - pair[1].mean

    root = 1 / (services.edges[-1] - gaps.edges[0])
    for _ in range(30):
        value, slope = at(root)
        if value > 1e-9:
            break
        root *= 4
    else:
        return None
    for _ in range(100):
        if not slope > 0 or not value / slope < root:
            return None
        root -= value / slope
        if value / slope < 1e-7 * root:
            return float(root)
        value, slope = at(root)
    return None
