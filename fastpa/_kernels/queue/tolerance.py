"""Ranging: how far the inputs can move along a direction before a path's binding constraints change.

While those constraints hold, every time is linear in the step. So each inequality that defines the path reads
`margin + step * rate >= 0`, and one ratio test over all of them gives the interval of steps.

- `by_arrival` and `by_service` are the direction: the rate at which each arrival time and service time moves.
- `ends` is (2, 3): the lowest and the highest step so far, each with the customer and the reason that limit it.
- `room` is (2, customers + 1). `room[0, i]` is how much earlier customer i may finish while no other time moves, and
  `room[1, i]` how much later. The last column absorbs the writes for times that are nobody's finish.
"""

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.queue.duals import bit_of
from fastpa._kernels.simd import lane, larger, load, multiply_add, repeat
from fastpa._util.arrays import Bytes, Floats, Integers

LOW, HIGH = 0, 1
STARTS_WAITING, STOPS_WAITING, OTHER_SERVER, MEETS_CHANGE, ZERO_SERVICE, OVERTAKES = range(6)


def open_ends() -> Floats:
    """The `ends` of an interval that nothing limits yet."""
    return np.array([[-np.inf, -1.0, 0.0], [np.inf, -1.0, 0.0]])


@inline
def narrow(ends: Floats, margin: float, rate: float, customer: int, reason: int) -> None:
    """Narrow `ends` to the steps at which `margin + step * rate >= 0`. Only a new end needs a division."""
    if multiply_add(ends[LOW, 0], rate, margin) < 0.0 or multiply_add(ends[HIGH, 0], rate, margin) < 0.0:
        side, step = int(rate < 0.0), 0.0 - max(margin, 0.0) / rate
        if abs(step) < abs(ends[side, 0]):
            ends[side, 0], ends[side, 1], ends[side, 2] = step, customer, reason


@inline
def leave_room(room: Floats, margin: float, later: int, earlier: int) -> None:
    """Keep one customer's finish no earlier than another's. Either may be -1, for a fixed time."""
    room[0, later], room[1, earlier] = min(room[0, later], margin), min(room[1, earlier], margin)


@inline
def add_exactly(high: float, low: float, amount: float) -> tuple[float, float]:
    """Add to a sum that is kept with its rounding error (Knuth's two-sum)."""
    total = high + amount
    added = total - high
    return total, low + ((high - (total - added)) + (amount - added))


@kernel
def magnitude(values: Floats) -> float:
    """The sum of the absolute values."""
    whole, lanes, total = values.size // 16 * 16, repeat(0.0, 16), 0.0
    for i in range(0, whole, 16):
        some = load(values, i, 16)
        lanes = lanes + larger(some, 0.0 - some)
    for k in range(16):
        total += lane(lanes, k)
    for i in range(whole, values.size):
        total += abs(values[i])
    return total


@kernel
def keep_services(services: Floats, by_service: Floats, ends: Floats) -> None:
    """Narrow `ends` to the steps at which no service time is negative."""
    for i in range(services.size):
        narrow(ends, services[i], by_service[i], i, ZERO_SERVICE)


@kernel
def keep_order(arrivals: Floats, has_gaps: bool, by_arrival: Floats, ends: Floats) -> None:
    """Narrow `ends` to the steps at which the customers arrive in the same order."""
    for i in range(arrivals.size - 1):
        gap = arrivals[i + 1] if has_gaps else arrivals[i + 1] - arrivals[i]
        narrow(ends, gap, by_arrival[i + 1] - by_arrival[i], i + 1, OVERTAKES)


@kernel
def keep_bindings(
    inputs: tuple[Floats, bool, Floats],
    waits: Floats,
    bound: Bytes,
    chosen: Integers | None,
    servers: int,
    keeps_numbers: bool,
    by_arrival: Floats | None,
    by_service: Floats | None,
    ends: Floats | None,
    room: Floats | None,
) -> None:
    """Narrow `ends` and `room` by the inequalities of a queue with fixed servers, given the order of arrivals.

    Each customer's arrival must stay on its side of the time at which their server becomes free. With several
    servers, the one that a bound customer took must also stay the first to become free. Servers are taken in that
    order, so it is enough to compare each with the latest that a bound customer took. Idle servers may swap places,
    which changes nobody's binding constraint unless the servers' numbers settle a tie somewhere. With `keeps_numbers`
    they may not.

    `inputs` has the arrival times or gaps, whether they are gaps, and the service times. `bound` is as in `duals`. Each
    time is kept as a float plus a residue, so that large clock times lose no precision.
    """
    arrivals, has_gaps, services = inputs
    n = services.size
    frees = np.zeros((servers, 3))  # each server's free time, with its residue and its slope
    last_customer = np.full(servers, -1)
    clock = residue = free = free_residue = free_slope = taken = taken_residue = taken_slope = 0.0
    predecessor = latest_bound = its_predecessor = -1
    for i in range(n if chosen is None else n + servers):  # the customers, and then each server's last finish
        if chosen is not None:
            server = chosen[i] if i < n else i - n
            predecessor = last_customer[server]
            free, free_residue, free_slope = frees[server, 0], frees[server, 1], frees[server, 2]
            if latest_bound >= 0 and predecessor != latest_bound:
                margin = (free - taken) + (free_residue - taken_residue)
                if ends is not None:
                    narrow(ends, margin, free_slope - taken_slope, latest_bound, OTHER_SERVER)
                if room is not None:
                    leave_room(room, margin, predecessor, its_predecessor)
            if i >= n:
                continue
        if has_gaps:
            clock, residue = add_exactly(clock, residue, arrivals[i])
        else:
            clock = arrivals[i]
        slope = 0.0 if by_arrival is None else by_arrival[i]
        bit = bit_of(bound, i)
        follows = float(bit)
        if predecessor >= 0:
            sign = 2.0 * follows - 1.0
            margin = sign * ((free - clock) + (free_residue - residue))
            if ends is not None:
                narrow(ends, margin, sign * (free_slope - slope), i, STARTS_WAITING + bit)
            if room is not None:
                room[1 - bit, predecessor] = min(room[1 - bit, predecessor], margin)
        if chosen is not None and (bit or (keeps_numbers and predecessor >= 0)):
            latest_bound, its_predecessor = i, predecessor
            taken, taken_residue, taken_slope = free, free_residue, free_slope
        own = (1.0 - follows) * slope + (0.0 if by_service is None else by_service[i])
        predecessor = i
        free, free_residue = clock, residue + (waits[i] + services[i])
        free_slope = multiply_add(follows, free_slope, own)
        if chosen is not None:
            last_customer[server] = i
            frees[server, 0], frees[server, 1], frees[server, 2] = free, free_residue, free_slope


@kernel
def share_room(bound: Bytes, chosen: Integers, behind: Floats, room: Floats) -> None:
    """Lower each customer's room to the least in the rest of their local busy period, which their service time moves.

    `room` is one row here. `behind` is scratch space, with an infinity for each server.
    """
    for i in range(chosen.size - 1, -1, -1):
        room[i] = max(min(room[i], behind[chosen[i]]), 0.0)
        behind[chosen[i]] = room[i] if bit_of(bound, i) else np.inf
