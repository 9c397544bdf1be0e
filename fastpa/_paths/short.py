"""A short path from two plain arrays, where making objects would take longer than the recursion."""

from typing import Any, NamedTuple

import numpy as np

from fastpa._kernels.queue import duals
from fastpa._kernels.queue.block import COLUMNS, TIES
from fastpa._paths import solving
from fastpa._paths.record import Record
from fastpa._paths.recursion import Recursion
from fastpa._paths.trace import Block, Trace, UnfitBlockError
from fastpa._util.arrays import Floats, Integers
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers

LONGEST = 1024


class Short(NamedTuple):
    """What most callers read. Anything else solves the path again, in the usual way and to the same bits."""

    inputs: Floats
    recursion: Recursion
    wait: Floats
    U: Integers
    V: Integers
    tie_count: int

    def record(self) -> Record:
        arrivals, services = self.inputs
        trace = Trace.of(arrivals, None, services)
        return solving.solved(trace, self.recursion.servers, self.recursion.ties, None, Workers(1))


def solved(arrivals: Any, services: Any, servers: Any, ties: Ties) -> Short | None:
    """None unless both are short arrays of floats, in order of arrival and with nothing to object to."""
    if not (
        type(arrivals) is type(services) is np.ndarray
        and arrivals.dtype == services.dtype == np.float64
        and arrivals.ndim == services.ndim == 1
        and type(servers) is int
        and 0 < servers < arrivals.size == services.size <= LONGEST
    ):
        return None
    inputs, n, recursion = np.array((arrivals, services)), arrivals.size, Recursion(servers, ties)
    inputs.setflags(write=False)
    block, sums, waits = Block(inputs[0], inputs.item(0), inputs[1]), np.zeros(COLUMNS), np.empty(n)
    chosen, counts = np.empty(n, np.int64) if servers > 1 else None, np.empty((2, n + 7), np.int64)
    try:
        recursion.advance(block, recursion.empty(), sums, waits, chosen)
    except UnfitBlockError:
        return None
    duals.settle_and_count(waits, block.services, recursion.threshold, servers, chosen, counts)
    waits.setflags(write=False)
    counts.setflags(write=False)
    return Short(inputs, recursion, waits, counts[0, :n], counts[1, :n], int(sums.item(TIES)))
