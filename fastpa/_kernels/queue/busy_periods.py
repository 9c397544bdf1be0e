"""Passes along the local busy periods of a path that is already solved.

`bound` and `chosen` have an entry for each customer, as in `block`. `last` has an entry for each server, which
describes that server's latest customer and is updated in place.
"""

from fastpa._kernels.jit import kernel
from fastpa._util.arrays import Flags, Floats, Integers


@kernel
def find_last(chosen: Integers, stop: int, last: Integers) -> None:
    """Find each server's last customer before customer `stop`. `last` must start at -1."""
    missing = last.size
    for i in range(stop - 1, -1, -1):
        if last[chosen[i]] < 0:
            last[chosen[i]] = i
            missing -= 1
            if not missing:
                return


@kernel
def find_parents(bound: Flags, chosen: Integers, names: Integers, last: Integers, parents: Integers) -> None:
    """For each customer, find the entry in `names` of the customer whom they wait for, or -1 if they are not bound."""
    for i in range(bound.size):
        parents[i] = last[chosen[i]] | (int(bound[i]) - 1)
        last[chosen[i]] = names[i]


@kernel
def carry(bound: Flags, chosen: Integers, opening: Floats, added: Floats, last: Floats, found: Floats) -> None:
    """Accumulate an amount along each local busy period, and write to `found` what each customer finds of it.

    A customer who begins a local busy period finds `opening[i]`. Each customer passes on what they found plus
    `added[i]`.
    """
    for i in range(bound.size):
        found[i] = last[chosen[i]] if bound[i] else opening[i]
        last[chosen[i]] = found[i] + added[i]
