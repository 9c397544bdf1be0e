"""A forest of events, each a delay after an earlier one. A parent of -1 marks a root.

Derivatives are pushed down it, and weights are summed up it.
"""

from typing import Any

import numpy as np

from fastpa._kernels.jit import kernel
from fastpa._util.arrays import Floats, Integers


@kernel
def keep(parent: Integers, delay: Floats, first: int, out: Any) -> bool:
    """Copy the parents of the events from `first` on, and say whether they and the delays are all sound."""
    faults = 0
    for i in range(parent.size):
        out[i] = parent[i]
        faults += (parent[i] < -1) | (parent[i] >= first + i) | (not delay[i] >= 0.0) | (delay[i] == np.inf)
    return faults == 0


@kernel
def push(parent: Any, own: Floats, out: Floats) -> None:
    """Each event's own number plus those of all its ancestors: from delays, the times."""
    latest = 0.0
    for i in range(parent.size):
        above = parent[i]
        latest = own[i] + (0.0 if above < 0 else latest if above == i - 1 else out[above])
        out[i] = latest


@kernel
def gather(parent: Any, sums: Any, each: Any) -> None:
    """Turn each event's weight, which is its entry of `sums` plus `each`, into that of its subtree.

    `sums` has a spare entry before the first event's, which takes what the roots would pass up.
    """
    one = np.uint64(1)
    for i in range(parent.size, 0, -1):
        at = np.uint64(i)
        total = sums[at] + each
        sums[at] = total
        sums[np.uint64(parent[at - one] + 1)] += total


@kernel
def ancestors(parent: Any, event: int, out: Integers) -> int:
    """Write the chain from a root to an event at the end of `out`, and return where it starts."""
    start = out.size
    while event >= 0:
        start -= 1
        out[start], event = event, parent[event]
    return start


@kernel
def push_pairs(tape: Floats, out: Floats) -> None:
    """As `push`, where a number hangs on two: each row of `tape` has an earlier row and a factor on it, twice."""
    for i in range(len(tape)):
        out[i] += tape[i, 1] * out[int(tape[i, 0])] + tape[i, 3] * out[int(tape[i, 2])]
