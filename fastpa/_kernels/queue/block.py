"""What the queue recursions share: their arguments, their state and the sums that they make.

Each recursion is a function `advance(arrivals, previous, services, threshold, free, carried, sums,
slacks, chosen)` that runs one block of customers.

- `arrivals` holds gaps if `previous` is None, and otherwise clock times that follow that one.
- `free` and `carried` are the state, updated in place. `free[k]` is when server k frees, counted
  from the latest arrival. `carried[k]` describes its last customer: WORK and DEPTH with that
  customer included, and the position of the one who opened the local busy period, where the latest
  arrival is at -1.
- `sums` must start at zero. A NaN or an infinity among the inputs makes one of them non-finite.
- `slacks` and `chosen`, unless None, receive each customer's slack and server.

A customer's *slack* is the time at which their server frees minus their arrival time. They are
*bound*, in the local busy period of that server's last customer, when the slack is above a
threshold: zero if ties split, and the float just below zero if they join.

WORK, DEPTH and SPAN look back over the customer's local busy period. They are the wait's
derivatives in a factor on every service time, in a constant added to every service time, and (with
the opposite sign) in a constant added to every gap between arrivals.
"""

import math
from typing import Any

from fastpa._kernels.jit import inline
from fastpa._kernels.simd import lane, load, multiply_add, repeat, smaller
from fastpa._util.arrays import Floats

WAIT = 0
SERVICE = 1
GAP = 2
WORK = 3  # service given to the customers ahead
DEPTH = 4  # the number of customers ahead
SPAN = 5  # arrivals, to any server, since the one who opened it
BOUND = 6  # customers who do not open a local busy period
TIES = 7
DRAWS = 8  # times that two servers freed at once, so that their numbers decided between them
LEAST = 9  # negative if a gap or a service time is
COLUMNS = 10

CARRIED = 4  # the width of `carried`: three numbers, padded to a vector


@inline
def longest_clock(sums: Floats, n: int) -> float:
    """How far a clock may run before its origin must move up, to keep the digits of a service time."""
    return 2.0**22 * sums[SERVICE] / n if sums[SERVICE] > 0.0 else math.inf


@inline
def close_block(n: int, totals: Any, carried: Floats, sums: Floats) -> None:
    """Write the totals of what customers found carried, and count positions from the block's end."""
    sums[WORK], sums[DEPTH], sums[SPAN] = lane(totals, 0), lane(totals, 1), -lane(totals, 2)
    for k in range(len(carried)):
        carried[k, 2] -= n


@inline
def is_tie(slack: Any, service: Any) -> Any:
    """Whether a slack is zero to within about 1e-12 of the customer's service time.

    The margin lets a tie in decimal data (0.1 + 0.2 against 0.3) be reported although rounding has
    broken it. It never moves the path.
    """
    return multiply_add(slack, 2.0**-13, service) == service


@inline
def are_close(first: float, second: float, service: float) -> bool:
    """Whether two servers free at once, to within the margin of `is_tie`, or have both never been used."""
    return not second - first > 2.0**-40 * service


@inline
def gap_before(arrivals: Floats, previous: float | None, i: int) -> Any:
    """The time between the arrival of customer i and the one before."""
    if previous is None:
        return arrivals[i]
    return arrivals[i] - (arrivals[i - 1] if i else previous)


@inline
def add_inputs(arrivals: Floats, previous: float | None, services: Floats, start: int, sums: Floats) -> None:
    """Add the customers from `start` on to GAP, SERVICE and LEAST."""
    gaps = durations = low = repeat(0.0, 4)
    n = services.size
    first = min(start + 1, n)  # the first gap may need `previous`
    last = first + (n - first) // 4 * 4
    for i in range(first, last, 4):
        gap, service = load(arrivals, i, 4), load(services, i, 4)
        if previous is not None:
            gap = gap - load(arrivals, i - 1, 4)
        gaps, durations, low = gaps + gap, durations + service, smaller(smaller(gap, service), low)
    for k in range(4):
        add_input(lane(gaps, k), lane(durations, k), lane(low, k), sums)
    for low_end, high_end in (start, first), (last, n):
        for i in range(low_end, high_end):
            amount = gap_before(arrivals, previous, i)
            add_input(amount, services[i], smaller(amount, services[i]), sums)


@inline
def add_input(gap: float, service: float, least: float, sums: Floats) -> None:
    sums[GAP] += gap
    sums[SERVICE] += service
    sums[LEAST] = smaller(least, sums[LEAST])
