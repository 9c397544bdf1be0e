"""Offsets from UTC, by `zoneinfo`. Arrow's own need a database in the system, and drop daylight saving after 2037."""

import datetime as dt
from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np

from fastpa._util.arrays import Integers

_EPOCH = dt.datetime(1970, 1, 1)


def offsets_at_local(seconds: Integers, zone: ZoneInfo, fold: int) -> Integers:
    """The offset in seconds at each local time. Where clocks skip or repeat it, `fold` 0 gives the earlier offset."""
    epoch = _EPOCH.replace(tzinfo=zone)
    return _steps(lambda second: (epoch + dt.timedelta(seconds=second)).replace(fold=fold), seconds)


def offsets_at_utc(seconds: Integers, zone: ZoneInfo) -> Integers:
    """The offset in seconds at each Unix time."""
    epoch = _EPOCH.replace(tzinfo=dt.UTC)
    return _steps(lambda second: (epoch + dt.timedelta(seconds=second)).astimezone(zone), seconds)


def _steps(moment: Callable[[int], dt.datetime], seconds: Integers, span: int = 86_400) -> Integers:
    """Look up the offsets at both ends of each day that occurs, and divide only the days in which they differ."""
    starts, places = np.unique(seconds // span * span, return_inverse=True)
    first, last = (
        np.array([moment(second).utcoffset() for second in ends.tolist()], "m8[s]").astype(np.int64)
        for ends in (starts, starts + span - 1)
    )
    offsets, changing = first[places], (first != last)[places]
    if changing.any():
        offsets[changing] = _steps(moment, seconds[changing], max(span // 60, 1))
    return offsets
