"""Exact order statistics of a run that can be repeated, in bounded memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fastpa._measures.recording import Times
from fastpa._util.arrays import Floats, Integers

MOST_KEPT = 2**20
_BINS = 2**16


@dataclass(eq=False)
class Search:
    """A `Recorder` that looks for the `rank`-th smallest value of a time, from 1, between `low` and `high`.

    It keeps the values in that bracket while they are few, and counts them in narrower bins in case they are not.
    """

    time: str
    rank: int
    low: float
    high: float
    below: int = 0
    inside: int = 0
    least: float = math.inf
    most: float = -math.inf
    kept: list[Floats] = field(default_factory=list)
    bins: Integers = field(default_factory=lambda: np.zeros(_BINS, np.int64))

    width = 0
    reads_derivatives = False

    def __post_init__(self) -> None:
        # The bits of floats of 0 or more, read as integers, are in the floats' order.
        self._first_bin, last = np.array([self.low + 0.0, self.high]).view(np.int64).tolist()
        self._bin_width = (last - self._first_bin) // _BINS + 1

    def add(self, times: Times, sums: Floats) -> None:
        values = times.values
        reached = values >= self.low
        inside = values[reached & (values <= self.high)] + 0.0
        self.below += values.size - int(np.count_nonzero(reached))
        if inside.size:
            self.inside += inside.size
            self.least, self.most = min(self.least, float(inside.min())), max(self.most, float(inside.max()))
            if self.inside <= MOST_KEPT:
                self.kept.append(inside)
            else:
                self.kept.clear()
            np.add.at(self.bins, (inside.view(np.int64) - self._first_bin) // self._bin_width, 1)

    def narrowed(self) -> "Search":
        """Return the search for the next pass. Its bracket is a point once the value is known."""
        place = self.rank - 1 - self.below
        if not 0 <= place < self.inside:  # rounding has put the value just outside
            low, high = (0.0, self.low) if place < 0 else (self.high, math.inf)
        elif self.kept:
            low = high = float(np.partition(np.concatenate(self.kept), place)[place])
        else:
            start = self._first_bin + int(np.searchsorted(np.cumsum(self.bins), place, "right")) * self._bin_width
            low, high = np.array([start, start + self._bin_width - 1]).view(np.float64).tolist()
            low, high = max(self.least, low), min(self.most, high)
        return Search(self.time, self.rank, low, high)


def select(searches: list[Search], rerun: Callable[[list[Search]], object]) -> list[float]:
    """Return what each search finds. `rerun` repeats the run with some searches as its recorders, usually once."""
    while pending := [search for search in searches if search.low < search.high]:
        rerun(pending)
        searches = [search.narrowed() if search in pending else search for search in searches]
    return [search.low for search in searches]
