"""Classical IPA: push any derivatives of the inputs down a path that is already known."""

from typing import Any

from fastpa._kernels import stretches
from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.simd import gather, keep, lane, load, repeat, scatter, store, where
from fastpa._kernels.stretches import STRETCHES, WIDTH, load_two
from fastpa._util.arrays import Floats, Integers

GROUP = 4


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
    """Carry `GROUP` derivatives through a block, and write the sums of the waits' to `totals`.

    Each row of `inputs` holds the derivative of every service time or, where `of_gaps` is 1, of
    every gap. `carried[k]` is the derivative of when server k frees, counted from the latest
    arrival. `chosen` is None for one server. `slopes`, unless None, is shaped as `inputs` and
    receives the derivatives of each customer's slack.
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
    free, total, inputs, joined, followers = lanes
    bound, gap = slack > threshold, change * of_gap
    wait, joined = keep(bound, free - gap), keep(bound, joined)
    return wait + (change - gap), total + wait, inputs + change, joined, followers + joined


@kernel
def push_one(
    slacks: Floats, threshold: float, changes: Floats, of_gap: float, free: float
) -> tuple[float, float, float]:
    """As `push`, for one derivative on one server, in `stretches`. Returns the waits' sum, the inputs', and `free`.

    Each lane starts from 0, and counts the customers who are joined to the stretch before and so inherit from it.
    """
    stretch, zero = max(stretches.length(slacks.size), 0), repeat(0.0, WIDTH)
    total = inputs = 0.0
    for group in range(0, STRETCHES, WIDTH):
        lanes = zero, zero, zero, zero + 1.0, zero
        for i in range(group * stretch, (group + 1) * stretch, 2):
            (slack, next_slack), (change, next_change) = load_two(slacks, i, stretch), load_two(changes, i, stretch)
            lanes = _step(_step(lanes, slack, threshold, change, of_gap), next_slack, threshold, next_change, of_gap)
        ends, totals, sums, joined, followers = lanes
        for k in range(WIDTH):
            total, inputs = total + (lane(totals, k) + free * lane(followers, k)), inputs + lane(sums, k)
            free = lane(ends, k) + (free if lane(joined, k) else 0.0)
    for i in range(STRETCHES * stretch, slacks.size):
        gap = changes[i] * of_gap
        wait = free - gap if slacks[i] > threshold else 0.0
        free, total, inputs = wait + (changes[i] - gap), total + wait, inputs + changes[i]
    return total, inputs, free
