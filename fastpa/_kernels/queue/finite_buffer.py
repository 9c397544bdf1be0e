"""One server with a finite capacity (G/G/1/K), where an arrival who finds the system full is lost.

The k-th admitted customer takes the k-th service time. The *places* are the K customers that the system can hold.
"""

import math

from fastpa._kernels.jit import kernel
from fastpa._util.arrays import Floats, Integers


@kernel
def admit(gaps: Floats, services: Floats, finishes: Floats, oldest: int, gates: Floats, sums: Floats) -> int:
    """Run a block of arrivals, and return how many were admitted.

    - `gaps` and `services` are (jet, customers).
    - `finishes` is (places, jet): a ring buffer of the latest departure times, counted from the latest arrival. Row
      `oldest` has the earliest of them.
    - `gates` is (jet, arrivals), and receives the time from each arrival until a place is free. The arrival is lost if
      that is above 0.
    - `sums` is (3, jet), and receives the elapsed time, the total sojourn time and the total service time.
    """
    places, width = finishes.shape
    clock = sums[0]
    admitted = 0
    latest = (oldest - 1) % places
    for i in range(gates.shape[1]):
        for k in range(width):
            clock[k] += gaps[k, i]
            gates[k, i] = finishes[oldest, k] - clock[k]
        if gates[0, i] > 0.0:
            continue
        waits = finishes[latest, 0] > clock[0]
        for k in range(width):
            finishes[oldest, k] = (finishes[latest, k] if waits else clock[k]) + services[k, admitted]
            sums[1, k] += finishes[oldest, k] - clock[k]
            sums[2, k] += services[k, admitted]
        latest = oldest
        oldest = oldest + 1 if oldest + 1 < places else 0
        admitted += 1
    finishes -= clock
    return admitted


@kernel
def phantoms(gaps: Floats, services: Floats, places: int, pairs: int, used: Integers, effects: Floats) -> int:
    """Estimate the effect of losing, and not admitting, an arrival who comes just as a full system frees a place.

    Each of the `pairs` is two phantom systems: the first admitted that arrival and the second lost it. Both run on the
    same arrivals until they couple. A service time is drawn when service starts, and is shared if both start one at
    once.

    `gaps` and `services` are flat arrays of variates, and `used` counts how many of each are taken. `effects` gains the
    second system's extra losses, sojourn time and idle time, and the squared number of gaps until coupling. Returns how
    many pairs coupled before the variates ran out.
    """
    for pair in range(pairs):
        gap, service = used[0], used[1]
        first, second = places, places - 1  # the number in each system
        lost, area, idle = 1.0, 0.0, 0.0
        first_left = second_left = math.inf  # the residual service times, infinite between services
        to_arrival = -1.0  # negative until the next gap is drawn
        while first != second or first_left != second_left:
            if gap >= gaps.size or service >= services.size:
                return pair
            if to_arrival < 0.0:
                to_arrival = gaps[gap]
                gap += 1
            starts = first > 0 and first_left == math.inf, second > 0 and second_left == math.inf
            first_left = services[service] if starts[0] else first_left
            second_left = services[service] if starts[1] else second_left
            service += starts[0] or starts[1]
            step = min(to_arrival, first_left, second_left)
            area += (second - first) * step
            idle += (int(second == 0) - int(first == 0)) * step
            if to_arrival < min(first_left, second_left):
                lost += int(second == places) - int(first == places)
                first, second = min(first + 1, places), min(second + 1, places)
                first_left, second_left = first_left - step, second_left - step
                to_arrival = -1.0
            else:
                first, first_left = (first - 1, math.inf) if first_left == step else (first, first_left - step)
                second, second_left = (second - 1, math.inf) if second_left == step else (second, second_left - step)
                to_arrival -= step
        for k, effect in enumerate((lost, area, idle, float(gap - used[0]) ** 2)):
            effects[k] += effect
        used[0], used[1] = gap, service
    return pairs
