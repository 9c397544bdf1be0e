"""How a path counts time inside, and the way to and from the user's times."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fastpa._util.arrays import Floats
from fastpa._util.columns import Column, in_seconds


@dataclass(frozen=True)
class Clock:
    """Floats that count `ticks` to a second, and are 0 at `offset` seconds.

    Timestamps are whole numbers of ticks, so they keep their ties. Their seconds count from `origin`.
    """

    ticks: int = 1
    offset: Fraction = Fraction(0)
    origin: np.datetime64 | None = None
    zoned: bool = False

    def durations(self, counted: Floats) -> Floats:
        return counted if self.ticks == 1 else counted / self.ticks

    def seconds(self, counted: Floats) -> Floats:
        return self.durations(counted) + float(self.offset) if self.offset else self.durations(counted)

    def read(self, times: Column) -> Floats:
        """As `count`, but a float that stands for a whole number of ticks gives just that number."""
        counted = self.count(times)
        if times.raw.dtype.kind != "f" or self.ticks == 1:
            return counted
        whole = np.rint(counted)
        return np.where(self.seconds(whole) == times.raw, whole, counted)

    def count(self, times: Column) -> Floats:
        """Timestamps, or times on the scale of `Path.arrival`, on this clock. Whole numbers stay exact."""
        zero = self._zero(times)
        if times.raw.dtype.kind == "f":
            counted = np.asarray(times.raw, np.float64)
            return (counted - float(zero)) * self.ticks if zero or self.ticks != 1 else counted
        whole = math.floor(zero / times.tick)
        # In two halves, since the difference need not fit in 64 bits.
        raw = times.raw if times.raw.dtype == np.uint64 else times.raw.astype(np.int64, copy=False)
        since = ((raw >> 32).astype(np.float64) - (whole >> 32)) * 2.0**32
        since += (raw & 0xFFFFFFFF).astype(np.float64) - (whole & 0xFFFFFFFF)
        return in_seconds(since, times.tick * self.ticks) - float((zero - whole * times.tick) * self.ticks)

    def exactly(self, times: Column) -> list[Fraction]:
        """As `count`, without any rounding."""
        zero = self._zero(times)
        return [(Fraction(time) * times.tick - zero) * self.ticks for time in times.raw.tolist()]

    def _zero(self, times: Column) -> Fraction:
        """The seconds that these times show when this clock is at 0."""
        if times.kind != "instant":
            return self.offset
        if self.origin is None:
            raise TypeError(f"{times.name} holds timestamps, but the arrivals do not; give it plain numbers too")
        if times.zoned != self.zoned:
            having, lacking = (times.name, "arrivals") if times.zoned else ("arrivals", times.name)
            raise TypeError(f"{having} has a time zone, but {lacking} has none; give both one, or neither")
        origin = Column("origin", np.array([self.origin]))
        return self.offset + int(origin.raw[0]) * origin.tick
