"""A line's servers and buffers as the arrays of `_kernels.line.recursion`, which defines step, node, ring and pool."""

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
    """Where the kernels keep a line's departure times. Column 0 is the source, and column j is station j - 1."""

    wiring: Wiring
    lags: list[int]  # for each column, the dummy jobs that it starts before the first real one
    depths: list[int]  # for each column, how many of its past departures later steps can depend on

    @classmethod
    def of(cls, layout: Layout, *, fed: bool, unrolled: bool = False) -> "LineLayout":
        """A line that is not `fed` by arrivals is never starved.

        With `unrolled` the kernels run faster, but are compiled again for each number of stations.
        """
        pooled = [0, *(int(servers) - 1 for servers in layout.servers)]
        *lags, lag = 0, *itertools.accumulate(pooled)
        # For each column, how many steps ago the downstream departure was that makes room for its own.
        steps_back = [math.inf if fed else 1, *(size + 1 for size in layout.buffers), math.inf]
        depths = [max(lag, 1), *(1 if steps == math.inf else int(steps) for steps in steps_back[:-1])]
        shift = len(layout.servers).bit_length()
        ring_size = 1 << (max(depths).bit_length() + shift)
        if ring_size > _LARGEST_RING:
            raise ValueError(f"buffers holds {max(depths) - 1}, too many for this line; use math.inf for unlimited")
        room = [0 if steps == math.inf else (int(steps) << shift) - 1 for steps in steps_back]
        pools = ring_size + np.array([*lags, lag])
        return cls(Wiring(shift, ring_size - 1, tuple(room) if unrolled else np.array(room), pools, lag), lags, depths)

    @property
    def size(self) -> int:
        """The length of the array that holds the ring and the pools."""
        return int(self.wiring.pools[-1])

    def ring_index(self, step: int, column: int) -> int:
        """The index of a node in the ring."""
        return ((step << self.wiring.shift) + column) & self.wiring.mask

    def slots(self, steps: int) -> Slots | None:
        """An empty `slots` array for the kernels, or None if every station has one server."""
        return np.empty((steps, len(self.lags)), np.int32) if self.wiring.lag else None

    def servers_of(self, step: int, column: int) -> Integers:
        """One index for each server of a column, before a step: that of its latest departure, and those of its pool."""
        return np.append(self.ring_index(step - 1, column), np.arange(*self.wiring.pools[column : column + 2]))

    def state(self, step: int) -> Integers:
        """The indices of the earlier times that this step and later ones read."""
        nodes = (self.initial_nodes + (step << self.wiring.shift)) & self.wiring.mask
        return np.concatenate([nodes, np.arange(self.wiring.mask + 1, self.size)])

    @cached_property
    def initial_nodes(self) -> Integers:
        """The numbers of the nodes before step 0 that later steps read."""
        return np.concatenate(
            [j - (np.arange(1, depth + 1) << self.wiring.shift) for j, depth in enumerate(self.depths)]
        )
