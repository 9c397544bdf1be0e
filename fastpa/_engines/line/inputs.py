"""A line's service times and their derivatives, one block at a time."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fastpa._distributions.sampling import Sampler
from fastpa._distributions.streams import InputStream
from fastpa._kernels.line import recursion
from fastpa._paths.line_layout import LineLayout
from fastpa._util.arrays import Floats, Integers, aligned, frozen


class Scratch:
    """Room for a block of `size` steps. `flat` holds the inputs' derivatives, and `starts` where each direction's are.

    The derivatives in a factor are the service times themselves, which stay where the samplers leave them.
    """

    def __init__(
        self,
        streams: Sequence[InputStream | None],
        firsts: Integers,
        layout: LineLayout,
        size: int,
        *,
        has_slopes: bool,
    ) -> None:
        self.streams, self.firsts, self.lags, self.has_slopes = streams, firsts, layout.lags, has_slopes
        pitch = Sampler.scratch(size).shape[1] + 8 * 37  # so that the rows do not all fall in one cache set
        self.flat = aligned(firsts[-1] * pitch + size + 1)
        self.flat[:] = 0.0
        rows = self.flat[: -size - 1].reshape(-1, pitch)
        # A sampler works in the rows of the factor and of the constant. The constants share one row of ones.
        self.rooms = [rows[first : first + 2] for first in firsts[:-1]]
        self.shapes = [rows[first + 2 : end] for first, end in pairwise(firsts)]
        self.flat[-size - 1 :] = 1.0
        self.starts = pitch * np.arange(firsts[-1])
        self.starts[firsts[:-1] + 1] = rows.size
        self.codes, self.slots = np.empty((size, len(streams)), np.uint8), layout.slots(size)

    def draw(self, replication: int, first: int, steps: int) -> recursion.Rows:
        """Draw the service times of some steps. A column that lags begins with dummies, which take no time."""
        base = self.flat.ctypes.data
        for column, (stream, lag) in enumerate(zip(self.streams, self.lags, strict=True)):
            if stream is None:
                continue
            room, shapes = self.rooms[column], self.shapes[column]
            dummies, start = min(max(lag - first, 0), steps), max(first - lag, 0)
            slopes = shapes[:, dummies:] if self.has_slopes else None
            values = stream.draw(replication, start, start + steps - dummies, room, slopes)
            if dummies:
                room[0, :steps] = np.append(np.zeros(dummies), values)
                shapes[:, :dummies] = 0.0
                values = room[0]
            self.starts[self.firsts[column]] = (values.ctypes.data - base) // 8
        return frozen(self.flat), self.starts[self.firsts[:-1]]

    def work(self, column: int, steps: int, directions: int) -> Floats:
        """Return the jet of the sum of a column's service times in the block."""
        first, end = self.firsts[column : column + 2]
        sums = [self.flat[start : start + steps].sum() for start in self.starts[first:end]]
        jet = np.zeros(1 + max(directions, end))
        jet[0], jet[1 + first : 1 + end] = sums[0], sums
        return jet[: 1 + directions]
