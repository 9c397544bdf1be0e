"""Detect arrival times that a log writes where it has none: midnight, 0, -1, or the day on which a clock starts."""

import numpy as np

from fastpa._io.traces.calendar import DAY
from fastpa._io.traces.cells import ParsedTimes
from fastpa._util.arrays import Flags

_YEAR = 365 * DAY
_LAST_YEARS = 129 * _YEAR  # after 1970, so that 2099-12-31 is among them


def placeholders(times: ParsedTimes) -> Flags:
    """Which of a chunk's times are out of place: zeros far from all others, or a heap of them that breaks the order."""
    values = times.local
    none = np.zeros(len(values), bool)
    if times.kind == "timestamp":
        if values.min() < 2 * DAY or values.max() > _LAST_YEARS:
            far = (values < 2 * DAY) | (values > _LAST_YEARS)
            usual = (values > 3 * _YEAR) & (values < _LAST_YEARS - 10 * _YEAR)
            if usual.any() and (far | usual).all():
                return np.asarray(far)
        since_zero = values - values // DAY * DAY
    else:
        since_zero = values
    zero = since_zero <= 0
    if not zero.any() or zero.all() or not np.isin(since_zero[zero], (0, -1)).all():
        return none
    if (missing := since_zero < 0).any():
        zero = missing
    others = since_zero[~zero]
    least = others.min()
    far_from_zero = least > (1e8 if times.kind == "number" else DAY // 6)
    most = DAY if times.kind != "number" and len(others) > 20 else 3 * least
    if far_from_zero and others.max() < most and len(others) > 1:
        return np.asarray(zero)
    count, next_count = zero.sum(), (others == least).sum()
    if count <= next_count - missing.any() or not (zero[1:] & (values[1:] < values[:-1])).any():
        return none
    steps = np.diff(values[~zero])
    in_order = (steps < 0).sum() <= len(steps) // 10
    return np.asarray(zero) if in_order or count > 10 + 3 * next_count else none
