"""Where a tail of one server has no derivative: a few atoms and ends of supports add up to its threshold."""

from typing import NamedTuple

import numpy as np

from fastpa._distributions.law import Slope
from fastpa._methods.importance_sampling.tables import slope_curve, terms_with_a_jump
from fastpa._methods.importance_sampling.tilt import Tilt, TiltedInput
from fastpa._util.arrays import Floats


class _Breaks(NamedTuple):
    """The times at which an input has an atom or its density jumps, in rising order, and their derivatives."""

    times: Floats
    slopes: Floats


_ZERO = _Breaks(np.zeros(1), np.zeros(1))
_MOST_SUMS = 10**5


def moves_a_kink(tilt: Tilt, of_gaps: Slope, of_services: Slope) -> bool:
    """Whether a parameter with these slopes moves a jump in the time's density that lies at the threshold.

    A sum of inputs has such a jump if just one of them has a density, or if a few have poles.
    """
    gaps, services, x = _breaks(tilt.gaps, of_gaps), _breaks(tilt.services, of_services), tilt.threshold
    total = services if tilt.is_sojourn else _ZERO
    if tilt.is_sojourn and _moves(total, _ZERO, x):
        return True
    if not tilt.gaps.law.has_atoms and not tilt.services.law.has_atoms:
        return False  # poles then show in the run
    dense = tilt.services.law if tilt.gaps.law.has_atoms else tilt.gaps.law
    customers = max(terms_with_a_jump(dense, end) for end in (0, -1)) - (tilt.is_sojourn and tilt.gaps.law.has_atoms)
    step = _sums(services, _Breaks(-gaps.times, -gaps.slopes))
    for _ in range(customers):
        if _moves(step, total, x):
            return True
        if step.times.size * total.times.size > _MOST_SUMS:
            break
        total = _sums(total, step)
    return False


def _sums(first: _Breaks, second: _Breaks) -> _Breaks:
    times, slopes = (np.add.outer(*pair).ravel() for pair in zip(first, second, strict=True))
    times, places = np.unique(times, return_index=True)
    return _Breaks(times, slopes[places])


def _breaks(tilted: TiltedInput, slope: Slope) -> _Breaks:
    law, slopes = tilted.law, slope_curve(tilted, slope)[:, 0]
    if law.has_atoms:
        return _Breaks(tilted.edges[:-1], slopes)
    ends = [end for end in (0, -1) if terms_with_a_jump(law, end)]
    # An end cell lies just inside the support, so it moves a little even if the end does not.
    moving = np.where(np.abs(slopes) > 1e-6 * np.median(np.abs(slopes)) + 1e-9 * np.abs(slopes).max(), slopes, 0.0)
    return _Breaks(np.array([law.lowest, law.highest])[ends], moving[ends])


def _moves(first: _Breaks, second: _Breaks, x: float) -> bool:
    """Whether a time of each adds up to `x`, and that sum moves."""
    if not first.times.size:
        return False
    wanted, rounding = x - second.times, 1e-12 * (x + np.abs(second.times))
    k = np.minimum(np.searchsorted(first.times, wanted - rounding), len(first.times) - 1)
    is_moving = np.abs(first.slopes[k] + second.slopes) > 1e-9 * np.abs(second.slopes)
    return bool((is_moving & (np.abs(first.times[k] - wanted) <= rounding)).any())
