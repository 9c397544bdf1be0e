"""Run a queue's recursion over many short blocks in one call."""

import functools
from typing import Any

import numpy as np

from fastpa._kernels.by_address import address
from fastpa._kernels.queue import short_blocks
from fastpa._paths.recursion import FEWEST_IN_LANES, Recursion, kernel_for
from fastpa._paths.trace import Block, UnfitBlockError
from fastpa._util.arrays import Floats, Integers, frozen

LONGEST = FEWEST_IN_LANES - 1  # the customers in a block


def advance(recursion: Recursion, block: Block, cuts: Integers, rows: Floats) -> None:
    """As `Recursion.advance` on each part of a read-only block in turn, from an empty queue with limited servers.

    A row receives a part's sums and then its number of customers.
    """
    (arrivals, previous, services), servers = block, int(recursion.servers)
    kernel, leading = _compiled(servers, previous is None)
    if not short_blocks.advance(
        kernel, leading, arrivals, previous, services, recursion.threshold, servers, cuts, rows
    ):
        raise UnfitBlockError


@functools.lru_cache(maxsize=256)
def _compiled(servers: int, has_gaps: bool) -> tuple[int, tuple[Any, ...]]:
    """Return the address of the recursion's kernel, and the arguments that it takes before a block."""
    kernel, times, vector = functools.partial(kernel_for(servers)), frozen(np.zeros(1)), np.zeros(1)
    example = times, None if has_gaps else 0.0, times, 0.0, vector, np.zeros((1, 1)), vector, None, None
    return address(kernel.func, (*kernel.args, *example)), kernel.args
