"""How far the inputs can move along a line before a path's binding constraints change.

While they hold, every time is linear in the step. So each inequality that makes the path what it is
has a *margin* and a *rate*, and one ratio test over all of them gives the interval of steps.

- `ends` holds the lowest and the highest step so far, each with the customer and the reason.
- `room[0, i]` is how much earlier customer i may finish while no other time moves, and `room[1, i]` how
  much later. The last column is a bin for times that are nobody's finish.
"""

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.queue.duals import bit_of
from fastpa._kernels.simd import lane, larger, load, multiply_add, repeat
from fastpa._util.arrays import Bytes, Floats, Integers

LOW, HIGH = 0, 1
STARTS_WAITING, STOPS_WAITING, OTHER_SERVER, MEETS_CHANGE, ZERO_SERVICE, OVERTAKES = range(6)


def open_ends() -> Floats:
    return np.array([[-np.inf, -1.0, 0.0], [np.inf, -1.0, 0.0]])


@inline
def narrow(ends: Floats, margin: float, rate: float, customer: int, reason: int) -> None:
    """Keep to the steps at which `margin + step * rate >= 0`. A new end is rare, so it costs no division."""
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
    for i in range(services.size):
        narrow(ends, services[i], by_service[i], i, ZERO_SERVICE)


@kernel
def keep_order(arrivals: Floats, has_gaps: bool, by_arrival: Floats, ends: Floats) -> None:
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
    """The inequalities of a queue with a fixed number of servers, given the order of arrivals.

    Each customer's arrival must stay on its side of the time at which their server frees. With several
    servers, the one that a bound customer took must also stay the first to free. Servers are taken in the
    order in which they free, so it is enough to compare each with the latest that a bound customer took.
    Idle servers may trade places, which changes nobody's binding constraint unless the servers' numbers
    settle a tie somewhere. With `keeps_numbers` they may not.

    A time is a pair of floats whose sum it is, so that a long clock costs no digits.
    """
    arrivals, has_gaps, services = inputs
    n = services.size
    frees, users = np.zeros((servers, 3)), np.full(servers, -1)
    clock = residue = free = free_residue = free_slope = taken = taken_residue = taken_slope = 0.0
    before = taker = giver = -1
    for i in range(n if chosen is None else n + servers):  # and then the servers that nobody took
        if chosen is not None:
            server = chosen[i] if i < n else i - n
            before, free, free_residue, free_slope = users[server], frees[server, 0], frees[server, 1], frees[server, 2]
            if taker >= 0 and before != taker:
                margin = (free - taken) + (free_residue - taken_residue)
                if ends is not None:
                    narrow(ends, margin, free_slope - taken_slope, taker, OTHER_SERVER)
                if room is not None:
                    leave_room(room, margin, before, giver)
            if i >= n:
                continue
        if has_gaps:
            clock, residue = add_exactly(clock, residue, arrivals[i])
        else:
            clock = arrivals[i]
        slope, bit = 0.0 if by_arrival is None else by_arrival[i], bit_of(bound, i)
        follows = float(bit)
        if before >= 0:
            sign = 2.0 * follows - 1.0
            margin = sign * ((free - clock) + (free_residue - residue))
            if ends is not None:
                narrow(ends, margin, sign * (free_slope - slope), i, STARTS_WAITING + bit)
            if room is not None:
                room[1 - bit, before] = min(room[1 - bit, before], margin)
        if chosen is not None and (bit or (keeps_numbers and before >= 0)):
            taker, giver, taken, taken_residue, taken_slope = i, before, free, free_residue, free_slope
        own = (1.0 - follows) * slope + (0.0 if by_service is None else by_service[i])
        before, free, free_residue = i, clock, residue + (waits[i] + services[i])
        free_slope = multiply_add(follows, free_slope, own)
        if chosen is not None:
            users[server], frees[server, 0], frees[server, 1], frees[server, 2] = i, free, free_residue, free_slope


@kernel
def share_room(bound: Bytes, chosen: Integers, behind: Floats, room: Floats) -> None:
    """Give each customer the least room from them to the end of their local busy period, all of which their
    service time moves. `room` is one row here, and `behind` is scratch: an infinity for each server."""
    for i in range(chosen.size - 1, -1, -1):
        room[i] = max(min(room[i], behind[chosen[i]]), 0.0)
        behind[chosen[i]] = room[i] if bit_of(bound, i) else np.inf
