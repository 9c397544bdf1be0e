"""Convert between the user's times and the internal times of a path."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fastpa._util.arrays import Floats
from fastpa._util.columns import Column, in_seconds, snapped


@dataclass(frozen=True)
class Clock:
    """A path's internal time scale: internal time = (seconds - offset) * ticks.

    Attributes
    ----------
    ticks
        The ticks in a second. Timestamps and decimal fractions are whole numbers of ticks, so their ties stay exact.
    offset
        The user's time, in seconds, at internal time 0.
    origin
        The timestamp from which the user's seconds count, or None if the arrivals are not timestamps.
    zoned
        Whether the timestamps had a time zone.
    """

    ticks: int = 1
    offset: Fraction = Fraction(0)
    origin: np.datetime64 | None = None
    zoned: bool = False

    def durations(self, counted: Floats) -> Floats:
        """Convert internal durations to seconds."""
        return counted if self.ticks == 1 else counted / self.ticks

    def seconds(self, counted: Floats) -> Floats:
        """Convert internal times to the user's seconds."""
        return self.durations(counted) + float(self.offset) if self.offset else self.durations(counted)

    def read(self, times: Column) -> Floats:
        """Convert as `count` does, but round a float that stands for a whole number of ticks to that number."""
        counted = self.count(times)
        if times.raw.dtype.kind != "f" or self.ticks == 1:
            return counted
        if not self.offset:
            return snapped(counted)
        # So far from 0 a float's rounding may span many ticks, so round it to the 15 digits that it holds.
        scale = 10 ** min(max(14 - math.floor(math.log10(abs(self.offset))), 0), 18)
        with np.errstate(over="ignore"):
            units = np.rint(np.asarray(times.raw, np.float64) * scale)
        decimal = in_seconds(units - float(self.offset * scale), Fraction(self.ticks, scale))
        whole = np.rint(counted)
        return np.where(units / scale == times.raw, decimal, np.where(self.seconds(whole) == times.raw, whole, counted))

    def convert(self, counted: Floats, other: "Clock") -> Floats:
        """Convert the internal times of another clock with the same origin to this one's."""
        if other == self:
            return counted
        return in_seconds(counted, Fraction(self.ticks, other.ticks)) + float((other.offset - self.offset) * self.ticks)

    def change(self, step: float, rates: Floats) -> Floats:
        """Return `step * rates`, for rates in ticks. A change that stands for a whole number of ticks is one."""
        return step * rates if self.ticks == 1 else snapped(step * rates)

    def count(self, times: Column) -> Floats:
        """Convert timestamps, or times on the scale of `Path.arrival`, to internal times. Integers stay exact."""
        zero = self._zero(times)
        if times.scale:
            counts = times.counts() - float(zero * times.scale) if zero else times.counts()
            return in_seconds(counts, times.unit * self.ticks)
        if times.raw.dtype.kind == "f":
            counted = np.asarray(times.raw, np.float64)
            return (counted - float(zero)) * self.ticks if zero or self.ticks != 1 else counted
        whole = math.floor(zero / times.tick)
        # Subtract the high and the low 32 bits separately, since the difference may not fit in 64 bits.
        raw = times.raw if times.raw.dtype == np.uint64 else times.raw.astype(np.int64, copy=False)
        since = ((raw >> 32).astype(np.float64) - (whole >> 32)) * 2.0**32
        since += (raw & 0xFFFFFFFF).astype(np.float64) - (whole & 0xFFFFFFFF)
        return in_seconds(since, times.tick * self.ticks) - float((zero - whole * times.tick) * self.ticks)

    def exactly(self, times: Column) -> list[Fraction]:
        """Convert as `count` does, in exact arithmetic."""
        zero = self._zero(times)
        return [(Fraction(time) * times.tick - zero) * self.ticks for time in times.raw.tolist()]

    def _zero(self, times: Column) -> Fraction:
        """Internal time 0 in seconds on the scale of `times`, which for timestamps starts in 1970."""
        if times.kind != "instant":
            return self.offset
        if self.origin is None:
            raise TypeError(f"{times.name} holds timestamps, but the arrivals do not; give it plain numbers too")
        if times.zoned != self.zoned:
            having, lacking = (times.name, "arrivals") if times.zoned else ("arrivals", times.name)
            raise TypeError(f"{having} has a time zone, but {lacking} has none; give both one, or neither")
        origin = Column("origin", np.array([self.origin]))
        return self.offset + int(origin.raw[0]) * origin.tick
