"""Classical IPA: push any derivatives of the inputs along a path that is already solved.

With `free` the time at which a customer's server becomes free, each customer gives

    d wait = d free - d arrival if the customer is bound, and otherwise 0
    d free = d arrival + d wait + d service
"""

from typing import Any

from fastpa._kernels import stretches
from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.simd import gather, keep, lane, load, repeat, scatter, store, where
from fastpa._kernels.stretches import STRETCHES, WIDTH, load_two
from fastpa._util.arrays import Floats, Integers

GROUP = 4  # the derivatives that one call of `push` carries, one in each lane


@kernel
def push(
    slacks: Floats,
    threshold: float,
    chosen: Integers | None,
    inputs: Floats,
    of_gaps: Floats,
    carried: Floats,
    totals: Floats,
    slopes: Floats | None,
) -> None:
    """Carry `GROUP` derivatives through a block, and write those of the total waiting time to `totals`.

    - `slacks` and `chosen` are as in `block`. `chosen` is None for one server.
    - `inputs` is (GROUP, customers or more). Each row holds the derivative of every service time or, where `of_gaps` is
      1, of every gap.
    - `carried` is (servers, GROUP): the derivatives of when each server becomes free, counted from the latest arrival.
    - `slopes`, unless None, is shaped as `inputs` and receives the derivatives of each customer's slack.
    """
    stride = inputs.shape[1]
    is_gap = load(of_gaps, 0, GROUP) > 0.0
    clock = total = repeat(0.0, GROUP)
    frees = load(carried, 0, GROUP)
    for i in range(slacks.size):
        change = gather(inputs, i, stride, GROUP)
        gap = keep(is_gap, change)
        clock = clock + gap
        if chosen is not None:
            frees = load(carried, GROUP * chosen[i], GROUP)
        bound = repeat(slacks[i], GROUP) > threshold
        slack = frees - clock
        total = total + keep(bound, slack)
        frees = where(bound, frees, clock) + (change - gap)
        if chosen is not None:
            store(carried, GROUP * chosen[i], frees)
        if slopes is not None:
            scatter(slopes, i, stride, slack)
    if chosen is None:
        store(carried, 0, frees)
    for k in range(0, carried.size, GROUP):
        store(carried, k, load(carried, k, GROUP) - clock)
    store(totals, 0, total)


@inline
def _step(lanes: Any, slack: Any, threshold: float, change: Any, of_gap: float) -> Any:
    """Run one customer in each lane. `joined` is 1 until a busy period begins, and `followers` sums it."""
    free, total, inputs, joined, followers = lanes
    bound, gap = slack > threshold, change * of_gap
    wait, joined = keep(bound, free - gap), keep(bound, joined)
    return wait + (change - gap), total + wait, inputs + change, joined, followers + joined


@kernel
def push_one(
    slacks: Floats, threshold: float, changes: Floats, of_gap: float, free: float
) -> tuple[float, float, float]:
    """As `push`, for one derivative on one server, with a stretch in each lane.

    `changes` holds the derivatives of the inputs, and `free` that of when the server becomes free. Returns the
    derivatives of the total waiting time and of the inputs' total, and the new `free`.

    Each lane starts from a derivative of 0. It counts the customers who continue the busy period of the stretch before,
    since each of them inherits that stretch's last derivative.
    """
    stretch = max(stretches.length(slacks.size), 0)
    zero = repeat(0.0, WIDTH)
    total = inputs = 0.0
    for group in range(0, STRETCHES, WIDTH):
        lanes = zero, zero, zero, zero + 1.0, zero
        for i in range(group * stretch, (group + 1) * stretch, 2):
            slack, next_slack = load_two(slacks, i, stretch)
            change, next_change = load_two(changes, i, stretch)
            lanes = _step(lanes, slack, threshold, change, of_gap)
            lanes = _step(lanes, next_slack, threshold, next_change, of_gap)
        ends, totals, sums, joined, followers = lanes
        for k in range(WIDTH):
            total, inputs = total + (lane(totals, k) + free * lane(followers, k)), inputs + lane(sums, k)
            free = lane(ends, k) + (free if lane(joined, k) else 0.0)
    for i in range(STRETCHES * stretch, slacks.size):
        gap = changes[i] * of_gap
        wait = free - gap if slacks[i] > threshold else 0.0
        free, total, inputs = wait + (changes[i] - gap), total + wait, inputs + changes[i]
    return total, inputs, free
