"""Walks along the local busy periods of a path that is already known.

Each server has one entry in a small state array, which describes its last customer.
"""

from fastpa._kernels.jit import kernel
from fastpa._util.arrays import Flags, Floats, Integers


@kernel
def find_last(chosen: Integers, stop: int, last: Integers) -> None:
    """Each server's last customer before `stop`. `last` must start at -1."""
    missing = last.size
    for i in range(stop - 1, -1, -1):
        if last[chosen[i]] < 0:
            last[chosen[i]] = i
            missing -= 1
            if not missing:
                return


@kernel
def find_parents(bound: Flags, chosen: Integers, names: Integers, last: Integers, parents: Integers) -> None:
    """The name of the customer whom each one follows, or -1."""
    for i in range(bound.size):
        parents[i] = last[chosen[i]] | (int(bound[i]) - 1)
        last[chosen[i]] = names[i]


@kernel
def carry(bound: Flags, chosen: Integers, opening: Floats, added: Floats, last: Floats, found: Floats) -> None:
    """What each customer finds of an amount that starts from `opening` in each local busy period, and
    to which every customer adds theirs."""
    for i in range(bound.size):
        found[i] = last[chosen[i]] if bound[i] else opening[i]
        last[chosen[i]] = found[i] + added[i]
