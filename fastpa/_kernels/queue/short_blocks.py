"""Run many short blocks in one call, since a call from Python takes as long as a thousand customers do."""

import math
from typing import Any

import numpy as np

from fastpa._kernels.by_address import call
from fastpa._kernels.jit import kernel
from fastpa._kernels.queue.block import CARRIED, COLUMNS, LEAST, WORK
from fastpa._util.arrays import Floats, Integers


@kernel
def advance(
    recursion: int,
    leading: tuple[Any, ...],
    arrivals: Floats,
    previous: float | None,
    services: Floats,
    threshold: float,
    servers: int,
    cuts: Integers,
    rows: Floats,
) -> bool:
    """Run the blocks between the `cuts` from an empty queue. Return whether no input was negative and all sums finite.

    `recursion` is the address of a kernel that takes the `leading` arguments, and then those that `block` describes.
    A block's sums go to its row of `rows`, followed by its number of customers.
    """
    free, carried, is_fit, total = np.empty(servers), np.empty((servers, CARRIED)), True, 0.0
    for server in range(servers):
        free[server] = -math.inf
        for k in range(CARRIED):
            carried[server, k] = 0.0
    for k in range(len(rows)):
        start, stop, sums = cuts[k], cuts[k + 1], rows[k]
        before = previous
        if previous is not None:
            before = arrivals[start - 1] if start else previous
        block = arrivals[start:stop], before, services[start:stop]
        call(recursion, leading + block + (threshold, free, carried, sums, None, None))
        sums[COLUMNS] = stop - start
        is_fit &= sums[LEAST] >= 0.0
        for column in range(WORK + 1):
            total += sums[column]
    return is_fit and math.isfinite(total)
