"""A line's service times and their derivatives, one block at a time."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fastpa._distributions.sampling import Sampler
from fastpa._distributions.streams import Feed
from fastpa._kernels.line import recursion
from fastpa._util.arrays import Floats, Integers, aligned, frozen


class Scratch:
    """Room for a block. `flat` holds the inputs' derivatives, and `starts` says where each direction's are.

    Those in a factor are the service times themselves, which stay where the samplers leave them.
    """

    def __init__(
        self, feeds: Sequence[Feed | None], firsts: Integers, lags: Sequence[int], directions: int, size: int
    ) -> None:
        self.feeds, self.firsts, self.lags, self.directions, self.size = feeds, firsts, lags, directions, size
        columns, length = len(feeds), Sampler.scratch(size).shape[1]
        pitch = length + 8 * 37  # so that the rows do not all fall in one cache set
        self.flat = aligned(firsts[-1] * pitch + size + 1)
        self.flat[:] = 0.0
        rows = self.flat[: -size - 1].reshape(-1, pitch)
        # A sampler works in the rows of the factor and the constant. The constants share one row of ones.
        self.rooms, self.shapes = (
            [rows[k : k + 2] for k in firsts[:-1]],
            [rows[k + 2 : end] for k, end in pairwise(firsts)],
        )
        self.starts = pitch * np.arange(firsts[-1])
        self.flat[-size - 1 :], self.starts[firsts[:-1] + 1] = 1.0, rows.size
        self.codes = np.empty((size, columns), np.uint8)

    def draw(self, replication: int, first: int, steps: int) -> recursion.Rows:
        base = self.flat.ctypes.data
        for column, (feed, lag) in enumerate(zip(self.feeds, self.lags, strict=True)):
            if feed is not None:
                dummies, room, shapes = min(max(lag - first, 0), steps), self.rooms[column], self.shapes[column]
                start, slopes = max(first - lag, 0), shapes[:, dummies:] if self.directions else None
                values = feed.draw(replication, start, start + steps - dummies, room, slopes)
                if dummies:
                    room[0, :steps], shapes[:, :dummies], values = np.append(np.zeros(dummies), values), 0.0, room[0]
                self.starts[self.firsts[column]] = (values.ctypes.data - base) // 8
        return frozen(self.flat), self.starts[self.firsts[:-1]]

    def work(self, column: int, steps: int) -> Floats:
        """The jet of a column's service times in the block."""
        first, end = self.firsts[column : column + 2]
        sums = [self.flat[start : start + steps].sum() for start in self.starts[first:end]]
        jet = np.zeros(1 + max(self.directions, end))
        jet[0], jet[1 + first : 1 + end] = sums[0], sums
        return jet[: 1 + self.directions]
