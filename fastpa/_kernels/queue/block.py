"""What the FCFS recursions share: their arguments, their state and their sums.

Each recursion is a function `advance(arrivals, previous, services, threshold, free, carried, sums, slacks, chosen)`
that runs one block of customers. In all kernels, a *gap* is an interarrival time.

- `arrivals` holds gaps if `previous` is None. Otherwise it holds arrival times, and `previous` is the arrival time of
  the customer before the block. `services` holds the service times.
- `free` (servers,) and `carried` (servers, CARRIED) are the state, which is updated in place. `free[k]` is when server
  k becomes free, counted from the latest arrival. `carried[k]` describes that server's local busy period: its WORK and
  DEPTH with its last customer included, and the position of its first customer, where the latest arrival is at -1.
- `sums` (COLUMNS,) must start at zero. A NaN or an infinity among the inputs makes one of the sums non-finite.
- `slacks` and `chosen`, unless None, receive each customer's slack and server.

A customer's *slack* is the time at which their server becomes free minus their arrival time, so the waiting time is
max(slack, 0). A customer is *bound* if slack > `threshold`, and then joins the *local busy period*, the busy period of
that one server. The threshold is zero if ties split busy periods, and just below zero if they join them.

WORK, DEPTH and SPAN look back from each customer over their local busy period. They are the IPA derivatives of the
waiting time: in a factor on every service time, in a constant added to every service time, and (with the opposite sign)
in a constant added to every gap.
"""

import math
from typing import Any

from fastpa._kernels.jit import inline
from fastpa._kernels.simd import lane, load, multiply_add, repeat, smaller
from fastpa._util.arrays import Floats

# The columns of `sums`. All but LEAST are totals over the block's customers.
WAIT = 0
SERVICE = 1
GAP = 2
WORK = 3  # the service times of the customers ahead in the local busy period
DEPTH = 4  # the number of those customers
SPAN = 5  # the arrivals, to any server, since the local busy period began
BOUND = 6  # the customers who do not begin a local busy period
TIES = 7  # the events that coincide, to within the margin of `is_tie`
DRAWS = 8  # how often two servers became free at once, so that the lower number was chosen
LEAST = 9  # negative if any gap or service time is
COLUMNS = 10

CARRIED = 4  # the width of `carried`: three numbers, padded to a vector


@inline
def longest_clock(sums: Floats, n: int) -> float:
    """How far a clock may run before its origin must move up, so that service times keep their precision."""
    return 2.0**22 * sums[SERVICE] / n if sums[SERVICE] > 0.0 else math.inf


@inline
def close_block(n: int, totals: Any, carried: Floats, sums: Floats) -> None:
    """Write WORK, DEPTH and SPAN from the vector `totals`, and count positions in `carried` from the block's end."""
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
    """Whether two servers become free at once, to within the margin of `is_tie`, or have both never been used."""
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
    gap_total = service_total = least = repeat(0.0, 4)
    n = services.size
    first = min(start + 1, n)  # the first gap may need `previous`
    last = first + (n - first) // 4 * 4
    for i in range(first, last, 4):
        gap, service = load(arrivals, i, 4), load(services, i, 4)
        if previous is not None:
            gap = gap - load(arrivals, i - 1, 4)
        gap_total, service_total = gap_total + gap, service_total + service
        least = smaller(smaller(gap, service), least)
    for k in range(4):
        add_input(lane(gap_total, k), lane(service_total, k), lane(least, k), sums)
    for begin, end in (start, first), (last, n):
        for i in range(begin, end):
            one_gap = gap_before(arrivals, previous, i)
            add_input(one_gap, services[i], smaller(one_gap, services[i]), sums)


@inline
def add_input(gap: float, service: float, least: float, sums: Floats) -> None:
    """Add to GAP and SERVICE, and lower LEAST to `least`."""
    sums[GAP] += gap
    sums[SERVICE] += service
    sums[LEAST] = smaller(least, sums[LEAST])
