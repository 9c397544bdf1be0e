"""The variates that a network's kernel draws on.

Each input has some rows of one array. Their first columns are refilled, for the replication under way, whenever they
run low. The others hold a share for each of many short replications, drawn all at once and nearly always enough. A
variate has the same bits in either place.
"""

from collections.abc import Sequence

import numpy as np

from fastpa._distributions.streams import InputStream
from fastpa._engines.many_streams import SPARE, draw
from fastpa._engines.network.memory import Records
from fastpa._engines.network.tables import Lowered
from fastpa._kernels import rng
from fastpa._kernels.network import state as n
from fastpa._util.arrays import Floats, Integers

VARIATES = 2**14  # in a refill
_IN_ALL_REFILLS, _IN_ALL_SHARES = 2**22, 2**18


class Source:
    """What fills the rows of one input."""

    def __init__(self, stream: InputStream) -> None:
        self.stream = stream

    def fill(self, replications: range, start: int, rows: Floats) -> None:
        """As `many_streams.draw`."""
        draw(self.stream, replications, start, rows)


class Supplies:
    """`expected` is about the most variates that a replication takes of any input."""

    def __init__(self, lowered: Lowered, sources: Sequence[Source], expected: float, replications: int) -> None:
        self.sources, self.margin = sources, lowered.margin
        self.rows = [slice(row, row + 1 + shapes) for row, _, shapes in lowered.tables.inputs.tolist()]
        height = len(sources) + int(lowered.tables.inputs[:, n.SHAPES].sum())
        self.size = max(int(min(VARIATES, _IN_ALL_REFILLS // len(sources), 2 * expected + 64)), 4 * self.margin)
        self.room = max(_IN_ALL_SHARES // height, min(2**11, _IN_ALL_REFILLS // height)) if replications > 1 else 0
        self.variates = np.empty((height, self.size + SPARE + self.room + SPARE))
        self.shares: Integers | None = None

    def expect(self, taken: Integers) -> None:
        """Set the shares from the variates that some replications took of each input."""
        most = taken.max(axis=0)
        enough = most + np.sqrt(most * 16 / len(taken)).astype(np.int64) + self.margin
        self.shares = (enough // rng.LANES + 1) * rng.LANES

    @property
    def replications(self) -> int:
        """How many can have their shares at once."""
        return 1 if self.shares is None else max(self.room // int(self.shares.max()), 1)

    def share_out(self, replications: range, initial: Records) -> None:
        """Draw the shares, and note them in each replication's initial state. A single replication lives on refills."""
        if len(replications) == 1:
            initial["used"], initial["drawn"], initial["registers"][:, n.NEEDS_CARE] = self.size, -self.size, 1
            return
        assert self.shares is not None
        first = self.size + SPARE
        for source, rows, share in zip(self.sources, self.rows, self.shares.tolist(), strict=True):
            source.fill(replications, 0, self.variates[rows, first : first + share * len(replications) + SPARE])
        starts = first + np.arange(len(replications))[:, None] * self.shares
        initial["used"], initial["drawn"], initial["last"] = starts, -starts, starts + self.shares - self.margin

    def refill(self, replication: int, state: Records) -> None:
        used, last, drawn = state["used"], state["last"], state["drawn"]
        for k in np.flatnonzero((used > last) | ((2 * used > self.size) & (used <= self.size))).tolist():
            drawn[k] += used[k]
            rows = self.variates[self.rows[k], : self.size + SPARE]
            self.sources[k].fill(range(replication, replication + 1), int(drawn[k]), rows)
            used[k], last[k] = 0, self.size - self.margin
        state["registers"][n.NEEDS_CARE] = 0
