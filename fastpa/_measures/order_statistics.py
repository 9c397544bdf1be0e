"""Exact order statistics of a run that can be repeated, in bounded memory."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from fastpa._util.arrays import Floats, Integers

MOST_KEPT = 2**20
_BINS = 2**16


@dataclass(eq=False)
class Search:
    """For the `rank`-th smallest of a measure, from 1, which is known to lie from `low` to `high`."""

    measure: str
    rank: int
    low: float
    high: float
    below: int = 0
    inside: int = 0
    least: float = math.inf
    most: float = -math.inf
    kept: list[Floats] = field(default_factory=list)
    bins: Integers = field(default_factory=lambda: np.zeros(_BINS, np.int64))

    @property
    def _bits(self) -> tuple[int, int]:
        """The first bin's start and the bins' width. The bits of floats of 0 or more order as they do."""
        low, high = np.array([self.low + 0.0, self.high]).view(np.int64).tolist()
        return low, (high - low) // _BINS + 1

    def see(self, times: Floats) -> None:
        reached = times >= self.low
        some = times[reached & (times <= self.high)] + 0.0
        self.below += times.size - int(np.count_nonzero(reached))
        if some.size:
            self.inside += some.size
            self.least, self.most = min(self.least, float(some.min())), max(self.most, float(some.max()))
            self.kept = [*self.kept, some] if self.inside <= MOST_KEPT else []
            start, width = self._bits
            np.add.at(self.bins, (some.view(np.int64) - start) // width, 1)

    def narrowed(self) -> "Search":
        place = self.rank - 1 - self.below
        if not 0 <= place < self.inside:  # rounding has put it just outside
            low, high = (0.0, self.low) if place < 0 else (self.high, math.inf)
        elif self.kept:
            low = high = float(np.partition(np.concatenate(self.kept), place)[place])
        else:
            (start, width), index = self._bits, int(np.searchsorted(np.cumsum(self.bins), place, "right"))
            low, high = np.array([start + index * width, start + (index + 1) * width - 1]).view(np.float64).tolist()
            low, high = max(self.least, low), min(self.most, high)
        return Search(self.measure, self.rank, low, high)


def select(searches: list[Search], times: Callable[[], Iterable[tuple[Floats, Floats]]]) -> list[float]:
    """`times` gives the waits and the service times, block by block. It is usually called once."""
    while pending := [search for search in searches if search.low < search.high]:
        for waits, services in times():
            for search in pending:
                search.see(waits if search.measure == "wait" else waits + services)
        searches = [search.narrowed() if search in pending else search for search in searches]
    return [search.low for search in searches]
