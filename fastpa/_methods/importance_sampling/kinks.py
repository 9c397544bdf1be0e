"""Where a tail of one server has no derivative: a few atoms and ends of supports add up to its threshold."""

from typing import NamedTuple

import numpy as np

from fastpa._distributions.law import Slope
from fastpa._methods.importance_sampling.tables import density_growth, slope_curve
from fastpa._methods.importance_sampling.tilt import Tilt, TiltedInput
from fastpa._util.arrays import Floats


class _Breaks(NamedTuple):
    """The times at which an input has an atom or its density jumps, in rising order, and their derivatives."""

    times: Floats
    slopes: Floats


def moves_a_kink(tilt: Tilt, of_gaps: Slope, of_services: Slope) -> bool:
    """Whether a parameter with these slopes moves a jump in the time's density that lies at the threshold.

    A sum of inputs has such a jump only if at most one of them has a density.
    """
    gaps, services, x = _breaks(tilt.gaps, of_gaps), _breaks(tilt.services, of_services), tilt.threshold
    negated = _Breaks(-gaps.times[::-1], -gaps.slopes[::-1])
    if not tilt.is_sojourn:
        return (tilt.gaps.law.has_atoms or tilt.services.law.has_atoms) and _moves(services, negated, x)
    if _moves(services, _Breaks(np.zeros(1), np.zeros(1)), x):
        return True
    return tilt.services.law.has_atoms and any(
        _moves(services, _Breaks(services.times - gap, services.slopes - slope), x)
        for gap, slope in zip(*gaps, strict=True)
    )


def _breaks(tilted: TiltedInput, slope: Slope) -> _Breaks:
    law, slopes = tilted.law, slope_curve(tilted, slope)[:, 0]
    if law.has_atoms:
        return _Breaks(tilted.edges[:-1], slopes)
    ends = [end for end in (0, -1) if density_growth(law, end) > 0.01]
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
