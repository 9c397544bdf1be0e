"""A forest of events: event i happens `delay[i]` after the earlier event `parent[i]`, which is -1 for a root.

Pushing derivatives down the forest is IPA. Summing weights up it gives the duals.
"""

from typing import Any

import numpy as np

from fastpa._kernels.jit import kernel
from fastpa._util.arrays import Floats, Integers


@kernel
def keep(parent: Integers, delay: Floats, first: int, out: Any) -> bool:
    """Copy the parents of the events from number `first` on to `out`.

    Returns whether every parent is earlier or -1, and every delay is finite and 0 or more.
    """
    faults = 0
    for i in range(parent.size):
        out[i] = parent[i]
        faults += (parent[i] < -1) | (parent[i] >= first + i) | (not delay[i] >= 0.0) | (delay[i] == np.inf)
    return faults == 0


@kernel
def push(parent: Any, own: Floats, out: Floats) -> None:
    """`out[i] = own[i] + out[parent[i]]`, the sum over an event and its ancestors. Delays give event times."""
    latest = 0.0
    for i in range(parent.size):
        above = parent[i]
        latest = own[i] + (0.0 if above < 0 else latest if above == i - 1 else out[above])
        out[i] = latest


@kernel
def gather(parent: Any, sums: Any, each: Any) -> None:
    """Replace each event's weight by the total weight of its subtree.

    Event i has the weight `sums[1 + i] + each`. `sums[0]` is scratch space, to which the roots add their totals.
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
    """Forward differentiation of numbers that each depend on two earlier ones.

    Row i of `tape` is (j, a, k, b), for `out[i] += a * out[j] + b * out[k]`.
    """
    for i in range(len(tape)):
        out[i] += tape[i, 1] * out[int(tape[i, 0])] + tape[i, 3] * out[int(tape[i, 2])]
