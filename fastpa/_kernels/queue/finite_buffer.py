"""One server with room for a few customers, where whoever finds it full is lost.

The k-th customer who is let in takes the k-th service time. Inputs and times are jets: a row of values, and then a
row for each direction.
"""

import math

from fastpa._kernels.jit import kernel
from fastpa._util.arrays import Floats, Integers


@kernel
def admit(gaps: Floats, services: Floats, finishes: Floats, oldest: int, gates: Floats, sums: Floats) -> int:
    """Run a block of arrivals, and return how many were let in.

    `finishes` is a ring with the jets of the latest finishes, one for each place, counted from the latest arrival.
    `gates` receives how long after each arrival a place frees: the customer is lost if that is above 0. The rows of
    `sums` receive the clock, the times in the system and the service times.
    """
    (places, width), taken, clock = finishes.shape, 0, sums[0]
    latest = (oldest - 1) % places
    for i in range(gates.shape[1]):
        for k in range(width):
            clock[k] += gaps[k, i]
            gates[k, i] = finishes[oldest, k] - clock[k]
        if gates[0, i] > 0.0:
            continue
        waits = finishes[latest, 0] > clock[0]
        for k in range(width):
            finishes[oldest, k] = (finishes[latest, k] if waits else clock[k]) + services[k, taken]
            sums[1, k] += finishes[oldest, k] - clock[k]
            sums[2, k] += services[k, taken]
        latest, oldest, taken = oldest, oldest + 1 if oldest + 1 < places else 0, taken + 1
    finishes -= clock
    return taken


@kernel
def phantoms(gaps: Floats, services: Floats, places: int, pairs: int, used: Integers, effects: Floats) -> int:
    """What it changes if an arrival just as a full system frees a place is lost, and not let in.

    Both systems run on the same arrivals until they are the same again. Each service time is drawn when it starts,
    and shared if both start one at once. `effects` gains the further losses, time in the system and idle time, and the
    square of the pair's length in gaps. `used` counts the gaps and the service times. Returns the pairs that were
    completed before those ran out.
    """
    for pair in range(pairs):
        gap, service = used[0], used[1]
        first, second, lost, area, idle = places, places - 1, 1.0, 0.0, 0.0  # the customers in each
        first_rest = second_rest = math.inf  # of the service, while one is under way
        until = -1.0
        while first != second or first_rest != second_rest:
            if gap >= gaps.size or service >= services.size:
                return pair
            if until < 0.0:
                until, gap = gaps[gap], gap + 1
            starts = first > 0 and first_rest == math.inf, second > 0 and second_rest == math.inf
            first_rest = services[service] if starts[0] else first_rest
            second_rest = services[service] if starts[1] else second_rest
            service += starts[0] or starts[1]
            step = min(until, first_rest, second_rest)
            area, idle = area + (second - first) * step, idle + (int(second == 0) - int(first == 0)) * step
            if until < min(first_rest, second_rest):
                lost += int(second == places) - int(first == places)
                first, second = min(first + 1, places), min(second + 1, places)
                first_rest, second_rest, until = first_rest - step, second_rest - step, -1.0
            else:
                first, first_rest = (first - 1, math.inf) if first_rest == step else (first, first_rest - step)
                second, second_rest = (second - 1, math.inf) if second_rest == step else (second, second_rest - step)
                until -= step
        for k, effect in enumerate((lost, area, idle, float(gap - used[0]) ** 2)):
            effects[k] += effect
        used[0], used[1] = gap, service
    return pairs
