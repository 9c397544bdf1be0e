"""A line's layout as the arrays of `_kernels.line.recursion`."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpa._kernels.line.recursion import Slots, Wiring
from fastpa._models.line import Layout
from fastpa._util.arrays import Integers

_LARGEST_RING = 2**26


@dataclass(frozen=True, eq=False)
class LineLayout:
    """`lags` has the dummies that each column starts with, and `depths` the steps of it that the future needs."""

    wiring: Wiring
    lags: list[int]
    depths: list[int]

    @classmethod
    def of(cls, layout: Layout, *, fed: bool, unrolled: bool = False) -> "LineLayout":
        """A line that is not `fed` is never starved. An `unrolled` one runs faster, but compiles for its length."""
        pooled = [0, *(servers - 1 for servers in layout.servers)]
        *lags, lag = 0, *itertools.accumulate(pooled)
        behind = [math.inf if fed else 1, *(size + 1 for size in layout.buffers), math.inf]
        depths = [max(lag, 1), *(1 if steps == math.inf else int(steps) for steps in behind[:-1])]
        shift = len(layout.servers).bit_length()
        size = 1 << max(depths).bit_length() << shift
        if size > _LARGEST_RING:
            raise ValueError(f"buffers holds {max(depths) - 1}, too many for this line; use math.inf for unlimited")
        room = [0 if steps == math.inf else (int(steps) << shift) - 1 for steps in behind]
        return cls(
            Wiring(shift, size - 1, tuple(room) if unrolled else np.array(room), size + np.array([*lags, lag]), lag),
            lags,
            depths,
        )

    @property
    def size(self) -> int:
        """Of the ring with its pools."""
        return int(self.wiring.pools[-1])

    def place(self, step: int, column: int) -> int:
        return ((step << self.wiring.shift) + column) & self.wiring.mask

    def slots(self, steps: int) -> Slots | None:
        return np.empty((steps, len(self.lags)), np.int32) if self.wiring.lag else None

    def servers_of(self, step: int, column: int) -> Integers:
        """Before a step, one place for each of a column's servers: the latest departure, and the pool."""
        return np.append(self.place(step - 1, column), np.arange(*self.wiring.pools[column : column + 2]))

    def state(self, step: int) -> Integers:
        """The places that this step and later ones read."""
        nodes = (self.behind + (step << self.wiring.shift)) & self.wiring.mask
        return np.concatenate([nodes, np.arange(self.wiring.mask + 1, self.size)])

    @cached_property
    def behind(self) -> Integers:
        """The nodes of the state before step 0."""
        return np.concatenate(
            [j - (np.arange(1, depth + 1) << self.wiring.shift) for j, depth in enumerate(self.depths)]
        )
